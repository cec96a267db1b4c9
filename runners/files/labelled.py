"""Stata and SPSS files, whose columns have value labels and missing codes."""

import io
import string
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from runners.files.rows import MAX_BYTES, MAX_ROWS, check_bytes, check_size
from runners.files.spss_process import declared_bytes, read_sav
from simstudy.reading.answers import no_answer_codes
from simstudy.reading.codebook import Codebook, Variable
from simstudy.values import cell_text

# The numbers that stand for .a to .z in a table of value labels.
GAP_CODES = {f".{letter}": 2_147_483_622 + j for j, letter in enumerate(string.ascii_lowercase)}
_STORAGE = {"b": "int8", "h": "int16", "l": "int32", "f": "float32", "d": "float64"}


def read_stata(content: bytes) -> tuple[pd.DataFrame, Codebook]:
    """By pandas, which has no public names for each column's type, format and label table."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
            titles = reader.variable_labels()
            check_size(0, len(titles))
            stored = list(zip(titles, reader._typlist, reader._fmtlist, reader._lbllist, strict=True))
            frame = reader.read(MAX_ROWS + 1)
            check_size(len(frame), 0)
            tables = reader.value_labels()
        gaps = _gaps(content, frame)
    codebook = {}
    for name, storage, display, table in stored:
        variable = _apply_labels(frame, name, tables.get(table, {}), declared_missing=[])
        codebook[name] = replace(
            variable, title=titles[name], storage=_STORAGE.get(storage, ""), display=display, gaps=gaps.get(name, {})
        )
    return frame, codebook


def _gaps(content: bytes, frame: pd.DataFrame) -> dict[str, dict[str, list[int]]]:
    """The rows of each kind of missing value, in the columns that have any of .a to .z."""
    incomplete = [name for name, column in frame.items() if column.isna().any()]
    if not incomplete:
        return {}
    as_stored = {"convert_dates": False, "convert_categoricals": False, "convert_missing": True}
    coded = pd.read_stata(io.BytesIO(content), columns=incomplete, **as_stored)
    gaps = {}
    for name in incomplete:
        rows: dict[str, list[int]] = {}
        empty = np.flatnonzero(frame[name].isna())
        for row, cell in zip(empty.tolist(), coded[name].to_numpy()[empty], strict=True):
            rows.setdefault(cell.string if isinstance(cell, StataMissingValue) else ".", []).append(row)
        if rows.keys() != {"."}:
            gaps[name] = rows
    return gaps


def read_spss(content: bytes, encoding: str | None) -> tuple[pd.DataFrame, Codebook]:
    columns, about = read_sav(content, encoding, MAX_ROWS, MAX_BYTES)
    check_size(about.number_rows or 0, len(columns))
    check_bytes(declared_bytes(about))
    frame = pd.DataFrame(columns).infer_objects()
    codebook = {}
    for name in frame.columns:
        ranges = about.missing_ranges.get(name, [])
        found = frame[name].dropna().unique() if ranges else []
        declared = [code for code in found if any(_is_within(code, limits) for limits in ranges)]
        variable = _apply_labels(frame, name, about.variable_value_labels.get(name, {}), declared)
        codebook[name] = replace(variable, title=about.column_names_to_labels.get(name) or "")
    return frame, codebook


def _is_within(code: Any, limits: Any) -> bool:
    return isinstance(code, str | float) and limits["lo"] <= code <= limits["hi"]


def _apply_labels(frame: pd.DataFrame, name: str, labels: Mapping[Any, str], declared_missing: list[Any]) -> Variable:
    """A column whose every value has a label of its own becomes categories, in place. Another keeps its codes."""
    column = frame[name]
    letters = {number: letter for letter, number in GAP_CODES.items()}
    ordinary = {code: label for code, label in labels.items() if code not in letters}
    no_answer = dict.fromkeys([*declared_missing, *no_answer_codes(ordinary, column)])
    by_label = bool(labels) and len(set(labels.values())) == len(labels) and column.dropna().isin(list(labels)).all()
    if by_label:
        frame[name] = pd.Categorical(column.map(labels), [labels[code] for code in sorted(labels)])
    return Variable(
        labels={letters.get(code, cell_text(code)): labels[code] for code in sorted(labels)},
        by_label=bool(by_label),
        no_answer=list(map(cell_text, no_answer)),
    )
