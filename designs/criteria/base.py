"""What every balance criterion offers, and what those with a threshold share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from designs.draws import Balance, Candidates
from simstudy.arrays import Ints
from simstudy.errors import DesignError, InputError, check_count, check_number, proportion
from simstudy.theory import LimitImbalance

MIN_ACCEPTANCE_RATE = 1e-7


class Draw(NamedTuple):
    treatment: Ints
    draws: int = 1
    failed_fits: int = 0


Drawer = Callable[[np.random.Generator], Draw]


class Criterion(Protocol):
    def prepare(self, candidates: Candidates) -> Drawer:
        """Do the work that depends on the covariates alone. The result draws one accepted assignment."""

    def limit(self, balance: Balance, rng: np.random.Generator) -> LimitImbalance:
        """The large-sample law of the accepted imbalance. Only the theory needs this."""


class Redraw:
    """Draws treatment as a design drew it. Unlike its `drawer`, it can be copied and pickled."""

    def __init__(self, candidates: Candidates, criterion: Criterion | None) -> None:
        self.candidates = candidates
        self.criterion = criterion

    @cached_property
    def drawer(self) -> Drawer:
        if self.criterion is None or self.candidates.h.size == 0:
            return lambda rng: Draw(self.candidates.layout.draw(rng))
        return self.criterion.prepare(self.candidates)

    def __call__(self, rng: np.random.Generator) -> Ints:
        return self.drawer(rng).treatment

    def __getstate__(self) -> dict[str, object]:
        return {"candidates": self.candidates, "criterion": self.criterion}


@dataclass(frozen=True, kw_only=True)
class Thresholded:
    """Accepts when a penalty is at most `threshold` (epsilon), or at a given `acceptance_rate`.

    With neither, the rate is 1/500. The search fails after `max_draws`: by default 100 times the expected
    number, or a million with a threshold.
    """

    acceptance_rate: float | str | None = None
    threshold: float | None = None
    max_draws: int | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            check_number("threshold", self.threshold, 1e-300)
            if self.acceptance_rate is not None:
                raise InputError("Give a threshold or an acceptance_rate, not both. Set the other to null.")
        elif self.rate < MIN_ACCEPTANCE_RATE:
            raise InputError(f"acceptance_rate must be at least {MIN_ACCEPTANCE_RATE:g}; got {self.rate:g}.")
        if self.max_draws is not None:
            check_count("max_draws", self.max_draws, 1, 1e12)

    @cached_property
    def rate(self) -> float:
        return float(proportion("acceptance_rate", "1/500" if self.acceptance_rate is None else self.acceptance_rate))

    @property
    def budget(self) -> int:
        return self.max_draws or (10**6 if self.threshold is not None else math.ceil(100 / self.rate))

    def exhausted(self, failed_fits: int = 0) -> DesignError:
        fits = f" The fit failed for {failed_fits:,} of them." if failed_fits else ""
        return DesignError(
            f"None of {self.budget:,} candidates was accepted.{fits} With few units or discrete covariates "
            "the acceptance region can be empty. Raise the acceptance rate or threshold, balance fewer "
            "covariates, or use the best-of-k criterion."
        )

    def until_accepted(
        self,
        propose: Callable[[int, np.random.Generator], tuple[Ints, int]],
        penalty: Callable[[Ints], float],
        limit: float,
    ) -> Drawer:
        """Judge proposals one by one. A NaN penalty is a failed fit: it is counted, and rejected."""

        def draw(rng: np.random.Generator) -> Draw:
            draws = failed = 0
            while draws < self.budget:
                treatment, spent = propose(self.budget - draws, rng)
                if spent == 0:
                    break
                draws += spent
                value = penalty(treatment)
                if value <= limit:
                    return Draw(treatment, draws, failed)
                failed += math.isnan(value)
            raise self.exhausted(failed)

        return draw


def every_candidate(candidates: Candidates) -> Callable[[int, np.random.Generator], tuple[Ints, int]]:
    return lambda _budget, rng: (candidates.layout.draw(rng), 1)
