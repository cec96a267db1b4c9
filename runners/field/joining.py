"""Finding an experiment's units among the rows of a file of outcomes, which may have other rows too."""

import numpy as np
import pandas as pd

from runners.field.arm_columns import recorded_arm
from runners.field.units import Units, row_keys
from runners.results.record import ADDED, Record
from simstudy.arrays import Bools, Ints
from simstudy.errors import InputError, listed, unknown
from simstudy.frames import FrameReader, Names
from simstudy.reading.codebook import Codebook, Variable
from simstudy.values import unguarded


def recorded_codebook(record: Record) -> Codebook:
    return {name: Variable(**entry) for name, entry in (record.codebook or {}).items()}


def keep_those_with_an_arm(reader: FrameReader, has_arm: Bools, treatment: str, cluster: Names) -> None:
    """Leave out the rows with no `treatment`, unless the rest of their cluster has one."""
    if not has_arm.any():
        raise InputError(f"Column {treatment!r} is empty. Name the column of assigned treatment.")
    clusters = row_keys(reader, None, cluster)
    if clusters is not None:
        forgotten = ~has_arm & (clusters != "") & pd.Series(clusters).isin(clusters[has_arm]).to_numpy()
        if forgotten.any():
            raise InputError(
                f"Column {treatment!r} is empty in data row(s) {listed(reader.rows[forgotten] + 1)}, "
                "but not in the rest of their cluster. Fill it in."
            )
    if not has_arm.all():
        reader.notes.append(f"{(~has_arm).sum()} row(s) have no {treatment}, and were left out as never assigned.")
        reader.keep(has_arm)


def keep_assigned(reader: FrameReader, record: Record) -> None:
    """Leave out the rows that were never assigned, where they cannot be units whose names were mangled."""
    for name in record.options.key_columns():
        if not reader.places(name):
            missing = unknown("column", name, reader.frame.columns)
            raise InputError(f"The record knows its units by the column {name!r}, so the file needs it. {missing}")
    has_no_arm = np.zeros(len(reader.frame), bool)
    if reader.places("treatment"):
        has_no_arm = np.isnan(recorded_arm(reader, record))
    if record.units is None:
        left_out = has_no_arm & (len(reader.frame) > len(record.treatment))
    else:
        keys = _keys_as_recorded(reader, record)
        strangers = ~_are_recorded(keys, record)
        left_out = strangers & has_no_arm
        # With clusters this proves nothing, since a misspelt one is found by its other rows.
        all_are_found = not record.options.cluster and len(set(keys[~strangers])) == len(record.units)
        if all_are_found and not reader.places("treatment"):
            left_out = strangers & (keys != "")
    if left_out.any() and not left_out.all():
        reader.notes.append(f"{left_out.sum()} row(s) were never assigned, and were left out.")
        reader.keep(~left_out)


def _are_recorded(keys: np.ndarray, record: Record) -> Bools:
    return pd.Series(keys, dtype=object).isin(list(map(unguarded, record.units or []))).to_numpy()


def _keys_as_recorded(reader: FrameReader, record: Record) -> np.ndarray:
    """By the file's labels or leading zeros, or else by its codes. The reader is left set to the one that fits."""
    options = record.options
    keys = np.asarray(row_keys(reader, options.id, options.cluster))
    found = _are_recorded(keys, record).sum()
    variables = {reader.place(name): reader.described(name)[1] for name in options.key_columns()}
    coded = {place for place, variable in variables.items() if variable.by_label or variable.digits}
    # Stata's encode numbers the names that a file happens to have. So where some labels fit, codes would mislead.
    if not coded or (found and any(variable.by_label for variable in variables.values())):
        return keys
    reader.by_code = coded
    codes = np.asarray(row_keys(reader, options.id, options.cluster))
    if _are_recorded(codes, record).sum() > found:
        reader.notes.append(f"The units were found by the codes of {', '.join(options.key_columns())}.")
        return codes
    reader.by_code = set()
    return keys


def places(units: Units, record: Record) -> Ints:
    """Where each recorded unit is among the file's, or -1."""
    if record.units is not None and units.names is not None:
        unclaimed = {name: place for place, name in enumerate(units.names)}
        found = np.array([unclaimed.pop(unguarded(name), -1) for name in record.units])
        if unclaimed:
            raise InputError(
                f"These were never assigned: {listed(unclaimed)}. Check the design, and that no ID lost digits. "
                "If they are not in the experiment, leave them out with --where."
            )
        return found
    n = len(record.treatment)
    if len(units) != n or not all(map(units.reader.places, ADDED)):
        raise InputError(
            f"The assignment has no IDs, so the file needs its {n} rows in order, with treatment and group."
        )
    return np.arange(n)
