"""Replications with many assignments, each kept as one row: its first assignment, and totals over all of them."""

from collections.abc import Mapping, Sequence

import numpy as np

import simstudy.metrics as metrics
from simstudy.arrays import Floats
from simstudy.batch import batch_sizes
from simstudy.blocks import ALL_FIELDS, Block, Failure, Remarks, simulate
from simstudy.errors import stop_at_machine_fault
from simstudy.heard import LISTENER
from simstudy.measurement import pooled
from simstudy.redraws.redrawn import Redrawn
from simstudy.replication import Cell, Replication

MAX_REDRAWS = 100_000
SUMS = tuple(f"sum_{name}" for name in metrics.MEANS)
COUNTS = tuple(f"count_{name}" for name in metrics.MEANS)  # Of the assignments that a metric is defined for.
CONTROLS = tuple(f"control_{target}" for target in metrics.TARGETS)
TOTAL_FIELDS = (*SUMS, *COUNTS, *CONTROLS, "first_failure")  # The last is an assignment's number, or NaN.


def simulate_cells(cells: Sequence[Cell], terms: Sequence[int], seed: int, indices: range) -> Block:
    """As `simulate`, for cells with any one number of redraws. Warnings are kept, and not shown."""
    with LISTENER.listening():
        try:
            if cells[0].redraws == 1:
                return simulate(cells, terms, seed, indices)
            return _simulate_totals(cells, terms, seed, indices)
        except Exception as error:
            stop_at_machine_fault(error)
            raise


def _simulate_totals(cells: Sequence[Cell], terms: Sequence[int], seed: int, indices: range) -> Block:
    fields = (*ALL_FIELDS, *TOTAL_FIELDS)
    values = np.empty((len(fields), sum(terms), len(indices)))
    failures = []
    remarks = Remarks(rows=sum(terms), replications=len(indices))
    for place, index in enumerate(indices):
        totals = _Totals(cells, terms)
        redrawn = Redrawn(Replication(seed, index))
        for size in batch_sizes(cells[0].redraws, cells[0].n):
            redrawn.next_batch(size)
            totals.add(redrawn, remarks, place)
        values[:, :, place] = totals.by_field()
        failures += [Failure(row, place, *texts) for row, texts in totals.first_errors.items()]
    return Block(values, failures, fields, remarks)


class _Totals:
    """Of one replication. The last axis of each array has a row for each term of each cell."""

    def __init__(self, cells: Sequence[Cell], terms: Sequence[int]) -> None:
        rows = sum(terms)
        self.cells = cells
        self.terms = terms
        self.done = 0
        self.first = np.empty((len(ALL_FIELDS), rows))
        self.sums = np.zeros((len(SUMS), rows))
        self.counts = np.zeros((len(COUNTS), rows))
        self.controls = np.zeros((len(CONTROLS), rows))
        self.first_failure = np.full(rows, np.nan)
        self.first_errors: dict[int, tuple[str, str]] = {}  # By row: the message and the traceback.

    def add(self, redrawn: Redrawn, remarks: Remarks, place: int) -> None:
        """`place` is this replication's among those of `remarks`."""
        values = np.full((*self.first.shape, redrawn.size), np.nan)
        start = 0
        for cell, count in zip(self.cells, self.terms, strict=True):
            stop = start + count
            errors = redrawn.fill(cell, values[:, start:stop], self.controls[:, start:stop])
            remarks.keep_warnings(start, place)
            remarks.keep_extras(start, place, redrawn.first_extras.pop(cell.key, None))
            if errors and start not in self.first_errors:
                self.first_failure[start:stop] = self.done + errors[0].place
                self.first_errors |= dict.fromkeys(range(start, stop), (errors[0].message, errors[0].traceback))
            start = stop
        if self.done == 0:
            self.first[:] = values[:, :, 0]
        self.done += redrawn.size

        truths = np.concatenate([cell.truth_super for cell in self.cells])
        by_field = dict(zip(ALL_FIELDS, values, strict=True))
        by_metric = metrics.per_assignment(by_field, truths[:, None], self.cells[0].level, self.cells[0].null)
        stacked = np.array([by_metric[name] for name in metrics.MEANS])
        defined = ~np.isnan(stacked)
        self.sums += np.where(defined, stacked, 0.0).sum(axis=-1)
        self.counts += np.count_nonzero(defined, axis=-1)

    def by_field(self) -> Floats:
        return np.vstack([self.first, self.sums, self.counts, self.controls, self.first_failure])


def per_sample(rows: Mapping[str, Floats]) -> dict[str, Floats]:
    """For each of `metrics.MEANS`, the values whose mean it is: one for each sample, from its stored totals."""
    values = {name: pooled(rows[f"sum_{name}"], rows[f"count_{name}"]) for name in metrics.MEANS}
    if rows["sum_failure_rate"].any():  # A control has mean 0 over all assignments, and not over those that are left.
        return values
    for target in metrics.TARGETS:
        controlled = values[f"mse_{target}"] - rows[f"control_{target}"] / rows["count_failure_rate"]
        if controlled.mean() > 0:  # With a handful of assignments in all, it may not be.
            values[f"mse_{target}"] = controlled
    return values
