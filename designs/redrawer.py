"""A design that is set up for one sample, and draws as many assignments as are wanted."""

from dataclasses import dataclass

import numpy as np

from designs.criteria.base import Redraw
from designs.criteria.drawers import AcceptAny, Draw, Drawer, KernelDrawer, draw_many
from designs.draws.layout import Layout
from designs.groups import Groups
from simstudy.arrays import Floats
from simstudy.assignment import Assignment
from simstudy.batch import Assignments
from simstudy.memory import sealed


@dataclass(frozen=True, eq=False)
class Redrawer:
    """The groups, their numbers treated and the criterion's threshold are the same in every draw.

    Parameters
    ----------
    groups : Groups
        The groups that treatment is drawn in.
    layout : Layout
        How many of each are treated.
    drawer : callable
        Takes a random generator and returns a `Draw`, which is one accepted assignment.
    h, h_names, notes, redraw
        As in `Assignment`.
    """

    groups: Groups
    layout: Layout
    drawer: Drawer
    h: Floats
    h_names: tuple[str, ...]
    notes: tuple[str, ...]
    redraw: Redraw | None = None

    def one(self, rng: np.random.Generator) -> Assignment:
        """Draw one assignment.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignment
            Who is treated, with all that an estimator needs to know about the design.
        """
        return self._assignment(self.drawer(rng))

    def many(self, count: int, rng: np.random.Generator) -> Assignments:
        """Draw at once the assignments that so many calls of `one` would give.

        Parameters
        ----------
        count : int
            How many.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Assignments
            Indexing it gives each `Assignment`, or raises the error that drawing that one raised.
        """
        drawn = draw_many(self.drawer, len(self.h), count, rng)
        # A batch's example only has to treat the right number in each group, which any candidate does.
        example = self._assignment(Draw(treatment=self.layout.first_candidate()))
        return Assignments(
            example=sealed(example),
            drawn=drawn,
            unrestricted=isinstance(self.drawer, AcceptAny),
            mirrored=isinstance(self.drawer, KernelDrawer) and self.layout.splits_evenly,
        )

    def _assignment(self, draw: Draw) -> Assignment:
        return self.groups.assignment(draw, h=self.h, h_names=self.h_names, notes=self.notes, redraw=self.redraw)
