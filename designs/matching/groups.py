"""Matching units into groups of k, and measuring how well that went."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from designs.matching.kdtree import nearest
from designs.matching.line import line_order
from designs.matching.pairs import pair_order
from designs.matching.tuples import tuple_order
from simstudy.arrays import Floats, Ints, codes, matrix
from simstudy.errors import InputError, check_count
from simstudy.jit import vector_kernel
from simstudy.linalg import demean

MAX_GROUP_SIZE = 1000
# Past this dimension a k-d tree prunes little, and the work grows as n squared.
LOW_DIMENSION, MAX_UNITS_IN_HIGH_DIMENSION = 8, 30_000


def match(psi: ArrayLike, k: int = 2, *, rng: np.random.Generator | int = 0) -> Ints:
    """Group labels for the rows of `psi` that minimize squared Euclidean distance within groups of k.

    Pairs are proved optimal; for larger groups see `match_quality`. The n % k units left over carry the
    last label. Ties are broken at random by `rng`, a generator or a seed.
    """
    points = matrix(psi, "psi")
    check_count("k", k, 2, MAX_GROUP_SIZE)
    n, dim = points.shape
    if n < k or dim == 0:
        raise InputError(f"Groups of {k} need at least {k} units and 1 covariate; got {n} and {dim}.")
    labels = np.empty(n, np.int64)
    labels[match_order(points, k, np.random.default_rng(rng))] = np.arange(n) // k
    return labels


def match_order(points: Floats, k: int, rng: np.random.Generator) -> Ints:
    """An order of the points in which each run of k is a group."""
    n, dim = points.shape
    if dim > LOW_DIMENSION and n > MAX_UNITS_IN_HIGH_DIMENSION:
        raise InputError(
            f"Matching on {dim} covariates is limited to {MAX_UNITS_IN_HIGH_DIMENSION:,} units; got {n:,}. "
            f"Match on at most {LOW_DIMENSION} and balance the rest, or match within coarse strata."
        )
    shuffle = rng.permutation(n)
    points = _shuffled_and_scaled(points, shuffle)
    if dim == 1:
        return shuffle[line_order(points[:, 0], k)]
    return shuffle[pair_order(points) if k == 2 else tuple_order(points, k, rng)]


@vector_kernel
def _shuffled_and_scaled(points: Floats, shuffle: Ints) -> Floats:
    """Scaling by a power of two is exact, and keeps squares from overflowing or vanishing."""
    largest, result = 0.0, np.empty(points.shape)
    for value in points.ravel():
        largest = max(largest, abs(float(value)))
    factor = math.ldexp(1.0, -max(math.frexp(largest)[1], -1000))
    for i, row in enumerate(shuffle):
        for j in range(points.shape[1]):
            result[i, j] = points[row, j] * factor
    return result


def match_cost(points: Floats, labels: Ints) -> float:
    """The sum of squared distances over all pairs of units that share a group."""
    return _sized_squares(demean(points, labels), labels)


@vector_kernel
def _sized_squares(within: Floats, labels: Ints) -> float:
    total, sizes = 0.0, np.zeros(labels.max() + 1)
    for label in labels:
        sizes[label] += 1
    for i, label in enumerate(labels):
        for j in range(within.shape[1]):
            total += sizes[label] * within[i, j] ** 2
    return total


@dataclass(frozen=True)
class MatchQuality:
    cost: float
    lower_bound: float

    @property
    def gap(self) -> float:
        """The most that any regrouping could save, as a share of the cost."""
        return 1 - self.lower_bound / self.cost if self.cost > 0 else 0.0


def match_quality(psi: ArrayLike, labels: ArrayLike) -> MatchQuality:
    """The cost of a grouping, beside a bound that no grouping with the same group sizes can beat.

    For pairs, and for equal groups on one covariate, the bound is the optimum. Otherwise every unit is
    granted its nearest neighbours as partners, which no real grouping achieves.
    """
    points, groups = matrix(psi, "psi"), codes(labels)
    sizes = np.bincount(groups)
    n, k, cost = len(points), int(sizes.max()), match_cost(points, groups)
    if k < 2 or (sizes < k).sum() > 1:
        raise InputError("match_quality needs groups of one size, with at most one shorter group.")
    if k == 2 or (points.shape[1] == 1 and n % k == 0):
        return MatchQuality(cost, min(cost, match_cost(points, match(points, k))))
    reach = nearest(points, k)[0].cumsum(axis=1) / 2
    relief = np.sort(reach[:, -1] - reach[:, max(n % k - 1, 0)])[n - n % k :]
    return MatchQuality(cost, min(cost, float(reach[:, -1].sum() - relief.sum())))
