"""Writing tables, so that they read back as they were and no spreadsheet runs a cell as a formula."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from runners.files.safely import write_text
from simstudy.errors import InputError
from simstudy.values import cell_text, parse_number

SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
EXCEL_ROWS = 1_048_575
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
    write_text(path, guarded.to_csv(index=False, lineterminator="\n"))


def write_table(frame: pd.DataFrame, path: Path, sheet: str) -> None:
    """A user's own table, in the format that the path's suffix names. `sheet` is for a workbook."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        if frame.columns.duplicated().any():
            raise InputError("Parquet cannot hold two columns of one name. Rename one, or write CSV.")
        frame.to_parquet(path, index=False)
    elif suffix == ".xlsx":
        _write_workbook(frame, path, sheet)
    elif suffix == ".tsv":
        _write_delimited(frame, path, "\t")
    elif frame.attrs.get("delimiter") == ";":
        _write_delimited(frame, path, ";")
    else:
        _write_delimited(frame, path, ",")


def _write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    """Arrow's own writer would put quotes around every cell, and Python's is several times as slow."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(delimiter.join(_field(str(name), delimiter) for name in frame.columns) + "\r\n")
        for start in range(0, len(frame), BLOCK):
            columns = [_fields(column, delimiter) for _, column in frame.iloc[start : start + BLOCK].items()]
            file.write("\r\n".join(pc.binary_join_element_wise(*columns, delimiter).to_pylist()) + "\r\n")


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


def _write_workbook(frame: pd.DataFrame, path: Path, sheet_name: str) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) > EXCEL_ROWS:
        raise InputError(f"A workbook holds at most {EXCEL_ROWS:,} rows. Write CSV or Parquet.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet(sheet_name)
    points_are_decimal = frame.attrs.get("decimal", ".") == "."

    def cell(value: object) -> object:
        text = cell_text(value)
        if not text:
            return None
        number = _safe_number(text, points_are_decimal or not isinstance(value, str))
        if number is not None:
            return number
        result = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
        result.data_type = "s"
        return result

    for row in [frame.columns, *frame.itertuples(index=False)]:
        sheet.append([cell(value) for value in row])
    book.save(path)


def _safe_number(text: str, points_are_decimal: bool) -> float | None:
    """The number, only where Excel, with its 15 digits, gives back the same text, and a point is a decimal one."""
    try:
        number = float(text)
    except ValueError:
        return None
    if not np.isfinite(number) or f"{number:.15g}" != text:
        return None
    if points_are_decimal or parse_number(text, ",") in (None, number):
        return number
    return None
