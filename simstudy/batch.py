"""Many assignments of one sample's groups, and what an estimator makes of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Bools, Floats, Ints
from simstudy.assignment import Assignment
from simstudy.lanes import WIDTH
from simstudy.memory import Once, Remembers, sealed

LARGEST_BATCH = 128
BATCH_ENTRIES = 2**18  # Assignments times units. Past it, batches are smaller.


def batch_sizes(assignments: int, n: int) -> list[int]:
    """How to split so many assignments of n units, so that memory does not grow with their number."""
    fitting = BATCH_ENTRIES // n // WIDTH * WIDTH
    size = min(max(fitting, WIDTH), LARGEST_BATCH)
    return [min(size, assignments - done) for done in range(0, assignments, size)]


class Draws(NamedTuple):
    """Independent draws of treatment. The arrays have an entry for each, which is as in `Assignment`."""

    treatments: Ints
    draws: Ints
    failed_fits: Ints
    errors: Mapping[int, Exception]  # By position, why a draw failed. Its entries in the arrays mean nothing.

    def all_treatments(self) -> Ints:
        """`treatments`, for a caller that cannot go on if any draw failed."""
        for error in self.errors.values():
            raise error
        return self.treatments


def draw_treatments(redraw: Callable[[np.random.Generator], Ints], count: int, rng: np.random.Generator) -> Ints:
    """A row for each of `count` calls of an assignment's `redraw`. Our own designs make them all at once."""
    if hasattr(redraw, "many"):
        return redraw.many(count, rng)
    return np.array([redraw(rng) for _ in range(count)], np.int8)


@dataclass(frozen=True, eq=False)
class Assignments(Remembers):
    """Assignments that differ only in which units of each group are treated, and not in how many.

    So they share their strata, and the Gram matrix of their adjustment.
    """

    example: Assignment  # Any assignment that treats those numbers.
    drawn: Draws
    unrestricted: bool = False  # Whether every choice of units within the groups was as likely as any other.
    mirrored: bool = False  # Whether each was as likely as its mirror image, which swaps the arms.
    _made: Once = field(default_factory=Once)

    def __len__(self) -> int:
        return len(self.drawn.draws)

    def __getitem__(self, place: int) -> Assignment:
        """One of them in full, or the error that drawing it raised."""
        return self._made.get(place, lambda: self._in_full(place))

    def _in_full(self, place: int) -> Assignment:
        if place in self.drawn.errors:
            raise self.drawn.errors[place]
        assignment = replace(
            self.example,
            treatment=self.drawn.treatments[place],
            draws=int(self.drawn.draws[place]),
            failed_fits=int(self.drawn.failed_fits[place]),
        )
        return sealed(assignment)

    @cached_property
    def treatments(self) -> Ints:
        """A row for each. The example stands in for a draw that failed, so that every row can be fitted."""
        treatments = self.drawn.treatments.copy()
        treatments[list(self.drawn.errors)] = self.example.treatment
        return treatments


class Estimates(NamedTuple):
    """What `Estimate` holds, for a batch. The arrays have a row for each term, and a column for each assignment."""

    estimate: Floats  # NaN where the estimate does not exist.
    se_finite: Floats
    se_super: Floats
    freedom: Floats | None = None
    warned: Bools | None = None  # With an entry for each assignment. None if the estimator makes no checks.
