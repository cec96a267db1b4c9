"""Sums and means by label. The units are the last axis of a vector, and the rows of a matrix.

Any axes before those run over a batch of assignments.
"""

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel


def sum_by(labels: Ints, values: Floats) -> Floats:
    """For labels 0, 1, ..., the sum of the values that carry each."""
    if values.ndim == 1:
        return np.bincount(labels, values).astype(float, copy=False)
    return _sum_by(labels, np.ascontiguousarray(values))


def at(values: Floats, labels: Ints) -> Floats:
    """For each unit, the value of its label."""
    return values.take(labels, axis=-1)


def sums_by(labels: Ints, weights: Floats, values: Floats) -> Floats:
    """For labels 0, 1, ..., the weighted sum of the rows of `values` that carry each."""
    sums = _sums_by(labels, _stacked(weights, 1), _stacked(values, 2))
    return sums.reshape(*values.shape[:-2], *sums.shape[1:])


def subtract_means(labels: Ints, weights: Floats, values: Floats) -> Floats:
    """Take each label's weighted mean out of the rows of a contiguous array, in place, and return the means."""
    means = sums_by(labels, weights, values) / sum_by(labels, weights)[..., None]
    _subtract(labels, _stacked(means, 2), _stacked(values, 2))
    return means


def _stacked(array: Floats, own_axes: int) -> Floats:
    """Contiguous, and with an axis of assignments even if there is one."""
    array = np.ascontiguousarray(array)
    return array[None] if array.ndim == own_axes else array


@kernel
def _sum_by(labels: Ints, values: Floats) -> Floats:
    sums = np.zeros((len(values), labels.max() + 1))
    for i in range(len(labels)):  # With the units outermost, no addition waits for the one before.
        label = np.uint64(labels[i])
        for draw in range(len(values)):
            sums[draw, label] += values[draw, i]
    return sums


@kernel
def _sums_by(labels: Ints, weights: Floats, values: Floats) -> Floats:
    draws, n, width = values.shape
    sums = np.zeros((draws, labels.max() + 1, width))
    for draw in range(draws):
        for i in range(n):
            label = np.uint64(labels[i])  # An unsigned index needs no check for wrapping around.
            weight = weights[draw, i]
            for j in range(width):
                sums[draw, label, j] += weight * values[draw, i, j]
    return sums


@kernel
def _subtract(labels: Ints, means: Floats, values: Floats) -> None:
    draws, n, width = values.shape
    for draw in range(draws):
        for i in range(n):
            label = np.uint64(labels[i])
            for j in range(width):
                values[draw, i, j] -= means[draw, label, j]
