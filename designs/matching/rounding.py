"""Rounding points so that single-precision dot products between them are exact.

BLAS sums in an order that depends on the processor, so its rounding errors do too, and they would decide among tied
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

    unit = 1e-150  # Small, but with a square that is not 0.
    for i in range(n):
        for j in range(dim):
            unit = max(unit, abs(points[i, j] - mean[j]))

    rows = np.empty((n, dim), np.float32)
    half_norm = np.zeros(n)
    squared_shift = np.zeros(n)
    point = np.empty(dim)
    most_steps = LONGEST - math.sqrt(dim)  # Rounding may lengthen a point.
    for i in range(n):
        squared_norm = 0.0
        for j in range(dim):
            point[j] = (points[i, j] - mean[j]) * (1 / unit)
            squared_norm += point[j] * point[j]
        _, exponent = math.frexp(math.sqrt(squared_norm) / most_steps + 2.0**FINEST_EXPONENT)
        step = math.ldexp(1.0, exponent)
        for j in range(dim):
            value = np.rint(point[j] * (1 / step)) * step
            rows[i, j] = value
            half_norm[i] += value * value / 2
            squared_shift[i] += (value - point[j]) ** 2
    return Rounded(rows=rows, half_norm=half_norm, squared_shift=squared_shift, unit_squared=unit * unit)
