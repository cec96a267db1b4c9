"""The assignments of one sample, and the fits to them, a batch at a time.

A design's assignments come one after another from one random stream, so each is the same whatever the batches and
however many follow. The first is the one that a study with no redraws gets.
"""

import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simstudy.arm_effects import ArmEffects
from simstudy.arrays import Floats
from simstudy.assignment import Assignment
from simstudy.batch import Assignments, Estimates, batch_sizes
from simstudy.blocks import ALL_FIELDS, rows_of
from simstudy.data import Sample
from simstudy.errors import SimstudyError, stop_at_machine_fault
from simstudy.estimands import ATE, CATE, CLATE, LATE
from simstudy.estimators import Adjusted, Unadjusted
from simstudy.memory import Once, sealed
from simstudy.protocols import StagedDesign
from simstudy.redraws import controls
from simstudy.redraws.paper import basis_for, fit_paper
from simstudy.redraws.robust import fit_robust
from simstudy.replication import Cell, Outcome, Replication, observe
from simstudy.robust.estimator import Robust
from simstudy.weighted import Weighted

LINEAR_ESTIMANDS = (ATE, LATE, CATE, CLATE)
PAPER_ESTIMATORS = (Unadjusted, Adjusted)
_PLACE_OF = {name: place for place, name in enumerate(ALL_FIELDS)}


def draws_batches(design: Any) -> bool:
    """An inherited `redrawer` does not count, since the subclass may draw in a way of its own."""
    return "redrawer" in vars(type(design))


def fits_batches(estimator: Any, estimand: Any) -> bool:
    """Subclasses do not count, for the same reason."""
    if type(estimator) is Robust and type(estimand) is Weighted:
        estimand = estimand.estimand
    if type(estimator) is Robust and type(estimand) is ArmEffects:
        return True
    return type(estimator) in (*PAPER_ESTIMATORS, Robust) and type(estimand) in LINEAR_ESTIMANDS


class Looped:
    """Assignments from a design that makes one at a time. Indexing gives one, or raises what making it raised."""

    def __init__(self, assign: Callable[[], Assignment], count: int) -> None:
        self._made = Once()
        for place in range(count):
            self._made.attempt(place, assign)

    def __getitem__(self, place: int) -> Assignment:
        return self._made[place]


class Error(NamedTuple):
    """Why one assignment of a batch has no estimate."""

    place: int
    message: str
    traceback: str


