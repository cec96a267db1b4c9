"""What calamine, which reads a workbook's values quickly, does not tell: formats, errors and uncalculated formulas."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from runners.files.rows import HEAD
from simstudy.errors import InputError

Place = tuple[int, int]  # A row and a column, from 0.
MOST_CELLS = 100_000_000
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d+)"')
_FILLED_CELL = re.compile(rb'c r="([A-Z]{1,3})(\d+)"[^>/]*>')
_ERROR = re.compile(rb"""\st=["']e["']""")
_NO_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f [^>]*/>)\s*+(?!<(?:\w+:)?v>[^<])")


@dataclass
class Details:
    formats: dict[Place, str] = field(default_factory=dict)  # Of the first rows only.
    errors: dict[Place, str] = field(default_factory=dict)
    uncalculated: list[Place] = field(default_factory=list)


def check_extent(archive: zipfile.ZipFile) -> None:
    """calamine makes room for every cell up to the farthest, and ends the process if there is none."""
    from openpyxl.utils import column_index_from_string

    for name in _sheet_files(archive):
        with archive.open(name) as sheet:
            stated = _DIMENSION.search(sheet.read(2000))
        if stated and column_index_from_string(stated[1].decode()) * int(stated[2]) <= MOST_CELLS:
            continue
        columns = set()
        last_row = 0
        for found in _FILLED_CELL.finditer(archive.read(name)):  # Cells that only have a format take no room.
            columns.add(found[1])
            last_row = int(found[2])
        last_column = max(columns, key=lambda letters: (len(letters), letters), default=b"A").decode()
        if column_index_from_string(last_column) * last_row > MOST_CELLS:
            raise InputError(f"A sheet reaches to column {last_column} and row {last_row}. Delete the stray cells.")


def _sheet_files(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if "worksheets/" in name and name.endswith(".xml")]


def read_details(content: bytes, archive: zipfile.ZipFile, sheet: str, first_row: int) -> Details:
    """Of an .xlsx file. openpyxl is slow, so it reads every row only if a search of the XML finds a reason to."""
    has_errors = False
    lacks_values = False
    for name in _sheet_files(archive):
        xml = archive.read(name)
        has_errors |= bool(_ERROR.search(xml))
        lacks_values |= bool(_NO_VALUE.search(xml))
    formulas = set()
    if lacks_values:
        formulas = {place for place, cell in _cells(content, sheet, None, values=False) if cell.data_type == "f"}
    details = Details()
    last_row = None if has_errors or lacks_values else first_row + HEAD
    for place, cell in _cells(content, sheet, last_row, values=True):
        if cell.data_type == "e" and cell.value:
            details.errors[place] = cell.value
        elif cell.value is None and place in formulas and cell.data_type == "n":  # And not the empty text "".
            details.uncalculated.append(place)
        elif place[0] < first_row + HEAD and cell.data_type in "nd" and cell.value is not None:
            details.formats[place] = cell.number_format
    return details


def _cells(content: bytes, sheet: str, last_row: int | None, values: bool) -> Iterator[tuple[Place, Any]]:
    """With the formulas' stored `values`, or else the formulas themselves."""
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions that it would not write back.
        table = load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)[sheet]
        table.reset_dimensions()  # Some programs state a wrong size.
        for i, row in enumerate(table.iter_rows(max_row=last_row)):
            for j, cell in enumerate(row):
                yield (i, j), cell
