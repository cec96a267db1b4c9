"""Estimands defined by any score: nonlinear, overidentified, or both."""

from __future__ import annotations  # So that help() shows ArrayLike by name, and not in full.

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from simstudy.arrays import Floats, finite
from simstudy.contrasts import Contrasts, contrast_matrix, contrast_names
from simstudy.covariates import Columns, Covariates
from simstudy.data import Observed, Sample
from simstudy.errors import InputError
from simstudy.protocols import Fit
from simstudy.solver import numerical_jacobian, solve_moments

Score = Callable[[Observed, Floats], ArrayLike]


class _WeightedData(NamedTuple):
    data: Observed
    weights: Floats

    def mean(self, rows: Floats) -> Floats:
        return self.weights @ rows / len(self.weights)


class _Solution(NamedTuple):
    theta: Floats
    linearization: Floats  # c' Pi, with a row for each term. It turns a unit's score into its influence.


@dataclass(frozen=True)
class GMM:
    """An estimand of your own, defined by the generalized method of moments.

    You give a *score*: a function of one unit's data and the parameters theta, whose mean is 0 at the true theta.
    Each of its columns is one *moment condition*. With more moments than parameters the estimand is *overidentified*,
    and theta brings their means as close to 0 as it can.

    Parameters
    ----------
    score : callable
        `score(data, theta)` takes an `Observed` and the parameters. It returns an array of shape (n, moments), or a
        vector if there is one moment. Row i must depend on unit i alone.
    start : sequence of float, default (0.0,)
        Where the search for theta starts. Its length is the number of parameters.
    names : sequence of str, optional
        A name for each parameter. By default "theta1", "theta2" and so on.
    weighting : array of shape (moments, moments), optional
        The symmetric positive definite matrix W that weighs the moments against each other. By default, the identity.
    jacobian : callable, optional
        `jacobian(data, theta)` returns each unit's derivative of the score, of shape (n, moments, parameters). Row i
        must depend on unit i alone. By default, finite differences are used.
    contrasts : list of str, or dict, optional
        What to report: the names of some parameters, or a dict that gives each term's name and its weight on every
        parameter. By default, every parameter.

    Raises
    ------
    InputError
        If `names` and `start` differ in length.

    Notes
    -----
    As in the paper's section "Framework and Designs", with m(theta) the mean score and G its derivative::

        theta minimizes m(theta)' W m(theta)
        Pi = -inverse(G' W G) G' W

    The *linearization matrix* Pi turns a unit's score into its influence on the estimate. For the true value, each
    unit's score is averaged over its two arms, with their probabilities.

    Examples
    --------
    The ratio of the treated mean to the control mean:

    >>> import numpy as np
    >>> import simstudy
    >>> def score(data, theta):
    ...     control_mean, ratio = theta
    ...     residual = data.outcome - control_mean * np.where(data.treatment, ratio, 1)
    ...     return np.column_stack([residual, residual * data.treatment])
    >>> ratio = simstudy.GMM(score, start=(1.0, 1.0), names=("control_mean", "ratio"), contrasts=["ratio"])
    >>> sample = simstudy.Sample(covariates=[0, 1, 2, 3], y0=[1, 2, 2, 3], y1=[2, 3, 3, 4])
    >>> ratio.value(sample, share=0.5).round(2)
    array([1.5])
    """

    score: Score
    start: Sequence[float] = (0.0,)
    names: Sequence[str] | None = None
    weighting: Sequence[Sequence[float]] | None = None
    jacobian: Score | None = None
    contrasts: Contrasts = None

    def __post_init__(self) -> None:
        if self.names is not None and len(self.names) != len(self.start):
            raise InputError(f"GMM has {len(self.names)} names for {len(self.start)} starting values.")

    def terms(self, covariates: Covariates) -> tuple[str, ...]:
        """Name the numbers that this estimand reports.

        Parameters
        ----------
        covariates : Covariates
            Not used: the names come from `contrasts`, or else from `names`.

        Returns
        -------
        tuple of str
            One name for each term, in the order of every estimate and true value.
        """
        return contrast_names(self.contrasts, self._parameters())

    def fit(self, data: Observed, weights: Floats, *, at_zero: bool = False) -> Fit:
        """Solve the moment conditions in the observed data. Estimators call this, and add the standard errors.

        Parameters
        ----------
        data : Observed
            The experiment's outcomes.
        weights : array of shape (n,)
            What each unit's score is multiplied by. They are all 1 if every group has the planned treated share.
        at_zero : bool, default False
            Also find each unit's influence with the parameters at `start`, for `Adjusted(one_step=True)`.

        Returns
        -------
        Fit
            The unadjusted estimate of each term, and each unit's influence on it.

        Raises
        ------
        InputError
            If the score has the wrong shape, or `weighting` is not symmetric and positive definite.
        EstimationError
            If the moments do not identify every parameter, or have no solution near `start`.
        """
        theta, linearization = self._solve([_WeightedData(data, weights)])
        influence_at_start = None
        if at_zero:
            start = finite(self.start, "start")
            influence_at_start = linearization @ self._scores(data, start).T * weights
        return Fit(
            estimate=self._to_terms(theta),
            influence=linearization @ self._scores(data, theta).T * weights,
            influence_at_zero=influence_at_start,
        )

    def value(self, sample: Sample, share: float) -> Floats:
        """The true value for the units of one sample: the finite-population estimand.

        Parameters
        ----------
        sample : Sample
            The units, with both potential outcomes.
        share : float
            The probability of treatment, by which each unit's two scores are averaged.

        Returns
        -------
        array of shape (terms,)
            The value of each term.
        """
        return self._to_terms(self._solve_sample(sample, share).theta)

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
        theta, linearization = self._solve_sample(sample, share)
        control, treated = sample.arms(share)
        return linearization @ self._scores(control, theta).T, linearization @ self._scores(treated, theta).T

    def _parameters(self) -> tuple[str, ...]:
        if self.names:
            return tuple(self.names)
        return tuple(f"theta{j + 1}" for j in range(len(self.start)))

    def _to_terms(self, by_parameter: Floats) -> Floats:
        return contrast_matrix(self.contrasts, self._parameters()) @ by_parameter

    def _scores(self, data: Observed, theta: Floats) -> Floats:
        """The user's score, checked, with a column for each moment."""
        scores = np.asarray(self.score(data, theta), float)
        if scores.ndim == 1:
            scores = scores[:, None]
        if scores.ndim != 2 or len(scores) != len(data.outcome) or scores.shape[1] < len(theta):
            raise InputError(
                f"A score needs one row for each unit and at least {len(theta)} columns; got {scores.shape}."
            )
        return scores

    def _weighting_root(self, count: int) -> Floats:
        """A matrix R with R' R = W, for `count` moments."""
        weighting = np.eye(count) if self.weighting is None else finite(self.weighting, "weighting")
        symmetric = weighting.shape == (count, count) and np.allclose(weighting, weighting.T)
        if not symmetric or np.linalg.eigvalsh(weighting)[0] <= 0:
            raise InputError(f"weighting must be a symmetric positive definite {count} by {count} matrix.")
        return np.linalg.cholesky(weighting).T

    def _solve_sample(self, sample: Sample, share: float) -> _Solution:
        """Every unit counts in both arms, by their probabilities."""
        control, treated = sample.arms(share)
        n = len(sample)
        return self._solve([_WeightedData(control, np.full(n, 1 - share)), _WeightedData(treated, np.full(n, share))])

    def _solve(self, parts: Sequence[_WeightedData]) -> _Solution:
        """For the moments that are the sum of the parts' weighted mean scores."""
        start = finite(self.start, "start")
        moment_count = self._scores(parts[0].data, start).shape[1]

        def moments(theta: Floats) -> Floats:
            means = [part.mean(self._scores(part.data, theta)) for part in parts]
            return np.sum(means, axis=0)

        def jacobian(theta: Floats) -> Floats:
            if self.jacobian is None:
                return numerical_jacobian(moments, theta)
            means = []
            for part in parts:
                by_unit = np.reshape(self.jacobian(part.data, theta), (len(part.weights), -1))
                means.append(part.mean(by_unit))
            return np.sum(means, axis=0).reshape(moment_count, len(theta))

        theta, linearization = solve_moments(moments, jacobian, start, self._weighting_root(moment_count))
        return _Solution(theta=theta, linearization=self._to_terms(linearization))


