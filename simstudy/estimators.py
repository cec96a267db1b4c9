"""The paper's estimators, for any estimand."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats
from simstudy.assignment import Assignment, Basis
from simstudy.data import Columns, Observed
from simstudy.inference import adjust_and_bound
from simstudy.protocols import Estimand, Estimate, Fit


@dataclass(frozen=True)
class Unadjusted:
    """Plain GMM; for the ATE, the difference in means. Its intervals ignore any gain from rerandomizing."""

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        return _estimate(estimand.fit(data, assignment.strata.weights), assignment, assignment.no_basis)


@dataclass(frozen=True)
class Adjusted:
    """GMM with the optimal linear adjustment, for the design's h or for other `covariates`.

    `one_step` fits the adjustment without a first estimate. It is as efficient when the assignment
    influence does not depend on theta, as for the ATE and the CATE.
    """

    covariates: Columns = None
    one_step: bool = False

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        own = self.covariates is not None
        basis = assignment.basis_of(data.covariates.select(self.covariates)) if own else assignment.basis
        return _estimate(estimand.fit(data, assignment.strata.weights, at_zero=self.one_step), assignment, basis)


def _estimate(fit: Fit, assignment: Assignment, basis: Basis) -> Estimate:
    pilot = fit.influence if fit.influence_at_zero is None else fit.influence_at_zero
    result = adjust_and_bound(fit.influence, pilot, assignment.treatment, *assignment.strata[:3], *basis[:3])
    errors = standard_error(result[1:])
    return Estimate(fit.estimate - result[0], errors[0], errors[1], assignment.caveat)


def standard_error(variance: Floats) -> Floats:
    """NaN, never 0, where the variance is not positive."""
    return np.sqrt(np.where(variance > 0, variance, np.nan))
