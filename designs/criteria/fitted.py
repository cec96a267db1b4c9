"""Criteria that fit a model in each arm and accept when sqrt(n) |beta_1 - beta_0| is small."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from designs.criteria.base import Drawer, every_candidate
from designs.criteria.linear import B, LinearCriterion
from designs.draws import Candidates, Region
from simstudy.arrays import Floats, Ints, finite, floats
from simstudy.errors import EstimationError, InputError
from simstudy.linalg import standardize
from simstudy.solver import numerical_jacobian, solve_moments

Model = Callable[[Floats, Floats], ArrayLike]
ArmFit = Callable[[Ints], Floats]  # From the rows of one arm to its beta, or NaN if the fit fails.


def _fit_score(score: Model, h: Floats, start: Sequence[float]) -> tuple[Floats, ArmFit]:
    """Each unit's influence on the pooled estimate, and a function that fits one arm."""

    def solve(rows: Floats, first: Floats) -> tuple[Floats, Floats]:
        def moments(beta: Floats) -> Floats:
            return np.reshape(score(rows, beta), (len(rows), -1)).mean(axis=0)

        return solve_moments(moments, lambda beta: numerical_jacobian(moments, beta), first, np.eye(len(first)))

    first = finite(start, "start")
    if np.size(score(h, first)) != len(h) * len(first):
        raise InputError(f"The balance score needs a row for each unit and {len(first)} columns, as start has.")
    pooled, linear = solve(h, first)

    def fit(rows: Ints) -> Floats:
        try:
            return solve(h[rows], pooled)[0]
        except EstimationError:
            return np.full(len(pooled), np.nan)

    return floats(np.reshape(score(h, pooled), (len(h), -1)) @ linear.T), fit


def _fit_normal(h: Floats) -> tuple[Floats, ArmFit]:
    """Independent normals: the mean and log standard deviation of each standardized covariate."""
    z = standardize(h)
    z = z[:, z.any(axis=0)]
    powers = np.hstack([z, z**2])

    def fit(rows: Ints) -> Floats:
        mean, square = np.split(powers.take(rows, axis=0).mean(axis=0), 2)
        variance = square - mean**2
        return np.concatenate([mean, np.log(np.where(variance > 1e-12, variance, np.nan)) / 2])

    return floats(np.hstack([z, (z**2 - 1) / 2])), fit


@dataclass(frozen=True, kw_only=True)
class _LinearizedFit(LinearCriterion):
    def model(self, h: Floats) -> tuple[Floats, ArmFit]:
        raise NotImplementedError

    def region(self, balance: B) -> tuple[B, Region]:
        influence = self.model(balance.h)[0]
        return balance.on(influence), Region(np.eye(influence.shape[1]))  # type: ignore

    def refit_each_arm(self, candidates: Candidates) -> Drawer:
        influence, fit = self.model(candidates.h)
        epsilon = self.epsilon(candidates.on(influence), Region(np.eye(influence.shape[1])))

        def penalty(treatment: Ints) -> float:
            difference = fit(np.flatnonzero(treatment)) - fit(np.flatnonzero(treatment == 0))
            return float(np.sqrt(len(treatment) * difference @ difference))

        return self.until_accepted(every_candidate(candidates), penalty, epsilon)


@dataclass(frozen=True)
class LinearScore(_LinearizedFit):
    """The first-order equivalent of `ScoreBalance`: balances the mean of the pooled influence function."""

    score: Model
    start: Sequence[float]

    def model(self, h: Floats) -> tuple[Floats, ArmFit]:
        return _fit_score(self.score, h, self.start)


@dataclass(frozen=True)
class ScoreBalance(LinearScore):
    """GMM rerandomization. `score(h, beta)` has a row for each unit and a column for each parameter."""

    def prepare(self, candidates: Candidates) -> Drawer:
        return self.refit_each_arm(candidates)


@dataclass(frozen=True)
class LinearDensity(_LinearizedFit):
    """The first-order equivalent of `Density`."""

    log_density: Model | None = None
    start: Sequence[float] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.log_density is not None and len(self.start) == 0:
            raise InputError("A log_density needs start, the first guess at its parameters.")

    def model(self, h: Floats) -> tuple[Floats, ArmFit]:
        density = self.log_density
        if density is None:
            return _fit_normal(h)

        def score(rows: Floats, beta: Floats) -> Floats:
            return numerical_jacobian(lambda b: np.asarray(density(rows, b)), beta)

        from scipy.optimize import minimize  # Maximize first: a score also vanishes far from the maximum.

        best = minimize(lambda beta: -np.asarray(density(h, beta)).mean(), self.start).x
        return _fit_score(score, h, best)


@dataclass(frozen=True)
class Density(LinearDensity):
    """Maximum likelihood in each arm, for `log_density(h, beta)` or by default for independent normals."""

    def prepare(self, candidates: Candidates) -> Drawer:
        return self.refit_each_arm(candidates)
