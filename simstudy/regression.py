"""Familiar estimators of the ATE, as rivals. One standard error serves both targets."""

from dataclasses import dataclass, replace

import numpy as np

from simstudy.arrays import Floats, Ints, codes, matrix
from simstudy.assignment import Assignment, check_directions
from simstudy.data import Columns, Observed
from simstudy.errors import EstimationError, InputError, check_choice
from simstudy.estimands import ATE
from simstudy.linalg import demean, orthonormal, whitener
from simstudy.protocols import Estimand, Estimate
from simstudy.weighted import split_weights

_SINGULAR = "Singular system: the regression fits some units exactly. Use fewer covariates."


def _unit_weights(estimator: object, data: Observed, assignment: Assignment, estimand: Estimand) -> Floats:
    """All 1 unless the ATE is `Weighted`."""
    plain, weights = split_weights(estimand, data.covariates)
    if not isinstance(plain, ATE):
        raise InputError(f"{type(estimator).__name__} estimates the ATE only. Use Adjusted for other estimands.")
    assignment.check_against(data)
    return weights


def _within(values: Floats, groups: Ints, weights: Floats) -> Floats:
    """Deviations from each group's weighted mean."""
    deviations = demean(values, groups)
    if np.ptp(weights) == 0:
        return deviations
    mean_weight = np.bincount(groups, weights) / np.bincount(groups)
    weighted = deviations * weights[:, None]
    return deviations - (weighted - demean(weighted, groups)) / mean_weight[groups, None]


