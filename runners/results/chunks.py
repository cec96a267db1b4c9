"""A chunk: one immutable Parquet file, which holds some cells for a range of replications.

Its rows run through the replications of the first term of the first cell, then of the next term, and so on.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from runners.files.safely import replacing
from simstudy.blocks import ALL_FIELDS, OPTIONAL_FIELDS, Block, Remarks
from simstudy.errors import InputError

# A chunk is written as the lowest version that can hold it.
WITH_OPTIONAL_FIELDS = 2
VERSION = 3  # With totals, p-values, extras or warnings.
EXTRA = "extra_"  # It starts the name of each column that an estimator adds.
WARNINGS = "warnings"  # A line for each kind.
Terms = Mapping[str, Sequence[str]]  # From a cell's key to the names of its terms.


class Footer(NamedTuple):
    """What a chunk holds. `cells` leads from each cell's key to its number of terms."""

    seed: int
    reps: range
    cells: Mapping[str, int]
    remarks: Sequence[str] = ()  # Which of the columns of extras and of warnings it has.


def write(path: Path, terms: Terms, seed: int, reps: range, block: Block) -> Footer:
    keys_and_terms = [(key, term) for key, names in terms.items() for term in names]
    block_row = np.repeat(np.arange(len(keys_and_terms), dtype=np.int32), len(reps))
    columns = {
        "cell": pa.array([key for key, _ in keys_and_terms]).take(block_row),
        "term": pa.array([term for _, term in keys_and_terms]).take(block_row),
        "seed": np.full(len(block_row), seed),
        "rep": np.tile(np.arange(reps.start, reps.stop), len(keys_and_terms)),
    }
    for name, values in zip(block.fields, block.values, strict=True):
        if name not in OPTIONAL_FIELDS or not np.isnan(values).all():
            columns[name] = values.ravel()

    messages: list[str | None] = [None] * len(block_row)
    tracebacks: list[str | None] = [None] * len(block_row)
    for failure in block.failures:
        row = failure.row * len(reps) + failure.replication
        messages[row] = failure.message
        tracebacks[row] = failure.traceback
    columns["error"] = pa.array(messages, pa.string())
    columns["traceback"] = pa.array(tracebacks, pa.string())

    remarks = {} if block.remarks is None else _remark_columns(block.remarks)
    columns |= remarks
    footer = Footer(seed, reps, {key: len(names) for key, names in terms.items()}, list(remarks))
    version = 1
    if block.fields != ALL_FIELDS or remarks or "p_value" in columns:
        version = VERSION
    elif columns.keys() & OPTIONAL_FIELDS:
        version = WITH_OPTIONAL_FIELDS
    stored = {"version": version, "seed": seed, "reps": [reps.start, reps.stop], "cells": footer.cells}
    table = pa.table(columns, metadata={"simstudy": json.dumps(stored)})
    with replacing(path) as scratch, _opened(scratch, "wb") as file:
        pq.write_table(table, file, use_dictionary=["cell", "term", "seed", "rep"], write_page_checksum=True)
    return footer


def _opened(path: Path, mode: str) -> pa.NativeFile:
    """Given a path, Arrow would take one with a colon in it for the address of a remote store."""
    return pa.OSFile(str(path), mode)


def _remark_columns(remarks: Remarks) -> dict[str, Any]:
    columns: dict[str, Any] = {EXTRA + name: values.ravel() for name, values in remarks.extras.items()}
    if remarks.warnings:
        texts = np.full(remarks.shape, None)
        for place, kinds in remarks.warnings.items():
            texts[place] = "\n".join(sorted(kinds))
        columns[WARNINGS] = pa.array(texts.ravel(), pa.string())
    return columns


def read_footer(path: Path, verify: bool) -> Footer | None:
    """None if the chunk is damaged. With `verify`, it is read through to find out."""
    try:
        with _opened(path, "rb") as source, pq.ParquetFile(source, page_checksum_verification=True) as file:
            stored = json.loads(file.schema_arrow.metadata[b"simstudy"])
            names = file.schema_arrow.names
            if verify:
                file.read(use_threads=False)
    except MemoryError:  # Arrow has one of its own, which says nothing of the chunk.
        raise
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        return None
    if stored["version"] > VERSION:
        raise InputError(f"{path} has format version {stored['version']}. Upgrade simstudy to read it.")
    remarks = [name for name in names if name == WARNINGS or name.startswith(EXTRA)]
    return Footer(stored["seed"], range(*stored["reps"]), stored["cells"], remarks)


def read_columns(path: Path, columns: Sequence[str]) -> np.ndarray:
    """A (column, row) array. An optional field that the chunk lacks is NaN."""
    try:
        with _opened(path, "rb") as source, pq.ParquetFile(source, page_checksum_verification=True) as file:
            table = file.read(list(columns), use_threads=False)
    except (pa.ArrowException, OSError):
        raise InputError(f"{path} is damaged. Rerun the study to recompute it.") from None
    absent = np.full(len(table), np.nan)
    return np.array([table[name].to_numpy() if name in table.column_names else absent for name in columns])
