"""Familiar regression estimators of the ATE, as rivals. One robust standard error serves both targets."""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Floats, matrix
from simstudy.assignment import Assignment, check_directions
from simstudy.data import Columns, Observed
from simstudy.errors import EstimationError, InputError, check_choice
from simstudy.estimands import ATE
from simstudy.linalg import demean, orthonormal, whitener
from simstudy.protocols import Estimand, Estimate


@dataclass(frozen=True)
class _Regression:
    robust: str

    def __post_init__(self) -> None:
        check_choice("robust standard error", self.robust, ("HC0", "HC1", "HC2", "HC3"))

    def _regress(self, outcome: Floats, x: Floats, group_sizes: Floats, caveat: str) -> Estimate:
        """The first coefficient, after group means were taken out of the outcome and of x."""
        root, kept = whitener(x.T @ x)
        n, basis = len(x), x @ root
        residual = outcome - basis @ (basis.T @ outcome)
        leverage = (basis**2).sum(axis=1) + 1 / group_sizes
        if not kept[0] or (leverage.max() > 1 - 1e-9 and self.robust in ("HC2", "HC3")):
            raise EstimationError("Singular system: the regression fits some units exactly. Use fewer covariates.")
        if self.robust == "HC1":
            inflation = np.full(n, n / (n - leverage.sum()))
        else:
            inflation = (1 - leverage) ** -{"HC0": 0, "HC2": 1, "HC3": 2}[self.robust]
        weights = basis @ root[0]
        error = np.sqrt([(weights * residual) ** 2 @ inflation or np.nan])
        return Estimate(np.array([weights @ outcome]), error, error, caveat)

    def _check(self, estimand: Estimand) -> None:
        if not isinstance(estimand, ATE):
            raise InputError(f"{type(self).__name__} estimates the ATE only. Use Adjusted for other estimands.")


@dataclass(frozen=True)
class Lin(_Regression):
    """Regression on treatment, centred covariates and their interactions. By default, the design's h."""

    robust: str = "HC2"
    covariates: Columns = None

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        self._check(estimand)
        assignment.check_against(data)
        n = len(data.outcome)
        h = assignment.h if self.covariates is None else data.covariates.select(self.covariates)
        basis = np.empty((n, 0)) if h is None else orthonormal(matrix(h, "h"))
        check_directions(2 * basis.shape[1], n, 1)
        x = np.column_stack([data.treatment, basis, basis * data.treatment[:, None]])
        caveat = "Lin's standard error holds covariate means fixed, so it does not justify a superpopulation interval"
        if assignment.groups is not None and len(np.unique(assignment.groups)) > 1:
            caveat += "; it also ignores the strata"
        caveat = assignment.caveat or caveat + "."
        return self._regress(data.outcome - data.outcome.mean(), x - x.mean(axis=0), np.full(n, float(n)), caveat)


@dataclass(frozen=True)
class StrataFixedEffects(_Regression):
    """Regression on treatment and an indicator for each group."""

    robust: str = "HC1"

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        self._check(estimand)
        assignment.check_against(data)
        groups = assignment.strata.groups
        within = demean(np.column_stack([data.outcome, data.treatment]), groups)
        caveat = assignment.caveat
        if groups.max() > 0 and not caveat:
            caveat = (
                "The fixed-effects standard error omits variation of the effect between strata, so it does not "
                "justify a superpopulation interval."
            )
        return self._regress(within[:, 0], within[:, 1:], np.bincount(groups)[groups].astype(float), caveat)
