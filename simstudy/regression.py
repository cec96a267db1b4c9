"""Familiar estimators of the ATE, as rivals. One standard error serves both targets."""

from dataclasses import dataclass, replace

import numpy as np

from simstudy.arrays import Floats, Ints, floats, group_codes, matrix
from simstudy.as_randomized import as_randomized
from simstudy.assignment import Assignment, check_directions
from simstudy.covariates import Columns
from simstudy.data import Observed, check_one_outcome
from simstudy.errors import EstimationError, InputError, check_choice
from simstudy.estimands import ATE
from simstudy.linalg import demean, orthonormal, whitener
from simstudy.protocols import Estimand, Estimate
from simstudy.weighted import split_weights

_SINGULAR = "Singular system: the regression fits some units exactly. Use fewer covariates."
_LEVERAGE_POWER = {"HC0": 0, "HC2": 1, "HC3": 2}  # Each squared residual is divided by this power of 1 - leverage.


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
        # Absorbing the intercepts and the weights leaves an ordinary regression.
        within = _within(np.column_stack([outcome, x]), groups, weights) * np.sqrt(weights)[:, None]
        response = within[:, 0]
        regressors = within[:, 1:]
        root, kept = whitener(regressors.T @ regressors)
        if not kept[0]:
            raise EstimationError(_SINGULAR)
        directions = regressors @ root
        on_response = directions @ root[0]
        estimate = np.array([on_response @ response])

        n = len(response)
        intercept_leverage = weights / np.bincount(groups, weights)[groups]
        leverage = (directions**2).sum(axis=1) + intercept_leverage
        freedom = n - leverage.sum()
        divides_by_zero = leverage.max() > 1 - 1e-9 and self.robust in ("HC2", "HC3")
        if freedom < 0.5 or divides_by_zero:
            return Estimate(estimate, se_finite=np.full(1, np.nan), se_super=np.full(1, np.nan), caveat=caveat)

        if self.robust == "HC1":
            inflation = np.full(n, n / freedom)
        else:
            power = _LEVERAGE_POWER[self.robust]
            inflation = (1 - leverage) ** -power
        residual = response - directions @ (directions.T @ response)
        error = _standard_error((on_response * residual) ** 2 @ inflation)
        return Estimate(estimate, se_finite=error, se_super=error, caveat=caveat, freedom=np.array([freedom]))


