"""The paper's estimators, for any estimand."""

from dataclasses import dataclass

from simstudy.assignment import NO_BASIS, Assignment, Basis
from simstudy.data import Columns, Observed
from simstudy.inference import adjust_and_bound
from simstudy.protocols import Estimand, Estimate, Fit


@dataclass(frozen=True)
class Unadjusted:
    """Plain GMM; for the ATE, the difference in means. Its intervals ignore any gain from rerandomizing."""

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        return _estimate(data, assignment, estimand, NO_BASIS)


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
        return _estimate(data, assignment, estimand, basis, self.one_step)


def _estimate(
    data: Observed, assignment: Assignment, estimand: Estimand, basis: Basis, one_step: bool = False
) -> Estimate:
    strata = assignment.strata

    def solve() -> Fit:
        assignment.check_against(data)
        return estimand.fit(data, strata.weights, at_zero=one_step)

    fit = data.remember((estimand, assignment, one_step), solve)
    pilot = fit.influence if fit.influence_at_zero is None else fit.influence_at_zero
    result = adjust_and_bound(fit.estimate, fit.influence, pilot, *strata.tables, *basis[:3])
    return Estimate(result[0], result[1], result[2], assignment.caveat)
