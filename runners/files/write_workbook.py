"""Writing an Excel workbook, in which text stays text and no number loses a digit."""

import math
from collections.abc import Iterable
from datetime import date, time, timedelta
from numbers import Real
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles.numbers import is_date_format

from runners.files.cells import SheetError
from runners.files.exported import Exported, fits_a_clock
from simstudy.errors import InputError
from simstudy.values import cell_text

MOST_ROWS = 1_048_575
LONGEST_TEXT = 32_767
LARGEST_WHOLE = 10**15  # Excel shows 15 digits, and would turn the rest of an ID to zeros.


def write_workbook(columns: Iterable[Exported], path: Path, sheet_name: str) -> None:
    columns = list(columns)
    if len(columns[0].column) > MOST_ROWS:
        raise InputError(f"A workbook holds at most {MOST_ROWS:,} rows. Write CSV or Parquet.")
    cells = [column.typed(column.coded()) for column in columns]
    for column, found in zip(columns, cells, strict=True):
        if any(isinstance(cell, str) and len(cell) > LONGEST_TEXT for cell in found):
            raise InputError(f"Column {column.name!r} has more text in a cell than Excel holds. Write CSV or Parquet.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet(sheet_name)
    formats = [column.variable.cell_format for column in columns]
    sheet.append([_cell(sheet, column.name, "") for column in columns])
    for row in zip(*cells, strict=True):
        sheet.append([_cell(sheet, value, cell_format) for value, cell_format in zip(row, formats, strict=True)])
    book.save(path)


def _cell(sheet: Any, value: Any, cell_format: str) -> Any:
    if value is None or isinstance(value, bool):
        return value
    if _fits_as_a_number(value):
        cell = WriteOnlyCell(sheet, cell_text(value))  # openpyxl would write 16 digits, and 17 may be needed.
        cell.data_type = "n"
    elif isinstance(value, time | timedelta) or (isinstance(value, date) and value.year > 1900 and fits_a_clock(value)):
        cell = WriteOnlyCell(sheet, value)
    else:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", cell_text(value)))
        cell.data_type = "e" if isinstance(value, SheetError) else "s"
        return cell
    if cell_format and is_date_format(cell_format) == (cell.data_type == "d"):
        cell.number_format = cell_format
    return cell


def _fits_as_a_number(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) < LARGEST_WHOLE
    return isinstance(value, Real) and math.isfinite(value)
