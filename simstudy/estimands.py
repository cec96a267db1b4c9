"""Estimands whose moments are linear, solved in closed form.

All have the score X (H Y - R X' theta). Here X is a 1 and any heterogeneity covariates, Y is the outcome, and H is
`Observed.contrast`. The dose R is 1 for the ATE and the CATE, and H times take-up for the LATE and the CLATE.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints, floats
from simstudy.contrasts import Contrasts, contrast_matrix, contrast_names
from simstudy.covariates import Columns, Covariates
from simstudy.data import Observed, Sample, check_one_outcome
from simstudy.errors import EstimationError, InputError
from simstudy.jit import vector_kernel
from simstudy.linear_moments import solve_linear_moments, standardized_regressors
from simstudy.protocols import Fit

_ONLY_COEFFICIENT = np.ones((1, 1))
_NO_TAKEUP = np.empty(0)

# Where `_fit` evaluates the influences.
_AT_ESTIMATE = 0
_AT_ZERO = 1


class Regressors(NamedTuple):
    x: Floats  # A row for each parameter and a column for each unit. The first row is all 1.
    contrasts: Floats  # A row for each reported term: its weights on the coefficients of `x`.


@dataclass(frozen=True, kw_only=True)
class LinearEstimand:
    """What the ATE, LATE, CATE and CLATE share."""

    label: ClassVar[str]
    among_compliers: ClassVar[bool] = False
    centre: bool = True

    def _heterogeneity_columns(self) -> Columns:
        return None

    def _contrasts(self) -> Contrasts:
        return None

    def _parameters(self, covariates: Covariates) -> tuple[str, ...]:
        by = self._heterogeneity_columns()
        if by is None:
            return (self.label,)
        return ("intercept", *covariates.expand(by))

    def terms(self, covariates: Covariates) -> tuple[str, ...]:
        """Name the numbers that this estimand reports.

        Parameters
        ----------
        covariates : Covariates
            The units' covariates, whose names a heterogeneity term takes.

        Returns
        -------
        tuple of str
            One name for each term, in the order of every estimate and true value.
        """
        return contrast_names(self._contrasts(), self._parameters(covariates))

    def regressors(self, covariates: Covariates) -> Regressors:
        """The variables X that the effect is predicted from, and the terms' weights on their coefficients.

        Parameters
        ----------
        covariates : Covariates
            The units' covariates.

        Returns
        -------
        x : array of shape (parameters, n)
            A row of 1s, and then any heterogeneity covariates. They are standardized, for an accurate solution.
        contrasts : array of shape (terms, parameters)
            What turns coefficients on `x` into the reported terms. It undoes the standardizing.
        """
        return covariates.remember((self,), lambda: self._regressors(covariates))

    def _regressors(self, covariates: Covariates) -> Regressors:
        by = self._heterogeneity_columns()
        if by is None:
            return Regressors(np.ones((1, len(covariates))), _ONLY_COEFFICIENT)
        rows = np.ascontiguousarray(covariates.select(by).T)
        x, undo = standardized_regressors(rows)
        contrasts = contrast_matrix(self._contrasts(), self._parameters(covariates))
        return Regressors(x, contrasts @ undo)

    def takeup(self, takeup: Floats | None) -> Floats:
        """Check that there is take-up, if this estimand needs it.

        Parameters
        ----------
        takeup : array of shape (n,), or None
            How much treatment each unit received, if that is known.

        Returns
        -------
        array
            `takeup` itself for the LATE and the CLATE. An empty array for the estimands that do not use it.

        Raises
        ------
        InputError
            If take-up is needed and is None.
        """
        if not self.among_compliers:
            return _NO_TAKEUP
        if takeup is None:
            raise InputError(f"The {self.label.upper()} needs take-up, and these data have none.")
        return takeup

    def fit(self, data: Observed, weights: Floats, *, at_zero: bool = False) -> Fit:
        """Solve the moment conditions in the observed data. Estimators call this, and add the standard errors.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes.
        weights : array of shape (n,)
            What each unit's score is multiplied by. They are all 1 if every group has the planned treated share.
        at_zero : bool, default False
            Also find each unit's influence with the parameters at 0, for `Adjusted(one_step=True)`.

        Returns
        -------
        Fit
            The unadjusted estimate of each term, and each unit's influence on it.

        Raises
        ------
        InputError
            For a LATE or CLATE, if the data have no take-up or `at_zero` is set.
        EstimationError
            If there are no compliers, or a heterogeneity covariate is constant or collinear.
        """
        check_one_step(self, at_zero)
        check_one_outcome(data.outcome)
        x, contrasts = self.regressors(data.covariates)
        takeup = self.takeup(data.takeup)
        outcome = floats(data.outcome)
        estimate, influence, solved = _fit(
            x, contrasts, outcome, data.treatment, floats(takeup), weights, float(data.share), self.centre, at_zero
        )
        if not solved:
            dose = data.contrast * takeup * weights if len(takeup) else weights
            raise self._singular(dose)
        influence_at_zero = influence[_AT_ZERO] if at_zero else None
        return Fit(estimate, influence[_AT_ESTIMATE], influence_at_zero)

    def value(self, sample: Sample, share: float) -> Floats:
        """The true value for the units of one sample: the finite-population estimand.

        Parameters
        ----------
        sample : Sample
            The units, with both potential outcomes.
        share : float
            The probability of treatment. This estimand's value does not depend on it.

        Returns
        -------
        array of shape (terms,)
            The value of each term.
        """
        x, contrasts = self.regressors(sample.covariates)
        theta, _ = self._solve_sample(sample, x)
        return contrasts @ theta

    def arm_influence(self, sample: Sample, share: float) -> tuple[Floats, Floats]:
        """Each unit's first-order contribution to the estimate's error, in either arm. The limit theory uses it.

        Parameters
        ----------
        sample : Sample
            The units, with both potential outcomes.
        share : float
            The probability of treatment.

        Returns
        -------
        control, treated : arrays of shape (terms, n)
            The influences under control and under treatment, at the finite-population value.
        """
        x, contrasts = self.regressors(sample.covariates)
        theta, inverse = self._solve_sample(sample, x)
        level = 0.0
        if self.centre:
            level = share * sample.y1.mean() + (1 - share) * sample.y0.mean()

        def influence(arm: Observed) -> Floats:
            return contrasts @ inverse @ x * moment_residual(self, arm, level, effect=theta @ x)

        control, treated = sample.arms(share)
        return influence(control), influence(treated)

    def _solve_sample(self, sample: Sample, x: Floats) -> tuple[Floats, Floats]:
        """The true coefficients on `x`, and the inverse of the moments' slope."""
        check_one_outcome(sample.y0)
        dose = x[0]  # All 1.
        if self.among_compliers:
            dose = self.takeup(sample.takeup1) - self.takeup(sample.takeup0)
        theta, inverse, solved = solve_linear_moments(x, sample.y1 - sample.y0, dose)
        if not solved:
            raise self._singular(dose)
        return theta, inverse

    def _singular(self, dose: Floats) -> EstimationError:
        if self.among_compliers and abs(dose.mean()) < 1e-9:
            return EstimationError("There are no compliers: assignment does not change take-up.")
        whom = "compliers" if self.among_compliers else "units"
        return EstimationError(f"Singular system: a heterogeneity covariate is constant or collinear among {whom}.")


