"""Performance over replications. Every figure comes with its Monte Carlo standard error."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.protocols import critical_values

TARGETS = ("finite", "super")


class Figure(NamedTuple):
    value: float
    mcse: float

    def root(self) -> "Figure":
        return Figure(self.value**0.5, self.mcse / (2 * self.value**0.5) if self.value else 0.0)


def per_replication(rows: Mapping[str, Floats], truth_super: float, level: float) -> dict[str, Floats]:
    """The series whose mean is each metric. NaN marks a replication that a metric is not defined for.

    An estimate without a positive variance has no interval: it does not cover, and has no width.
    An unbounded interval is counted in `unbounded_rate`, and left out of the mean width.
    """
    failed = np.isnan(rows["estimate"])
    absent = np.full(len(failed), np.nan)
    critical = critical_values(level, rows.get("freedom", absent))
    low, high = rows.get("low", absent), rows.get("high", absent)
    own = ~np.isnan(low)
    series = {}
    for target, truth in zip(TARGETS, (rows["truth_finite"], np.array(truth_super)), strict=True):
        error, se = rows["estimate"] - truth, rows[f"se_{target}"]
        half = critical * np.where(np.isfinite(se) & (se > 0), se, np.nan)
        covers = np.where(own, (low <= truth) & (truth <= high), np.abs(error) <= half)
        width = np.where(own, high - low, 2 * half)
        series[f"bias_{target}"], series[f"mse_{target}"] = error, error**2
        series[f"cover_{target}"] = np.where(np.isnan(error), np.nan, covers)
        series[f"width_{target}"] = np.where(np.isinf(width), np.nan, width)
        series[f"no_interval_{target}"] = np.where(failed, np.nan, np.isnan(width))
    series |= {name: rows[name] for name in ("draws", "failed_fits", "match_cost")}
    if np.isinf(high - low).any():
        series["unbounded_rate"] = np.where(failed, np.nan, np.isinf(high - low))
    if not np.isnan(rows.get("warned", absent)).all():
        series["warning_rate"] = rows["warned"]
    return series | {"failure_rate": failed.astype(float)}


def mean(series: Floats) -> Figure:
    values = series[~np.isnan(series)]
    if len(values) < 2:
        return Figure(float(values[0]) if len(values) else np.nan, np.nan)
    return Figure(float(values.mean()), float(values.std(ddof=1) / len(values) ** 0.5))


def summarize(series: Mapping[str, Floats], truth_mcse: float = 0.0) -> dict[str, Figure]:
    """Every metric. `truth_mcse` is the error of a superpopulation value that was itself simulated."""
    figures = {name: mean(values) for name, values in series.items()}
    bias = figures["bias_super"]
    figures["bias_super"] = Figure(bias.value, float(np.hypot(bias.mcse, truth_mcse)))
    figures |= {f"rmse_{target}": figures[f"mse_{target}"].root() for target in TARGETS}
    draws = figures["draws"]
    figures["acceptance_rate"] = Figure(1 / draws.value, draws.mcse / draws.value**2)
    if np.isnan(figures["match_cost"].value):
        del figures["match_cost"]
    return dict(sorted(figures.items()))


def _deviations(series: Floats) -> tuple[float, Floats]:
    """The mean, and each replication's share of its error."""
    valid = ~np.isnan(series)
    count = int(valid.sum())
    centre = float(series[valid].mean()) if count else np.nan
    scale = (count * (count - 1)) ** -0.5 if count > 1 else np.nan
    return centre, np.where(valid, series - centre, 0.0) * scale


def paired_ratio(top: Floats, bottom: Floats) -> Figure:
    """A ratio of means over the same replications, by the delta method."""
    (a, da), (b, db) = _deviations(top), _deviations(bottom)
    if b == 0:
        return Figure(np.nan, np.nan)
    return Figure(a / b, float(np.linalg.norm(da - a / b * db) / abs(b)))


def paired_difference(one: Floats, other: Floats) -> Figure:
    (a, da), (b, db) = _deviations(one), _deviations(other)
    return Figure(a - b, float(np.linalg.norm(da - db)))
