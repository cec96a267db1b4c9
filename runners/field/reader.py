"""One reader for every command and DGP: CSV, TSV, Excel, Stata and Parquet, as people really save them.

Cells of text files stay text, exactly as they came; `simstudy.values` reads the ones that are used.
"""

import codecs
import csv
import hashlib
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from runners.files import PathLike
from simstudy.errors import InputError, check_choice
from simstudy.values import cell_text, parse_number

MAX_ROWS, MAX_COLUMNS, MAX_BYTES = 2_000_000, 5_000, 2 * 2**30
HEAD = 200  # Rows that the layout is judged from.
BLOCK = 2000  # Rows held as Python strings at a time.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOTAL = re.compile(r"\s*(grand |sub-?)?(totals?|sum|summe|gesamt)\s*:?\s*", re.IGNORECASE)


def read_table(
    path: PathLike, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """The table in a file. `attrs` holds the file's `sha256`, its `decimal` mark, and `notes` on what was assumed."""
    if path is None:
        raise InputError("This needs a data file: data=FILE.")
    file = Path(str(path))
    notes: list[str] = []
    if not file.is_file():
        raise InputError(f"There is no file {file}. Check the path.")
    if decimal is not None:
        check_choice("decimal mark", decimal, ".,")
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"{file} is larger than the limit of 2 GB. Keep only the columns that you need.")
    content, delimiter = file.read_bytes(), ","
    try:
        if content.startswith(b"PAR1"):
            frame = _read_parquet(content)
        elif content.startswith(b"<stata_dta>") or file.suffix.lower() == ".dta":
            frame = _read_stata(content)
        elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            frame = _tabulate(_workbook_rows(content, sheet), notes, ragged=False)
        else:
            text, delimiter = _split_off_dialect(_decode(content, encoding, notes))
            _check_size(text.count("\n") - HEAD, 0)
            frame = _tabulate(_text_rows(text, delimiter), notes, ragged=True)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except Exception as error:  # Each format's library has errors of its own.
        raise InputError(
            f"{file} cannot be read ({type(error).__name__}: {error}). Save it again, or as CSV."
        ) from None
    if frame.empty:
        raise InputError(f"{file} has no data rows. A header and at least 2 units are needed.")
    mark = decimal or _decimal_mark(frame, delimiter)
    frame.attrs = {
        "sha256": hashlib.sha256(content).hexdigest(),
        "decimal": mark,
        "delimiter": delimiter,
        "notes": notes,
    }
    return frame


def _check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(f"The limits are {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Keep only what you need.")


