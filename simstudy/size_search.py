"""Finding the smallest sample that reaches a power or a width, from simulations at a few sizes.

Sizes are tried on a ladder, until two neighbouring rungs lie on either side of the target. Between those two, the
probit of the power is close to linear in the root of n, and so is the inverse of the width.
"""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from simstudy.arrays import Floats
from simstudy.errors import InputError, check_count, check_number
from simstudy.measurement import UNKNOWN, Measurement, errors_of_mean, mean

RUNG_RATIO = 1.25
LONGEST_LEAP = 4.0  # A guess is at most so many times the sizes already tried.
FEWEST_UNITS = 4


class Strength(NamedTuple):
    """A figure on the scale that grows like the root of n."""

    value: float
    slope: float  # Against the figure.


@dataclass(frozen=True)
class Goal:
    kind: str  # "power" or "width".
    target: float
    level: float

    @classmethod
    def of(cls, power: float | None, width: float | None, level: float) -> "Goal":
        if power is not None and width is None:
            check_number("power", power, round(1 - level + 0.01, 9), 0.999)
            return cls("power", power, level)
        if width is not None and power is None:
            check_number("width", width, 1e-300)
            return cls("width", width, level)
        raise InputError("Give either a power to reach, such as power=0.8, or a width of the interval, but not both.")

    def strength(self, figure: float, samples: int) -> Strength:
        if self.kind == "width":
            return Strength(1 / figure, -1 / figure**2)
        probit = ndtri(np.clip(figure, 0.5 / samples, 1 - 0.5 / samples))
        return Strength(probit + ndtri((1 + self.level) / 2), math.sqrt(2 * math.pi) * math.exp(probit**2 / 2))

    def is_met(self, figure: float) -> bool:
        return figure >= self.target if self.kind == "power" else figure <= self.target


@dataclass(frozen=True)
class Ladder:
    """The sizes that may be tried: multiples of `step`, each about a quarter above the last."""

    step: int
    most: int

    def __post_init__(self) -> None:
        check_count("step", self.step, 1, 100_000)
        check_count("most", self.most, max(2 * self.step, 2 * FEWEST_UNITS), 1_000_000)

    @cached_property
    def rungs(self) -> list[int]:
        top = self.most // self.step * self.step
        rungs = [self.rounded_up(FEWEST_UNITS)]
        while rungs[-1] < top:
            rungs.append(min(self.rounded_up(RUNG_RATIO * rungs[-1]), top))
        return rungs

    def nearest(self, n: float) -> int:
        return min(self.rungs, key=lambda rung: abs(math.log(rung / n)))

    def rounded_up(self, n: float) -> int:
        return max(math.ceil(n / self.step - 1e-9), 1) * self.step


class Crossing(NamedTuple):
    """Where the target is reached. Sizes have independent samples, and `errors` has each sample's share."""

    n: float
    errors: dict[int, Floats]  # By size.
    enough: int  # The size tried that reached it.

    @property
    def size(self) -> Measurement:
        return Measurement(self.n, math.sqrt(sum(errors @ errors for errors in self.errors.values())))


def saving(crossing: Crossing | None, reference: Crossing | None) -> Measurement:
    """The share of the reference's units that is not needed. Methods that were run at one size share its samples."""
    if crossing is None or reference is None:
        return UNKNOWN
    ratio = crossing.n / reference.n
    variance = 0.0
    for n in {*crossing.errors, *reference.errors}:
        variance += np.sum((crossing.errors.get(n, 0.0) - ratio * reference.errors.get(n, 0.0)) ** 2)
    return Measurement(1 - ratio, math.sqrt(variance) / reference.n)


class Trail:
    """What is known of one method so far. `hopeless` says why it need not be followed, if so."""

    def __init__(self, goal: Goal, ladder: Ladder, hopeless: str = "") -> None:
        self.goal = goal
        self.hopeless = hopeless
        self.rungs = list(ladder.rungs)
        self.values: dict[int, Floats] = {}  # By size: the metric in each sample.
        self.restart_at: list[int] = []
        self.obstacle = ""

    def add(self, n: int, values: Floats) -> None:
        if n in self.rungs:
            self.values[n] = values

    def cannot_run(self, n: int, why: str) -> None:
        """The ladder then ends short of n."""
        tried = [*self.values, *self.restart_at]
        if n < min(tried):
            self.rungs = [rung for rung in self.rungs if rung > n]
        elif n > max(tried):
            self.rungs = [rung for rung in self.rungs if rung < n]
        else:
            raise InputError(f"{why} If the design needs n to be a multiple of some number, give that as step.")
        self.obstacle = f" At n = {n:,}: {why}"

    def start_again(self) -> None:
        """With more replications, from where the pilot ended."""
        self.restart_at = [n for n in self._bracket() if n is not None]
        self.values = {}

    def _bracket(self) -> tuple[int | None, int | None]:
        """The largest size tried that falls short, and the next one tried, which does not."""
        short = [n for n, values in self.values.items() if not self.goal.is_met(mean(values).value)]
        below = max(short, default=None)
        return below, min((n for n in self.values if below is None or n > below), default=None)

    def next_sizes(self) -> list[int]:
        if self.hopeless:
            return []
        waiting = [n for n in self.restart_at if n not in self.values]
        if waiting:
            return waiting
        below, above = self._bracket()
        first = 0 if below is None else bisect.bisect_right(self.rungs, below)
        last = len(self.rungs) if above is None else bisect.bisect_left(self.rungs, above)
        if first >= last:
            return []
        known = below or above
        assert known is not None, "A trail starts with one size."
        return [min(self.rungs[first:last], key=lambda rung: abs(math.log(rung / self._guess(known))))]

    def _strength(self, n: int) -> Strength:
        return self.goal.strength(mean(self.values[n]).value, len(self.values[n]))

    def _needed(self) -> float:
        return self.goal.strength(self.goal.target, samples=10**9).value

    def _guess(self, known: int) -> float:
        strength = self._strength(known).value
        factor = (self._needed() / strength) ** 2 if strength > 0 else LONGEST_LEAP
        return known * min(max(factor, 1 / LONGEST_LEAP), LONGEST_LEAP)

    def crossing(self) -> Crossing | None:
        below, above = self._bracket()
        if self.hopeless or below is None or above is None:
            return None
        low = self._strength(below)
        high = self._strength(above)
        if not high.value > low.value:
            return None
        share = min(max((self._needed() - low.value) / (high.value - low.value), 0.0), 1.0)
        root = (1 - share) * below**0.5 + share * above**0.5
        # Two near rungs say little of the slope, and a chance steep one would hide error. So the line through the
        # origin caps it.
        slope = min((high.value - low.value) / (above**0.5 - below**0.5), self._needed() / root)
        per_strength = -2 * root / slope
        errors = {
            below: per_strength * (1 - share) * low.slope * errors_of_mean(self.values[below]),
            above: per_strength * share * high.slope * errors_of_mean(self.values[above]),
        }
        return Crossing(root**2, errors, enough=above)

    def why_none(self) -> str:
        below, above = self._bracket()
        if self.hopeless:
            return self.hopeless
        if above is None:
            return f"Not reached at n = {below:,}.{self.obstacle}"
        return f"Reached at n = {above:,}, the least that gave a figure.{self.obstacle}"