@dataclass(frozen=True, kw_only=True)
class ATE(LinearEstimand):
    """The average treatment effect. Where some units do not comply, it is the intention-to-treat effect.

    Its one term is called "ate".

    Parameters
    ----------
    centre : bool, default True
        Subtract the mean outcome before estimating. That changes no true value, and matters for `CATE` and `CLATE`.

    Notes
    -----
    With potential outcomes Y(1) and Y(0), it is the mean of Y(1) - Y(0). The paper's example "ATE and SATE" defines
    it as the theta at which this score has mean 0::

        H Y - theta,   where H = (D - p) / (p (1 - p))

    Here Y is the outcome, D is 1 for a treated unit, and p is the probability of treatment.

    Examples
    --------
    >>> import simstudy
    >>> sample = simstudy.Sample(covariates=[0, 1, 2, 3], y0=[0, 0, 1, 1], y1=[1, 2, 4, 5])
    >>> simstudy.ATE().value(sample, share=0.5)
    array([2.5])
    """

    label: ClassVar[str] = "ate"


@dataclass(frozen=True, kw_only=True)
class LATE(LinearEstimand):
    """The local average treatment effect: the average effect on compliers.

    *Take-up* is the treatment that a unit really receives. A *complier* takes up treatment if it is assigned to, and
    not otherwise. The data must have take-up. The one term is called "late".

    Parameters
    ----------
    centre : bool, default True
        Subtract the mean outcome before estimating. That changes no true value, and matters for `CATE` and `CLATE`.

    Notes
    -----
    It is the effect of assignment on the outcome, over its effect on take-up. That is the effect on compliers if
    assignment lowers nobody's take-up, and changes outcomes only through take-up. It is the theta at which this score
    has mean 0::

        H Y - H T theta

    Here Y is the outcome, T is take-up, and H is `Observed.contrast`.

    Examples
    --------
    Two of four units comply, and their effects are 2 and 4:

    >>> import simstudy
    >>> sample = simstudy.Sample([0, 1, 2, 3], y0=[0, 0, 0, 0], y1=[2, 4, 0, 0], takeup0=[0] * 4, takeup1=[1, 1, 0, 0])
    >>> simstudy.LATE().value(sample, share=0.5)
    array([3.])
    """

    label: ClassVar[str] = "late"
    among_compliers: ClassVar[bool] = True


