"""Writing a Stata file with the input's types, labels, formats and missing codes.

pandas writes it, in format 118 (Stata 14 and later). It has no way to set a display format or to write .a to .z, so
those are put into its bytes afterwards. pyreadstat has both, but stores every byte and int as a long.
"""

import io
import re
import struct
import warnings
from collections.abc import Iterable
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.io.stata import StataParser

from runners.files.exported import Exported, common_type, fits_a_clock, is_missing
from runners.files.labelled import GAP_CODES
from simstudy import values
from simstudy.errors import InputError
from simstudy.reading.codebook import as_stored, gap_letters

LONGEST_NAME = 32
LONGEST_TITLE = 80
FORMAT_BYTES = 57
STRL = 32768  # The type of a string too long to be stored in its row, which has 8 bytes that point to it.


class Storage(NamedTuple):
    """A numeric type. Read as a whole number, the missing value "." is `missing`, and each letter adds `step`."""

    code: int
    size: int
    missing: int
    step: int


_STORAGE = {
    "int8": Storage(65530, 1, 101, 1),
    "int16": Storage(65529, 2, 32_741, 1),
    "int32": Storage(65528, 4, 2_147_483_621, 1),
    "float32": Storage(65527, 4, 0x7F00_0000, 0x800),
    "float64": Storage(65526, 8, 0x7FE0_0000_0000_0000, 0x100_0000_0000),
}


class Stored(NamedTuple):
    """One column, ready to be written."""

    cells: pd.Series
    labels: dict[int, str]
    display: str
    letters: np.ndarray | None = None


def write_stata(columns: Iterable[Exported], path: Path) -> None:
    columns = list(columns)
    names = _legal_names([column.name for column in columns])
    stored = {name: _stored(column) for name, column in zip(names, columns, strict=True)}
    titles = {name: _title(name, column) for name, column in zip(names, columns, strict=True)}
    frame = pd.DataFrame({name: column.cells for name, column in stored.items()})
    labels = {name: column.labels for name, column in stored.items() if column.labels}
    file = io.BytesIO()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame.to_stata(
                file, write_index=False, version=118, byteorder="little", variable_labels=titles, value_labels=labels
            )
    except ValueError as error:
        raise InputError(f"Stata cannot hold this table: {error} Write CSV or Parquet.") from None
    path.write_bytes(_with_formats_and_letters(bytearray(file.getvalue()), list(stored.values())))


def _legal_names(names: list[str]) -> list[str]:
    """A name that Stata allows is kept. Any other is changed as little as will do."""
    reserved = set(StataParser().RESERVED_WORDS)

    def legal(name: str) -> str:
        name = re.sub(r"[^\w]|[\x80-\xbf]", "_", name.strip())
        if not name or name[0].isdigit() or name in reserved or re.fullmatch(r"str\d+", name):
            name = f"_{name}"
        return name[:LONGEST_NAME]

    unchanged = {name for name in names if legal(name) == name}
    chosen: dict[str, None] = {}
    for name in names:
        candidate = legal(name)
        number = 1
        while candidate in chosen or (candidate != name and candidate in unchanged):
            number += 1
            candidate = f"{legal(name)[: LONGEST_NAME - 5]}_{number}"
        chosen[candidate] = None
    return list(chosen)


def _title(name: str, column: Exported) -> str:
    """A name that had to be changed is kept here, where the reader finds it."""
    if name != column.name:
        return column.name[:LONGEST_TITLE]
    return next(filter(None, [column.variable.title, *column.variable.headings[:1]]), "")[:LONGEST_TITLE]


