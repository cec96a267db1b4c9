"""Within-group demeaning and rank-aware whitening, shared by the draws and the adjustment."""

import numpy as np

from simstudy.arrays import Bools, Floats, Ints
from simstudy.jit import kernel

ROUNDING = 1e-14  # Variation this small, relative to a column's size, is rounding error.
COLLINEAR = 1e-10  # A column with less than this share of its variance left over adds no direction.


@kernel
def demean(values: Floats, groups: Ints) -> Floats:
    """Deviations from group means. A column that is constant within groups becomes exactly 0.

    Matching starts from these, so their last bit can decide a tie. No sum is reordered.
    """
    n, width = values.shape
    count = groups.max() + 1

    # Measuring from each group's first unit, its origin, keeps a large mean from costing digits.
    origins = np.empty((count, width))
    means = np.zeros((count, width))
    sizes = np.zeros(count)
    for i in range(n):
        group = np.uint64(groups[i])  # An unsigned index needs no check for wrapping around.
        if sizes[group] == 0:
            for j in range(width):
                origins[group, j] = values[i, j]
        sizes[group] += 1
        for j in range(width):
            means[group, j] += values[i, j] - origins[group, j]

    magnitude = np.zeros(width)  # Roughly, each column's sum of absolute values.
    for label in range(count):
        if sizes[label] == 0:
            continue
        weight = 1 / sizes[label]
        for j in range(width):
            means[label, j] *= weight
            magnitude[j] += abs(origins[label, j]) * sizes[label]

    deviations = np.empty((n, width))
    variation = np.zeros(width)
    for i in range(n):
        group = np.uint64(groups[i])
        for j in range(width):
            deviation = values[i, j] - origins[group, j] - means[group, j]
            deviations[i, j] = deviation
            variation[j] += abs(deviation)
    for j in range(width):
        if variation[j] <= ROUNDING * magnitude[j]:
            for i in range(n):
                deviations[i, j] = 0.0
    return deviations


@kernel
def whitener(gram: Floats) -> tuple[Floats, Bools]:
    """A (columns, rank) matrix T with T' gram T = I, and which columns it uses.

    Gram-Schmidt in the given order: a column explained by earlier ones is skipped, so the result is the
    same as without it, whatever the scales.
    """
    width = len(gram)
    directions = np.zeros((width, width))  # Row r is column r of T.
    images = np.zeros((width, width))  # images[r] = gram @ directions[r]
    kept = np.zeros(width, np.bool_)
    rank = 0
    for j in range(width):
        unexplained = gram[j, j]
        for earlier in range(rank):
            unexplained -= images[earlier, j] ** 2
        if not unexplained > COLLINEAR * gram[j, j]:
            continue
        scale = 1 / np.sqrt(unexplained)
        directions[rank, j] = scale
        for i in range(width):
            images[rank, i] = gram[j, i] * scale
        for earlier in range(rank):
            overlap = images[earlier, j] * scale
            for i in range(width):
                directions[rank, i] -= overlap * directions[earlier, i]
                images[rank, i] -= overlap * images[earlier, i]
        kept[j] = True
        rank += 1

    transform = np.empty((width, rank))
    for i in range(width):
        for direction in range(rank):
            transform[i, direction] = directions[direction, i]
    return transform, kept


def orthonormal(values: Floats) -> Floats:
    """Centred columns with the same span as `values`, and the identity as their Gram matrix."""
    centred = _centre(values)
    transform, _ = whitener(centred.T @ centred)
    return centred @ transform


def standardize(values: Floats) -> Floats:
    """Mean 0 and variance 1 in each column. A constant column becomes 0."""
    centred = _centre(values)
    spread = np.sqrt((centred**2).mean(axis=0))
    return centred / np.where(spread > 0, spread, 1)


def _centre(values: Floats) -> Floats:
    one_group = np.zeros(len(values), np.int64)
    return demean(values, one_group)