class Redrawn:
    """Call `next_batch`, and then ask for what each cell gives in it. Only that batch is held."""

    def __init__(self, replication: Replication) -> None:
        self.replication = replication
        self.size = 0
        self.earlier = 0  # The number of assignments before this batch.
        self.first_extras: dict[str, Mapping[str, Floats] | None] = {}  # By cell: of the sample's first assignment.
        self._of_sample = Once()
        self._of_batch = Once()

    def next_batch(self, size: int) -> None:
        self.earlier += self.size
        self.size = size
        self._of_batch = Once()

    def assignments(self, cell: Cell) -> Assignments | Looped:
        key = self.replication.design_key(cell)
        source = self._of_sample.get(("source", key), lambda: self._source(cell))
        return self._of_batch.get(key, lambda: source(self.size))

    def _source(self, cell: Cell) -> Callable[[int], Assignments | Looped]:
        """It gives the design's next so many assignments."""
        replication = self.replication
        design = cell.design.component
        rng = replication.design_rng(cell)
        if not draws_batches(design):
            return lambda count: Looped(lambda: replication.assign(cell, rng), count)
        covariates = replication.sample(cell).covariates
        if isinstance(design, StagedDesign):
            redrawer = design.redrawer(covariates, replication.groups(cell), rng)  # type: ignore[attr-defined]
        else:
            redrawer = design.redrawer(covariates, rng)
        return lambda count: sealed(redrawer.many(count, rng))

    def outcome(self, cell: Cell, place: int) -> Outcome:
        """Of one assignment of the batch, by the estimator's own `fit`."""
        sample = self.replication.sample(cell)
        assignment = self.assignments(cell)[place]
        key = ("observed", id(sample), id(assignment))
        data = self._of_batch.get(key, lambda: observe(sample, assignment))
        return self.replication.fit(cell, data, assignment, redraw=self.earlier + place)

    def fill(self, cell: Cell, values: Floats, control_totals: Floats) -> list[Error]:
        """Write the batch into `values`, by field, term and assignment, and add to the totals by target and term."""
        try:
            left = self._fill_at_once(cell, values, control_totals)
        except SimstudyError as error:
            stop_at_machine_fault(error)
            left = range(self.size)  # The loop shows which assignments this is about.
        errors = []
        for place in left:
            try:
                outcome = self.outcome(cell, place)
                values[:, :, place] = np.transpose(rows_of(outcome, terms=values.shape[1]))
                if self.earlier + place == 0:
                    self.first_extras[cell.key] = outcome.estimate.extras
            except Exception as error:
                stop_at_machine_fault(error)
                values[:, :, place] = np.nan
                errors.append(Error(place, f"{type(error).__name__}: {error}", traceback.format_exc()))
        if not errors:
            control_totals[controls.SUPER] += self.size * self._sampling_control(cell)
        return errors

    def _fill_at_once(self, cell: Cell, values: Floats, control_totals: Floats) -> Sequence[int]:
        """Returns the places that are left for the loop: all, or those whose failure it has to explain."""
        estimator = cell.estimator.component
        estimand = cell.estimand.component
        if not draws_batches(cell.design.component) or not fits_batches(estimator, estimand):
            return range(self.size)
        try:
            sample = self.replication.sample(cell)
            assignments = self.assignments(cell)
        except Exception as error:  # From a user's DGP or criterion.
            stop_at_machine_fault(error)
            return range(self.size)
        assert isinstance(assignments, Assignments)
        truth = self.replication.truth(cell, assignments.example.share)
        is_plain = (
            assignments.example.arm_count == 2 and sample.further is None and assignments.example.probability is None
        )
        if not is_plain and not isinstance(estimator, Robust):
            return range(self.size)
        if len(truth) != values.shape[1] or sample.seen0 is not None:
            return range(self.size)

        if isinstance(estimator, Robust):
            fits = fit_robust(estimator, sample, assignments, estimand)
        else:
            fits = fit_paper(estimator, sample, assignments, estimand)
            control_totals += self._assignment_controls(cell, sample, assignments, truth)
        _write(values, fits, truth, assignments)
        exists = np.isfinite(fits.estimate + truth[:, None])
        if exists.all() and not assignments.drawn.errors:
            return ()
        return sorted({*assignments.drawn.errors, *np.flatnonzero(~exists.all(axis=0)).tolist()})

    def _assignment_controls(self, cell: Cell, sample: Sample, assignments: Assignments, truth: Floats) -> Floats:
        estimand = cell.estimand.component
        share = assignments.example.share
        key = ("influences", id(sample), cell.estimand.key, share)
        influences = self._of_sample.get(key, lambda: estimand.arm_influence(sample, share))
        basis = basis_for(cell.estimator.component, sample, assignments)
        return controls.from_assignments(assignments, basis, influences, gap=truth - cell.truth_super)

    def _sampling_control(self, cell: Cell) -> Floats:
        def compute() -> Floats:
            gap = self.replication.truth(cell, self.assignments(cell)[0].share) - cell.truth_super
            return controls.from_sampling(cell.dgp.component, cell.estimand.component, sample, gap)

        sample = self.replication.sample(cell)
        return self._of_sample.get(("sampling", id(sample), cell.estimand.key), compute)


def _write(values: Floats, fits: Estimates, truth: Floats, assignments: Assignments) -> None:
    fields: dict[str, Any] = {
        "estimate": fits.estimate,
        "se_finite": fits.se_finite,
        "se_super": fits.se_super,
        "truth_finite": truth[:, None],
        "draws": assignments.drawn.draws,
        "failed_fits": assignments.drawn.failed_fits,
        "match_cost": assignments.example.match_cost,
        "freedom": fits.freedom,
        "warned": fits.warned,
    }
    for name, value in fields.items():
        if value is not None:
            values[_PLACE_OF[name]] = value


def replay_redraw(replication: Replication, cell: Cell, redraw: int) -> Outcome:
    """One assignment of one sample, counted from 0. The earlier ones are drawn again, and not fitted."""
    redrawn = Redrawn(replication)
    for size in batch_sizes(redraw + 1, cell.n):
        redrawn.next_batch(size)
        redrawn.assignments(cell)
    return redrawn.outcome(cell, redrawn.size - 1)