def _stored(column: Exported) -> Stored:
    variable = column.variable
    source = column.column
    labels = {GAP_CODES.get(code) or _whole(code): label for code, label in variable.labels.items()}
    if variable.by_label and None not in labels:
        source = as_stored(source, variable)
    elif isinstance(source.dtype, pd.CategoricalDtype):
        labels = dict(enumerate(map(values.cell_text, source.cat.categories), 1))
        source = (source.cat.codes.astype(float) + 1).mask(source.isna())
    whole_labels = {code: label for code, label in labels.items() if code is not None}
    letters = gap_letters(column.column, variable)

    cells = column.typed(source)
    kind = common_type(cells)
    display = variable.display
    present = [cell for cell in cells if not is_missing(cell)]
    if kind is date and all(map(fits_a_clock, present)):
        moments = pd.Series(np.array([None if is_missing(cell) else cell for cell in cells], "datetime64[ms]"))
        if not re.match(r"%-?(t[cdwmqhy]|d)", display):
            display = "%td" if (moments.dt.normalize() == moments).sum() == len(present) else "%tc"
        numbers = _elapsed(moments, display)
    elif _are_numbers(kind, present) or (not present and (variable.storage or source.dtype.kind == "f")):
        numbers = np.array([np.nan if is_missing(cell) else cell for cell in cells], float)
        if variable.digits:
            display = f"%0{variable.digits}.0f"
        if re.match(r"%.*s$", display):
            display = ""
    else:
        texts = pd.Series([values.cell_text(cell) for cell in column.column.tolist()], dtype=object)
        return Stored(texts, {}, display if display.endswith("s") else "")
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and values.STATA_GAP.fullmatch(cell.strip()):
            letters[row] = cell.strip()
    return Stored(_narrowest(numbers, variable.storage or source.dtype.name.lower()), whole_labels, display, letters)


def _whole(code: str) -> int | None:
    """Stata labels whole numbers only."""
    return int(code) if re.fullmatch(r"-?(0|[1-9]\d{0,9})", code) and abs(int(code)) < 2**31 else None


def _are_numbers(kind: type | None, present: list[Any]) -> bool:
    """Not IDs with more digits than a double holds."""
    return kind in (bool, Real) and not any(isinstance(cell, int) and abs(cell) > 2**53 for cell in present)


def _elapsed(moments: pd.Series, display: str) -> np.ndarray:
    """Stata counts milliseconds, days, weeks, months, quarters or half-years from 1960, or else gives the year."""
    unit = re.sub(r"%-?t?", "", display)[0]
    if unit in "cd":
        step = np.timedelta64(1, "ms" if unit == "c" else "D")
        return (moments.to_numpy() - np.datetime64("1960-01-01")) / step
    years = moments.dt.year.to_numpy(float)
    if unit == "y":
        return years
    if unit == "w":
        return 52 * (years - 1960) + np.minimum((moments.dt.day_of_year.to_numpy(float) - 1) // 7, 51)
    months = 12 * (years - 1960) + moments.dt.month.to_numpy(float) - 1
    return months // {"m": 1, "q": 3, "h": 6}[unit]


def _narrowest(numbers: np.ndarray, wanted: str) -> pd.Series:
    """In the `wanted` type if that holds them exactly, and otherwise in the smallest that does."""
    present = numbers[~np.isnan(numbers)]
    with np.errstate(over="ignore"):
        if wanted == "float64" or (wanted == "float32" and (present.astype(np.float32) == present).all()):
            return pd.Series(numbers.astype(wanted))
    for name in (wanted, "int8", "int16", "int32"):
        if name.startswith("int") and name in _STORAGE:
            is_within = (present > np.iinfo(name).min) & (present < _STORAGE[name].missing)
            if (is_within & (present == np.round(present))).all():
                return pd.Series(numbers).astype(name.title())
    return pd.Series(numbers)


def _with_formats_and_letters(content: bytearray, columns: list[Stored]) -> bytearray:
    """The file's <map> gives the place of each of its sections, in an order that the format fixes."""
    sections = struct.unpack_from("<14Q", content, content.index(b"<map>") + len(b"<map>"))
    types = struct.unpack_from(f"<{len(columns)}H", content, sections[2] + len(b"<variable_types>"))
    formats = sections[5] + len(b"<formats>")
    data = sections[9] + len(b"<data>")
    numeric = {storage.code: storage for storage in _STORAGE.values()}
    sizes_by_type = {STRL: 8} | {code: storage.size for code, storage in numeric.items()}
    sizes = [sizes_by_type.get(code, code) for code in types]  # Any other string's type is its length.
    row_size = sum(sizes)
    for j, column in enumerate(columns):
        if column.display:
            start = formats + j * FORMAT_BYTES
            content[start : start + FORMAT_BYTES] = column.display.encode()[: FORMAT_BYTES - 1].ljust(
                FORMAT_BYTES, b"\0"
            )
        if column.letters is None:
            continue
        storage = numeric[types[j]]
        first = data + sum(sizes[:j])
        for row in np.flatnonzero(column.letters).tolist():
            stored = storage.missing + storage.step * (ord(column.letters[row][1]) - ord("a") + 1)
            start = first + row * row_size
            content[start : start + storage.size] = stored.to_bytes(storage.size, "little")
    return content