@dataclass(frozen=True)
class Lin(_Regression):
    """Lin's estimator of the ATE: a regression on treatment, centred covariates, and their products with treatment.

    It ignores any groups. Its one standard error holds the covariates' means fixed, so it suits the effect among the
    experiment's own units, and is too small for the population that they were sampled from if the covariates predict
    the effect. The result's `caveat` says so. The intervals are normal; for Student's t, see `Student`.

    Parameters
    ----------
    robust : {"HC0", "HC1", "HC2", "HC3"}, default "HC2"
        The kind of heteroskedasticity-consistent standard error. HC0 uses the squared residuals as they are. HC1
        multiplies them by n over the residual degrees of freedom. HC2 divides each by one less the unit's leverage,
        and HC3 by the square of that.
    covariates : str or list of str, optional
        The columns to adjust for, as `Covariates.select` takes them. By default, the assignment's `h`.

    Raises
    ------
    InputError
        If `robust` is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(200, 2))
    >>> y0 = x @ [2, 1] + rng.normal(size=200)
    >>> assignment = simstudy.Assignment(rng.permutation(200) < 100)
    >>> data = simstudy.Sample(x, y0, y1=y0 + 1).observe(assignment.treatment, assignment.share)
    >>> fit = simstudy.Lin(covariates="all").fit(data, assignment, simstudy.ATE())
    >>> fit.estimate.round(2), fit.se_finite.round(2)
    (array([0.89]), array([0.14]))
    """

    robust: str = "HC2"
    covariates: Columns = None

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Estimate the average treatment effect.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes and covariates.
        assignment : Assignment
            How treatment was assigned.
        estimand : ATE or Weighted
            The ATE, which may be weighted.

        Returns
        -------
        Estimate
            The coefficient on treatment, with one standard error as both `se_finite` and `se_super`.

        Raises
        ------
        InputError
            If the estimand is not the ATE, or there are too many covariates for the units.
        EstimationError
            If the regression fits some units exactly, so that the standard error is undefined.
        """
        data, assignment, estimand = as_randomized(data, assignment, estimand)
        slopes = 2 * self._orthonormal_covariates(data, assignment).shape[1]
        check_directions(slopes, len(data.outcome), groups=1)
        return self._with_normal_intervals(data, assignment, estimand)

    def _orthonormal_covariates(self, data: Observed, assignment: Assignment) -> Floats:
        h = assignment.h if self.covariates is None else data.covariates.select(self.covariates)
        if h is None:
            return np.empty((len(data.outcome), 0))
        return orthonormal(matrix(h, "h"))

    def _fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        weights = _checked_weights(self, data, assignment, estimand)
        one_group = np.zeros(len(weights), np.int64)
        centred = _within(self._orthonormal_covariates(data, assignment), one_group, weights)
        x = np.column_stack([data.treatment, centred, centred * data.treatment[:, None]])
        return self._regress(data.outcome, x, one_group, weights, self._caveat(assignment))

    def _caveat(self, assignment: Assignment) -> str:
        if assignment.caveat:
            return assignment.caveat
        caveat = "Lin's standard error holds covariate means fixed, so it does not justify a superpopulation interval"
        if assignment.groups is not None and len(np.unique(assignment.groups)) > 1:
            caveat += "; it also ignores the strata"
        return caveat + "."


@dataclass(frozen=True)
class StrataFixedEffects(_Regression):
    """An estimator of the ATE: a regression on treatment and an indicator for each of the assignment's groups.

    Its one standard error omits the variation of the effect between groups. So it does not justify an interval for
    the population that the units were sampled from, and the result's `caveat` says so. The intervals are normal; for
    Student's t, see `Student`.

    Parameters
    ----------
    robust : {"HC0", "HC1", "HC2", "HC3"}, default "HC1"
        The kind of heteroskedasticity-consistent standard error, as in `Lin`.

    Raises
    ------
    InputError
        If `robust` is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> assignment = simstudy.Assignment([1, 1, 0, 0, 1, 1, 0, 0], groups=np.array([0, 0, 0, 0, 1, 1, 1, 1]))
    >>> outcome = np.array([3.0, 5, 1, 3, 14, 16, 10, 12])
    >>> data = simstudy.Observed(simstudy.Covariates(np.empty((8, 0))), assignment.treatment, outcome, 0.5)
    >>> fit = simstudy.StrataFixedEffects().fit(data, assignment, simstudy.ATE())
    >>> fit.estimate.round(2), fit.se_finite.round(2)
    (array([3.]), array([1.]))
    """

    robust: str = "HC1"

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Estimate the average treatment effect.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes.
        assignment : Assignment
            How treatment was assigned.
        estimand : ATE or Weighted
            The ATE, which may be weighted.

        Returns
        -------
        Estimate
            The coefficient on treatment, with one standard error as both `se_finite` and `se_super`.

        Raises
        ------
        InputError
            If the estimand is not the ATE.
        EstimationError
            If the strata are too small for a variance, or the regression fits some units exactly.
        """
        return self._with_normal_intervals(*as_randomized(data, assignment, estimand))

    def _fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        weights = _checked_weights(self, data, assignment, estimand)
        strata = assignment.strata
        caveat = assignment.caveat
        if strata.group_count > 1 and not caveat:
            caveat = (
                "The fixed-effects standard error omits variation of the effect between strata, so it does not "
                "justify a superpopulation interval."
            )
        return self._regress(data.outcome, data.treatment.astype(float), strata.groups, weights, caveat)