def log_odds_ratio(cutoff: float = 0.0) -> GMM:
    """A nonlinear estimand: the effect of treatment on the log odds that the outcome exceeds a cutoff.

    Parameters
    ----------
    cutoff : float, default 0.0
        An outcome above it counts as a success. The default suits an outcome of 0s and 1s.

    Returns
    -------
    GMM
        An estimand with the one term "log_odds_ratio".

    Notes
    -----
    It is the coefficient on treatment in a logistic regression. With q1 and q0 the rates of success under treatment
    and under control::

        log(q1 / (1 - q1)) - log(q0 / (1 - q0))

    Examples
    --------
    The odds rise from 1 to 3, and log 3 is 1.1:

    >>> import simstudy
    >>> sample = simstudy.Sample(covariates=[0, 1, 2, 3], y0=[0, 0, 1, 1], y1=[0, 1, 1, 1])
    >>> simstudy.log_odds_ratio().value(sample, share=0.5).round(2)
    array([1.1])
    """
    return GMM(
        score=partial(_logistic_score, cutoff=cutoff),
        start=(0.0, 0.0),
        names=("control_log_odds", "log_odds_ratio"),
        contrasts=("log_odds_ratio",),
    )


def _logistic_score(data: Observed, theta: Floats, cutoff: float) -> Floats:
    success = data.outcome > cutoff
    residual = success - expit(theta[0] + theta[1] * data.treatment)
    return np.column_stack([residual, residual * data.treatment])


def common_effect(by: Columns = "rest", weighting: Sequence[Sequence[float]] | None = None) -> GMM:
    """An overidentified estimand: one effect, taken to be uncorrelated with some covariates.

    It has more moment conditions than parameters: one for the mean effect, and one for each covariate. If the effect
    is in truth uncorrelated with them, it is the average treatment effect. Otherwise it depends on `weighting`.

    Parameters
    ----------
    by : str or list of str, default "rest"
        The covariates, as `Covariates.select` takes them. By default "rest" is every column but the first.
    weighting : array of shape (moments, moments), optional
        The symmetric positive definite matrix that weighs the moments against each other. By default, the identity.

    Returns
    -------
    GMM
        An estimand with the one term "effect".

    Notes
    -----
    With Y the outcome, H the weights `Observed.contrast`, and X a 1 and the covariates `by`, the score is::

        (H Y - theta) X

    Examples
    --------
    >>> import simstudy
    >>> sample = simstudy.Sample(covariates=[0, 1, 2, 3], y0=[0, 1, 2, 3], y1=[2, 3, 4, 5])
    >>> simstudy.common_effect(by="x1").value(sample, share=0.5).round(2)
    array([2.])
    """
    return GMM(score=partial(_common_effect_score, by=by), start=(0.0,), names=("effect",), weighting=weighting)


def _common_effect_score(data: Observed, theta: Floats, by: Columns) -> Floats:
    instruments = np.column_stack([np.ones(len(data.outcome)), data.covariates.select(by)])
    residual = data.contrast * data.outcome - theta[0]
    return residual[:, None] * instruments
