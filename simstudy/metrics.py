"""Performance over replications. docs/metrics.md defines each metric.

Each is held as values for the samples, in the way that `measurement.py` describes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Bools, Floats
from simstudy.measurement import Measurement, divided, mean, rooted
from simstudy.protocols import critical_values

TARGETS = ("finite", "super")


def _for_both_targets(*kinds: str) -> tuple[str, ...]:
    return tuple(f"{kind}_{target}" for target in TARGETS for kind in kinds)


OF_SIGNIFICANT_ESTIMATES = ("wrong_sign_rate", "exaggeration")
# What `per_assignment` gives. The last is no metric: the main table counts it.
MEANS = (
    *_for_both_targets("bias", "mse", "cover", "width", "no_interval", "power", "mean_se"),
    *OF_SIGNIFICANT_ESTIMATES,
    *("draws", "failed_fits", "match_cost", "unbounded_rate", "warning_rate", "failure_rate", "lacks_interval"),
)
OF_FIRST_ASSIGNMENTS = _for_both_targets("cover_unbiased")  # With redraws, the totals cannot give these.
OF_INTERVALS = (*_for_both_targets("cover", "no_interval"), *OF_FIRST_ASSIGNMENTS, "lacks_interval")
NAMES = (*MEANS[:-1], *OF_FIRST_ASSIGNMENTS, *_for_both_targets("rmse", "se_ratio"), "sd", "acceptance_rate")


class Intervals(NamedTuple):
    """NaN where an estimate has none."""

    low: Floats
    high: Floats
    standard_error: Floats

    def hold(self, value: Floats | float) -> Bools:
        return (self.low <= value) & (value <= self.high)


def intervals(rows: Mapping[str, Floats], level: float) -> dict[str, Intervals]:
    """By target. An estimator's own interval serves both."""
    estimate = rows["estimate"]
    absent = np.full(estimate.shape, np.nan)
    critical = critical_values(level, rows.get("freedom", absent))
    own_low = rows.get("low", absent)
    own_high = rows.get("high", absent)
    has_own = ~np.isnan(own_low)
    found = {}
    for target in TARGETS:
        given = rows[f"se_{target}"]
        standard_error = np.where(np.isfinite(given) & (given > 0), given, np.nan)
        half_width = critical * standard_error
        low = np.where(has_own, own_low, estimate - half_width)
        high = np.where(has_own, own_high, estimate + half_width)
        found[target] = Intervals(low, high, standard_error)
    return found


def per_assignment(rows: Mapping[str, Floats], truth_super: Floats, level: float, null: float) -> dict[str, Floats]:
    """The values of each of MEANS. NaN marks an assignment that one is not defined for.

    An estimate without a positive variance has no interval: it does not cover, does not reject, and has no width.
    An unbounded interval is counted in `unbounded_rate`, and left out of the mean width.
    """
    estimate = rows["estimate"]
    failed = np.isnan(estimate)
    absent = np.full(failed.shape, np.nan)
    p_value = rows.get("p_value", absent)
    truths = {"finite": rows["truth_finite"], "super": truth_super}

    values: dict[str, Floats] = {}
    for target, interval in intervals(rows, level).items():
        error = estimate - truths[target]
        width = interval.high - interval.low
        excludes_null = (interval.low > null) | (interval.high < null)
        rejects = np.where(np.isnan(p_value), excludes_null, p_value <= 1 - level + 1e-12)
        values[f"bias_{target}"] = error
        values[f"mse_{target}"] = error**2
        values[f"cover_{target}"] = np.where(np.isnan(error), np.nan, interval.hold(truths[target]))
        values[f"width_{target}"] = np.where(np.isinf(width), np.nan, width)
        values[f"no_interval_{target}"] = np.where(failed, np.nan, np.isnan(width))
        values[f"power_{target}"] = np.where(failed, np.nan, rejects)
        values[f"mean_se_{target}"] = interval.standard_error

    true_effect = np.where(truth_super == null, np.nan, truth_super - null)
    multiple = np.where(values["power_super"] == 1, (estimate - null) / true_effect, np.nan)
    values["wrong_sign_rate"] = np.where(np.isnan(multiple), np.nan, multiple < 0)
    values["exaggeration"] = np.abs(multiple)
    for name in ("draws", "failed_fits", "match_cost"):
        values[name] = rows[name]
    values["unbounded_rate"] = np.where(failed, np.nan, np.isinf(width))
    values["warning_rate"] = rows.get("warned", absent)
    values["failure_rate"] = failed.astype(float)
    values["lacks_interval"] = np.fmax(values["no_interval_finite"], values["no_interval_super"])
    return values


def derived(means: Mapping[str, Floats], rows: Mapping[str, Floats], truth: float, level: float) -> dict[str, Floats]:
    """The metrics that first need the bias. `means` has those of MEANS, and `rows` one assignment of each sample."""
    values = {}
    spreads = {target: _spread(means[f"bias_{target}"], means[f"mse_{target}"]) for target in TARGETS}
    centres = {"finite": rows["truth_finite"] + mean(means["bias_finite"]).value}
    if np.isnan(truth):  # These two need no true value.
        centres["super"] = np.array(mean(rows["estimate"]).value)
        deviations = rows["estimate"] - centres["super"]
        spreads["super"] = _spread(deviations, deviations**2)
    else:
        centres["super"] = np.array(truth + mean(means["bias_super"]).value)
    values["sd"] = spreads["super"]
    for target, interval in intervals(rows, level).items():
        values[f"se_ratio_{target}"] = divided(means[f"mean_se_{target}"], spreads[target])
        covers = interval.hold(centres[target])
        values[f"cover_unbiased_{target}"] = np.where(np.isnan(rows["estimate"]), np.nan, covers)
    return values


def _spread(errors: Floats, squares: Floats) -> Floats:
    """The standard deviation of the errors. Adding the variance of their mean does what dividing by n - 1 does."""
    bias, bias_error = mean(errors)
    variances = squares - 2 * bias * errors + bias**2 + bias_error**2
    if mean(variances).value <= 1e-14 * bias**2:  # Nothing but rounding.
        return 0 * errors
    return rooted(variances)


def summarize(values: Mapping[str, Floats], truth: Measurement, null: float) -> dict[str, Measurement]:
    """Every metric that says something about these replications. The `truth` may itself have been simulated."""
    metrics = {name: mean(replications) for name, replications in values.items() if name in NAMES}
    bias = metrics["bias_super"]
    metrics["bias_super"] = Measurement(bias.value, float(np.hypot(bias.mcse, truth.mcse)))
    for target in TARGETS:
        metrics[f"rmse_{target}"] = metrics[f"mse_{target}"].root()
    draws = metrics["draws"]
    metrics["acceptance_rate"] = Measurement(1 / draws.value, draws.mcse / draws.value**2)

    effect = abs(truth.value - null)
    if effect > 4 * truth.mcse + 1e-9 * metrics["rmse_super"].value:
        ratio = metrics["exaggeration"]
        from_truth = ratio.value * truth.mcse / effect
        metrics["exaggeration"] = Measurement(ratio.value, float(np.hypot(ratio.mcse, from_truth)))
    else:  # There may be no effect, and then it has no sign or size.
        for name in OF_SIGNIFICANT_ESTIMATES:
            del metrics[name]
    for name in ("match_cost", "warning_rate"):
        if np.isnan(metrics[name].value):
            del metrics[name]
    if not metrics["unbounded_rate"].value > 0:
        del metrics["unbounded_rate"]
    return dict(sorted(metrics.items()))
