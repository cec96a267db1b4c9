"""Weighted sums and means by label."""

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel


@kernel
def sums_by(labels: Ints, weights: Floats, values: Floats) -> Floats:
    """For labels 0, 1, ..., the weighted sum of the rows of `values` that carry each."""
    sums = np.zeros((labels.max() + 1, values.shape[1]))
    for i in range(len(labels)):
        for j in range(values.shape[1]):
            sums[labels[i], j] += weights[i] * values[i, j]
    return sums


@kernel
def subtract_means(labels: Ints, weights: Floats, values: Floats) -> Floats:
    """Take each label's weighted mean out of `values`, in place, and return the means."""
    means = sums_by(labels, weights, values)
    totals = np.zeros(len(means))
    for i in range(len(labels)):
        totals[labels[i]] += weights[i]
    for label in range(len(means)):
        for j in range(values.shape[1]):
            means[label, j] /= totals[label]
    for i in range(len(labels)):
        for j in range(values.shape[1]):
            values[i, j] -= means[labels[i], j]
    return means
