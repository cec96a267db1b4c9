"""Checking that an assignment follows from its data, its recorded groups and its seed.

The groups are taken from the record and not matched again, so that matching is free to improve.
"""

from typing import Any

import numpy as np
import pandas as pd

from runners.field.record import ADDED, Record
from runners.field.roster import Roster
from runners.files import PathLike, versions
from runners.sweep.worker import one_thread
from simstudy import DesignError, values
from simstudy.arrays import Floats, Ints
from simstudy.frames import FrameReader
from simstudy.seeds import stream


def verify(data: pd.DataFrame, design: Record | PathLike, criterion: Any = None) -> list[str]:
    """Draw an assignment again from its record, and list what differs."""
    record = design if isinstance(design, Record) else Record.load(design)
    reader = FrameReader(data)
    columns = {name: reader.numbers(name) for name in ADDED if reader.places(name)}
    roster = _roster(data.drop(columns=[reader.column(name).name for name in columns]), record)
    if roster.digest() != record.input["values_sha256"]:
        return ["The IDs or covariates are not those that were assigned."]
    if not np.array_equal(_recorded_columns(roster, record), record.h):
        return ["The recorded balance covariates are not those of the file."]

    problems = []
    redrawn = _redraw(record, criterion)
    if redrawn is None or not np.array_equal(redrawn, record.treatment):
        problems.append("The recorded treatment is not what the seed and settings give.")
        if versions() != record.versions:
            problems.append(f"Try again with the versions that made it: {record.versions}.")
    expected = {"treatment": record.treatment, "group": record.groups + 1}
    for name, column in columns.items():
        wrong = np.count_nonzero(column != expected[name][roster.units.of_row])
        if wrong:
            problems.append(f"The file's {name} column differs in {wrong} row(s).")
    return problems


class _Version1Reader(FrameReader):
    """Version 1 records hash a text column with its missing values as the reference level."""

    def _indicators(self, name: str, rows: Ints) -> dict[str, Floats]:
        index, levels = pd.factorize(values.labels(self.column(name))[rows], sort=True)
        first = 1 if len(levels) > 1 else 0
        return {f"{name}={levels[j]}": (index == j).astype(float) for j in range(first, len(levels))}


def _roster(data: pd.DataFrame, record: Record) -> Roster:
    settings = record.settings
    reader_type = _Version1Reader if record.version == 1 else FrameReader
    reader = reader_type(data, settings["categorical"])
    covariates = settings["match_on"] + settings["balance"]
    return Roster.read(reader, settings["id"], settings["cluster"], covariates, settings["strata"])


def _recorded_columns(roster: Roster, record: Record) -> Floats:
    places = [roster.covariates.names.index(name) for name in record.h_names]
    return roster.covariates.values[:, places]


def _redraw(record: Record, criterion: Any) -> Ints | None:
    """None if nothing is accepted.

    Every released record depends on this order of steps, and on how the draw kernels use their random
    numbers. A new way of drawing needs a new record version, with this one kept beside it.
    """
    rng = stream(record.seed, "draw")
    with one_thread():
        layout = record.formed_groups().layout(rng)
        try:
            return record.redraw(layout, criterion)(rng)
        except DesignError:
            return None
