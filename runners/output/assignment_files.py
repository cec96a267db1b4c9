"""The four files of an assignment."""

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from runners.files.safely import replacing
from runners.files.writer import SUFFIXES, write_csv, write_table
from runners.results.record import Record
from simstudy.errors import InputError, check_choice
from simstudy.reading.conditions import Condition
from simstudy.reading.table import Table


class Files(NamedTuple):
    data: Path
    record: Path
    balance: Path
    love_plot: Path


def files_for(out: Path, force: bool) -> Files:
    """Without `force`, they are refused if any exists."""
    check_choice("output format", out.suffix.lower(), SUFFIXES)
    files = Files(
        data=out,
        record=out.with_name(f"{out.stem}.json"),
        balance=out.with_name(f"{out.stem}.balance.csv"),
        love_plot=out.with_name(f"{out.stem}.love.png"),
    )
    for path in files:
        if path.is_dir() or (path.exists() and not force):
            raise InputError(
                f"{path} exists, and an assignment is never overwritten. Choose another --out, or add --force."
            )
    return files


def write_assignment(data: pd.DataFrame, balance: pd.DataFrame, record: Record, out: Path, force: bool) -> Files:
    """None takes its place until all four are written."""
    from runners.output.love_plot import write_love_plot  # Matplotlib is slow to import.

    files = files_for(out, force)
    with ExitStack() as stack:
        scratch = Files(*(stack.enter_context(replacing(path)) for path in files))
        write_table(data, scratch.data, sheet="assignment", keys=_keys(data, record))
        scratch.record.write_text(record.to_json(), encoding="utf-8")
        write_csv(scratch.balance, balance)
        write_love_plot(balance, record.treatment, scratch.love_plot)
        files_for(out, force)  # Another assignment may have finished meanwhile.
    return files


def _keys(data: pd.DataFrame, record: Record) -> set[int]:
    """The places of the columns whose cells were read as names, and not as numbers."""
    options = record.options
    names = [*options.key_columns(), options.id, *options.strata, *options.categorical]
    names += [Condition(*fields).column for fields in options.where]
    table = Table(data)
    return {place for name in names if name for place in table.places(name)}
