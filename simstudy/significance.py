"""Telling a real difference in a simulated metric from Monte Carlo noise.

Each test raises a false alarm with probability at most `alpha`. Rates get exact tests, and means get t tests.
"""

import bisect
import math
from typing import NamedTuple

from scipy import stats

from simstudy.measurement import Measurement

POWER = 0.9  # At which the smallest detectable change is stated.


class Tally(NamedTuple):
    """A metric's value, its Monte Carlo error, and the number of samples behind it."""

    value: float
    mcse: float
    reps: float


class Change(NamedTuple):
    """Whether a metric is as it was, and the smallest change that the test would find with probability `POWER`."""

    passed: bool
    detectable: float


def _critical_value(alpha: float, reps: float) -> float:
    return stats.t.isf(alpha / 2, max(reps - 1, 1))


def near_zero(found: Measurement, allowance: float, reps: int, alpha: float) -> bool:
    """Whether the true value may lie within `allowance` of 0. NaN does not."""
    return bool(abs(found.value) - allowance <= _critical_value(alpha, reps) * found.mcse)


def near_nominal(found: Measurement, nominal: float, allowance: float, reps: int, alpha: float) -> bool:
    """Whether the true value may lie within a factor of 1 + `allowance` of `nominal`. NaN does not."""
    log_ratio = Measurement(math.log(found.value / nominal), found.mcse / found.value)
    return near_zero(log_ratio, math.log1p(allowance), reps, alpha)


def worth_of_a_sample(rate: Tally, redraws: int, alpha: float) -> float:
    """How many independent trials each sample's assignments are worth, for the exact tests of a rate.

    The spread between samples says so. As in Korn and Graubard's intervals for surveys, the result shrinks where that
    spread rests on few samples. With no spread to go by, a sample is one trial.
    """
    if redraws == 1 or not rate.mcse > 0 or not 0 < rate.value < 1:
        return 1.0
    trials = rate.value * (1 - rate.value) / rate.mcse**2
    shrinkage = (stats.norm.isf(alpha / 2) / _critical_value(alpha, rate.reps)) ** 2
    return min(max(shrinkage * trials / rate.reps, 1.0), redraws)


def rate_reaches(rate: float, floor: float, reps: int, alpha: float) -> bool:
    """Whether the true rate may be `floor` or more. NaN does not."""
    return math.isfinite(rate) and bool(stats.binom.cdf(round(rate * reps), reps, floor) >= alpha)


def compare_means(old: Tally, new: Tally, smallest: float, alpha: float) -> Change:
    """A test of positive means on the log scale. A relative change of at most `smallest` always passes."""
    if min(old.value, new.value) == 0:
        return Change(old.value == new.value, math.nan)
    old_error = old.mcse / old.value
    # A skewed mean that is low by chance has a low error too, so the old spread sets a floor.
    new_error = max(new.mcse / new.value, old_error * math.sqrt(old.reps / new.reps))
    error = math.hypot(old_error, new_error)
    limit = max(_critical_value(alpha, min(old.reps, new.reps)) * error, math.log1p(smallest))
    passed = abs(math.log(new.value / old.value)) <= limit
    detectable = math.expm1(min(limit + stats.norm.ppf(POWER) * error, 50))
    return Change(bool(passed), detectable)


def compare_values(old: Tally, new: Tally, smallest: float, alpha: float) -> bool:
    """Whether a figure of either sign may be as it was. A relative change of at most `smallest` always passes."""
    new_error = max(new.mcse, old.mcse * math.sqrt(old.reps / new.reps))  # With the floor of `compare_means`.
    from_noise = _critical_value(alpha, min(old.reps, new.reps)) * math.hypot(old.mcse, new_error)
    return bool(abs(new.value - old.value) <= max(from_noise, smallest * abs(old.value)))


def compare_rates(old: Tally, new: Tally, smallest: float, alpha: float) -> Change:
    """Fisher's exact test. The detectable change is toward one half: less coverage, or more failures."""
    old_reps = int(old.reps)
    new_reps = int(new.reps)
    usual = float(old.value > 0.5)  # The counts are of the other, rarer, result.
    old_count = round(abs(usual - old.value) * old_reps)
    new_count = round(abs(usual - new.value) * new_reps)

    def chance_of_at_least(count: int) -> float:
        return stats.hypergeom.sf(count - 1, old_reps + new_reps, old_count + count, new_reps)

    def would_fail(count: int) -> bool:
        return chance_of_at_least(count) < alpha / 2 and count / new_reps - old_count / old_reps > smallest

    chance_of_at_most = stats.hypergeom.cdf(new_count, old_reps + new_reps, old_count + new_count, new_reps)
    is_noise = min(chance_of_at_least(new_count), chance_of_at_most) >= alpha / 2
    passed = is_noise or abs(new.value - old.value) <= smallest
    fewest_failing = bisect.bisect_left(range(new_reps), True, key=would_fail)
    detectable = stats.beta.ppf(POWER, fewest_failing, new_reps - fewest_failing + 1) - old_count / old_reps
    return Change(bool(passed), float(detectable))
