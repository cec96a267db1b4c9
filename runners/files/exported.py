"""A table's columns as they go into a file: with their codes, and with the types that the input gave them."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from runners.files.cells import cell_value
from simstudy import values
from simstudy.errors import InputError
from simstudy.reading.codebook import Variable, as_stored, codebook_of, gap_letters
from simstudy.reading.lists import may_be_lists

# No leading zeros, and no more digits before the mark than a spreadsheet shows.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)?([eE][+-]?\d\d?)?")


@dataclass(frozen=True, eq=False)
class Exported:
    """`is_key` says that the column names units or categories, so that 1.10 must not become 1.1."""

    name: str
    column: pd.Series
    variable: Variable
    is_key: bool
    decimal: str | None

    def coded(self) -> pd.Series:
        """For a file that holds no labels: codes in their place, and .a to .z in the rows that had them.

        Labels that could be taken for other codes are kept, as the column could not be read back otherwise.
        """
        column = self.column
        labels = self.variable.labels
        if self.variable.by_label and not any(label in labels and label != code for code, label in labels.items()):
            column = as_stored(column, self.variable)
        letters = gap_letters(self.column, self.variable)
        if letters.any():
            column = column.astype(object).mask(letters != "", letters)
        return column

    def typed(self, column: pd.Series) -> list[Any]:
        """Each cell of the column, or of a recoding of it, as a Python value. None where it is empty."""
        if not isinstance(column.dtype, pd.StringDtype) and pd.api.types.infer_dtype(column) != "string":
            return [None if values.cell_text(cell) == "" else cell for cell in column.tolist()]
        index, texts = values.distinct(column, str)
        if self.variable.kinds:
            kept = set(self.variable.texts)
            found = [text if text in kept else cell_value(text, self.variable.kinds) for text in texts]
        elif self._has_no_type():
            found = self._numbers_among(texts)
        else:
            found = texts
        return np.array([None if cell == "" else cell for cell in found], object)[index].tolist()

    def _has_no_type(self) -> bool:
        """Whether these are codes, or the cells of a text file. A string column of Stata's is not one of them."""
        return self.variable.by_label or not self.variable.display

    def _numbers_among(self, texts: list[str]) -> list[Any]:
        """Numbers, if all that is not missing is a plain one, and reads back as it is read now."""
        present = [text for text in texts if not is_missing(text)]
        if not all(map(_PLAIN_NUMBER.fullmatch, present)) or may_be_lists(present):
            return texts
        try:
            numbers = values.numbers(pd.Series(present, dtype="string[pyarrow]"), self.decimal)
        except InputError:
            return texts
        if numbers is None:
            return texts
        found = dict(zip(present, numbers.tolist(), strict=True))
        if self.is_key and any(values.cell_text(number) != text for text, number in found.items()):
            return texts
        return [found.get(text, text) for text in texts]


def exported_columns(frame: pd.DataFrame, keys: Collection[int]) -> Iterator[Exported]:
    codebook = codebook_of(frame)
    for place, (name, column) in enumerate(frame.items()):
        variable = codebook.get(name, Variable())
        yield Exported(str(name), column, variable, place in keys, frame.attrs.get("decimal", "."))


def is_missing(cell: Any) -> bool:
    if not isinstance(cell, str):
        return cell is None
    text = cell.strip().lower()
    return text in values.MISSING or bool(values.STATA_GAP.fullmatch(text) or values.SHEET_ERROR.fullmatch(text))


def common_type(cells: list[Any]) -> type | None:
    """`bool`, `Real` or `date`, if every cell that is not missing is one. Files other than workbooks need one."""
    types = {type(cell) for cell in cells if not is_missing(cell)}
    if types == {bool}:
        return bool
    for common in (Real, date):
        if types and all(issubclass(found, common) and found is not bool for found in types):
            return common
    return None


def fits_a_clock(cell: date) -> bool:
    """Whether Excel and Stata, which know no time zones and count milliseconds, can hold a date or a time."""
    finer = getattr(cell, "microsecond", 0) % 1000 or getattr(cell, "nanosecond", 0)
    return getattr(cell, "tzinfo", None) is None and not finer
