"""Telling a real change from Monte Carlo noise.

Every test runs at the false-alarm rate divided by the number of tests (Bonferroni), which holds however
they are correlated. Rates get exact tests; means get normal tests on the log scale.
"""

import bisect
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from scipy import stats

from runners.gate import baseline
from runners.sweep.result import Result, Series
from simstudy.errors import check_count, check_number
from simstudy.metrics import TARGETS

KINDS = ("validity", "regression", "speed")
POWER = 0.9  # At which the smallest detectable change is stated.


@dataclass(frozen=True)
class Limits:
    false_alarms: float = 0.005  # Half the promised 1%, since the normal tests are approximate.
    # Validity: how far from nominal is allowed.
    bias: float = 0.1  # In RMSEs.
    undercoverage: float = 0.03
    acceptance_rate: float = 0.25  # Relative.
    # Regression: the smallest change that matters. Relative, but for coverage and the failure rate.
    mse: float = 0.05
    width: float = 0.01
    match_cost: float = 0.01
    cover: float = 0.01
    failure_rate: float = 0.001
    slowdown: float = 1.45
    baseline_factor: int = 4  # A baseline gets this many times the study's replications.

    def __post_init__(self) -> None:
        for field in fields(self):
            check_number(f"gate.{field.name}", getattr(self, field.name), 0)
        check_number("gate.false_alarms", self.false_alarms, 1e-9, 0.5)
        check_count("gate.baseline_factor", self.baseline_factor, 1, 1000)


class Finding(NamedTuple):
    kind: str
    cell: str
    metric: str
    passed: bool
    detail: str
    detectable: float = math.nan


def family(metric: str) -> str:
    return metric.removesuffix("_finite").removesuffix("_super")


def examine(result: Result, reference: Mapping[str, Any], limits: Limits) -> list[Finding]:
    cells = {baseline.cell_name(series): series for series in result.every_series()}
    tests = 5 * len(cells) + sum(map(len, reference["cells"].values()))
    alpha = limits.false_alarms / tests
    findings = [finding for name, series in cells.items() for finding in _validity(name, series, limits, alpha)]
    for name, old in reference["cells"].items():
        new = baseline.figures(cells[name]) if name in cells else {}
        if not new:
            findings.append(Finding("regression", name, "cell", False, "in the baseline, but missing from this run"))
        for metric in old if new else ():
            if not all(map(math.isfinite, new.get(metric, [math.nan]))):
                findings.append(Finding("regression", name, metric, False, "is NaN in this run"))
            else:
                compare = _compare_rates if metric in baseline.RATES else _compare_means
                outcome = compare(old[metric], new[metric], getattr(limits, family(metric)), alpha)
                findings.append(Finding("regression", name, metric, *outcome))
    return findings


def _validity(name: str, series: Series, limits: Limits, alpha: float) -> Iterator[Finding]:
    """Each null is that the truth lies within the allowance. Comparisons are written so that NaN fails."""
    found, reps = series.figures, series.cell["reps"] - series.failures
    z = stats.t.isf(alpha / 2, max(reps - 1, 1))
    for target in TARGETS:
        bias, allowed = found[f"bias_{target}"], limits.bias * found[f"rmse_{target}"].value
        detail = f"{bias.value:.4g} ({bias.mcse:.2g}); nominal 0, allowance {allowed:.2g}"
        yield Finding("validity", name, f"bias_{target}", bool(abs(bias.value) - allowed <= z * bias.mcse), detail)
        if not series.cell["facts"]["caveat"]:
            cover, floor = found[f"cover_{target}"], max(series.level - limits.undercoverage, 0)
            passed = math.isfinite(cover.value) and stats.binom.cdf(round(cover.value * reps), reps, floor) >= alpha
            detail = f"{cover.value:.3f} ({cover.mcse:.3f}); nominal {series.level}, allowed down to {floor:.3g}"
            yield Finding("validity", name, f"cover_{target}", bool(passed), detail)
    nominal = series.cell["facts"]["acceptance_rate"]
    if nominal is not None:
        rate = found["acceptance_rate"]
        beyond = abs(math.log(rate.value / nominal)) - math.log1p(limits.acceptance_rate)
        detail = f"{rate.value:.3g} ({rate.mcse:.2g}); nominal {nominal:.3g}, allowance {limits.acceptance_rate:.0%}"
        yield Finding("validity", name, "acceptance_rate", bool(beyond <= z * rate.mcse / rate.value), detail)


def _compare_means(
    old: Sequence[float], new: Sequence[float], smallest: float, alpha: float
) -> tuple[bool, str, float]:
    if min(old[0], new[0]) == 0:
        return old[0] == new[0], f"{old[0]:.4g} -> {new[0]:.4g}", math.nan
    was, now = old[1] / old[0], new[1] / new[0]
    # A skewed mean that is low by chance has a low error too, so the baseline's spread sets a floor.
    error = math.hypot(was, max(now, was * math.sqrt(old[2] / new[2])))
    change, z = math.log(new[0] / old[0]), stats.t.isf(alpha / 2, max(min(old[2], new[2]) - 1, 1))
    limit = max(z * error, math.log1p(smallest))
    detail = f"{old[0]:.4g} ({old[1]:.2g}) -> {new[0]:.4g} ({new[1]:.2g}), {math.expm1(change):+.1%}"
    return bool(abs(change) <= limit), detail, math.expm1(min(limit + stats.norm.ppf(POWER) * error, 50))


def _compare_rates(
    old: Sequence[float], new: Sequence[float], smallest: float, alpha: float
) -> tuple[bool, str, float]:
    """Fisher's exact test. The detectable change is toward one half: less coverage, or more failures."""
    flip = old[0] > 0.5
    (before, m), (after, n) = ((round(abs(flip - rate) * reps), int(reps)) for rate, _, reps in (old, new))

    def tail(count: int) -> float:
        return stats.hypergeom.sf(count - 1, m + n, before + count, n)

    low_tail = stats.hypergeom.cdf(after, m + n, before + after, n)
    passed = min(tail(after), low_tail) >= alpha / 2 or abs(new[0] - old[0]) <= smallest
    needed = bisect.bisect_left(
        range(n), True, key=lambda count: tail(count) < alpha / 2 and count / n - before / m > smallest
    )
    detectable = stats.beta.ppf(POWER, needed, n - needed + 1) - before / m
    return bool(passed), f"{old[0]:.4f} ({old[1]:.4f}) -> {new[0]:.4f} ({new[1]:.4f})", float(detectable)


def compare_speed(now: Mapping[str, float], before: Mapping[str, float], limits: Limits) -> list[Finding]:
    return [
        Finding(
            "speed",
            "kernels",
            name,
            ratio <= limits.slowdown * before[name],
            f"{ratio / before[name]:.2f} times the baseline's time",
        )
        for name, ratio in now.items()
        if name in before
    ]
