"""Unpacking a compressed file, without ever holding more of it than the limits allow."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO, Any

from runners.files.rows import HEAD, check_bytes, check_size
from simstudy.errors import InputError, listed

# What the files of each kind start with.
PARQUET = b"PAR1"
STATA = b"<stata_dta>"
SPSS = (b"$FL2", b"$FL3")
ZIP = b"PK\x03\x04"
WORKBOOK = (ZIP, b"\xd0\xcf\x11\xe0")
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xls", ".ods", ".dta", ".sav", ".zsav", ".parquet")
CHUNK = 2**24  # No line of a table is this long.


def unpack(content: bytes, name: str) -> tuple[bytes, str]:
    """The content and name of the table inside. A file that is not compressed comes back as it is."""
    for mark, opener in _STREAMS.items():
        if content.startswith(mark):
            inner = PurePosixPath(name).stem
            _check_limits(opener(io.BytesIO(content)), inner)
            return opener(io.BytesIO(content)).read(), inner
    if not content.startswith(ZIP):
        return content, name
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if is_workbook(archive):
            return content, name
        member = _only_table(archive)
        check_bytes(member.file_size)
        _check_limits(archive.open(member), member.filename)
        return archive.read(member), member.filename


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name in ("[Content_Types].xml", "content.xml") or name.startswith("xl/") for name in archive.namelist())


def _only_table(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    files = [member for member in archive.infolist() if not member.is_dir()]
    visible = [member for member in files if not PurePosixPath(member.filename).name.startswith(".")]
    tables = [member for member in visible if member.filename.lower().endswith(_TABLES)]
    # Beside another table, a .txt file is most likely a read-me.
    found = [member for member in tables if not member.filename.lower().endswith(".txt")] or tables or visible
    if len(found) != 1:
        names = listed(member.filename for member in found) or "nothing"
        raise InputError(f"The archive must hold one table, but it holds {names}. Unpack the one that you need.")
    if found[0].flag_bits & 1:
        raise InputError("The archive has a password. Unpack it first.")
    return found[0]


def _check_limits(stream: IO[bytes], name: str) -> None:
    """Unpacks a piece at a time and keeps none, so that a small file cannot fill the memory."""
    chunk = stream.read(CHUNK)
    is_text = not chunk.startswith((PARQUET, STATA, *SPSS, *WORKBOOK)) and not name.lower().endswith(".dta")
    size = 0
    lines = 0
    while chunk:
        size += len(chunk)
        check_bytes(size)
        if is_text:
            line_ends = chunk.count(b"\n") or chunk.count(b"\r")
            if not line_ends and len(chunk) == CHUNK:
                raise InputError("This is not a text file. Save the table as CSV, Excel, Stata, SPSS or Parquet.")
            lines += line_ends
            check_size(lines - HEAD, 0)
        chunk = stream.read(CHUNK)
