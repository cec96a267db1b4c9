"""Dates as numbers: days since 1 January 1970, with the time of day as a fraction."""

import re
from datetime import date

import numpy as np
import pandas as pd

from simstudy import values
from simstudy.arrays import Floats
from simstudy.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
SAMPLE = 200  # Cells that a column is judged from, before all of them are read.
_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NUMBERS = {name[:length]: number for number, name in enumerate(_MONTHS, 1) for length in (3, 4, 9)}
_NAME = rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_TIME = (
    r"(?:[t, ]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>am|pm)?"
    r" ?(?:z|utc|gmt|(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_FORMS = [
    re.compile(_WEEKDAY + form + _TIME)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}[- ]{_DAY}[-, ]+{_YEAR}",
        # The order of the rest is not known. 1.2.10 is more likely a version or a code, and matches none.
        r"(?P<first>\d\d?)[-/.](?P<middle>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<first>\d\d?)/(?P<middle>\d\d?)/(?P<year>\d\d)",
        r"(?P<first>\d\d)(?:(?P<dash>-)|\.)(?P<middle>\d\d)[-.](?P<year>\d\d)",
    )
]
Parts = dict[str, str]  # The groups of one of the forms.


def _parts(text: str) -> Parts | None:
    for form in _FORMS:
        found = form.fullmatch(text)
        if found:
            return found.groupdict("")
    return None


def is_date(text: str) -> bool:
    """Whether a folded cell has the form of a date."""
    return _parts(text) is not None


def days(column: pd.Series, order: str | None) -> Floats | None:
    """NaN where missing, or None if these are no dates. Without an `order`, the dates must allow only one."""
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    if not _mostly_dates(column):
        return None
    index, texts = values.distinct(column, values.fold)
    parts = {text: _parts(text) for text in texts if text not in values.MISSING}
    readings = [_reading(parts, candidate) for candidate in _candidates(parts, order)]
    complete = [reading for reading in readings if None not in reading.values()]
    if not complete:
        best = max(readings, key=lambda reading: sum(value is not None for value in reading.values()))
        row = int(np.argmax(np.array([best.get(text, 0) is None for text in texts])[index]))
        raise InputError(
            f"Column {column.name!r} holds dates, but data row {column.index[row] + 1} has {column.iloc[row]!r}. "
            "Correct it or leave it empty. If the column holds categories, name it with --categorical."
        )
    doubtful = [text for text in parts if any(reading[text] != complete[0][text] for reading in complete)]
    if doubtful:
        raise InputError(
            f"Column {column.name!r} has the date {doubtful[0]!r}, whose day and month could be either way round. "
            "Say which with --dates dmy, --dates mdy or --dates ymd (dates= of read_table in Python)."
        )
    return np.array([complete[0].get(text, np.nan) for text in texts], float)[index]


def _mostly_dates(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    filled = column.dropna()
    if isinstance(column.dtype, pd.StringDtype):
        filled = filled[filled != ""]
    evenly_spaced = filled.iloc[:: max(1, len(filled) // SAMPLE)]
    texts = [text for text in values.labels(evenly_spaced) if text]
    return sum(map(is_date, texts)) > len(texts) / 2


def _candidates(parts: dict[str, Parts | None], order: str | None) -> list[str]:
    if not any(found and "first" in found for found in parts.values()):
        return ["ymd"]
    if order is not None:
        return [order]
    if any(found and found.get("dash") for found in parts.values()):
        return list(ORDERS)
    return ["dmy", "mdy"]


def _reading(parts: dict[str, Parts | None], order: str) -> dict[str, float | None]:
    ordered = {text: _in_order(found, order) for text, found in parts.items() if found}
    years = _full_years({found["year"] for found in ordered.values()})
    return {text: _number(ordered[text], years) if text in ordered else None for text in parts}


def _in_order(parts: Parts, order: str) -> Parts:
    if "first" not in parts:
        return parts
    if order == "dmy":
        return {**parts, "day": parts["first"], "month": parts["middle"]}
    if order == "mdy":
        return {**parts, "month": parts["first"], "day": parts["middle"]}
    return {**parts, "year": parts["first"], "month": parts["middle"], "day": parts["year"]}


def _full_years(written: set[str]) -> dict[str, int]:
    """Years of two digits get the centuries that keep them closest together, with the last from 1960 to 2059."""
    years = {text: int(text) for text in written}
    short = sorted(year for text, year in years.items() if len(text) <= 2)
    if not short:
        return years
    gaps = np.diff([*short, short[0] + 100])
    last = short[int(np.argmax(gaps))]
    last += 2000 if last < 60 else 1900
    return {text: last - (last - year) % 100 if len(text) <= 2 else year for text, year in years.items()}


def _number(parts: Parts, years: dict[str, int]) -> float | None:
    month = _MONTH_NUMBERS.get(parts["month"]) or int(parts["month"])
    try:
        day = date(years[parts["year"]], month, int(parts["day"])).toordinal() - _EPOCH
    except ValueError:
        return None
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    zone = 60 * int(parts["zone_hours"] or 0) + int(parts["zone_minutes"] or 0)
    minutes = 60 * hour + int(parts["minute"] or 0) + (zone if parts["sign"] == "-" else -zone)
    return day + (60 * minutes + float(parts["second"] or 0)) / 86_400
