"""Conditions such as visit=2, which pick rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy import values
from simstudy.errors import InputError, listed
from simstudy.reading.codebook import Variable, as_stored

Conditions = str | Sequence[Any] | Mapping[str, Any] | None


class Condition(NamedTuple):
    """Rows whose `column` has one of the `levels`, or none of them if `negated`."""

    column: str
    levels: list[str]
    negated: bool = False

    def __str__(self) -> str:
        return f"{self.column}{'!=' if self.negated else '='}{','.join(self.levels)}"


def conditions(where: Conditions) -> list[Condition]:
    """From "visit=2", "arm=A,B", "site!=pilot", a list of such, or a mapping from columns to levels."""
    if where is None:
        return []
    if isinstance(where, Mapping):
        return [Condition(str(name), _texts(levels)) for name, levels in where.items()]
    return [_parse(item) for item in (where if isinstance(where, list | tuple) else [where])]


def _texts(levels: Any) -> list[str]:
    return [values.cell_text(level) for level in (levels if pd.api.types.is_list_like(levels) else [levels])]


def _parse(item: Any) -> Condition:
    if isinstance(item, Condition):
        return item
    column, equals, level = str(item).partition("=")
    if not isinstance(item, str) or not equals or column.endswith(("<", ">")):
        raise InputError(f"A condition is COLUMN=VALUE or COLUMN!=VALUE, such as visit=2; got {str(item)[:60]!r}.")
    return Condition(column.removesuffix("!").strip(), [level.removeprefix("=").strip()], column.endswith("!"))


def has_level(column: pd.Series, variable: Variable, level: str) -> np.ndarray:
    """Which rows have the label `level`, or else that code. Case and spacing do not count."""
    wanted = _comparable(pd.Series([level], dtype=object))[0]
    found = _comparable(column) == wanted
    is_a_label = wanted in map(values.fold, variable.labels.values())
    if found.any() or (variable.by_label and is_a_label):
        return found
    codes = [code for code, label in variable.labels.items() if values.fold(label) == wanted]
    return np.isin(_comparable(as_stored(column, variable)), codes or [wanted])


def _comparable(column: pd.Series) -> np.ndarray:
    """Stata has no true and false, and stores them as 1 and 0."""
    labels = values.labels(column)
    labels[labels == "true"] = "1"
    labels[labels == "false"] = "0"
    return labels


def meets(column: pd.Series, variable: Variable, condition: Condition) -> tuple[np.ndarray, list[str]]:
    """Which rows meet the condition, and its levels that no row has. Commas part levels, unless a cell has them too."""
    found = np.zeros(len(column), bool)
    absent = []
    for level in condition.levels:
        parts = [level] if has_level(column, variable, level).any() else level.split(",")
        for part in parts:
            rows = has_level(column, variable, part)
            found |= rows
            if not rows.any():
                absent.append(part)
    return found != condition.negated, absent


def no_such_level(column: pd.Series, level: str) -> InputError:
    levels = sorted(set(values.identifiers(column)))
    return InputError(f"No row has {level!r} in column {column.name!r}, which holds: {listed(levels)}.")
