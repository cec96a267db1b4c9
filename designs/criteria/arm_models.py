"""Models of the covariates, fitted to all units and then to each arm of a candidate."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats, Ints, finite, floats
from simstudy.errors import EstimationError, InputError
from simstudy.linalg import standardize
from simstudy.solver import numerical_jacobian, solve_moments

Model = Callable[[Floats, Floats], ArrayLike]  # From covariates h and parameters beta to a score or a log density.
LEAST_VARIANCE = 1e-12  # An arm with less of a standardized covariate is constant in it.


class PooledFit(NamedTuple):
    """A model fitted to all units.

    Parameters
    ----------
    influence : ndarray
        Each unit's first-order effect on the estimated parameters, with a row for each unit.
    fit_arm : callable
        Takes the row numbers of one arm and returns its own parameters, or NaN if the fit fails.
    """

    influence: Floats
    fit_arm: Callable[[Ints], Floats]


def fit_score(score: Model, h: Floats, start: Sequence[float]) -> PooledFit:
    """The parameters at which the mean of `score(h, beta)` is 0."""
    guess = finite(start, "start")
    if np.size(score(h, guess)) != len(h) * len(guess):
        raise InputError(f"The balance score needs a row for each unit and {len(guess)} columns, as start has.")
    pooled, linearization = _solve(score, h, guess)

    def fit_arm(rows: Ints) -> Floats:
        try:
            beta, _ = _solve(score, h[rows], pooled)
        except EstimationError:
            return np.full(len(pooled), np.nan)
        return beta

    influence = _unit_scores(score, h, pooled) @ linearization.T
    return PooledFit(influence=floats(influence), fit_arm=fit_arm)


def _unit_scores(score: Model, h: Floats, beta: Floats) -> Floats:
    return np.reshape(score(h, beta), (len(h), -1))


def _solve(score: Model, h: Floats, guess: Floats) -> tuple[Floats, Floats]:
    """The parameters, and the matrix that turns a unit's score into its influence on them."""

    def moments(beta: Floats) -> Floats:
        return _unit_scores(score, h, beta).mean(axis=0)

    def jacobian(beta: Floats) -> Floats:
        return numerical_jacobian(moments, beta)

    return solve_moments(moments, jacobian, guess, np.eye(len(guess)))


def fit_density(log_density: Model, h: Floats, start: Sequence[float]) -> PooledFit:
    """Maximum likelihood, with the score taken numerically from `log_density(h, beta)`."""
    from scipy.optimize import minimize  # Slow to import, and rarely needed.

    def score(rows: Floats, beta: Floats) -> Floats:
        return numerical_jacobian(lambda nearby: np.asarray(log_density(rows, nearby)), beta)

    def loss(beta: Floats) -> float:
        return -np.asarray(log_density(h, beta)).mean()

    # Maximize first: a score also vanishes far from the maximum.
    best = minimize(loss, start).x
    return fit_score(score, h, best)


def fit_normals(h: Floats) -> PooledFit:
    """Independent normals: the mean and log standard deviation of each standardized covariate that varies."""
    z = standardize(h)
    z = z[:, z.any(axis=0)]
    powers = np.hstack([z, z**2])

    def fit_arm(rows: Ints) -> Floats:
        moments = powers.take(rows, axis=0).mean(axis=0)
        mean, mean_square = np.split(moments, 2)
        variance = mean_square - mean**2
        variance = np.where(variance > LEAST_VARIANCE, variance, np.nan)
        return np.concatenate([mean, np.log(variance) / 2])

    influence = np.hstack([z, (z**2 - 1) / 2])
    return PooledFit(influence=floats(influence), fit_arm=fit_arm)
