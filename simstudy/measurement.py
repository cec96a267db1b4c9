"""Simulated figures with their Monte Carlo errors, and how to combine them.

A figure is held as a value for each sample, where NaN marks a sample that has none. The figure is their mean, and their
spread gives its error. One that is no mean, such as a root or a ratio, gets such values by the delta method.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from simstudy.arrays import Floats

DISTINCT_ERRORS = 3  # Chance alone goes beyond so many once in 370 times, and a table has hundreds of differences.
ROUNDING_ERROR = 1e-9  # In a difference of ratios or of rates.


class Measurement(NamedTuple):
    """A simulated value, and its Monte Carlo standard error."""

    value: float
    mcse: float

    def root(self) -> "Measurement":
        """The square root, by the delta method."""
        if self.value == 0:
            return Measurement(0.0, 0.0)
        root = self.value**0.5
        return Measurement(root, self.mcse / (2 * root))


UNKNOWN = Measurement(np.nan, np.nan)


def pooled(sums: Floats, counts: Floats) -> Floats:
    """From each sample's sum and count of a metric, a value for each sample. It is NaN where the count is 0.

    Their mean is that over all assignments, and their spread gives its error, by the delta method. With equal counts,
    they are the samples' means.
    """
    counted = counts > 0
    if not counted.any():
        return np.full(len(sums), np.nan)
    overall = sums.sum() / counts.sum()
    return np.where(counted, overall + (sums - overall * counts) / counts[counted].mean(), np.nan)


def mean(values: Floats) -> Measurement:
    """Over the replications that have a value."""
    known = values[~np.isnan(values)]
    if len(known) == 0:
        return UNKNOWN
    if len(known) == 1:
        return Measurement(float(known[0]), np.nan)
    return Measurement(float(known.mean()), float(known.std(ddof=1) / len(known) ** 0.5))


def _mean_and_errors(values: Floats) -> tuple[float, Floats]:
    """The mean, and each replication's share of its error."""
    known = ~np.isnan(values)
    count = int(known.sum())
    centre = float(values[known].mean()) if count else np.nan
    scale = (count * (count - 1)) ** -0.5 if count > 1 else np.nan
    return centre, np.where(known, values - centre, 0.0) * scale


def errors_of_mean(values: Floats) -> Floats:
    """Each sample's share of the mean's error, which is their length."""
    return _mean_and_errors(values)[1]


def paired_ratio(top: Floats, bottom: Floats) -> Measurement:
    """A ratio of means over the same replications, by the delta method."""
    top_mean, top_errors = _mean_and_errors(top)
    bottom_mean, bottom_errors = _mean_and_errors(bottom)
    if bottom_mean == 0:
        return UNKNOWN
    ratio = top_mean / bottom_mean
    return Measurement(ratio, float(np.linalg.norm(top_errors - ratio * bottom_errors) / abs(bottom_mean)))


def paired_difference(one: Floats, other: Floats) -> Measurement:
    """A difference of means over the same replications."""
    one_mean, one_errors = _mean_and_errors(one)
    other_mean, other_errors = _mean_and_errors(other)
    return Measurement(one_mean - other_mean, float(np.linalg.norm(one_errors - other_errors)))


def relative_difference(one: Floats, other: Floats, unit: Floats) -> Measurement:
    """A difference of means over a third mean, all from the same replications."""
    one_mean, one_errors = _mean_and_errors(one)
    other_mean, other_errors = _mean_and_errors(other)
    unit_mean, unit_errors = _mean_and_errors(unit)
    if unit_mean == 0:
        return UNKNOWN
    ratio = (one_mean - other_mean) / unit_mean
    return Measurement(ratio, float(np.linalg.norm(one_errors - other_errors - ratio * unit_errors) / abs(unit_mean)))


def rooted(values: Floats) -> Floats:
    """Values whose mean is the square root of the mean of these, and whose spread gives its error."""
    root = mean(values).value ** 0.5
    if root == 0:
        return values
    return (values / root + root) / 2


def divided(top: Floats, bottom: Floats) -> Floats:
    """Values whose mean is the ratio of these two means, and whose spread gives its error."""
    top_mean, top_errors = _mean_and_errors(top)
    bottom_mean, bottom_errors = _mean_and_errors(bottom)
    if not abs(bottom_mean) > 0:
        return np.full(len(top), np.nan)
    ratio = top_mean / bottom_mean
    known = ~np.isnan(top) | ~np.isnan(bottom)
    count = known.sum()
    deviations = (top_errors - ratio * bottom_errors) / bottom_mean * (count * (count - 1)) ** 0.5
    return np.where(known, ratio + deviations, np.nan)


def tells_apart(difference: Measurement, samples: int) -> bool:
    """Whether a difference is beyond three of its errors, or as many more as Student's t asks for with few samples."""
    critical = stdtrit(max(samples - 1, 1), ndtr(DISTINCT_ERRORS))
    return bool(abs(difference.value) > critical * difference.mcse + ROUNDING_ERROR)


def unpaired_ratio(top: Measurement, bottom: Measurement) -> Measurement:
    """A ratio of positive values. Adding their relative errors bounds its error, however they are correlated."""
    ratio = top.value / bottom.value
    return Measurement(ratio, (top.mcse + ratio * bottom.mcse) / bottom.value)
