"""One reader for every command and DGP: CSV, TSV, Excel, Stata and Parquet, as people really save them.

Cells of text files stay text, exactly as they came; `simstudy.values` reads the ones that are used.
"""

import hashlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from runners.files.delimited import decode, split_off_dialect, text_rows
from runners.files.rows import HEAD, MAX_ROWS, check_size, tabulate
from runners.files.safely import PathLike
from simstudy.errors import InputError, check_choice
from simstudy.values import cell_text, parse_number

MAX_BYTES = 2 * 2**30


def read_table(
    path: PathLike, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """Read the table in a CSV, TSV, Excel, Stata or Parquet file.

    The cells of a text file or a workbook stay text, so that an ID such as 007 survives. `assign`, `analyze` and
    `advise` turn the columns that they use into numbers.

    Parameters
    ----------
    path : str or path
        The file, of at most 2 GB, 2,000,000 rows and 5,000 columns.
    encoding : str, optional
        Of a text file, such as "cp1251". It is needed only where it cannot be told from the bytes.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only where a cell such as 1,234 could be read both ways.
    sheet : str, optional
        The sheet of a workbook. It is needed only if several sheets hold tables.

    Returns
    -------
    pandas.DataFrame
        Its `attrs` hold the file's `sha256`, its `decimal` mark and `delimiter`, and `notes` on what was assumed.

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
    file = Path(str(path))
    notes: list[str] = []
    if not file.is_file():
        raise InputError(f"There is no file {file}. Check the path.")
    if decimal is not None:
        check_choice("decimal mark", decimal, ".,")
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"{file} is larger than the limit of 2 GB. Keep only the columns that you need.")
    content = file.read_bytes()
    delimiter = ","
    try:
        if content.startswith(b"PAR1"):
            frame = _read_parquet(content)
        elif content.startswith(b"<stata_dta>") or file.suffix.lower() == ".dta":
            frame = _read_stata(content)
        elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            frame = tabulate(_workbook_rows(content, sheet, decimal or "."), notes, refuse_extra_cells=False)
        else:
            text, delimiter = split_off_dialect(decode(content, encoding, notes))
            check_size(text.count("\n") - HEAD, 0)
            frame = tabulate(text_rows(text, delimiter), notes, refuse_extra_cells=True)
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


def _read_parquet(content: bytes) -> pd.DataFrame:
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
    return frame.reset_index(drop=True)


def _read_stata(content: bytes) -> pd.DataFrame:
    """A column whose every value has a label becomes categories; a partly labelled one stays numeric."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
            check_size(0, len(reader.variable_labels()))
            frame = reader.read(MAX_ROWS + 1)
            check_size(len(frame), 0)
            tables = reader.value_labels()
            names = dict(zip(frame.columns, getattr(reader, "_lbllist", frame.columns), strict=True))
    for column, name in names.items():
        labels = tables.get(name, {})
        distinct = len(set(labels.values())) == len(labels)
        if labels and distinct and frame[column].dropna().isin(list(labels)).all():
            frame[column] = pd.Categorical(frame[column].map(labels), [labels[code] for code in sorted(labels)])
    return frame


def _workbook_rows(content: bytes, sheet: str | None, decimal: str) -> Iterator[list[str]]:
    """Numeric cells are spelt with `decimal`, so that they read the same whichever mark the text cells use."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if sheet is None:
        sheet = _only_table(book)
    check_choice("sheet", sheet, book.sheet_names)
    table = book.get_sheet_by_name(sheet)
    check_size(table.height, table.width)

    def spelt(cell: object) -> str:
        if isinstance(cell, float):
            return cell_text(cell).replace(".", decimal)
        return cell_text(cell)

    return (list(map(spelt, row)) for row in table.to_python())


def _only_table(book: Any) -> str:
    """The name of the sheet that holds a table, or of the first if none does."""
    filled = []
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        if sheet.height > 1 and sheet.width > 1:
            filled.append(name)
    if len(filled) > 1:
        raise InputError(f"Several sheets hold tables: {', '.join(filled)}. Choose one with --sheet.")
    return filled[0] if filled else book.sheet_names[0]


def _decimal_mark(frame: pd.DataFrame, delimiter: str) -> str | None:
    """The mark that settles cells such as 1,234, or None if the file leaves room for doubt.

    A cell such as 1,3 may be a list of answers, and 1.2 a version. So they count only where the delimiter agrees.
    """
    cells = {cell.strip().lower() for cell in frame.iloc[:HEAD].to_numpy(object).ravel() if isinstance(cell, str)}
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
