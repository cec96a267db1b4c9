"""Checking that an assignment follows from its data, its recorded groups and its seed.

The groups are taken from the record and not matched again, so that matching is free to improve.
"""

from typing import Any

import numpy as np
import pandas as pd

from runners.field.roster import Roster
from runners.files.safely import PathLike
from runners.installation import versions
from runners.results.record import ADDED, Record
from runners.threads import one_thread
from simstudy import values
from simstudy.arrays import Floats, Ints
from simstudy.errors import DesignError, InputError
from simstudy.frames import FrameReader
from simstudy.seeds import stream


def verify(data: pd.DataFrame, design: Record | PathLike, criterion: Any = None) -> list[str]:
    """Check that an assignment is the one that its data, recorded groups and seed give.

    Treatment is drawn again and compared. The groups are taken from the record, and not matched again.

    Parameters
    ----------
    data : pandas.DataFrame
        What was given to `assign`, or what it returned. Any `treatment` and `group` columns are checked too.
    design : Record or str or path
        The record, or its JSON file.
    criterion : Criterion, optional
        Needed only if the assignment used a criterion that holds your own code.

    Returns
    -------
    list of str
        What differs. It is empty if the assignment is verified.

    Raises
    ------
    InputError
        If the record was changed, or a column that it names is missing.

    Examples
    --------
    >>> import pandas as pd
    >>> import simstudy
    >>> assigned = simstudy.assign(pd.DataFrame({"age": [31, 55, 29, 58]}), match_on="age", seed=1)
    >>> simstudy.verify(assigned.data, assigned.record)
    []
    >>> simstudy.verify(assigned.data.assign(treatment=1), assigned.record)
    ["The file's treatment column differs in 2 row(s)."]
    """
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
    options = record.options
    reader_type = _Version1Reader if record.version == 1 else FrameReader
    reader = reader_type(data, options.categorical)
    try:
        return Roster.read(reader, options.id, options.cluster, options.match_on + options.balance, options.strata)
    except InputError as error:
        raise InputError(f"{error} Verifying needs the file that assign read, or the one that it wrote.") from None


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
