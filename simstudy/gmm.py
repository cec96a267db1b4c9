"""Estimands defined by any score: nonlinear, overidentified, or both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from simstudy.arrays import Floats, finite
from simstudy.contrasts import Contrasts, contrast_matrix, contrast_names
from simstudy.data import Columns, Covariates, Observed, Sample
from simstudy.errors import InputError
from simstudy.protocols import Fit
from simstudy.solver import numerical_jacobian, solve_moments

Score = Callable[[Observed, Floats], ArrayLike]


@dataclass(frozen=True)
class GMM:
    """The theta that brings the mean of `score(data, theta)`, an (n, moments) array, closest to 0.

    `weighting` is the positive definite matrix W (default: identity). `jacobian(data, theta)` may give
    each unit's derivative as (n, moments, parameters); without it, differences are used. Row i of either
    must depend on unit i alone.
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

    def _parameters(self) -> tuple[str, ...]:
        return tuple(self.names or (f"theta{j + 1}" for j in range(len(self.start))))

    def terms(self, covariates: Covariates) -> tuple[str, ...]:
        return contrast_names(self.contrasts, self._parameters())

    def _scores(self, data: Observed, theta: Floats) -> Floats:
        scores = np.asarray(self.score(data, theta), float)
        scores = scores[:, None] if scores.ndim == 1 else scores
        if scores.ndim != 2 or len(scores) != len(data.outcome) or scores.shape[1] < len(theta):
            raise InputError(
                f"A score needs one row for each unit and at least {len(theta)} columns; got {scores.shape}."
            )
        return scores

    def _root(self, count: int) -> Floats:
        weighting = np.eye(count) if self.weighting is None else finite(self.weighting, "weighting")
        symmetric = weighting.shape == (count, count) and np.allclose(weighting, weighting.T)
        if not symmetric or np.linalg.eigvalsh(weighting)[0] <= 0:
            raise InputError(f"weighting must be a symmetric positive definite {count} by {count} matrix.")
        return np.linalg.cholesky(weighting).T

    def _solve(self, parts: Sequence[tuple[Observed, Floats]]) -> tuple[Floats, Floats]:
        """Return theta and c' Pi for moments that sum over (data, weights) parts."""
        start = finite(self.start, "start")
        count = self._scores(parts[0][0], start).shape[1]

        def moments(theta: Floats) -> Floats:
            return np.sum([w @ self._scores(data, theta) / len(w) for data, w in parts], axis=0)

        def slope(theta: Floats) -> Floats:
            if self.jacobian is None:
                return numerical_jacobian(moments, theta)
            rows = [w @ np.reshape(self.jacobian(data, theta), (len(w), -1)) / len(w) for data, w in parts]
            return np.sum(rows, axis=0).reshape(count, len(theta))

        theta, linear = solve_moments(moments, slope, start, self._root(count))
        return theta, self._report(linear)

    def _report(self, values: Floats) -> Floats:
        return contrast_matrix(self.contrasts, self._parameters()) @ values

    def _truth(self, sample: Sample, share: float) -> tuple[Floats, Floats]:
        control, treated = sample.arms(share)
        return self._solve([(control, np.full(len(sample), 1 - share)), (treated, np.full(len(sample), share))])

    def fit(self, data: Observed, weights: Floats, *, at_zero: bool = False) -> Fit:
        theta, linear = self._solve([(data, weights)])
        pilot = linear @ self._scores(data, finite(self.start, "start")).T * weights if at_zero else None
        return Fit(self._report(theta), linear @ self._scores(data, theta).T * weights, pilot)

    def value(self, sample: Sample, share: float) -> Floats:
        return self._report(self._truth(sample, share)[0])

    def arm_influence(self, sample: Sample, share: float) -> tuple[Floats, Floats]:
        theta, linear = self._truth(sample, share)
        control, treated = (linear @ self._scores(arm, theta).T for arm in sample.arms(share))
        return control, treated


def log_odds_ratio(cutoff: float = 0.0) -> GMM:
    """A nonlinear estimand: the effect on the log odds that the outcome exceeds `cutoff`."""
    names = ("control_log_odds", "log_odds_ratio")
    return GMM(partial(_logistic_score, cutoff=cutoff), (0.0, 0.0), names, contrasts=names[1:])


def _logistic_score(data: Observed, theta: Floats, cutoff: float) -> Floats:
    residual = (data.outcome > cutoff) - expit(theta[0] + theta[1] * data.treatment)
    return np.column_stack([residual, residual * data.treatment])


def common_effect(by: Columns = "rest", weighting: Sequence[Sequence[float]] | None = None) -> GMM:
    """An overidentified estimand: one effect, taken to be uncorrelated with the covariates `by`."""
    return GMM(partial(_common_effect_score, by=by), (0.0,), ("effect",), weighting)


def _common_effect_score(data: Observed, theta: Floats, by: Columns) -> Floats:
    instruments = np.column_stack([np.ones(len(data.outcome)), data.covariates.select(by)])
    return (data.contrast * data.outcome - theta[0])[:, None] * instruments
