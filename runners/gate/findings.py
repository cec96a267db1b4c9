"""Judging a study against its baseline.

Every test runs at the false-alarm rate divided by the number of tests (Bonferroni), which holds however
they are correlated.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from runners.components import spec
from runners.gate.limits import Limits
from runners.gate.speed import kernel_ratios
from runners.results import baseline
from runners.results.baseline import Baseline
from runners.results.study import StudyResults
from runners.results.terms import TermResults
from runners.results.verdict import Finding, Verdict, family
from simstudy import significance
from simstudy.metrics import TARGETS
from simstudy.significance import Tally

VALIDITY_TESTS = 5  # For each cell: bias and coverage for both targets, and the acceptance rate.


class _Redraws(NamedTuple):
    old: int
    new: int


def judge(result: StudyResults, reference: Baseline, limits: Limits, speed: str) -> Verdict:
    """`speed` says what a slowdown does: "warn", "fail" or "off"."""
    findings = examine(result, reference, limits)
    if speed != "off":
        findings += compare_speed(kernel_ratios(), reference.speed, limits)
    changes = spec.differences(reference.settings, baseline.settings(result.manifest))
    return Verdict(result.manifest.name, findings, changes, speed_fails=speed == "fail")


def examine(result: StudyResults, reference: Baseline, limits: Limits) -> list[Finding]:
    cells = {baseline.cell_name(results): results for results in result.every_series()}
    tests = VALIDITY_TESTS * len(cells) + sum(map(len, reference.cells.values()))
    alpha = limits.false_alarms / tests
    findings: list[Finding] = []
    for name, results in cells.items():
        findings += _validity(name, results, limits, alpha)
    for name, old in reference.cells.items():
        if name not in cells:
            findings.append(Finding("regression", name, "cell", False, "in the baseline, but missing from this run"))
            continue
        new = baseline.tallies(cells[name])
        redraws = _Redraws(old=reference.redraws, new=result.manifest.redraws)
        findings += [_regression(name, metric, old[metric], new.get(metric), redraws, limits, alpha) for metric in old]
    return findings


def _validity(name: str, results: TermResults, limits: Limits, alpha: float) -> Iterator[Finding]:
    """Each null is that the truth lies within the allowance."""
    figures = results.figures
    facts = results.cell.facts
    reps = results.samples
    for target in TARGETS:
        bias = figures[f"bias_{target}"]
        allowance = limits.bias * figures[f"rmse_{target}"].value
        detail = f"{bias.value:.4g} ({bias.mcse:.2g}); nominal 0, allowance {allowance:.2g}"
        yield Finding("validity", name, f"bias_{target}", significance.near_zero(bias, allowance, reps, alpha), detail)
        if not facts.caveat and not facts.point_only:
            cover = figures[f"cover_{target}"]
            floor = max(results.level - limits.undercoverage, 0)
            worth = significance.worth_of_a_sample(Tally(*cover, reps), results.redraws, alpha)
            passed = significance.rate_reaches(cover.value, floor, int(reps * worth), alpha)
            detail = f"{cover.value:.3f} ({cover.mcse:.3f}); nominal {results.level}, allowed down to {floor:.3g}"
            yield Finding("validity", name, f"cover_{target}", passed, detail)
    nominal = facts.acceptance_rate
    if nominal is not None:
        rate = figures["acceptance_rate"]
        passed = significance.near_nominal(rate, nominal, limits.acceptance_rate, reps, alpha)
        detail = f"{rate.value:.3g} ({rate.mcse:.2g}); nominal {nominal:.3g}, allowance {limits.acceptance_rate:.0%}"
        yield Finding("validity", name, "acceptance_rate", passed, detail)


def _regression(
    name: str, metric: str, old: Tally, new: Tally | None, redraws: _Redraws, limits: Limits, alpha: float
) -> Finding:
    if new is None or not all(map(math.isfinite, new)):
        return Finding("regression", name, metric, False, "is NaN in this run")
    if metric not in (*baseline.MEANS, *baseline.RATES):
        passed = significance.compare_values(old, new, limits.own_metrics, alpha)
        detail = f"{old.value:.4g} ({old.mcse:.2g}) -> {new.value:.4g} ({new.mcse:.2g})"
        return Finding("regression", name, metric, passed, detail)
    smallest = getattr(limits, family(metric))
    if metric in baseline.RATES:
        old_worth = significance.worth_of_a_sample(old, redraws.old, alpha)
        # A run that by chance lacks the worst samples has too small a spread, so the baseline's sets a floor.
        new_worth = min(significance.worth_of_a_sample(new, redraws.new, alpha), old_worth)
        old_trials = old._replace(reps=old.reps * old_worth)
        new_trials = new._replace(reps=new.reps * new_worth)
        change = significance.compare_rates(old_trials, new_trials, smallest, alpha)
        detail = f"{old.value:.4f} ({old.mcse:.4f}) -> {new.value:.4f} ({new.mcse:.4f})"
    else:
        change = significance.compare_means(old, new, smallest, alpha)
        detail = _change_of_mean(old, new)
    return Finding("regression", name, metric, change.passed, detail, change.detectable)


def _change_of_mean(old: Tally, new: Tally) -> str:
    if min(old.value, new.value) == 0:
        return f"{old.value:.4g} -> {new.value:.4g}"
    return f"{old.value:.4g} ({old.mcse:.2g}) -> {new.value:.4g} ({new.mcse:.2g}), {new.value / old.value - 1:+.1%}"


def compare_speed(now: Mapping[str, float], before: Mapping[str, float], limits: Limits) -> list[Finding]:
    findings = []
    for kernel, ratio in now.items():
        if kernel in before:
            passed = ratio <= limits.slowdown * before[kernel]
            detail = f"{ratio / before[kernel]:.2f} times the baseline's time"
            findings.append(Finding("speed", "kernels", kernel, passed, detail))
    return findings
