"""Performance over replications. Every value comes with its Monte Carlo standard error."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from simstudy.arrays import Floats
from simstudy.protocols import critical_values

TARGETS = ("finite", "super")
DISTINCT_ERRORS = 3  # Chance alone goes beyond so many once in 370 times, and a table has hundreds of differences.
ROUNDING_ERROR = 1e-9  # In a difference of ratios or of rates.
# What `per_assignment` gives. The last is no metric: the main table counts it.
MEANS = (
    *("bias_finite", "mse_finite", "cover_finite", "width_finite", "no_interval_finite"),
    *("bias_super", "mse_super", "cover_super", "width_super", "no_interval_super"),
    *("draws", "failed_fits", "match_cost", "unbounded_rate", "warning_rate", "failure_rate", "lacks_interval"),
)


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


def per_assignment(rows: Mapping[str, Floats], truth_super: Floats, level: float) -> dict[str, Floats]:
    """The values of each of MEANS. NaN marks an assignment that one is not defined for.

    An estimate without a positive variance has no interval: it does not cover, and has no width.
    An unbounded interval is counted in `unbounded_rate`, and left out of the mean width.
    """
    failed = np.isnan(rows["estimate"])
    absent = np.full(failed.shape, np.nan)
    critical = critical_values(level, rows.get("freedom", absent))
    low = rows.get("low", absent)
    high = rows.get("high", absent)
    has_own_interval = ~np.isnan(low)
    truths = {"finite": rows["truth_finite"], "super": truth_super}

    values: dict[str, Floats] = {}
    for target, truth in truths.items():
        error = rows["estimate"] - truth
        standard_error = rows[f"se_{target}"]
        usable = np.isfinite(standard_error) & (standard_error > 0)
        half_width = critical * np.where(usable, standard_error, np.nan)
        covers = np.where(has_own_interval, (low <= truth) & (truth <= high), np.abs(error) <= half_width)
        width = np.where(has_own_interval, high - low, 2 * half_width)
        values[f"bias_{target}"] = error
        values[f"mse_{target}"] = error**2
        values[f"cover_{target}"] = np.where(np.isnan(error), np.nan, covers)
        values[f"width_{target}"] = np.where(np.isinf(width), np.nan, width)
        values[f"no_interval_{target}"] = np.where(failed, np.nan, np.isnan(width))
    for name in ("draws", "failed_fits", "match_cost"):
        values[name] = rows[name]
    values["unbounded_rate"] = np.where(failed, np.nan, np.isinf(high - low))
    values["warning_rate"] = rows.get("warned", absent)
    values["failure_rate"] = failed.astype(float)
    values["lacks_interval"] = np.fmax(values["no_interval_finite"], values["no_interval_super"])
    return values


def in_use(values: Mapping[str, Floats]) -> dict[str, Floats]:
    """Those of MEANS that are metrics, and that say something about these replications."""
    unused = {"lacks_interval"}
    if not np.nansum(values["unbounded_rate"]) > 0:
        unused.add("unbounded_rate")
    if np.isnan(values["warning_rate"]).all():
        unused.add("warning_rate")
    return {name: replications for name, replications in values.items() if name not in unused}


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


def summarize(values: Mapping[str, Floats], truth_mcse: float = 0.0) -> dict[str, Measurement]:
    """Every metric. `truth_mcse` is the error of a superpopulation value that was itself simulated."""
    metrics = {name: mean(replications) for name, replications in values.items()}
    bias = metrics["bias_super"]
    metrics["bias_super"] = Measurement(bias.value, float(np.hypot(bias.mcse, truth_mcse)))
    for target in TARGETS:
        metrics[f"rmse_{target}"] = metrics[f"mse_{target}"].root()
    draws = metrics["draws"]
    metrics["acceptance_rate"] = Measurement(1 / draws.value, draws.mcse / draws.value**2)
    if np.isnan(metrics["match_cost"].value):
        del metrics["match_cost"]
    return dict(sorted(metrics.items()))


def _mean_and_errors(values: Floats) -> tuple[float, Floats]:
    """The mean, and each replication's share of its error."""
    known = ~np.isnan(values)
    count = int(known.sum())
    centre = float(values[known].mean()) if count else np.nan
    scale = (count * (count - 1)) ** -0.5 if count > 1 else np.nan
    return centre, np.where(known, values - centre, 0.0) * scale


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


def tells_apart(difference: Measurement, samples: int) -> bool:
    """Whether a difference is beyond three of its errors, or as many more as Student's t asks for with few samples."""
    critical = stdtrit(max(samples - 1, 1), ndtr(DISTINCT_ERRORS))
    return bool(abs(difference.value) > critical * difference.mcse + ROUNDING_ERROR)


def unpaired_ratio(top: Measurement, bottom: Measurement) -> Measurement:
    """A ratio of positive values. Adding their relative errors bounds its error, however they are correlated."""
    ratio = top.value / bottom.value
    return Measurement(ratio, (top.mcse + ratio * bottom.mcse) / bottom.value)
