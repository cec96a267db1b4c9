"""Drawing accepted assignments, one at a time or many at once. Either way, a generator gives the same ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from designs.draws.bits import seed_states
from designs.draws.layout import Layout
from designs.draws.rule import Rule
from designs.draws.sampler import Sampler
from designs.draws.shuffle import draw_treatments
from simstudy.arrays import Ints
from simstudy.batch import Draws
from simstudy.errors import stop_at_machine_fault


class Draw(NamedTuple):
    """One accepted assignment, and what it took to find.

    Parameters
    ----------
    treatment : ndarray of int
        1 for each treated unit, and 0 for each control.
    draws : int
        How many candidate assignments were drawn, this one included.
    failed_fits : int
        How many of them were rejected because the criterion's model could not be fitted.
    """

    treatment: Ints
    draws: int = 1
    failed_fits: int = 0


Drawer = Callable[[np.random.Generator], Draw]


class KernelDrawer(ABC):
    """A drawer that runs wholly in the kernels. It treats an imbalance and its opposite alike."""

    @abstractmethod
    def many(self, count: int, rng: np.random.Generator) -> Draws:
        """What `count` calls would give."""

    def __call__(self, rng: np.random.Generator) -> Draw:
        drawn = self.many(1, rng)
        return Draw(treatment=drawn.all_treatments()[0].astype(np.int64), draws=int(drawn.draws[0]))


@dataclass(frozen=True)
class AcceptAny(KernelDrawer):
    """For when there is nothing to balance: the first candidate stands."""

    layout: Layout

    def many(self, count: int, rng: np.random.Generator) -> Draws:
        treatments = draw_treatments(self.layout.plan, seed_states(rng, count))
        return Draws(treatments, draws=np.ones(count, np.int64), failed_fits=np.zeros(count, np.int64), errors={})


@dataclass(frozen=True)
class Search(KernelDrawer):
    """Searches the candidates by a rule. `exhausted` makes the error for a search that accepts none."""

    sampler: Sampler
    rule: Rule
    exhausted: Callable[[], Exception] = RuntimeError  # A rule that keeps the best always accepts one.

    def many(self, count: int, rng: np.random.Generator) -> Draws:
        treatments, draws = self.sampler.search(self.rule, count, rng)
        errors = {}
        if not draws.all():
            errors = {int(place): self.exhausted() for place in np.flatnonzero(draws == 0)}
        return Draws(treatments, draws, failed_fits=np.zeros(count, np.int64), errors=errors)


def draw_many(drawer: Drawer, n: int, count: int, rng: np.random.Generator) -> Draws:
    """`count` assignments of n units from any drawer. One that fails does not stop the others."""
    if isinstance(drawer, KernelDrawer):
        return drawer.many(count, rng)
    treatments = np.zeros((count, n), np.int8)
    draws = np.zeros(count, np.int64)
    failed_fits = np.zeros(count, np.int64)
    errors = {}
    for place in range(count):
        try:
            draw = drawer(rng)
            treatments[place] = draw.treatment
        except Exception as error:
            stop_at_machine_fault(error)
            errors[place] = error
        else:
            draws[place] = draw.draws
            failed_fits[place] = draw.failed_fits
    return Draws(treatments, draws, failed_fits, errors)
