"""Checking that an assignment follows from its data, its recorded groups and its seed.

The groups are taken from the record and not matched again, so that matching is free to improve.
"""

from typing import Any

import numpy as np
import pandas as pd

from runners.field.arm_columns import recorded_arm
from runners.field.earlier_rules import Version1Reader, Version2Reader, as_read_before_version_3
from runners.field.joining import recorded_codebook
from runners.field.roster import Roster
from runners.files.safely import PathLike
from runners.installation import versions
from runners.results.record import Record
from runners.threads import one_thread
from simstudy.arrays import Floats, Ints
from simstudy.errors import DesignError, InputError
from simstudy.frames import FrameReader
from simstudy.reading.answers import NamedCode
from simstudy.reading.conditions import Condition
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
    FrameReader(data)  # It refuses what is no DataFrame.
    try:
        reader = _reader(data, record)
        options = record.options
        roster = Roster.read(reader, options.id, options.cluster, options.covariates(), options.strata)
    except InputError as error:
        raise InputError(f"{error} Verifying needs the file that assign read, or the one that it wrote.") from None
    expected = {"treatment": record.treatment, "group": record.groups + 1}
    arms = options.named_arms()
    if arms is not None:
        expected |= dict(zip(arms.factors, arms.has_factor()[record.treatment].T, strict=True))
    columns = {}
    for name in filter(reader.places, expected):
        columns[name] = recorded_arm(reader, record) if arms and name == "treatment" else reader.numbers(name)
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
    for name, column in columns.items():
        wrong = np.count_nonzero(column != expected[name][roster.units.of_row])
        if wrong:
            problems.append(f"The file's {name} column differs in {wrong} row(s).")
    return problems


def _reader(data: pd.DataFrame, record: Record) -> FrameReader:
    """By the rules of the release that made the record, and with only the rows that were picked."""
    options = record.options
    if record.version < 3:
        reader_type = Version1Reader if record.version == 1 else Version2Reader
        return reader_type(as_read_before_version_3(data), options.categorical)
    data = data.copy(deep=False)
    data.attrs["dates"] = options.dates
    missing = [NamedCode(*fields) for fields in options.missing]
    reader = FrameReader(data, options.categorical, missing, recorded_codebook(record))
    reader.pick([Condition(*fields) for fields in options.where], check_levels=False)
    return reader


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
