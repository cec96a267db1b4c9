"""Writing tables, so that they read back as they were and no spreadsheet runs a cell as a formula."""

import codecs
import re
from collections.abc import Collection
from dataclasses import replace
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from runners.files.exported import Exported, common_type, exported_columns, is_missing
from runners.files.safely import write_text
from simstudy.errors import InputError
from simstudy.reading.codebook import attach, gap_letters
from simstudy.values import cell_text

SUFFIXES = (".csv", ".tsv", ".xlsx", ".dta", ".parquet")
BLOCK = 20_000  # Rows turned into text at a time.
# What a spreadsheet would run. A signed number, or a lone dash, is harmless.
FORMULA = r"^\s*(?:[=@]|[+-].*[^\d\s.,%eE+-]|[+-].*\d\s*[+-])"
PLAIN = r"^(-?[0-9.]*|\w[\w. -]*)$"  # Cells that need neither quotes nor a guard against running as a formula.


def as_text(cell: Any) -> Any:
    """An apostrophe makes a spreadsheet show a cell that it would otherwise run."""
    if isinstance(cell, str) and re.search(FORMULA, cell):
        return "'" + cell
    return cell


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    """For small tables of results."""
    guarded = frame.map(as_text).rename(columns=as_text)
    text = guarded.to_csv(index=False, lineterminator="\n")
    write_text(path, text if text.isascii() else "\ufeff" + text)  # Excel takes a file without it for Windows-1252.


def write_table(frame: pd.DataFrame, path: Path, sheet: str, keys: Collection[int] = ()) -> None:
    """A user's own table, in the format that the path's suffix names.

    `sheet` is for a workbook. `keys` has the places of the columns that name units or categories.
    """
    suffix = path.suffix.lower()
    columns = list(exported_columns(frame, keys))
    if suffix == ".parquet":
        _write_parquet(frame, columns, path)
    elif suffix == ".xlsx":
        from runners.files.write_workbook import write_workbook  # openpyxl is slow to import.

        write_workbook(columns, path, sheet)
    elif suffix == ".dta":
        from runners.files.write_stata import write_stata

        write_stata(columns, path)
    else:
        coded = pd.concat([column.coded() for column in columns], axis=1).set_axis(frame.columns, axis=1)
        delimiter = ";" if frame.attrs.get("delimiter") == ";" else ","
        _write_delimited(coded, path, "\t" if suffix == ".tsv" else delimiter)


def _write_parquet(frame: pd.DataFrame, columns: list[Exported], path: Path) -> None:
    """pandas stores the frame's `attrs` too, and with them its labels."""
    if frame.columns.duplicated().any():
        raise InputError("Parquet cannot hold two columns of one name. Rename one, or write CSV.")
    frame = frame.reset_index(drop=True)
    codebook = {}
    for place, column in enumerate(columns):
        variable = column.variable
        if variable.kinds and not variable.digits:
            frame.isetitem(place, _with_one_type(column).array)
        letters = gap_letters(column.column, variable)
        gaps = {}
        if letters.any():
            letters[(letters == "") & column.column.isna()] = "."
            gaps = {letter: np.flatnonzero(letters == letter).tolist() for letter in set(letters) - {""}}
        codebook[column.name] = replace(variable, gaps=gaps, merged=[], headings=[], uncalculated="")
    attach(frame, codebook)
    with path.open("wb") as file:  # Arrow would take a path with a colon for a web address.
        frame.to_parquet(file, index=False)


def _with_one_type(column: Exported) -> pd.Series:
    """A workbook's column. It stays text if its cells are of several kinds."""
    cells = column.typed(column.column)
    kind = common_type(cells)
    present = [None if is_missing(cell) else cell for cell in cells]
    if kind is bool:
        return pd.Series(present, dtype="boolean")
    if kind is Real:
        are_whole = all(cell is None or (cell % 1 == 0 and abs(cell) <= 2**53) for cell in present)
        return pd.Series(present, dtype="Int64" if are_whole else float)
    if kind is date:
        return pd.Series(np.array(present, "datetime64[us]"))
    return column.column


def _write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    """Arrow's own writer would put quotes around every cell, and Python's is several times as slow."""
    blocks = [(delimiter.join(_field(str(name), delimiter) for name in frame.columns) + "\r\n").encode()]
    for start in range(0, len(frame), BLOCK):
        columns = [_fields(column, delimiter) for _, column in frame.iloc[start : start + BLOCK].items()]
        blocks.append(("\r\n".join(pc.binary_join_element_wise(*columns, delimiter).to_pylist()) + "\r\n").encode())
    with path.open("wb") as file:
        if not all(block.isascii() for block in blocks):
            file.write(codecs.BOM_UTF8)
        file.writelines(blocks)


def _field(text: str, delimiter: str) -> str:
    text = as_text(text)
    if any(mark in text for mark in (delimiter, '"', "\r", "\n")):
        return '"' + text.replace('"', '""') + '"'
    return text


def _fields(column: pd.Series, delimiter: str) -> pa.Array:
    if isinstance(column.dtype, pd.StringDtype):
        cells = column.fillna("")
    else:  # A float32 is written with all the digits of its float64 value, so that it reads back the same.
        cells = list(map(cell_text, column.tolist()))
    texts = pa.table({"cells": cells})[0].cast(pa.string()).combine_chunks()
    odd = pc.invert(pc.match_substring_regex(texts, PLAIN))
    fields = [_field(text, delimiter) for text in texts.filter(odd).to_pylist()]
    return pc.replace_with_mask(texts, odd, pa.array(fields, pa.string()))
