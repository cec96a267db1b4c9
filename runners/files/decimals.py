"""Telling whether a file writes its decimals with a point or a comma."""

import pandas as pd

from runners.files.rows import HEAD
from simstudy.reading.lists import likely_lists, may_be_lists
from simstudy.values import parse_number


def decimal_mark(frame: pd.DataFrame, delimiter: str) -> str | None:
    """The mark that settles cells such as 1,234, or None if the file leaves room for doubt."""
    head = frame.iloc[:HEAD].to_numpy(object).T
    columns = [{cell.strip().lower() for cell in column if isinstance(cell, str)} for column in head]
    not_lists = set().union(*(cells for cells in columns if not may_be_lists(cells)))
    needs_a_point = any(
        "." in text and parse_number(text, ",") is None and parse_number(text, ".") for text in not_lists
    )
    if needs_a_point and _mark_of(not_lists, delimiter) == ".":
        return "."
    return _mark_of(set().union(*(cells for cells in columns if not likely_lists(cells))), delimiter)


def _mark_of(cells: set[str], delimiter: str) -> str | None:
    """A cell such as 1,3 may be a list of answers, and 1.2 a version. So they count only where the delimiter agrees."""
    hinted = set()  # The only mark under which some cell is a number.
    certain = set()  # The same, for a cell that has both marks.
    doubtful = set()  # In a cell that is a number under either mark.
    for text in cells:
        present = {mark for mark in ".," if mark in text}
        if not present:
            continue
        fitting = {mark for mark in ".," if parse_number(text, mark) is not None}
        if len(fitting) == 2:
            doubtful |= present
            continue
        hinted |= fitting
        if len(present) == 2:
            certain |= fitting
    if len(certain) == 1 and hinted == certain:
        return certain.pop()
    if hinted == {","} and delimiter != "," and "." not in doubtful:
        return ","
    if hinted == {"."} and (delimiter == "," or "," not in doubtful):
        return "."
    if not hinted and delimiter != ";" and "," not in doubtful:
        return "."
    return None
