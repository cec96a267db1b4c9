"""Two arms of a larger trial, for a randomization test that holds the other arms' units where they are."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.assignment import Assignment
from simstudy.batch import draw_treatments
from simstudy.errors import InputError


@dataclass(frozen=True, eq=False)
class _AsTwoArms:
    """Another redraw, with 1 for the arm `treated`, in some rows."""

    redraw: Any
    rows: Ints
    treated: int

    def __call__(self, rng: np.random.Generator) -> Ints:
        return self.many(1, rng)[0]

    def many(self, count: int, rng: np.random.Generator) -> Ints:
        return (draw_treatments(self.redraw, count, rng)[:, self.rows] == self.treated).astype(np.int8)


def is_pairwise(contrast: Floats) -> bool:
    return sorted(contrast[contrast != 0]) == [-1, 1]


def two_arms_of(assignment: Assignment, contrast: Floats) -> tuple[Ints, Assignment]:
    """The rows of the two arms that a contrast compares, and their assignment."""
    if not is_pairwise(contrast):
        raise InputError(
            "A randomization test compares one arm with another: a wider contrast does not say what each unit would "
            "have shown in each arm. Test terms such as 'cash - control'."
        )
    treated = int(contrast.argmax())
    control = int(contrast.argmin())
    redraw: Any = assignment.redraw
    if assignment.arm_count > 2:
        if not hasattr(redraw, "between"):
            raise InputError(
                "With several arms, make the assignment with simstudy.Recommended or simstudy.from_groups."
            )
        redraw = redraw.between(control, treated, assignment.treatment)
    rows = np.flatnonzero(contrast[assignment.treatment])
    both = assignment.take(rows)
    treatment = (both.treatment == treated).astype(np.int64)
    return rows, replace(both, treatment=treatment, arms=None, redraw=_AsTwoArms(redraw, rows, treated))
