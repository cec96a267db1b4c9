"""A DataFrame of simulated covariates as numbers, and back.

A study does this in every replication, so nothing is guessed or mended. `frames.py` does that for users' files.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.errors import InputError

MOST_LEVELS = 100  # A text column with more is an identifier, and gets no indicators.


class SourceColumn(NamedTuple):
    """Numbers in their own type, or text as each unit's place among the `levels`."""

    name: str
    values: Any
    levels: tuple[Any, ...] | None = None

    def take(self, rows: Ints) -> "SourceColumn":
        return self._replace(values=self.values[rows])

    def __deepcopy__(self, memo: object) -> "SourceColumn":
        """Only the values can change. A study copies these in every replication, and the usual way is slow."""
        return SourceColumn(self.name, self.values.copy(), self.levels)

    def as_given(self) -> Any:
        if self.levels is None:
            return self.values
        import pandas as pd

        return pd.Categorical.from_codes(self.values, list(self.levels), validate=False)

    def as_numbers(self) -> dict[str, Any]:
        """By name: itself, or its indicators."""
        if self.levels is None:
            return {self.name: self.values}
        if len(self.levels) > MOST_LEVELS:
            return {}
        return {f"{self.name}={level}": self.values == code for code, level in enumerate(self.levels) if code > 0}


class Encoded(NamedTuple):
    """The fields of `Covariates`."""

    values: Floats
    names: tuple[str, ...]
    sets: dict[str, tuple[str, ...]]
    source: tuple[SourceColumn, ...]


def is_frame(value: object) -> bool:
    """Without importing pandas."""
    return not isinstance(value, np.ndarray) and hasattr(value, "columns") and hasattr(value, "iloc")


def make_frame(columns: Mapping[str, Any]) -> Any:
    import pandas as pd

    return pd.DataFrame(columns, copy=True)


def encode(frame: Any) -> Encoded:
    positions = [f"x{j + 1}" for j in range(frame.shape[1])]
    labelled = list(frame.items())
    given = [label for label, _ in labelled]
    names = positions if given == list(range(len(given))) else list(map(str, given))
    if len(set(names)) < len(names):
        raise InputError(f"The covariates' columns need distinct names; got {names}.")
    source = tuple(_read(name, series) for name, (_, series) in zip(names, labelled, strict=True))

    numbers: dict[str, Any] = {}
    sets: dict[str, tuple[str, ...]] = {}
    for position, column in zip(positions, source, strict=True):
        made = column.as_numbers()
        numbers |= made
        if column.levels is not None:
            sets[column.name] = tuple(made)
        if position not in names:  # The names that an array's columns get work here too.
            sets[position] = tuple(made)
    if source and source[0].levels is not None and not {"key", "rest"} & set(names):
        sets["key"] = sets[source[0].name]
        sets["rest"] = tuple(numbers)[len(sets["key"]) :]

    values = np.empty((len(frame), len(numbers)))
    for place, column_values in enumerate(numbers.values()):
        values[:, place] = column_values
    return Encoded(values, tuple(numbers), sets, source)


def _read(name: str, series: Any) -> SourceColumn:
    import pandas as pd

    if isinstance(series.dtype, pd.CategoricalDtype):  # Its levels are the same in every sample.
        column = SourceColumn(name, series.array.codes.astype(np.int64), tuple(series.dtype.categories))
    elif isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        column = SourceColumn(name, series.values.copy())
    else:
        column = _from_objects(name, np.asarray(series.array))
    missing = ~np.isfinite(column.values) if column.levels is None else column.values < 0
    if missing.any():
        raise InputError(f"The covariate {name!r} has {missing.sum()} missing or infinite values. Fill them in first.")
    return column


def _from_objects(name: str, cells: np.ndarray) -> SourceColumn:
    """Numbers if they all are, and otherwise text."""
    import pandas as pd

    try:
        return SourceColumn(name, cells.astype(float))
    except (TypeError, ValueError):
        pass
    texts = cells.tolist()
    distinct = set(texts)
    if not all(isinstance(text, str) for text in distinct):
        places, found = pd.factorize(cells, sort=True)
        return SourceColumn(name, places, tuple(found))
    place_of = {level: place for place, level in enumerate(sorted(distinct))}  # pandas is slow on so few cells.
    return SourceColumn(name, np.fromiter(map(place_of.get, texts), np.int64, len(texts)), tuple(place_of))


def check_selectable(items: Sequence[str], source: Sequence[SourceColumn]) -> None:
    for column in source:
        if column.levels is not None and len(column.levels) > MOST_LEVELS and column.name in items:
            raise InputError(
                f"The text column {column.name!r} has over {MOST_LEVELS} levels, so it serves only as strata or "
                "clusters. Pool its levels to use it as a covariate."
            )


def have_same_text(one: Sequence[SourceColumn] | None, other: Sequence[SourceColumn] | None) -> bool:
    """Whether two sources are alike in all that their numbers might not show."""
    if one is None or other is None:
        return one is other
    return len(one) == len(other) and all(
        (first.name, first.levels, first.values.dtype) == (second.name, second.levels, second.values.dtype)
        and np.array_equal(first.values, second.values)
        for first, second in zip(one, other, strict=True)
    )
