"""From the bytes of a text file to rows of cells: its encoding, delimiter and quotes."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from runners.field.layout import HEAD
from simstudy.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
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
    old_mac = "\n" not in text or re.match(r'(?:[^"\r\n]|"[^"]*")*+\r(?![\r\n])', text)
    return re.sub(r"\r\n?", "\n", text) if old_mac else text


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def split_off_dialect(text: str) -> tuple[str, str]:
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


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """A cell may hold line breaks, but then its lines do not each have the delimiters of a whole row."""
    lines = [line for line in delimiter.join(row).split("\n") if line.strip()]
    return len(lines) > 1 and all(line.count(delimiter) >= width - 1 for line in lines)


def text_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    spaced = f'{delimiter} "' in text[:100_000]  # Otherwise spaces are kept, to be written back as they came.
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=spaced)
    row: list[str] = []
    line = width = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and _swallows_rows(row, delimiter, max(width, len(row))):
                raise InputError(
                    f"Stray quotes join lines {line + 1} to {reader.line_num} into one row, but each looks like a "
                    "row of its own. Remove them. If it is one row, save the file as Excel or Parquet."
                )
            line, width = reader.line_num, len(row) or width
            yield row
        if text.count('"') % 2 and any("\n" in cell for cell in row):
            raise csv.Error("a quote is never closed")
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} cannot be read: {error}. Check the quotation marks before it."
        ) from None
