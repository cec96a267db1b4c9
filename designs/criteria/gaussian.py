"""Acceptance regions under the Gaussian limit of the imbalance.

Write the imbalance as a chi-distributed radius times a uniform direction. A linear penalty is proportional
to the radius, so along each direction the chance of acceptance is a chi-squared probability. Only the
directions need simulating, and a few thousand resolve rates that would take millions of plain draws.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammaincinv

from designs.draws.region import Region
from simstudy.arrays import Floats
from simstudy.linalg import whitener
from simstudy.seeds import stream

DIRECTION_COUNTS = (2048, 8192, 32768, 131072)
RELATIVE_ERROR = 0.05  # Of the acceptance rate; more directions are used until it is reached.
BINS_PER_LOG_UNIT = 200  # Steps of 0.5% in the penalty leave few probabilities to compute.
BRACKET_RATIO = 1.0002  # The search for a threshold ends when its bounds are this close.
LIMIT_DIRECTIONS = 32768
LIMIT_DRAWS = 20_000


def chi_probability(radius: float | Floats, rank: int) -> Floats:
    """The chance that a standard normal vector with `rank` entries is no longer than each radius."""
    return gammainc(rank / 2, radius**2 / 2)


def chi_quantiles(probability: float | Floats, rank: int) -> Floats:
    """The inverse of `chi_probability`."""
    return np.sqrt(2 * gammaincinv(rank / 2, probability))


@lru_cache(maxsize=256)
def chi_quantile(rate: float, rank: int) -> float:
    """One of `chi_quantiles`. With no direction to balance, everything is accepted."""
    if rank == 0:
        return np.inf
    return float(chi_quantiles(rate, rank))


def covariance_root(covariance: Floats) -> Floats:
    """A (rank, columns) matrix that turns standard normal rows into imbalances."""
    whitening, _ = whitener(covariance)
    return (covariance @ whitening).T


def threshold_for(region: Region, covariance: Floats, rate: float) -> float:
    """The threshold at which the region has the given probability."""
    root = covariance_root(covariance)
    rank = len(root)
    if rate == 1 or rank == 0:
        return np.inf
    for count in DIRECTION_COUNTS:
        penalties = _unit_penalties(region, root, count)
        threshold, relative_error = _solve_for_rate(penalties, rank, rate)
        if relative_error <= RELATIVE_ERROR:
            break
    return threshold


def accepted_draws(region: Region, covariance: Floats, threshold: float, rng: np.random.Generator) -> Floats:
    """Draws of the Gaussian imbalance, given that it is accepted."""
    root = covariance_root(covariance)
    rank = len(root)
    longest_accepted = threshold / _unit_penalties(region, root, LIMIT_DIRECTIONS)
    chances = chi_probability(longest_accepted, rank)
    chosen = rng.choice(LIMIT_DIRECTIONS, LIMIT_DRAWS, p=chances / chances.sum())
    radius = chi_quantiles(chances[chosen] * rng.random(LIMIT_DRAWS), rank)
    signs = rng.choice([-1.0, 1.0], LIMIT_DRAWS)
    directions = _directions(LIMIT_DIRECTIONS, rank)[chosen]
    whitened = directions * (signs * radius)[:, None]
    return whitened @ root


@lru_cache(maxsize=8)
def _directions(count: int, rank: int) -> Floats:
    """Uniform on the sphere, and always the same, so that a threshold depends on the covariates alone."""
    normal = stream(0, "directions", rank).standard_normal((count, rank))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _unit_penalties(region: Region, root: Floats, count: int) -> Floats:
    """The penalty at radius 1 along each of `count` directions. It is never 0, so one can divide by it."""
    whitened = replace(region, transform=root @ region.transform)
    return np.maximum(whitened.penalty(_directions(count, len(root))), 1e-150)


def _solve_for_rate(penalties: Floats, rank: int, rate: float) -> tuple[float, float]:
    """The threshold, by bisection, and the relative Monte Carlo error of its rate."""
    levels, weights = _histogram(penalties)
    low = levels[0] * chi_quantile(rate, rank)
    high = levels[-1] * chi_quantile(rate, rank)
    while True:
        middle = np.sqrt(low * high)
        chances = chi_probability(middle / levels, rank)
        if high <= low * BRACKET_RATIO:
            break
        if weights @ chances < rate:
            low = middle
        else:
            high = middle
    relative_variance = weights @ (chances / rate - 1) ** 2
    return float(middle), float(np.sqrt(relative_variance / len(penalties)))


def _histogram(penalties: Floats) -> tuple[Floats, Floats]:
    """The distinct penalties after rounding, in ascending order, and the share of each."""
    bins = np.rint(np.log(penalties) * BINS_PER_LOG_UNIT).astype(np.int64)
    lowest = bins.min()
    counts = np.bincount(bins - lowest)
    used = np.flatnonzero(counts)
    levels = np.exp((used + lowest) / BINS_PER_LOG_UNIT)
    return levels, counts[used] / len(penalties)
