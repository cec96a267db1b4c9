"""An experiment's outcomes, by unit of randomization, and how much each unit counts."""

from dataclasses import dataclass

import numpy as np

from runners.field.experiment import Experiment
from simstudy.arrays import Bools, Floats, Ints
from simstudy.errors import InputError, listed
from simstudy.frames import FrameReader

ROWS = "rows"


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Complete cases. `seen` lists them among the units assigned, and every other array follows it."""

    seen: Ints
    outcome: Floats
    takeup: Floats | None
    size: Floats  # The number of rows with an outcome, or the sum of their sampling weights.


def read_outcomes(experiment: Experiment, outcome: str, takeup: str | None, weight_by: str | None) -> Outcomes:
    """A cluster's values are the means of its rows, under any sampling weights."""
    units = experiment.units
    reader = units.reader
    by_row = reader.numbers(outcome)
    received = None if takeup is None else reader.binary(takeup)
    lost = np.isnan(by_row)
    if received is not None:
        lost |= np.isnan(received)
    weights = np.where(lost, np.nan, _row_weights(reader, weight_by, lost))
    size = experiment.column(units.total(weights))
    seen: Ints = np.flatnonzero(~np.isnan(size))
    _report_losses(experiment, lost, seen, "outcome" if takeup is None else "outcome or take-up")
    seen = experiment.comparable(seen)

    def by_unit(column: Floats) -> Floats:
        if not units.clustered:
            return experiment.column(units.mean(column))[seen]
        return experiment.column(units.mean(weights * column) / units.mean(weights))[seen]

    takeup_by_unit = None if received is None else by_unit(received)
    return Outcomes(seen=seen, outcome=by_unit(by_row), takeup=takeup_by_unit, size=size[seen])


def _row_weights(reader: FrameReader, weight_by: str | None, lost: Bools) -> Floats:
    if weight_by == ROWS and ROWS in reader.frame.columns:
        raise InputError("--weight-by rows counts each cluster's rows, but a column is also named 'rows'. Rename it.")
    if weight_by is None or weight_by == ROWS:
        return np.ones(len(lost))
    weights = reader.numbers(weight_by)
    unusable = np.flatnonzero(~lost & ~(weights > 0))
    if len(unusable):
        raise InputError(
            f"Weights must be positive, but {weight_by!r} is empty, 0 or negative in data row(s) "
            f"{listed(reader.rows[unusable] + 1)}. Fill it in, or blank those rows' outcomes to leave them out."
        )
    return weights


def _report_losses(experiment: Experiment, lost: Bools, seen: Ints, what: str) -> None:
    units = experiment.units
    arms = experiment.treatment
    names = dict(enumerate(experiment.arms.names)) if experiment.arms else {1: "treated", 0: "control"}
    if units.clustered and lost.any():
        counts = np.bincount(arms, np.nan_to_num(experiment.column(units.total(lost.astype(float)))))
        by_arm = ", ".join(f"{counts[arm]:.0f} {name}" for arm, name in names.items())
        units.reader.notes.append(f"Rows left out of cluster means: {by_arm}.")
    kept = np.bincount(arms[seen], minlength=len(names))
    total = np.bincount(arms, minlength=len(names))
    if kept.min() < 2 and experiment.arms:
        raise InputError(
            f"Each arm needs 2 units with an outcome, but {names[int(kept.argmin())]!r} has {kept.min()}. To compare "
            "the others, pick them with --where, and give --treatment and --group in place of any --design."
        )
    if kept.min() < 2:
        raise InputError(f"At least 2 treated and 2 control units need an outcome; there are {kept[1]} and {kept[0]}.")
    if len(seen) < len(arms):
        *others, last = (f"{total[arm] - kept[arm]} of {total[arm]} {name}" for arm, name in names.items())
        units.reader.notes.append(
            f"Missing {what}: {', '.join(others)} and {last} units. They are left out, which is valid only if "
            "treatment does not change who is missing."
        )
