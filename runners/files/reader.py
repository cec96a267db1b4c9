"""One reader for every command and DGP: text, workbooks, Stata, SPSS and Parquet, as people really save them.

Cells of text files stay text, exactly as they came; `simstudy.frames` reads the ones that are used.
"""

import hashlib
import json
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from runners.files.decimals import decimal_mark
from runners.files.delimited import decode, split_off_dialect, text_rows
from runners.files.headers import without_extra_headers
from runners.files.labelled import read_spss, read_stata
from runners.files.packed import PARQUET, SPSS, STATA, WORKBOOK, unpack
from runners.files.rows import HEAD, check_bytes, check_size, tabulate
from runners.files.safely import PathLike, user_path
from runners.files.workbook import read_workbook
from simstudy.errors import InputError, check_choice, check_count
from simstudy.reading.codebook import Codebook, attach, parse
from simstudy.reading.dates import ORDERS


def read_table(
    path: PathLike,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_rows: int | None = None,
    dates: str | None = None,
) -> pd.DataFrame:
    """Read the table in a CSV, TSV, Excel, Stata, SPSS or Parquet file, which may be compressed.

    The cells of a text file or a workbook stay text, so that an ID such as 007 survives. `assign`, `analyze` and
    `advise` turn the columns that they use into numbers.

    Parameters
    ----------
    path : str or path
        The file, of at most 2 GB once unpacked, 2,000,000 rows and 5,000 columns.
    encoding : str, optional
        Of a text or SPSS file, such as "cp1251". It is needed only where it cannot be told from the bytes.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only where a cell such as 1,234 could be read both ways.
    sheet : str, optional
        The sheet of a workbook. It is needed only if several sheets hold tables.
    header_rows : int, optional
        How many rows the header has, counting that of the names. It is needed only where a row could be a unit too.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year. It is needed only where dates such as 01/02/2024 could be read both ways.

    Returns
    -------
    pandas.DataFrame
        Its `attrs` hold the file's `sha256`, its `decimal` mark and `delimiter`, `notes` on what was assumed, and a
        `codebook` of any labels and types. pandas drops them in a merge.

    Raises
    ------
    InputError
        If the file is missing, too large, or could be read in more than one way.

    Examples
    --------
    >>> from pathlib import Path
    >>> import simstudy
    >>> _ = Path("units.csv").write_text("id;income\\n007;1.250,50\\n008;980,00\\n")
    >>> units = simstudy.read_table("units.csv")
    >>> units["id"].tolist(), units.attrs["decimal"]
    (['007', '008'], ',')
    """
    if path is None:
        raise InputError("This needs a data file: data=FILE.")
    file = user_path(str(path))
    if not file.is_file():
        raise InputError(f"There is no file {file}. Check the path.")
    if decimal is not None:
        check_choice("decimal mark", decimal, ".,")
    if dates is not None:
        check_choice("order of dates", dates, ORDERS)
    if header_rows is not None:
        check_count("header_rows", header_rows, 1, HEAD)
    notes: list[str] = []
    try:
        check_bytes(file.stat().st_size)
        stored = file.read_bytes()
        content, name = unpack(stored, file.name)
        frame, codebook, delimiter = _read(content, name, encoding, decimal, sheet, notes)
        frame, codebook = without_extra_headers(frame, codebook, header_rows, notes)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (KeyboardInterrupt, SystemExit, PermissionError):
        raise
    except BaseException as error:  # Each format's library has errors of its own, and Rust's are no `Exception`.
        raise InputError(
            f"{file} cannot be read ({type(error).__name__}: {error}). Save it again, or as CSV."
        ) from None
    if frame.empty:
        raise InputError(f"{file} has no data rows. A header and at least 2 units are needed.")
    frame.attrs = {
        "sha256": hashlib.sha256(stored).hexdigest(),
        "decimal": decimal or decimal_mark(frame, delimiter),
        "delimiter": delimiter,
        "dates": dates,
        "notes": notes,
    }
    attach(frame, codebook)
    return frame


class _Contents(NamedTuple):
    frame: pd.DataFrame
    codebook: Codebook
    delimiter: str = ","


def _read(
    content: bytes, name: str, encoding: str | None, decimal: str | None, sheet: str | None, notes: list[str]
) -> _Contents:
    if content.startswith(PARQUET):
        return _Contents(*_read_parquet(content))
    if content.startswith(STATA) or name.lower().endswith(".dta"):  # Old Stata files start with no mark.
        return _Contents(*read_stata(content))
    if content.startswith(SPSS):
        return _Contents(*read_spss(content, encoding))
    if content.startswith(WORKBOOK):
        return _Contents(*read_workbook(content, sheet, decimal or ".", notes))
    text, delimiter = split_off_dialect(decode(content, encoding, notes))
    check_size(text.count("\n") - HEAD, 0)
    return _Contents(tabulate(text_rows(text, delimiter), notes, refuse_extra_cells=True).frame, {}, delimiter)


def _read_parquet(content: bytes) -> tuple[pd.DataFrame, Codebook]:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    check_size(file.metadata.num_rows, file.metadata.num_columns)
    # Nullable integers, so that a missing value does not round the large IDs beside it.
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    frame = file.read().to_pandas(types_mapper=nullable.get)
    # An index is data, unless it only numbers the rows or repeats a column.
    data_levels = []
    for j in range(frame.index.nlevels):
        level = frame.index.get_level_values(j)
        numbers_rows = not level.name and level.dtype.kind in "iu"
        if not numbers_rows and level.name not in frame:
            data_levels.append(j)
    if data_levels:
        frame = frame.reset_index(data_levels)
    attrs = json.loads((file.schema_arrow.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    codebook = parse(attrs["codebook"]) if attrs.keys() >= {"codebook", "sha256"} else {}
    return frame.reset_index(drop=True), codebook