@dataclass(frozen=True)
class CATE(LinearEstimand):
    """How the treatment effect varies with covariates: its best linear predictor.

    The name is short for conditional average treatment effect. The parameters are the coefficients of a regression
    of each unit's effect on an intercept and the covariates `by`. They are called "intercept", and as the columns are.

    Parameters
    ----------
    by : str or list of str, default "key"
        The heterogeneity covariates, as `Covariates.select` takes them. By default "key" is the first column.
    contrasts : list of str, or dict, optional
        What to report: the names of some parameters, or a dict that gives each term's name and its weight on every
        parameter. By default, every parameter.
    centre : bool, default True
        Subtract the mean outcome before estimating. That changes no true value, and can make the unadjusted
        estimate much more precise. The paper does not do it.

    Notes
    -----
    The paper's example "CATE" defines it as the theta at which this score has mean 0::

        (H Y - X' theta) X

    Here Y is the outcome, X is a 1 and the covariates `by`, and H is `Observed.contrast`.

    Examples
    --------
    The effect is 1 + 2 dose:

    >>> import simstudy
    >>> covariates = simstudy.Covariates([0, 1, 2, 3], names=("dose",))
    >>> sample = simstudy.Sample(covariates, y0=[0, 0, 0, 0], y1=[1, 3, 5, 7])
    >>> simstudy.CATE("dose").terms(covariates)
    ('intercept', 'dose')
    >>> simstudy.CATE("dose").value(sample, share=0.5).round(2)
    array([1., 2.])
    >>> simstudy.CATE("dose", contrasts={"effect at 10": [1, 10]}).value(sample, share=0.5).round(2)
    array([21.])
    """

    label: ClassVar[str] = "cate"
    by: Columns = "key"
    contrasts: Contrasts = None

    def _heterogeneity_columns(self) -> Columns:
        return self.by

    def _contrasts(self) -> Contrasts:
        return self.contrasts


@dataclass(frozen=True)
class CLATE(CATE):
    """How the treatment effect varies among compliers: its best linear predictor.

    It is the `CATE` of the units that take up treatment if they are assigned to, and not otherwise. See `LATE` for
    what that assumes. The data must have take-up.

    Parameters
    ----------
    by : str or list of str, default "key"
        The heterogeneity covariates, as `Covariates.select` takes them. By default "key" is the first column.
    contrasts : list of str, or dict, optional
        What to report: the names of some parameters, or a dict that gives each term's name and its weight on every
        parameter. By default, every parameter.
    centre : bool, default True
        Subtract the mean outcome before estimating. That changes no true value, and can make the unadjusted
        estimate much more precise. The paper does not do it.

    Notes
    -----
    The paper's example "LATE Heterogeneity", with a linear model, defines it as the theta at which this score has
    mean 0::

        (H Y - H T X' theta) X

    Here Y is the outcome, T is take-up, X is a 1 and the covariates `by`, and H is `Observed.contrast`.

    Examples
    --------
    The effect is 1 + 2 x for the three units that comply:

    >>> import simstudy
    >>> sample = simstudy.Sample([0, 1, 2, 3], y0=[0, 0, 0, 0], y1=[1, 3, 5, 0], takeup0=[0] * 4, takeup1=[1, 1, 1, 0])
    >>> simstudy.CLATE().value(sample, share=0.5).round(2)
    array([1., 2.])
    """

    label: ClassVar[str] = "clate"
    among_compliers: ClassVar[bool] = True


def check_one_step(estimand: LinearEstimand, one_step: bool) -> None:
    if one_step and estimand.among_compliers:
        raise InputError("one_step does not apply to the LATE or CLATE: their adjustment depends on theta.")


def moment_residual(estimand: LinearEstimand, data: Observed, level: float, effect: Floats) -> Floats:
    """Each unit's H (Y - level) - R effect. Its score is this times X."""
    response = data.contrast * (data.outcome - level)
    if not estimand.among_compliers:
        return response - effect
    dose = data.contrast * estimand.takeup(data.takeup)
    return response - dose * effect


@vector_kernel
def _fit(
    x: Floats,
    contrasts: Floats,
    outcome: Floats,
    treatment: Ints,
    takeup: Floats,
    weights: Floats,
    share: float,
    centre: bool,
    at_zero: bool,
) -> tuple[Floats, Floats, bool]:
    """The terms' estimates; their influences at the estimate and, if asked, at 0; and False if singular."""
    size, n = x.shape
    level = outcome.sum() / n if centre else 0.0
    precision = 1 / (share * (1 - share))
    response = np.empty(n)
    for i in range(n):
        response[i] = (outcome[i] - level) * (treatment[i] - share) * precision * weights[i]
    dose = weights.copy()
    for i in range(len(takeup)):  # It is empty for the ATE and the CATE.
        dose[i] *= takeup[i] * (treatment[i] - share) * precision

    theta, inverse, solved = solve_linear_moments(x, response, dose)
    residual = response.copy()
    for j in range(size):
        for i in range(n):
            residual[i] -= dose[i] * x[j, i] * theta[j]

    terms = len(contrasts)
    points = 2 if at_zero else 1
    estimate = np.zeros(terms)
    influence = np.zeros((points, terms, n))
    for term in range(terms):
        for j in range(size):
            estimate[term] += contrasts[term, j] * theta[j]
            loading = 0.0
            for k in range(size):
                loading += contrasts[term, k] * inverse[k, j]
            for point in range(points):
                moment = response if point == _AT_ZERO else residual
                for i in range(n):
                    influence[point, term, i] += loading * x[j, i] * moment[i]
    return estimate, influence, solved
