"""Header rows after the first, such as the questions and import codes of a survey export, or units of measure.

They are looked for in every format, since a Stata or Parquet file is often made from such an export.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from enum import Enum, auto

import numpy as np
import pandas as pd

from simstudy import values
from simstudy.errors import InputError
from simstudy.reading.answers import is_quantity, perhaps_no_answer
from simstudy.reading.codebook import Codebook, Variable

MOST_EXTRA = 4
BODY = 60  # Rows that a row is compared with.
_MACHINE_HEADER = re.compile(r'\{ ?"importid" ?:.*|#[a-z_]+( ?\+[a-z_0-9]+)*')  # Of Qualtrics, and HXL tags.
_YEAR = re.compile(r"(19|20)\d\d")


class Fit(Enum):
    """How a cell compares with those further down its column."""

    BELONGS = auto()
    MISPLACED = auto()  # Such as a word among numbers.
    UNUSUAL = auto()  # A category that no other row has.
    UNTELLING = auto()


def without_extra_headers(
    frame: pd.DataFrame, codebook: Codebook, header_rows: int | None, notes: list[str]
) -> tuple[pd.DataFrame, Codebook]:
    """The rows that go become each column's `headings`."""
    extra = _count(frame) if header_rows is None else header_rows - 1
    if not extra or frame.empty:
        return frame, codebook
    top = frame.iloc[:extra].to_numpy(object)
    first = next(filter(None, map(values.cell_text, top[0])), "")
    note = f"{extra} more header row(s) were skipped, starting with {first[:40]!r}."
    notes.append(note if header_rows else f"{note} If they are units, add --header-rows 1.")
    shifted = {}
    for name, cells in zip(frame.columns, top.T, strict=True):
        variable = codebook.get(name, Variable())
        shifted[name] = replace(
            variable,
            headings=list(map(values.cell_text, cells)),
            gaps={letter: _moved_up(rows, extra) for letter, rows in variable.gaps.items()},
            merged=_moved_up(variable.merged, extra),
        )
    return frame.iloc[extra:].reset_index(drop=True), shifted


def _moved_up(rows: list[int], by: int) -> list[int]:
    return [row - by for row in rows if row >= by]


def _count(frame: pd.DataFrame) -> int:
    head = frame.iloc[: MOST_EXTRA + BODY].to_numpy(object)
    top = [_folded(row) for row in head[:MOST_EXTRA]]
    extra = 0
    for number, row in enumerate(top, 1):
        filled = [text for text in row if text]
        if len(filled) > 1 and all(_MACHINE_HEADER.fullmatch(text) for text in filled):
            extra = number
    names = _folded(frame.columns)
    while extra < min(MOST_EXTRA, len(head) - 2) and _is_header(top[extra], head[extra + 1 :].T, names, extra):
        extra += 1
    return extra


def _folded(cells: Iterable[object]) -> list[str]:
    return [values.fold(values.cell_text(cell)) for cell in cells]


def _is_header(row: list[str], columns_below: np.ndarray, names: list[str], place: int) -> bool:
    fits: Counter[Fit] = Counter()
    for text, below, name in zip(row, columns_below, names, strict=True):
        if text not in values.MISSING:
            fits[_fit(text, _folded(below), name)] += 1
        if fits[Fit.BELONGS] > 2:
            return False
    misplaced = fits[Fit.MISPLACED]
    if fits[Fit.BELONGS]:
        in_doubt = misplaced > 3 * fits[Fit.BELONGS]
    elif misplaced and misplaced + fits[Fit.UNUSUAL] >= 2:
        return True
    else:
        in_doubt = misplaced > 0 or fits[Fit.UNUSUAL] >= 3
    if in_doubt:
        shown = ", ".join(filter(None, row))[:60]
        raise InputError(
            f"Data row {place + 1}, {shown!r}, could be a unit or another header row. If it is a unit, add "
            f"--header-rows {place + 1}. If it is a header, add --header-rows {place + 2}."
        )
    return False


def _fit(text: str, below: list[str], name: str) -> Fit:
    below = [cell for cell in below if cell not in values.MISSING]
    if text in below[MOST_EXTRA:] or below.count(text) >= 2:
        return Fit.BELONGS
    if text == name:
        return Fit.MISPLACED
    if perhaps_no_answer(text) or values.STATA_GAP.fullmatch(text) or values.SHEET_ERROR.fullmatch(text):
        return Fit.BELONGS
    body = below[MOST_EXTRA:] if len(below) > 3 * MOST_EXTRA else below  # Those above may be headers as well.
    if len(body) < 2:
        return Fit.UNTELLING
    if sum(map(is_quantity, body)) >= 0.75 * len(body):
        if not is_quantity(text):
            return Fit.MISPLACED
        is_a_wave = _YEAR.fullmatch(text) and not any(map(_YEAR.fullmatch, body))
        return Fit.UNTELLING if is_a_wave else Fit.BELONGS
    if text.endswith("?") and not any(cell.endswith("?") for cell in body):
        return Fit.MISPLACED
    if 3 * len(set(body)) <= len(body):
        return Fit.UNUSUAL
    if _shape(text) in map(_shape, body):
        return Fit.BELONGS if re.search(r"\d", text) else Fit.UNTELLING
    are_codes = sum(bool(re.search(r"\d", cell)) and " " not in cell for cell in body) >= 0.75 * len(body)
    return Fit.UNUSUAL if are_codes else Fit.UNTELLING


def _shape(text: str) -> str:
    """The same for IDs such as u17 and u243."""
    return re.sub(r"[^\W_]+", lambda word: "a" if word[0].isalpha() else "0", text)
