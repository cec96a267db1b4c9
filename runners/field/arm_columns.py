"""The columns that hold each unit's arm: writing them, and reading them back."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from runners.results.record import Record
from simstudy import values
from simstudy.arms import Arms, factorial, read_arms
from simstudy.arrays import Floats, Ints
from simstudy.errors import InputError, listed
from simstudy.frames import FrameReader
from simstudy.reading.arms import control_by_name
from simstudy.reading.codebook import Variable, attach, codebook_of
from simstudy.reading.conditions import has_level, no_such_level

TINY_ARM = 0.1  # Of the largest.


class ArmOfRow(NamedTuple):
    """`number` is NaN where a row has no arm. `arms` is None for a treated and a control arm."""

    number: Floats
    arms: Arms | None


def with_arms(frame: pd.DataFrame, arms: Arms | None, treatment: Ints, group: Ints) -> pd.DataFrame:
    if arms is None:
        return frame.copy().assign(treatment=treatment, group=group)
    result = frame.copy()
    result["treatment"] = np.array(arms.names, object)[treatment]
    for factor, has_it in zip(arms.factors, arms.has_factor().T, strict=True):
        result[factor] = has_it[treatment]
    result["group"] = group
    attach(result, codebook_of(result) | {"treatment": Variable(kinds=["text"])})  # Even a label such as 1.
    return result


def recorded_arm(reader: FrameReader, record: Record) -> Floats:
    """From the column `treatment`."""
    arms = record.options.named_arms()
    if arms is None:
        return reader.binary("treatment")
    number_of = {"": np.nan} | dict(zip(values.labels(pd.Series(arms.names)), range(len(arms)), strict=True))
    labels = values.labels(reader.cells("treatment"))
    unknown = set(labels) - number_of.keys()
    if unknown:
        raise InputError(
            f"Column 'treatment' has {listed(sorted(unknown))}, but the arms are {listed(arms.names, 16)}."
        )
    return np.array([number_of[label] for label in labels], float)


def arm_from_labels(reader: FrameReader, name: str, control: object) -> ArmOfRow:
    """The control comes first, and the others in the order of their codes or their labels."""
    column = reader.column(name)
    labels = values.labels(column)
    levels = set(labels) - {""}
    if len(levels) <= 2 or levels <= {"0", "1", "yes", "no", "true", "false", "treated", "treatment", "control"}:
        return ArmOfRow(reader.treatment(name, control), None)
    spelling = dict(zip(labels[::-1], values.identifiers(column)[::-1], strict=True))
    shown = listed(spelling[level] for level in sorted(levels))
    if control is None:
        named = {control_by_name({level, "another arm"}) for level in levels} - {None}
        if len(named) != 1:
            raise InputError(
                f"Column {name!r} must be binary, or else have a control arm. It holds: {shown}. Which is the control "
                "arm? Name it with --control (control= in Python)."
            )
        first = named.pop()
        reader.notes.append(f"In {name}, {first!r} counts as the control arm.")
    else:
        is_control = has_level(column, reader.described(name)[1], values.cell_text(control)) & (labels != "")
        if not is_control.any():
            raise no_such_level(column, values.cell_text(control))
        first = labels[is_control][0]
    order = sorted(levels, key=lambda level: (values.parse_number(level, ".") or 0, level))
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = list(
            dict.fromkeys(level for level in values.labels(pd.Series(column.cat.categories)) if level in levels)
        )
    order.sort(key=lambda level: level != first)
    arms = read_arms([values.without_zeros(spelling[level]) for level in order])
    number = pd.Series(labels).map(dict(zip(order, range(len(order)), strict=True))).to_numpy(float)
    _note_sizes(reader, name, arms, np.bincount(number[~np.isnan(number)].astype(np.int64)))
    return ArmOfRow(number, arms)


def _note_sizes(reader: FrameReader, name: str, arms: Arms, rows: Ints) -> None:
    """A typo or a missing code would otherwise pass for an arm."""
    sizes = ", ".join(f"{label}: {count}" for label, count in zip(arms.names, rows, strict=True))
    reader.notes.append(f"The rows in each arm of {name} are {sizes}.")
    if rows.min() < TINY_ARM * rows.max():
        label = arms.names[rows.argmin()]
        reader.notes.append(
            f"Warning: Only {rows.min()} row(s) have {label!r}, which counts as an arm. If it is a typo or a code, "
            f"correct it, or add --missing {name}={label}."
        )


def arm_from_factors(reader: FrameReader, factors: list[str]) -> ArmOfRow:
    arms = factorial(factors)
    number = np.column_stack([reader.binary(name) for name in factors]) @ 2.0 ** np.arange(len(factors))
    empty = set(range(len(arms))) - set(number)
    if empty:
        raise InputError(
            f"A factorial design needs every combination, but no row has {listed(arms.names[a] for a in empty)}."
        )
    return ArmOfRow(number, arms)