@dataclass(frozen=True)
class _Regression:
    robust: str

    def __post_init__(self) -> None:
        check_choice("robust standard error", self.robust, ("HC0", "HC1", "HC2", "HC3"))

    def _fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """With the residual degrees of freedom, or with no errors and no freedom if it fits some units exactly."""
        raise NotImplementedError

    def _with_normal_intervals(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        estimate = self._fit(data, assignment, estimand)
        if estimate.freedom is None:
            raise EstimationError(_SINGULAR)
        return replace(estimate, freedom=None)

    def _regress(self, outcome: Floats, x: Floats, groups: Ints, weights: Floats, caveat: str) -> Estimate:
        """The first coefficient of weighted least squares, with an intercept for each group."""
        within = _within(np.column_stack([outcome, x]), groups, weights) * np.sqrt(weights)[:, None]
        outcome, x = within[:, 0], within[:, 1:]
        root, kept = whitener(x.T @ x)
        n, basis = len(x), x @ root
        residual = outcome - basis @ (basis.T @ outcome)
        leverage = (basis**2).sum(axis=1) + weights / np.bincount(groups, weights)[groups]
        if not kept[0]:
            raise EstimationError(_SINGULAR)
        on_outcome = basis @ root[0]
        estimate = np.array([on_outcome @ outcome])
        freedom = n - leverage.sum()
        if freedom < 0.5 or (leverage.max() > 1 - 1e-9 and self.robust in ("HC2", "HC3")):
            return Estimate(estimate, np.full(1, np.nan), np.full(1, np.nan), caveat)
        if self.robust == "HC1":
            inflation = np.full(n, n / freedom)
        else:
            inflation = (1 - leverage) ** -{"HC0": 0, "HC2": 1, "HC3": 2}[self.robust]
        error = np.sqrt([(on_outcome * residual) ** 2 @ inflation or np.nan])
        return Estimate(estimate, error, error, caveat, freedom=np.array([freedom]))


@dataclass(frozen=True)
class Lin(_Regression):
    """Regression on treatment, centred covariates and their interactions. By default, the design's h."""

    robust: str = "HC2"
    covariates: Columns = None

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        check_directions(2 * self._basis(data, assignment).shape[1], len(data.outcome), 1)
        return self._with_normal_intervals(data, assignment, estimand)

    def _basis(self, data: Observed, assignment: Assignment) -> Floats:
        h = assignment.h if self.covariates is None else data.covariates.select(self.covariates)
        return np.empty((len(data.outcome), 0)) if h is None else orthonormal(matrix(h, "h"))

    def _fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        weights = _unit_weights(self, data, assignment, estimand)
        everyone = np.zeros(len(weights), np.int64)
        basis = _within(self._basis(data, assignment), everyone, weights)
        x = np.column_stack([data.treatment, basis, basis * data.treatment[:, None]])
        caveat = "Lin's standard error holds covariate means fixed, so it does not justify a superpopulation interval"
        if assignment.groups is not None and len(np.unique(assignment.groups)) > 1:
            caveat += "; it also ignores the strata"
        return self._regress(data.outcome, x, everyone, weights, assignment.caveat or caveat + ".")


@dataclass(frozen=True)
class StrataFixedEffects(_Regression):
    """Regression on treatment and an indicator for each group."""

    robust: str = "HC1"

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        return self._with_normal_intervals(data, assignment, estimand)

    def _fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        weights = _unit_weights(self, data, assignment, estimand)
        groups = assignment.strata.groups
        caveat = assignment.caveat
        if groups.max() > 0 and not caveat:
            caveat = (
                "The fixed-effects standard error omits variation of the effect between strata, so it does not "
                "justify a superpopulation interval."
            )
        return self._regress(data.outcome, data.treatment.astype(float), groups, weights, caveat)


@dataclass(frozen=True)
class Student:
    """A regression's intervals with Student's t on its residual degrees of freedom, as most software gives them.

    Parameters
    ----------
    regression : Lin or StrataFixedEffects
        On its own, each uses the normal distribution.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import ATE, Assignment, Covariates, Lin, Observed, Student
    >>> assignment = Assignment([1, 1, 1, 0, 0, 0])
    >>> data = Observed(Covariates(np.empty((6, 0))), assignment.treatment, np.array([5.0, 7, 9, 1, 2, 3]), 0.5)
    >>> Student(Lin()).fit(data, assignment, ATE()).freedom.round()
    array([4.])
    """

    regression: Lin | StrataFixedEffects

    def __post_init__(self) -> None:
        if not isinstance(self.regression, _Regression):
            raise InputError("Student takes Lin() or StrataFixedEffects().")

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """The regression's estimate of the ATE, with `freedom` set. It has no interval if HC2 or HC3 is undefined."""
        return self.regression._fit(data, assignment, estimand)


@dataclass(frozen=True)
class PairedT:
    """The t interval for the mean of the groups' own differences between arms. It uses no covariates.

    Groups count by their size, or by their total weight if the ATE is `Weighted`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import ATE, Assignment, Covariates, Observed, PairedT
    >>> pairs = Assignment([1, 0, 1, 0, 1, 0], groups=np.array([0, 0, 1, 1, 2, 2]))
    >>> data = Observed(Covariates(np.empty((6, 0))), pairs.treatment, np.array([5.0, 3, 9, 8, 4, 1]), 0.5)
    >>> np.round(PairedT().fit(data, pairs, ATE()).interval(), 2).ravel()
    array([-0.48,  4.48])
    """

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """The estimate of the ATE, with one less degree of freedom than there are groups."""
        weights = _unit_weights(self, data, assignment, estimand)
        groups = np.zeros(len(weights), np.int64) if assignment.groups is None else codes(assignment.groups)
        count = int(groups.max()) + 1
        arm = 2 * groups + data.treatment
        totals = np.bincount(arm, weights, 2 * count).reshape(count, 2)
        if count < 2 or totals.min() == 0:
            raise EstimationError("The paired t needs at least 2 groups, each with both arms.")
        means = np.bincount(arm, weights * data.outcome, 2 * count).reshape(count, 2) / totals
        differences = means[:, 1] - means[:, 0]
        shares = totals.sum(axis=1) / totals.sum()
        estimate = shares @ differences
        variance = ((shares * (differences - estimate)) ** 2).sum() * count / (count - 1)
        error = np.sqrt([variance or np.nan])
        return Estimate(np.array([estimate]), error, error, assignment.caveat, freedom=np.array([count - 1.0]))
