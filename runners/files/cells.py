"""The kinds of cell in a workbook, and the way back from a cell's text to its value."""

import re
from collections.abc import Callable, Collection
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

import pandas as pd

from simstudy.values import SHEET_ERROR


class SheetError(str):
    """Such as #DIV/0!, as opposed to a text that says so."""


class Kind(NamedTuple):
    types: tuple[type, ...]
    spelling: re.Pattern[str]  # Of its values, as `cell_text` writes them.
    value: Callable[[str], Any]


def _date(text: str) -> date:
    return datetime.fromisoformat(text) if "T" in text else date.fromisoformat(text)


def _duration(text: str) -> timedelta:
    return pd.Timedelta(text.replace(",", "")).to_pytimedelta()


_CLOCK = r"\d?\d:\d\d:\d\d(\.\d+)?"
KINDS = {
    "number": Kind((int, float), re.compile(r"-?\d+([.,]\d+)?(e[+-]\d+)?"), lambda text: float(text.replace(",", "."))),
    "boolean": Kind((bool,), re.compile("True|False"), lambda text: text == "True"),
    "date": Kind((date, datetime), re.compile(rf"\d{{4}}-\d\d-\d\d(T{_CLOCK})?"), _date),
    "duration": Kind((timedelta,), re.compile(rf"(-?\d+ days?, )?{_CLOCK}"), _duration),
    "time": Kind((time,), re.compile(_CLOCK), time.fromisoformat),
    "error": Kind((SheetError,), SHEET_ERROR, SheetError),
}


def kinds_of(types: Collection[type]) -> list[str]:
    return [name for name, kind in KINDS.items() if any(found in kind.types for found in types)]


def cell_value(text: str, kinds: Collection[str]) -> Any:
    """The value of the first of these kinds that is spelt so, or else the text."""
    for name in kinds:
        if name in KINDS and KINDS[name].spelling.fullmatch(text):
            try:
                return KINDS[name].value(text)
            except ValueError:  # Such as 2024-02-31.
                continue
    return text
