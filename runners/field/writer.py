"""Writing an assignment and the files beside it."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from runners.field.assigning import Assigned
from runners.files import as_text, replacing, write_csv
from simstudy.errors import InputError, check_choice
from simstudy.values import cell_text, parse_number

EXCEL_ROWS = 1_048_575
MAX_PLOTTED = 60
PLAIN = r"^(-?[0-9.]*|\w[\w. -]*)$"  # Cells that need neither quotes nor a guard against running as a formula.


def targets(out: Path, force: bool) -> list[Path]:
    """The data, the record, the balance table and the love plot. Refuses to replace any without `force`."""
    check_choice("output format", out.suffix.lower(), (".csv", ".tsv", ".xlsx", ".parquet"))
    paths = [out, *(out.with_name(out.stem + ending) for ending in (".json", ".balance.csv", ".love.png"))]
    for path in paths:
        if path.is_dir() or (path.exists() and not force):
            raise InputError(
                f"{path} exists, and an assignment is never overwritten. Choose another --out, or add --force."
            )
    return paths


def save(assigned: Assigned, out: Path, force: bool) -> list[Path]:
    paths = targets(out, force)
    with ExitStack() as stack:  # None takes its place until all four are written.
        data, record, balance, plot = (stack.enter_context(replacing(path)) for path in paths)
        _write_data(assigned.data, data)
        record.write_text(assigned.record.to_json(), encoding="utf-8")
        write_csv(balance, assigned.balance)
        _love_plot(assigned, plot)
        targets(out, force)  # Another assignment may have finished meanwhile.
    return paths


def _write_data(frame: pd.DataFrame, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        if frame.columns.duplicated().any():
            raise InputError("Parquet cannot hold two columns of one name. Rename one, or write CSV.")
        frame.to_parquet(path, index=False)
    elif suffix == ".xlsx":
        _write_workbook(frame, path)
    else:
        _write_delimited(frame, path, "\t" if suffix == ".tsv" else ";" if frame.attrs.get("delimiter") == ";" else ",")


def _write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    """Arrow's own writer would put quotes around every cell, and Python's is several times as slow."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(delimiter.join(_field(str(name), delimiter) for name in frame.columns) + "\r\n")
        for start in range(0, len(frame), 20_000):
            columns = [_fields(column, delimiter) for _, column in frame.iloc[start : start + 20_000].items()]
            file.write("\r\n".join(pc.binary_join_element_wise(*columns, delimiter).to_pylist()) + "\r\n")


def _field(text: str, delimiter: str) -> str:
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in (delimiter, *'"\r\n')) else text


def _fields(column: pd.Series, delimiter: str) -> Any:
    # A float32 is written with all the digits of its float64 value, so that it reads back the same.
    cells = column.fillna("") if isinstance(column.dtype, pd.StringDtype) else list(map(cell_text, column.tolist()))
    texts = pa.table({"cells": cells})[0].cast(pa.string()).combine_chunks()
    odd = pc.invert(pc.match_substring_regex(texts, PLAIN))
    fields = [_field(text, delimiter) for text in texts.filter(odd).to_pylist()]
    return pc.replace_with_mask(texts, odd, pa.array(fields, pa.string()))


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) > EXCEL_ROWS:
        raise InputError(f"A workbook holds at most {EXCEL_ROWS:,} rows. Write CSV or Parquet.")
    book = Workbook(write_only=True)
    sheet, points = book.create_sheet("assignment"), frame.attrs.get("decimal", ".") == "."

    def cell(value: Any) -> Any:
        text = cell_text(value)
        try:  # A number only where Excel, with its 15 digits, gives back the same text, and a point is a decimal one.
            number = float(text)
            sure = points or not isinstance(value, str) or parse_number(text, ",") in (None, number)
            if sure and f"{number:.15g}" == text and np.isfinite(number):
                return number
        except ValueError:
            pass
        result = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
        result.data_type = "s"
        return result if text else None

    for row in [frame.columns, *frame.itertuples(index=False)]:
        sheet.append([cell(value) for value in row])
    book.save(path)


def _love_plot(assigned: Assigned, path: Path) -> None:
    from runners.output import style  # Matplotlib is slow to import.

    differences = assigned.balance["standardized_difference"]
    table = assigned.balance.loc[differences.abs().sort_values(kind="stable").index[-MAX_PLOTTED:]]
    treatment = assigned.record.treatment
    chance = 1.96 / np.sqrt(len(treatment) * treatment.var())
    with style.styled():
        title = "Covariate balance" + f" (largest {MAX_PLOTTED})" * (len(differences) > MAX_PLOTTED)
        figure, (axis,) = style.panels(1, 1, (6.5, 1 + 0.2 * len(table)), title)
        axis.axvspan(-chance, chance, color="0.92")
        axis.axvline(0, color="0.4", lw=0.8)
        entries = {}
        for place, role in enumerate(("matched", "rerandomized", "not used")):
            rows = np.flatnonzero(table["role"] == role)
            if not len(rows):
                continue
            entries[role] = {"ls": "", **style.look(place)}
            axis.plot(table["standardized_difference"].iloc[rows], rows, **entries[role])
        axis.set_yticks(range(len(table)), [name[:40] for name in table["covariate"]])
        axis.set(xlabel="Treated minus control, in standard deviations", ylim=(-0.7, max(len(table), 1) - 0.3))
        style.legend(figure, entries | {"95% of plain draws": {"color": "0.92", "lw": 8}})
        figure.savefig(path, dpi=200)
