"""Acceptance regions under the Gaussian limit of the imbalance.

Write the imbalance as a chi-distributed radius times a uniform direction. A linear penalty is proportional
to the radius, so along each direction the chance of acceptance is a chi-squared probability. Only the
directions need simulating, and a few thousand resolve rates that would take millions of plain draws.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammaincinv

from designs.draws import Region
from simstudy.arrays import Floats
from simstudy.linalg import whitener
from simstudy.seeds import stream

DIRECTIONS = (2048, 8192, 32768, 131072)
RELATIVE_ERROR = 0.05  # Of the acceptance rate; more directions are used until it is reached.
LIMIT_DRAWS = 20_000


@lru_cache(maxsize=256)
def chi_quantile(rate: float, rank: int) -> float:
    return float(np.sqrt(2 * gammaincinv(rank / 2, rate))) if rank else np.inf


def covariance_root(covariance: Floats) -> Floats:
    """A (rank, columns) matrix that turns standard normal rows into imbalances."""
    return (covariance @ whitener(covariance)[0]).T


@lru_cache(maxsize=8)
def _directions(count: int, rank: int) -> Floats:
    normal = stream(0, "directions", rank).standard_normal((count, rank))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _penalties(region: Region, root: Floats, count: int) -> Floats:
    along = Region(root @ region.transform, region.lead, region.order)
    return np.maximum(along.penalty(_directions(count, len(root))), 1e-150)


def threshold_for(region: Region, covariance: Floats, rate: float) -> float:
    """The threshold at which the region has the given probability."""
    root = covariance_root(covariance)
    if rate == 1 or len(root) == 0:
        return np.inf
    for count in DIRECTIONS:
        threshold, error = _solve_rate(_penalties(region, root, count), len(root), rate)
        if error <= RELATIVE_ERROR:
            break
    return threshold


def _solve_rate(penalties: Floats, rank: int, rate: float) -> tuple[float, float]:
    """The threshold, and the relative Monte Carlo error of its rate."""
    bins = np.rint(np.log(penalties) * 200).astype(np.int64)  # Steps of 0.5% leave few probabilities to compute.
    counts = np.bincount(bins - bins.min())
    used = np.flatnonzero(counts)
    levels, weights = np.exp((used + bins.min()) / 200), counts[used] / len(penalties)
    low, high = levels[[0, -1]] * chi_quantile(rate, rank)
    while True:
        middle = np.sqrt(low * high)
        chances = gammainc(rank / 2, (middle / levels) ** 2 / 2)
        if high <= low * 1.0002:
            return float(middle), float(np.sqrt(weights @ (chances / rate - 1) ** 2 / len(penalties)))
        low, high = (middle, high) if weights @ chances < rate else (low, middle)


def accepted_draws(region: Region, covariance: Floats, threshold: float, rng: np.random.Generator) -> Floats:
    """Draws of the Gaussian imbalance, given that it is accepted."""
    root, count = covariance_root(covariance), DIRECTIONS[-2]
    chances = gammainc(len(root) / 2, (threshold / _penalties(region, root, count)) ** 2 / 2)
    chosen = rng.choice(count, LIMIT_DRAWS, p=chances / chances.sum())
    radius = np.sqrt(2 * gammaincinv(len(root) / 2, chances[chosen] * rng.random(LIMIT_DRAWS)))
    signs = rng.choice([-1.0, 1.0], LIMIT_DRAWS)
    return (_directions(count, len(root))[chosen] * (signs * radius)[:, None]) @ root