@dataclass(frozen=True)
class Student:
    """A regression's intervals with Student's t on its residual degrees of freedom, as most software gives them.

    Parameters
    ----------
    regression : Lin or StrataFixedEffects
        On its own, each uses the normal distribution.

    Raises
    ------
    InputError
        If `regression` is of another kind.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> assignment = simstudy.Assignment([1, 1, 1, 0, 0, 0])
    >>> no_covariates = simstudy.Covariates(np.empty((6, 0)))
    >>> data = simstudy.Observed(no_covariates, assignment.treatment, np.array([5.0, 7, 9, 1, 2, 3]), share=0.5)
    >>> simstudy.Student(simstudy.Lin()).fit(data, assignment, simstudy.ATE()).freedom.round()
    array([4.])
    """

    regression: Lin | StrataFixedEffects

    def __post_init__(self) -> None:
        if not isinstance(self.regression, _Regression):
            raise InputError("Student takes Lin() or StrataFixedEffects().")

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Estimate the average treatment effect by the regression.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes and covariates.
        assignment : Assignment
            How treatment was assigned.
        estimand : ATE or Weighted
            The ATE, which may be weighted.

        Returns
        -------
        Estimate
            The regression's estimate, with `freedom` set. If the regression fits some units exactly, so that the
            standard error is undefined, that is NaN and there is no `freedom`.

        Raises
        ------
        InputError
            If the estimand is not the ATE.
        """
        return self.regression._fit(*as_randomized(data, assignment, estimand))


@dataclass(frozen=True)
class PairedT:
    """The t interval for the mean of the groups' own differences between arms. It uses no covariates.

    For matched pairs it is the paired t test. Groups count by their size, or by their total weight if the ATE is
    `Weighted`.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> pairs = simstudy.Assignment([1, 0, 1, 0, 1, 0], groups=np.array([0, 0, 1, 1, 2, 2]))
    >>> no_covariates = simstudy.Covariates(np.empty((6, 0)))
    >>> data = simstudy.Observed(no_covariates, pairs.treatment, np.array([5.0, 3, 9, 8, 4, 1]), share=0.5)
    >>> fit = simstudy.PairedT().fit(data, pairs, simstudy.ATE())
    >>> np.round(fit.interval(), 2).ravel()
    array([-0.48,  4.48])
    """

    def fit(self, data: Observed, assignment: Assignment, estimand: Estimand) -> Estimate:
        """Estimate the average treatment effect.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes.
        assignment : Assignment
            How treatment was assigned, and in which groups.
        estimand : ATE or Weighted
            The ATE, which may be weighted.

        Returns
        -------
        Estimate
            The estimate, with one standard error and one less degree of freedom than there are groups.

        Raises
        ------
        InputError
            If the estimand is not the ATE.
        EstimationError
            If there is only one group, or a group lacks an arm.
        """
        data, assignment, estimand = as_randomized(data, assignment, estimand)
        weights = _checked_weights(self, data, assignment, estimand)
        groups = group_codes(assignment.groups, len(weights))
        count = int(groups.max()) + 1
        arm_of = 2 * groups + data.treatment

        def by_group_and_arm(values: Floats) -> Floats:
            sums = np.bincount(arm_of, values, minlength=2 * count)
            return floats(sums).reshape(count, 2)

        arm_weights = by_group_and_arm(weights)
        if count < 2 or arm_weights.min() == 0:
            raise EstimationError("The paired t needs at least 2 groups, each with both arms.")
        means = by_group_and_arm(weights * data.outcome) / arm_weights
        differences = means[:, 1] - means[:, 0]
        shares = arm_weights.sum(axis=1) / arm_weights.sum()
        estimate = shares @ differences
        variance = ((shares * (differences - estimate)) ** 2).sum() * count / (count - 1)
        error = _standard_error(variance)
        return Estimate(
            estimate=np.array([estimate]),
            se_finite=error,
            se_super=error,
            caveat=assignment.caveat,
            freedom=np.array([count - 1.0]),
        )


def _checked_weights(estimator: object, data: Observed, assignment: Assignment, estimand: Estimand) -> Floats:
    """Refuse what these estimators cannot use. Return each unit's weight in the estimand, over any own probability."""
    plain, weights = split_weights(estimand, data.covariates)
    if not isinstance(plain, ATE):
        raise InputError(f"{type(estimator).__name__} estimates the ATE only. Use Adjusted for other estimands.")
    assignment.check_against(data)
    check_one_outcome(data.outcome)
    if assignment.probability is None:
        return weights
    return weights / np.where(data.treatment, assignment.probability, 1 - assignment.probability)


def _within(values: Floats, groups: Ints, weights: Floats) -> Floats:
    """Deviations from each group's weighted mean."""
    deviations = demean(values, groups)
    if np.ptp(weights) == 0:
        return deviations
    mean_weight = np.bincount(groups, weights) / np.bincount(groups)
    weighted = deviations * weights[:, None]
    group_means = weighted - demean(weighted, groups)
    return deviations - group_means / mean_weight[groups, None]


def _standard_error(variance: float | Floats) -> Floats:
    """For one term. A variance of 0 gives no interval."""
    if variance == 0:
        return np.full(1, np.nan)
    return np.full(1, np.sqrt(variance))
