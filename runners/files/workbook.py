"""A workbook's sheet as a table of text, with a codebook from which each cell's type can be restored."""

import io
import re
import zipfile
from collections import Counter
from dataclasses import replace
from typing import Any

import pandas as pd

from runners.files.cells import SheetError, cell_value, kinds_of
from runners.files.packed import ZIP
from runners.files.rows import HEAD, check_bytes, check_size, find_header, has_content, tabulate
from runners.files.sheet_details import Details, Place, check_extent, read_details
from simstudy.errors import InputError, check_choice, listed
from simstudy.reading.codebook import Codebook, Variable
from simstudy.values import cell_text


def read_workbook(content: bytes, name: str | None, decimal: str, notes: list[str]) -> tuple[pd.DataFrame, Codebook]:
    """Numeric cells are spelt with `decimal`, so that they read the same whichever mark the text cells use."""
    from python_calamine import CalamineWorkbook

    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(ZIP) else None
    if archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        check_extent(archive)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if name is None:
        name = _only_table(book)
    check_choice("sheet", name, book.sheet_names)
    table = book.get_sheet_by_name(name)
    check_size(table.height, table.width)
    if table.start is None:
        return pd.DataFrame(), {}
    details = _details(content, archive, name, table.start[0], notes)
    sheet = _Sheet(table, details, decimal)
    sheet.fill_merged(table.merged_cell_ranges or [], notes)

    frame, places, rows_above = tabulate(sheet.texts, notes, refuse_extra_cells=False)
    rows = sheet.rows_with_content[rows_above : rows_above + len(frame)]
    if details.errors:
        cells = (f"{_address(place)} ({error})" for place, error in details.errors.items())
        notes.append(f"{len(details.errors)} cell(s) hold an error, and count as missing: {listed(cells)}.")
    if details.uncalculated:
        notes.append(
            f"Warning: {len(details.uncalculated)} formula(s) have no stored value, and count as missing: "
            f"{listed(map(_address, details.uncalculated))}. Open the workbook in a spreadsheet program, and save it."
        )
    codebook = {}
    repeated = frame.columns.duplicated(keep=False)
    for j, place in enumerate(places):
        if not repeated[j]:
            variable = sheet.variable(place, rows)
            codebook[frame.columns[j]] = variable
            if variable.digits:
                frame.isetitem(j, pd.array([sheet.padded(i, place, variable.digits) for i in rows], "string[pyarrow]"))
    return frame, codebook


def _only_table(book: Any) -> str:
    """The name of the sheet that holds a table, or of the first if none does."""
    filled = []
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        if sheet.height > 1 and sheet.width > 1:
            filled.append(name)
    if len(filled) > 1:
        raise InputError(f"Several sheets hold tables: {', '.join(filled)}. Choose one with --sheet.")
    return filled[0] if filled else book.sheet_names[0]


def _details(content: bytes, archive: zipfile.ZipFile | None, sheet: str, first_row: int, notes: list[str]) -> Details:
    names = archive.namelist() if archive else []
    if archive and "xl/workbook.xml" in names:
        try:
            return read_details(content, archive, sheet, first_row)
        except MemoryError:
            raise
        except Exception:  # openpyxl is stricter than calamine.
            notes.append("The workbook's formats cannot be read. Leading zeros are lost, and errors count as missing.")
    if archive and "content.xml" in names and re.search(rb'rows-spanned="(?!1")', archive.read("content.xml")):
        notes.append("Warning: Merged cells are not filled in an .ods file. If the table has any, save it as .xlsx.")
    return Details()


def _address(place: Place) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(place[1] + 1)}{place[0] + 1}"


class _Sheet:
    """The part of a sheet that holds anything: its `cells`, and their `texts`. It starts at `top` and `left`."""

    def __init__(self, table: Any, details: Details, decimal: str) -> None:
        self.top, self.left = table.start
        self.details = details
        self.cells = table.to_python()
        for (i, j), error in details.errors.items():
            if 0 <= i - self.top < table.height and 0 <= j - self.left < table.width:
                self.cells[i - self.top][j - self.left] = SheetError(error)

        def spelt(cell: object) -> str:
            if isinstance(cell, float):
                return cell_text(cell).replace(".", decimal)
            return cell_text(cell)

        self.texts = [list(map(spelt, row)) for row in self.cells]
        self.rows_with_content = [i for i, row in enumerate(self.texts) if has_content(row)]
        self.filled: dict[int, set[int]] = {}  # The rows of each column that a merged cell fills.

    def fill_merged(self, ranges: list[tuple[Place, Place]], notes: list[str]) -> None:
        """Down, always. Across, only beside other cells of a unit: a title or a remark must not look like a row."""
        if not ranges or not self.rows_with_content:
            return
        inside = [(first, last) for first, last in ranges if first[0] >= self.top and first[1] >= self.left]
        boxes = [(self._rows(first[0], last[0]), self._columns(first[1], last[1])) for first, last in inside]
        boxes = [(rows, columns) for rows, columns in boxes if rows and columns]
        for rows, columns in boxes:
            for i in rows[1:]:
                if has_content(self.texts[i]):
                    self._copy((rows[0], columns[0]), (i, columns[0]))
        header = self.rows_with_content[find_header([self.texts[i] for i in self.rows_with_content[:HEAD]], [])]
        for rows, columns in boxes:
            for i in rows:
                if i > header and has_content(self.texts[i][: columns[0]] + self.texts[i][columns[-1] + 1 :]):
                    for j in columns[1:]:
                        self._copy((rows[0], columns[0]), (i, j))
        count = sum(i > header for rows in self.filled.values() for i in rows)
        if count:
            notes.append(f"{count} cell(s) took the value of the merged cell that covers them.")

    def _rows(self, first: int, last: int) -> range:
        return range(first - self.top, min(last - self.top + 1, len(self.cells)))

    def _columns(self, first: int, last: int) -> range:
        return range(first - self.left, min(last - self.left + 1, len(self.cells[0])))

    def _copy(self, source: Place, target: Place) -> None:
        if self.texts[source[0]][source[1]]:
            self.cells[target[0]][target[1]] = self.cells[source[0]][source[1]]
            self.texts[target[0]][target[1]] = self.texts[source[0]][source[1]]
            self.filled.setdefault(target[1], set()).add(target[0])

    def variable(self, j: int, rows: list[int]) -> Variable:
        cells = [self.cells[i][j] for i in rows]
        kinds = kinds_of(set(map(type, cells)))
        strings = {cell for cell in cells if type(cell) is str} if kinds else set()
        filled = self.filled.get(j, set())
        uncalculated = [place for place in self.details.uncalculated if place[1] == j + self.left]
        variable = Variable(
            kinds=[*kinds, "text"],
            texts=sorted(text for text in strings if type(cell_value(text, kinds)) is not str),
            merged=[row for row, i in enumerate(rows) if i in filled],
            uncalculated=listed(map(_address, uncalculated)),
        )
        formats = Counter(self.details.formats.get((i + self.top, j + self.left)) for i in rows[:HEAD])
        usual = next((found for found, _ in formats.most_common() if found), "General")
        if usual == "General":
            return variable
        return replace(variable, cell_format=usual, digits=len(usual) if re.fullmatch("00+", usual) else 0)

    def padded(self, i: int, j: int, digits: int) -> str:
        text = self.texts[i][j]
        if text.isdigit() and not isinstance(self.cells[i][j], str):
            return text.zfill(digits)
        return text
