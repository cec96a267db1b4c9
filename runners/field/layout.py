"""From rows of cells to a table: where its header is, where it ends, and how large it may be."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.errors import InputError
from simstudy.values import MISSING, parse_number, unguarded

MAX_ROWS, MAX_COLUMNS = 2_000_000, 5_000
HEAD = 200  # Rows that the layout is judged from.
BLOCK = 2000  # Rows held as Python strings at a time.
_TOTAL = re.compile(
    r"(grand |overall |sub-?)?(totals?|sum|summe|gesamt|means?|averages?|avg|median)\s*(\(.*\))?\s*:?", re.IGNORECASE
)
_REMARK = re.compile(r"```|#\s|\w+:\s|\(\d+ rows?\)")


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(f"The limits are {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Keep only what you need.")


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _find_header(head: list[list[str]], notes: list[str]) -> int:
    """The first row that is about as full as the data. Rows above it are a title."""
    filled = [_filled(row) for row in head]
    most = max(filled)
    counts = [0 if row[0].startswith("# ") and count < most else count for row, count in zip(head, filled, strict=True)]
    typical = sorted(counts)[len(counts) * 3 // 4]
    place = next(i for i, count in enumerate(counts) if count >= min(typical, max(2, 0.6 * typical)))
    while (
        place + 2 < len(head)
        and counts[place] < counts[place + 1]
        and not _is_data(head, place + 1)
        and _is_data(head, place + 2)
    ):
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
        if not text or re.fullmatch(r"(19|20)\d\d", text):
            continue
        if text in MISSING or any(parse_number(text, mark) is not None for mark in ".,"):
            return True
        if any(row[j : j + 1] == [cell] for row in below):
            return True
    return False


def tabulate(lines: Iterable[list[str]], notes: list[str], ragged: bool) -> pd.DataFrame:
    rows = (row for row in lines if row and (row[0].strip() or "".join(row).strip()))
    head = list(itertools.islice(rows, HEAD))
    if not head:
        return pd.DataFrame()
    check_size(0, max(map(len, head)))
    place = _find_header(head, notes)
    if any(re.fullmatch(r"[-=\u2013\u2014\s]+", "".join(row)) for row in head[place + 1 : place + 2]):
        notes.append("A row of dashes under the header was skipped.")
        del head[place + 1]
    header, body = head[place], itertools.chain(head[place + 1 :], rows)
    chunks: list[Any] = []
    count = short = 0
    block = list(itertools.islice(body, BLOCK))
    while block:
        following = list(itertools.islice(body, BLOCK))
        if len(following) < BLOCK:  # Joined, so that no footer is split between two blocks.
            block, following = block + following, []
            _drop_footer(block, len(header), notes)
        for number, row in enumerate(block, count + 1):
            if len(row) != len(header):
                if ragged and "".join(row[len(header) :]).strip():
                    raise InputError(
                        f"Data row {number} has {len(row)} cells, but the header has {len(header)}. "
                        "Put quotes around cells that contain the delimiter."
                    )
                short += len(row) < _filled(header)
                row[:] = (row + [""] * len(header))[: len(header)]
            if row[0] == header[0] and row == header:
                raise InputError(f"Data row {number} repeats the header. Remove it.")
        count += len(block)
        check_size(count, 0)
        if block:
            cells = pa.array(list(itertools.chain.from_iterable(block)), pa.large_string())
            chunks.append([cells.take(np.arange(j, len(cells), len(header))) for j in range(len(header))])
        block = following
    if short:
        notes.append(f"{short} row(s) have fewer cells than the header; their last cells count as missing.")
    columns = [pd.Series(pa.chunked_array(parts), dtype="string[pyarrow]") for parts in zip(*chunks, strict=True)]
    kept = [j for j, column in enumerate(columns) if header[j].strip() or (column.str.strip() != "").any()]
    return pd.DataFrame({j: columns[j] for j in kept}).set_axis([unguarded(header[j]) for j in kept], axis=1)


def _drop_footer(block: list[list[str]], width: int, notes: list[str]) -> None:
    """A remark under the table is dropped. A last row that might also be a unit is refused."""
    while block and width > 1 and _filled(block[-1]) == 1:
        text = block[-1][0].strip()
        if not _REMARK.match(text):
            if len(text.split()) < 3:
                break
            if any(" " in row[0].strip() and _filled(row) > 1 for row in block):
                raise InputError(
                    f"The last line, {text[:40]!r}, could be a remark or a unit with no values. "
                    "Remove a remark. For a unit, write NA in one of its cells."
                )
        notes.append(f"The last line, {block.pop()[0][:40]!r}, was taken for a remark and skipped.")
    if block:
        j, label = next((j, cell) for j, cell in enumerate(block[-1]) if cell.strip())
        if _TOTAL.fullmatch(label.strip()) and sum(row[j : j + 1] == [label] for row in block) == 1:
            raise InputError(
                f"The last row, {label.strip()!r}, looks like totals or means. Remove it. If it is a unit, move it up."
            )