def _read_parquet(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    _check_size(file.metadata.num_rows, file.metadata.num_columns)
    # Nullable integers, so that a missing value does not round the large IDs beside it.
    frame = file.read().to_pandas(types_mapper={pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get)
    return frame.reset_index(drop=frame.index.name is None)


def _read_stata(content: bytes) -> pd.DataFrame:
    """A column whose every value has a label becomes categories; a partly labelled one stays numeric."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
            _check_size(0, len(reader.variable_labels()))
            frame = reader.read(MAX_ROWS + 1)
            _check_size(len(frame), 0)
            tables = reader.value_labels()
            names = dict(zip(frame.columns, getattr(reader, "_lbllist", frame.columns), strict=True))
    for column, name in names.items():
        labels = tables.get(name, {})
        if labels and len(set(labels.values())) == len(labels) and frame[column].dropna().isin(list(labels)).all():
            frame[column] = pd.Categorical(frame[column].map(labels), [labels[code] for code in sorted(labels)])
    return frame


def _workbook_rows(content: bytes, sheet: str | None) -> Iterator[list[str]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if sheet is None:
        filled = [name for name in book.sheet_names if (s := book.get_sheet_by_name(name)).height > 1 and s.width > 1]
        if len(filled) > 1:
            raise InputError(f"Several sheets hold tables: {', '.join(filled)}. Choose one with --sheet.")
        sheet = (filled or book.sheet_names)[0]
    check_choice("sheet", sheet, book.sheet_names)
    table = book.get_sheet_by_name(sheet)
    _check_size(table.height, table.width)
    return ([cell_text(cell) for cell in row] for row in table.to_python())


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:2000].count(0) > len(content[:2000]) / 4:
        encoding = "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding named {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        text, line = content.decode("cp1252", "replace"), content[: error.start].count(b"\n") + 1
        # Western text has a few accents in a word. Runs of them, or stray symbols, mean another code page.
        foreign = re.search(
            "\ufffd|[\x80-\u2122]{4}|[\xc2\xc3][\xa0-\xbf]|\\w[\xb3\xb9\xbf\u0160\u017d\u0152]\\w", text
        )
        if encoding or foreign:
            raise InputError(
                f"Line {line} is not {encoding or 'UTF-8'} text. Name the file's encoding with --encoding "
                "(such as cp1250, cp1251 or shift_jis), or save it as UTF-8."
            ) from None
        notes.append(
            f"Line {line} is not UTF-8, so the file was read as Windows-1252. If names look wrong, use --encoding."
        )
    if "\0" in text.rstrip("\0"):
        raise InputError("This is not a text file. Save the table as CSV, Excel, Stata or Parquet.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text if "\n" in text else text.replace("\r", "\n")


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _split_off_dialect(text: str) -> tuple[str, str]:
    """The delimiter that Excel's sep= line names, or else the one that gives the most rows one width."""
    if named := re.match(r'"?sep=(.)"?\r?\n', text):
        return text[named.end() :], named[1]

    def fit(delimiter: str) -> tuple[float, ...]:
        rows = itertools.islice(csv.reader(_lines(text[:1_000_000]), delimiter=delimiter, skipinitialspace=True), HEAD)
        try:
            widths = Counter(len(row) for row in rows if any(row))
        except csv.Error:
            return (0,)
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
        return width > 1, count, delimiter != ",", width

    best = max(",;\t|", key=fit)
    return text, best if fit(best)[0] else ","


def _text_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    spaced = f'{delimiter} "' in text[:100_000]  # Otherwise spaces are kept, to be written back as they came.
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=spaced)
    row: list[str] = []
    try:
        for row in reader:
            yield row
        if text.count('"') % 2 and any("\n" in cell for cell in row):
            raise csv.Error("a quote is never closed")
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} cannot be read: {error}. Check the quotation marks before it."
        ) from None


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _find_header(head: list[list[str]], notes: list[str]) -> int:
    """The first row that is about as full as the data. Rows above it are a title."""
    counts = [0 if row[0].startswith("# ") and _filled(row) < max(map(_filled, head)) else _filled(row) for row in head]
    typical = sorted(counts)[len(counts) * 3 // 4]
    place = next(i for i, count in enumerate(counts) if count >= min(typical, max(2, 0.6 * typical)))

    def numeric(row: Sequence[str]) -> int:
        return sum(parse_number(cell.strip().lower(), mark) is not None for cell in row for mark in ".,")

    while (
        place + 2 < len(head)
        and counts[place] < counts[place + 1]
        and not numeric(head[place + 1])
        and numeric(head[place + 2])
    ):
        place += 1
    if place:
        notes.append(f"{place} line(s) above the header were skipped, starting with {head[0][0][:40]!r}.")
    return place


def _tabulate(lines: Iterable[list[str]], notes: list[str], ragged: bool) -> pd.DataFrame:
    rows = (row for row in lines if row and (row[0].strip() or "".join(row).strip()))
    head = list(itertools.islice(rows, HEAD))
    if not head:
        return pd.DataFrame()
    _check_size(0, max(map(len, head)))
    place = _find_header(head, notes)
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
        _check_size(count, 0)
        if block:
            cells = pa.array(list(itertools.chain.from_iterable(block)), pa.large_string())
            chunks.append([cells.take(np.arange(j, len(cells), len(header))) for j in range(len(header))])
        block = following
    if short:
        notes.append(f"{short} row(s) have fewer cells than the header; their last cells count as missing.")
    columns = [pd.Series(pa.chunked_array(parts), dtype="string[pyarrow]") for parts in zip(*chunks, strict=True)]
    kept = [j for j, column in enumerate(columns) if header[j].strip() or (column.str.strip() != "").any()]
    return pd.DataFrame({j: columns[j] for j in kept}).set_axis([header[j].strip() for j in kept], axis=1)


def _drop_footer(block: list[list[str]], width: int, notes: list[str]) -> None:
    """A remark under the table is dropped. A totals row is refused, since a unit might have that name."""
    while (
        block
        and width > 1
        and _filled(block[-1]) == 1
        and re.match(r"```|#\s|\S+(\s+\S+){2}|\w+:\s|\(\d+ rows?\)", block[-1][0].strip())
    ):
        notes.append(f"The last line, {block.pop()[0][:40]!r}, was taken for a remark and skipped.")
    if block and _TOTAL.fullmatch(next(cell for cell in block[-1] if cell.strip())):
        raise InputError("The last row looks like a row of totals. Remove it.")


def _decimal_mark(frame: pd.DataFrame, delimiter: str) -> str | None:
    """The mark that the file's unambiguous numbers use, or None if that cannot be told."""
    votes: Counter[str] = Counter()
    for _, column in frame.iloc[:HEAD].items():
        texts = {
            cell.strip().lower() for cell in column.tolist() if isinstance(cell, str) and ("," in cell or "." in cell)
        }
        for text in texts:
            marks = [mark for mark in ".," if parse_number(text, mark) is not None]
            votes.update(marks if len(marks) == 1 else ())
    if len(votes) == 1:
        return next(iter(votes))
    commas = any(
        re.fullmatch(r"\s*-?\d+,\d+\s*", cell)
        for cell in frame.iloc[:HEAD].to_numpy(object).ravel()
        if isinstance(cell, str)
    )
    return "." if not votes and not commas and delimiter != ";" else None
