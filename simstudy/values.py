"""Reading the cells of one column as people type them."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from simstudy.arrays import Floats
from simstudy.errors import InputError

MISSING = frozenset(
    [
        "",
        ".",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "?",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "<na>",
        "#n/a",
        "#na",
        "null",
        "\\n",
        "missing",
    ]
)
YES_NO = {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0, "true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0}
STATA_GAP = re.compile(r"\.[a-z]")  # Stata's missing values that carry a reason.
SHEET_ERROR = re.compile(r"#(div/0!|value!|ref!|name\?|num!|null!|n/a|spill!|calc!|error!)|err:\d+", re.IGNORECASE)
_SPACES = re.compile("[ \u00a0\u2009\u202f'\u2019]")
_CURRENCY = re.compile("[$\u20ac\u00a3\u00a5\u20b9]")
_GUARD = re.compile(r"^'(?=\s*[=+\-@])")
_WHOLE_WITH_ZEROS = re.compile(r"^(-?\d+)[.,]0{1,2}$")  # As a label, 3.0 is 3.
_OTHER_MARK = {".": ",", ",": "."}  # It separates thousands.
_EXPONENT = r"(e[+-]?\d+)?"
_NUMBER = {
    ".": re.compile(r"[+-]?((\d+|[1-9]\d{0,2}([,_]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?|\.\d+)" + _EXPONENT),
    ",": re.compile(r"[+-]?((\d+|[1-9]\d{0,2}([._]\d{3})+)(,\d*)?|,\d+)" + _EXPONENT),
}


def parse_number(text: str, decimal: str) -> float | None:
    """A trimmed, lower-case cell under one decimal mark, or None if it is no number."""
    text = _CURRENCY.sub("", text).replace("\u2212", "-").strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    scale = 100 if text.endswith("%") else 1
    text = _SPACES.sub("_", text.removesuffix("%").strip())
    if not _NUMBER[decimal].fullmatch(text):
        return None
    plain = text.replace("_", "").replace(_OTHER_MARK[decimal], "").replace(decimal, ".")
    return float(plain) / scale


def cell_text(value: object) -> str:
    """A cell of a typed file, as a spreadsheet would show it."""
    if isinstance(value, np.ndarray):
        return str(value.tolist())
    if value is None or value is pd.NA or value is pd.NaT or value != value:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 1e17:
        return str(int(value))
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def distinct(column: pd.Series, clean: Callable[[str], str]) -> tuple[np.ndarray, list[str]]:
    """Each row's index into the distinct cleaned texts."""
    try:
        index, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:
        raise InputError(f"Column {column.name!r} holds lists or records. Split it into plain columns.") from None
    return index, [clean(cell_text(value)) for value in values.tolist()]


def unguarded(text: str) -> str:
    """Without outer spaces, and the apostrophe that keeps a spreadsheet from running a formula."""
    return _GUARD.sub("", text.strip()).strip()


def fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", unguarded(text)).split()).casefold()


def without_zeros(text: str) -> str:
    return _WHOLE_WITH_ZEROS.sub(r"\1", text)


def identifiers(column: pd.Series) -> np.ndarray:
    """Texts in which case and inner spacing count."""
    index, texts = distinct(column, unguarded)
    return np.array(texts, dtype=object)[index]


def labels(column: pd.Series) -> np.ndarray:
    """Category names, without regard to case and spacing. A missing one is ""."""
    index, texts = distinct(column, fold)
    names = ["" if text in MISSING else without_zeros(text) for text in texts]
    return np.array(names, dtype=object)[index]


def numbers(column: pd.Series, decimal: str | None = ".") -> Floats | None:
    """The column as numbers, with NaN where missing, or None if it is text.

    `decimal` settles cells such as 1,234 that both marks can read; with None they are refused.
    Messages take a row's number from the index, which counts from 0.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _from_text(column, decimal, yes_no_only=True)
    values: Floats | None = None
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float, na_value=np.nan)
    elif decimal == ".":
        values = plain_numbers(column)
    if values is None:
        values = _from_text(column, decimal)
    if values is not None and (np.abs(values) > 1e100).any():
        row = int(np.argmax(np.abs(values) > 1e100))
        raise InputError(
            f"Column {column.name!r} has {values[row]} in data row {column.index[row] + 1}. "
            "Correct it or leave it empty."
        )
    return values


def plain_numbers(column: pd.Series) -> Floats | None:
    """The fast path, for text that holds nothing but ordinary numbers."""
    if not isinstance(column.dtype, pd.StringDtype):
        return None
    try:
        return column.mask(column == "").astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
    except (ValueError, TypeError, ImportError):
        return None


def _from_text(column: pd.Series, decimal: str | None, yes_no_only: bool = False) -> Floats | None:
    index, texts = distinct(column, fold)
    present = {text for text in texts if text not in MISSING}
    if present <= YES_NO.keys():
        return np.array([YES_NO.get(text, np.nan) for text in texts])[index]
    if yes_no_only:
        return None
    readings = _readings(present, decimal)
    complete = [reading for reading in readings if None not in reading.values()]
    if len(complete) == 2 and complete[0] != complete[1]:
        example = min(text for text in present if complete[0][text] != complete[1][text])
        raise InputError(
            f"Column {column.name!r} has {example!r}, which depends on the decimal mark. "
            "Say which it is with --decimal . or --decimal , (decimal= in Python)."
        )
    if complete:
        return np.array([complete[0].get(text, np.nan) for text in texts], float)[index]

    best = max(readings, key=lambda reading: sum(value is not None for value in reading.values()))
    is_number = np.array([best.get(text) is not None for text in texts])[index]
    is_word = np.array([text in present for text in texts])[index] & ~is_number
    if is_number.sum() >= 0.25 * is_word.sum():
        row = int(np.argmax(is_word))
        raise InputError(
            f"Column {column.name!r} mixes numbers and text: data row {column.index[row] + 1} has "
            f"{column.iloc[row]!r}. Correct it, or name it with --missing if it stands for no answer. If the column "
            "holds categories, name it with --categorical."
        )
    return None


def _readings(texts: set[str], decimal: str | None) -> list[dict[str, float | None]]:
    """Each text's number under each decimal mark, or under `decimal` alone if that reads them all."""
    first_mark = "," if decimal == "," else "."
    second_mark = _OTHER_MARK[first_mark]
    first = {text: parse_number(text, first_mark) for text in texts}
    if decimal == first_mark and None not in first.values():
        return [first]
    return [first, {text: parse_number(text, second_mark) for text in texts}]
