"""Choosing the method for points with no rules."""

import math

import numpy as np

from designs.matching.line import line_order
from designs.matching.pairs import pair_order
from designs.matching.tuples import tuple_order
from simstudy.arrays import Floats, Ints
from simstudy.errors import InputError
from simstudy.jit import vector_kernel

LOW_DIMENSION = 8
MOST_WORK = 5e12  # Past a low dimension, the work is about n squared times (dim + 10). This much takes some 5 minutes.
ALWAYS_ALLOWED = 30_000


def most_units(dim: int) -> float:
    if dim <= LOW_DIMENSION:
        return math.inf
    return max(int(math.sqrt(MOST_WORK / (dim + 10))) // 10_000 * 10_000, ALWAYS_ALLOWED)


def match_order(points: Floats, k: int, rng: np.random.Generator, effort: int = 1) -> Ints:
    """An order of the points in which each run of k is a group. A short group comes last."""
    n, dim = points.shape
    most = most_units(dim)
    if n > most:
        raise InputError(
            f"Matching on {dim} covariates is limited to {most:,} units; got {n:,}. "
            f"Match on at most {LOW_DIMENSION} and balance the rest, or match within coarse strata."
        )

    # Each method breaks ties by position, so a shuffle makes it break them at random.
    shuffle = rng.permutation(n)
    shuffled = _shuffled_and_scaled(points, shuffle)
    if dim == 1:
        order = line_order(shuffled[:, 0], k)
    elif k == 2:
        order = pair_order(shuffled)
    else:
        order = tuple_order(shuffled, k, rng, effort)
    return shuffle[order]


@vector_kernel
def _shuffled_and_scaled(points: Floats, shuffle: Ints) -> Floats:
    """points[shuffle], scaled to below 1. A power of two does that exactly, so squares neither overflow nor vanish."""
    largest = 0.0
    for value in points.ravel():
        largest = max(largest, abs(float(value)))
    _, exponent = math.frexp(largest)
    factor = math.ldexp(1.0, -max(exponent, -1000))  # The factor itself must not overflow.

    result = np.empty(points.shape)
    for i, row in enumerate(shuffle):
        for j in range(points.shape[1]):
            result[i, j] = points[row, j] * factor
    return result
