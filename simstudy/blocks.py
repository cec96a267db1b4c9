"""Replications as rows of numbers, ready to be stored."""

import math
import traceback
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, floats
from simstudy.errors import EstimationError, stop_at_machine_fault
from simstudy.heard import LISTENER
from simstudy.protocols import Estimate
from simstudy.replication import Cell, Outcome, Replication

FIELDS = ("estimate", "se_finite", "se_super", "truth_finite", "draws", "failed_fits", "match_cost")
OPTIONAL_FIELDS = ("freedom", "low", "high", "warned", "p_value")  # NaN where the estimator gives none.
ALL_FIELDS = FIELDS + OPTIONAL_FIELDS


class Remarks:
    """What only some replications of a block have. A cell's warnings go with its first row."""

    def __init__(self, rows: int, replications: int) -> None:
        self.shape = (rows, replications)
        self.extras: dict[str, Floats] = {}  # By name, then row and replication.
        self.warnings: dict[tuple[int, int], set[str]] = {}  # By row and replication: their kinds.

    def keep_extras(self, first_row: int, place: int, extras: Mapping[str, Floats] | None) -> None:
        if extras is None:
            return
        for name, by_term in extras.items():
            if name not in self.extras:
                self.extras[name] = np.full(self.shape, np.nan)
            self.extras[name][first_row : first_row + len(by_term), place] = by_term

    def keep_warnings(self, first_row: int, place: int) -> None:
        """Those heard since the last call."""
        if LISTENER.kinds:
            self.warnings.setdefault((first_row, place), set()).update(LISTENER.take())


class Failure(NamedTuple):
    """Why a row of a block has no value in one replication, which is counted from the block's first."""

    row: int
    replication: int
    message: str
    traceback: str


class Block(NamedTuple):
    """`values` is (field, row, replication), with a row for each term of each cell. A failure leaves NaN."""

    values: Floats
    failures: list[Failure]
    fields: tuple[str, ...] = ALL_FIELDS
    remarks: Remarks | None = None


def simulate(cells: Sequence[Cell], terms: Sequence[int], seed: int, indices: range) -> Block:
    """Run replications of cells that have the given numbers of terms."""
    no_values = (math.nan,) * len(ALL_FIELDS)
    rows: list[tuple[float, ...]] = []
    failures = []
    remarks = Remarks(rows=sum(terms), replications=len(indices))
    for place, index in enumerate(indices):
        replication = Replication(seed, index)
        first_row = 0
        for cell, count in zip(cells, terms, strict=True):
            try:
                outcome = replication.outcome(cell)
                rows += rows_of(outcome, count)
                remarks.keep_extras(first_row, place, outcome.estimate.extras)
            except Exception as error:
                stop_at_machine_fault(error)
                message = f"{type(error).__name__}: {error}"
                origin = traceback.format_exc()
                for term in range(count):
                    rows.append(no_values)
                    failures.append(Failure(first_row + term, place, message, origin))
            remarks.keep_warnings(first_row, place)
            first_row += count
    values = np.array(rows, float).reshape(len(indices), sum(terms), len(ALL_FIELDS))
    return Block(values.T, failures, remarks=remarks)


def rows_of(outcome: Outcome, terms: int) -> list[tuple[float, ...]]:
    """For each term, the values of `ALL_FIELDS`."""
    result, truths, assignment = outcome
    if len(truths) != terms:
        raise EstimationError(f"The estimand has {len(truths)} terms here, but {terms} in other replications.")
    rows: list[tuple[float, ...]] = []
    for term in range(terms):
        estimate = result.estimate.item(term)
        truth = truths.item(term)
        if not math.isfinite(estimate + truth):
            raise EstimationError("The estimate or its true value is not finite.")
        row = (
            estimate,
            result.se_finite.item(term),
            result.se_super.item(term),
            truth,
            assignment.draws,
            assignment.failed_fits,
            assignment.match_cost,
        )
        rows.append(row + _optional_fields(result, term))
    return rows


def _optional_fields(result: Estimate, term: int) -> tuple[float, ...]:
    freedom = low = high = warned = p_value = math.nan
    if result.freedom is not None:
        freedom = floats(result.freedom).item(term)
    if result.own_interval is not None:
        low = floats(result.own_interval.low).item(term)
        high = floats(result.own_interval.high).item(term)
    if result.warning is not None:
        warned = float(bool(result.warning))
    if result.p_value is not None:
        p_value = floats(result.p_value).item(term)
    return freedom, low, high, warned, p_value
