"""From rows of cells to a table: where its header is, where it ends, and how large it may be."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.errors import InputError
from simstudy.values import MISSING, parse_number, unguarded

MAX_BYTES = 2 * 2**30
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5_000
HEAD = 200  # Rows that the layout is judged from.
BLOCK = 2000  # Rows held as Python strings at a time.
_TOTAL = re.compile(
    r"(grand |overall |sub-?)?(totals?|sum|summe|gesamt|means?|averages?|avg|median)\s*(\(.*\))?\s*:?", re.IGNORECASE
)
_DASHES = re.compile(r"[-=\u2013\u2014\s]+")
_YEAR = re.compile(r"(19|20)\d\d")
_REMARK = re.compile(r"```|#\s|\w+:\s|\(\d+ rows?\)")


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(f"The limits are {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Keep only what you need.")


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError("The table is larger than the limit of 2 GB. Keep only the columns that you need.")


def has_content(row: Sequence[str]) -> bool:
    return bool(row and (row[0].strip() or "".join(row).strip()))


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def find_header(head: list[list[str]], notes: list[str]) -> int:
    """The first row that is about as full as the data. Rows above it are a title."""
    counts = [_filled(row) for row in head]
    most = max(counts)
    for place, row in enumerate(head):
        if row[0].startswith("# ") and counts[place] < most:  # A comment.
            counts[place] = 0
    typical = sorted(counts)[len(counts) * 3 // 4]
    enough = min(typical, max(2, 0.6 * typical))
    place = next(i for i, count in enumerate(counts) if count >= enough)

    def next_row_is_better(place: int) -> bool:
        if place + 2 >= len(head) or counts[place + 1] <= counts[place]:
            return False
        return not _is_data(head, place + 1) and _is_data(head, place + 2)

    while next_row_is_better(place):
        place += 1
    if place and _is_data(head, place):
        raise InputError("The header cannot be told from the data. Put it on the first line, and name every column.")
    if place:
        notes.append(f"{place} line(s) above the header were skipped, starting with {head[0][0][:40]!r}.")
    return place


def _is_data(head: list[list[str]], place: int) -> bool:
    """Whether a row has a number other than a year, a missing value, or a cell that comes again in its column."""
    below = [row for row in head[place + 1 :] if row != head[place]]
    for j, cell in enumerate(head[place]):
        text = cell.strip().lower()
        if not text or _YEAR.fullmatch(text):
            continue
        if text in MISSING or any(parse_number(text, mark) is not None for mark in ".,"):
            return True
        if any(row[j : j + 1] == [cell] for row in below):
            return True
    return False


class Tabulated(NamedTuple):
    frame: pd.DataFrame
    places: list[int]  # Of its columns, among the cells of a row.
    rows_above: int  # How many rows with content come before its first.


def tabulate(lines: Iterable[list[str]], notes: list[str], refuse_extra_cells: bool) -> Tabulated:
    """A table of text. Its title, empty rows and closing remarks are left out, with `notes` that say so."""
    rows = filter(has_content, lines)
    head = list(itertools.islice(rows, HEAD))
    if not head:
        return Tabulated(pd.DataFrame(), [], 0)
    check_size(0, max(map(len, head)))
    place = find_header(head, notes)
    header = head[place]
    below = head[place + 1 :]
    if below and _DASHES.fullmatch("".join(below[0])):
        notes.append("A row of dashes under the header was skipped.")
        del below[0]
    rows_above = len(head) - len(below)

    blocks_of_columns = []
    count = 0
    short_rows = 0
    for block in _blocks(itertools.chain(below, rows), len(header), notes):
        short_rows += _even_out(block, header, count + 1, refuse_extra_cells)
        count += len(block)
        check_size(count, 0)
        cells = pa.array(list(itertools.chain.from_iterable(block)), pa.large_string())
        blocks_of_columns.append([cells.take(np.arange(j, len(cells), len(header))) for j in range(len(header))])
    if short_rows:
        notes.append(f"{short_rows} row(s) have fewer cells than the header; their last cells count as missing.")

    columns = {}
    for j, parts in enumerate(zip(*blocks_of_columns, strict=True)):
        column = pd.Series(pa.chunked_array(parts), dtype="string[pyarrow]")
        if header[j].strip() or (column.str.strip() != "").any():
            columns[j] = column
    frame = pd.DataFrame(columns).set_axis([unguarded(header[j]) for j in columns], axis=1)
    return Tabulated(frame, list(columns), rows_above)


def _blocks(rows: Iterator[list[str]], width: int, notes: list[str]) -> Iterator[list[list[str]]]:
    """The rows a block at a time, without the footer. The last two blocks are joined, so that no footer is split."""
    block = list(itertools.islice(rows, BLOCK))
    following = list(itertools.islice(rows, BLOCK))
    while len(following) == BLOCK:
        yield block
        block = following
        following = list(itertools.islice(rows, BLOCK))
    block += following
    _drop_remarks(block, width, notes)
    if block:
        _refuse_totals(block)
        yield block


def _even_out(block: list[list[str]], header: list[str], first_number: int, refuse_extra_cells: bool) -> int:
    """Give each row the header's length, in place. Return how many lacked cells that the header names."""
    width = len(header)
    if set(map(len, block)) == {width} and header not in block:
        return 0
    short_rows = 0
    for number, row in enumerate(block, first_number):
        if len(row) != width:
            if refuse_extra_cells and "".join(row[width:]).strip():
                raise InputError(
                    f"Data row {number} has {len(row)} cells, but the header has {width}. "
                    "Put quotes around cells that contain the delimiter."
                )
            if len(row) < _filled(header):
                short_rows += 1
            row[:] = (row + [""] * width)[:width]
        if row[0] == header[0] and row == header:
            raise InputError(f"Data row {number} repeats the header. Remove it.")
    return short_rows


def _drop_remarks(block: list[list[str]], width: int, notes: list[str]) -> None:
    """A remark under the table is dropped. A last row that might also be a unit is refused."""
    while block and width > 1 and _filled(block[-1]) == 1:
        text = block[-1][0].strip()
        if not _REMARK.match(text):
            if len(text.split()) < 3:
                return
            if any(" " in row[0].strip() and _filled(row) > 1 for row in block):
                raise InputError(
                    f"The last line, {text[:40]!r}, could be a remark or a unit with no values. "
                    "Remove a remark. For a unit, write NA in one of its cells."
                )
        remark = block.pop()[0]
        notes.append(f"The last line, {remark[:40]!r}, was taken for a remark and skipped.")


def _refuse_totals(block: list[list[str]]) -> None:
    j, label = next((j, cell) for j, cell in enumerate(block[-1]) if cell.strip())
    occurrences = sum(row[j : j + 1] == [label] for row in block)
    if _TOTAL.fullmatch(label.strip()) and occurrences == 1:
        raise InputError(
            f"The last row, {label.strip()!r}, looks like totals or means. Remove it. If it is a unit, move it up."
        )
