"""Within-group demeaning and rank-aware whitening, shared by the draws and the adjustment."""

import numpy as np

from simstudy.arrays import Bools, Floats, Ints
from simstudy.jit import kernel

ROUNDING = 1e-14  # Variation this small, relative to a column's size, is rounding error.
COLLINEAR = 1e-10  # A column with less than this share of its variance left over adds no direction.


@kernel
def demean(values: Floats, groups: Ints) -> Floats:
    """Deviations from group means. A column that is constant within groups becomes exactly 0."""
    n, width = values.shape
    count = groups.max() + 1
    means, sizes = np.zeros((count, width)), np.zeros(count)
    origin, size = np.empty((count, width)), np.zeros(width)
    for i in range(n):
        group = np.uint64(groups[i])
        if sizes[group] == 0:  # Measuring from a group's first unit keeps a large mean from costing digits.
            for j in range(width):
                origin[group, j] = values[i, j]
        sizes[group] += 1
        for j in range(width):
            means[group, j] += values[i, j] - origin[group, j]
    for g in range(count):
        weight = 1 / sizes[g]
        for j in range(width):
            means[g, j] *= weight
            size[j] += abs(origin[g, j]) * sizes[g] if sizes[g] else 0.0
    result, spread = np.empty((n, width)), np.zeros(width)
    for i in range(n):
        group = np.uint64(groups[i])
        for j in range(width):
            deviation = values[i, j] - origin[group, j] - means[group, j]
            result[i, j] = deviation
            spread[j] += abs(deviation)
    for j in range(width):
        if spread[j] <= ROUNDING * size[j]:
            for i in range(n):
                result[i, j] = 0.0
    return result


@kernel
def whitener(gram: Floats) -> tuple[Floats, Bools]:
    """A (columns, rank) matrix T with T' gram T = I, and which columns it uses.

    Gram-Schmidt in the given order: a column explained by earlier ones is skipped, so the result is the
    same as without it, whatever the scales.
    """
    width = len(gram)
    basis, images = np.zeros((width, width)), np.zeros((width, width))  # images[r] = gram @ basis[r]
    kept = np.zeros(width, np.bool_)
    rank = 0
    for j in range(width):
        left = gram[j, j]
        for r in range(rank):
            left -= images[r, j] ** 2
        if not left > COLLINEAR * gram[j, j]:
            continue
        scale = 1 / np.sqrt(left)
        basis[rank, j] = scale
        for i in range(width):
            images[rank, i] = gram[j, i] * scale
        for r in range(rank):
            overlap = images[r, j] * scale
            for i in range(width):
                basis[rank, i] -= overlap * basis[r, i]
                images[rank, i] -= overlap * images[r, i]
        kept[j] = True
        rank += 1
    result = np.empty((width, rank))
    for i in range(width):
        for r in range(rank):
            result[i, r] = basis[r, i]
    return result, kept


def orthonormal(values: Floats) -> Floats:
    """Centred columns with the same span as `values`, and the identity as their Gram matrix."""
    centred = demean(values, np.zeros(len(values), np.int64))
    return centred @ whitener(centred.T @ centred)[0]


def standardize(values: Floats) -> Floats:
    """Mean 0 and variance 1 in each column. A constant column becomes 0."""
    centred = demean(values, np.zeros(len(values), np.int64))
    spread = np.sqrt((centred**2).mean(axis=0))
    return centred / np.where(spread > 0, spread, 1)
