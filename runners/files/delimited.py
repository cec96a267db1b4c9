"""From the bytes of a text file to rows of cells: its encoding, delimiter and quotes."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from runners.files.rows import HEAD
from simstudy.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has a few accents in a word. Runs of them, or stray symbols, mean another code page.
_NOT_WESTERN = re.compile("\ufffd|[\x80-\u2122]{4}|[\xc2\xc3][\xa0-\xbf]|\\w[\xb3\xb9\xbf\u0160\u017d\u0152]\\w")
_FIRST_LINE_ENDS_IN_RETURN = re.compile(r'(?:[^"\r\n]|"[^"]*")*+\r(?![\r\n])')


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, from a byte order mark or from the many zero bytes."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    start = content[:2000]
    if start.count(0) <= len(start) / 4:
        return None
    if start[1::2].count(0) > start[::2].count(0):
        return "utf-16-le"
    return "utf-16-be"


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is None:
        encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding named {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        text = content.decode("cp1252", "replace")
        line = content[: error.start].count(b"\n") + 1
        if encoding or _NOT_WESTERN.search(text):
            raise InputError(
                f"Line {line} is not {encoding or 'UTF-8'} text. Name the file's encoding with --encoding "
                "(such as cp1250, cp1251 or shift_jis), or save it as UTF-8."
            ) from None
        notes.append(
            f"Line {line} is not UTF-8, so the file was read as Windows-1252. If names look wrong, use --encoding."
        )
    if "\0" in text.rstrip("\0"):
        raise InputError("This is not a text file. Save the table as CSV, Excel, Stata, SPSS or Parquet.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\n" not in text or _FIRST_LINE_ENDS_IN_RETURN.match(text):  # As old Macs wrote.
        return re.sub(r"\r\n?", "\n", text)
    return text


def _lines(text: str) -> Iterator[str]:
    return itertools.chain.from_iterable(io.StringIO(piece, newline="\n") for piece in _pieces(text))


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, a megabyte at a time, since `StringIO` takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield text[start:end]
        start = end


class _Fit(NamedTuple):
    """How well a delimiter explains a file. Fits compare field by field, and more is better."""

    splits: bool
    rows_alike: int
    not_a_comma: bool  # Commas also turn up in numbers and in prose.
    width: int


def _fit(text: str, delimiter: str) -> _Fit:
    rows = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows_by_width = Counter(len(row) for row in itertools.islice(rows, HEAD) if any(row))
    except csv.Error:
        return _Fit(splits=False, rows_alike=0, not_a_comma=False, width=0)
    width = max(rows_by_width, key=lambda width: (rows_by_width[width], width), default=0)
    return _Fit(splits=width > 1, rows_alike=rows_by_width[width], not_a_comma=delimiter != ",", width=width)


def split_off_dialect(text: str) -> tuple[str, str]:
    """The table's text, and its delimiter: the one that Excel's sep= line names, or else the one that fits best."""
    named = re.match(r'"?sep=(.)"?\r?\n', text)
    if named:
        return text[named.end() :], named[1]
    fits = {delimiter: _fit(text[:1_000_000], delimiter) for delimiter in ",;\t|"}
    best = max(fits, key=lambda delimiter: fits[delimiter])
    if fits[best].splits:
        return text, best
    return text, ","


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """A cell may hold line breaks, but then its lines do not each have the delimiters of a whole row."""
    lines = [line for line in delimiter.join(row).split("\n") if line.strip()]
    return len(lines) > 1 and all(line.count(delimiter) >= width - 1 for line in lines)


def text_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    spaced = f'{delimiter} "' in text[:100_000]  # Otherwise spaces are kept, to be written back as they came.
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=spaced)
    row: list[str] = []
    line = 0
    width = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and _swallows_rows(row, delimiter, max(width, len(row))):
                raise InputError(
                    f"Stray quotes join lines {line + 1} to {reader.line_num} into one row, but each looks like a "
                    "row of its own. Remove them. If it is one row, save the file as Excel or Parquet."
                )
            line = reader.line_num
            if row:
                width = len(row)
            yield row
        if text.count('"') % 2 and any("\n" in cell for cell in row):
            raise csv.Error("a quote is never closed")
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} cannot be read: {error}. Check the quotation marks before it."
        ) from None
