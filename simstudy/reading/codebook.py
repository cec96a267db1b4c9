"""What a file says about each column besides its values. It travels with a DataFrame, in its `attrs`."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from simstudy import values


@dataclass(frozen=True)
class Variable:
    """One column's entry. A code is kept as its text, such as "-999" or ".d", and a row as its label in the index."""

    # What the values mean:
    labels: dict[str, str] = field(default_factory=dict)  # Of each code.
    by_label: bool = False  # Every value has a label, so the column holds the labels in place of the codes.
    no_answer: list[str] = field(default_factory=list)  # Codes that stand for a missing value.
    digits: int = 0  # Whole numbers are shown with leading zeros, to this length.
    title: str = ""
    headings: list[str] = field(default_factory=list)  # The cells of any header rows after the first.

    # How Stata stored them:
    storage: str = ""  # A NumPy type.
    display: str = ""  # Such as %9.2f or %td.
    gaps: dict[str, list[int]] = field(default_factory=dict)  # The rows of each of ".", and ".a" to ".z".

    # How a workbook stored them:
    kinds: list[str] = field(default_factory=list)  # Of cell, such as "number", "date" or "text".
    texts: list[str] = field(default_factory=list)  # Text cells that read like one of the other kinds.
    cell_format: str = ""
    merged: list[int] = field(default_factory=list)  # Rows that a merged cell fills.
    uncalculated: str = ""  # Where there are formulas with no stored value.

    def meaning(self) -> "Variable":
        """All that it takes to read the column again, from a file that has only its codes."""
        return Variable(labels=self.labels, by_label=self.by_label, no_answer=self.no_answer, digits=self.digits)

    def has_meaning(self) -> bool:
        return bool(self.labels or self.no_answer or self.digits)

    def codes(self) -> dict[str, str]:
        """Of each label."""
        return {label: code for code, label in self.labels.items()}

    def document(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value}


Codebook = dict[str, Variable]


def attach(frame: pd.DataFrame, codebook: Codebook) -> None:
    """As one string: pandas copies `attrs` deeply in every operation, and writes them to Parquet as JSON."""
    entries = {name: variable.document() for name, variable in codebook.items() if variable.document()}
    if entries:
        frame.attrs["codebook"] = json.dumps(entries)
    else:
        frame.attrs.pop("codebook", None)


def parse(text: str) -> Codebook:
    return {name: Variable(**entry) for name, entry in json.loads(text).items()}


def codebook_of(frame: pd.DataFrame) -> Codebook:
    """Without the labels of any column that was recoded since it was read."""
    codebook = parse(frame.attrs.get("codebook", "{}"))
    for name, dtype in frame.dtypes.items():
        if name in codebook and codebook[name].by_label and not isinstance(dtype, pd.CategoricalDtype):
            del codebook[name]
    return codebook


def as_stored(column: pd.Series, variable: Variable) -> pd.Series:
    """With codes in place of labels, and without leading zeros that only a format adds."""
    if variable.by_label:
        codes = variable.codes()
        index, texts = values.distinct(column, str)
        return _text_column(column, index, [codes.get(text, text) for text in texts])
    if variable.digits:
        index, texts = values.distinct(column, str)
        own_zeros = set(variable.texts)
        bare = [text if text in own_zeros else re.sub(r"^0+(?=\d+$)", "", text) for text in texts]
        return _text_column(column, index, bare)
    return column


def as_shown(column: pd.Series, variable: Variable) -> pd.Series:
    """The inverse of `as_stored`. A column that already holds the labels keeps them."""
    if variable.by_label:
        index, texts = values.distinct(column, values.unguarded)
        codes = [values.without_zeros(text) for text in texts]
        is_code = [code in variable.labels and not values.STATA_GAP.fullmatch(code) for code in codes]
        if sum(is_code) > len(variable.codes().keys() & texts):
            texts = [variable.labels[codes[j]] if is_code[j] else text for j, text in enumerate(texts)]
        return _text_column(column, index, texts).astype("category")
    if variable.digits:
        index, texts = values.distinct(column, str.strip)
        padded = [text.zfill(variable.digits) if text.isdigit() else text for text in texts]
        return _text_column(column, index, padded)
    return column


def _text_column(like: pd.Series, index: np.ndarray, texts: list[str]) -> pd.Series:
    return pd.Series(np.array(texts, object)[index], like.index, "string[pyarrow]", like.name)


def gap_letters(column: pd.Series, variable: Variable) -> np.ndarray:
    """Each row's ".a" to ".z", or "". All are "" if the rows were renumbered, so that none lands on another row."""
    letters = np.full(len(column), "", object)
    if not variable.gaps:
        return letters
    rows = {letter: column.index.isin(labels) for letter, labels in variable.gaps.items()}
    if not np.array_equal(np.any(list(rows.values()), axis=0), column.isna()):
        return letters
    for letter, has_it in rows.items():
        if letter != ".":
            letters[has_it] = letter
    return letters
