"""Rounding points so that single-precision dot products between them are exact.

How a product is summed depends on the processor, so its rounding errors do too, and they would decide among tied
pairings. Here each point is rounded to whole multiples of its own power of two, at most 2^12 of them long. Every
partial sum of a dot product is then a whole number up to 2^24 times a power of two, which single precision holds
exactly. The product has no rounding error, whatever computes it.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.jit import kernel

LONGEST = 2.0**12
FINEST_EXPONENT = -60  # The product of two such steps does not underflow.


class Rounded(NamedTuple):
    """Centred points, divided by a common unit so that no coordinate is much larger than 1, and then rounded."""

    rows: Floats  # In single precision.
    half_norm: Floats  # Half of each one's squared norm.
    squared_shift: Floats  # How far rounding moved each.
    unit_squared: float


@kernel
def rounded(points: Floats) -> Rounded:
    n, dim = points.shape
    mean = np.zeros(dim)
    for i in range(n):
        for j in range(dim):
            mean[j] += points[i, j] * (1 / n)

    # The loops below run along a coordinate, so that they vectorize with no sum reordered.
    columns = np.empty((dim, n))
    reach = np.full(dim, 1e-150)  # Small, but with a square that is not 0.
    for i in range(n):
        for j in range(dim):
            centred = points[i, j] - mean[j]
            columns[j, i] = centred
            reach[j] = abs(centred) if abs(centred) > reach[j] else reach[j]
    unit = reach.max()

    squared_norm = np.zeros(n)
    for j in range(dim):
        for i in range(n):
            columns[j, i] *= 1 / unit
            squared_norm[i] += columns[j, i] ** 2
    most_steps = LONGEST - math.sqrt(dim)  # Rounding may lengthen a point.
    step = _power_of_two_above(np.sqrt(squared_norm) / most_steps + 2.0**FINEST_EXPONENT)
    per_step = 1 / step

    rounded_columns = np.empty((dim, n), np.float32)
    half_norm = np.zeros(n)
    squared_shift = np.zeros(n)
    for j in range(dim):
        for i in range(n):
            value = np.rint(columns[j, i] * per_step[i]) * step[i]
            rounded_columns[j, i] = value
            half_norm[i] += value * value / 2
            squared_shift[i] += (value - columns[j, i]) ** 2
    return Rounded(rounded_columns.T, half_norm, squared_shift, unit_squared=unit * unit)


@kernel
def _power_of_two_above(values: Floats) -> Floats:
    """Clearing the 52 bits of a positive number's fraction leaves the power of two at or below it."""
    return 2 * (values.view(np.int64) >> 52 << 52).view(np.float64)
