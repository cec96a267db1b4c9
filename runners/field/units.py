"""The units of randomization in a file: its rows, or its clusters, in an order that row order cannot change."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simstudy import values
from simstudy.arrays import Floats, Ints
from simstudy.covariates import Covariates
from simstudy.errors import InputError, listed
from simstudy.frames import FrameReader, Names, name_list


def cluster_columns(reader: FrameReader, cluster: Names) -> list[str]:
    """A column's own name may have a comma in it."""
    if isinstance(cluster, str) and reader.places(cluster):
        return [cluster]
    return name_list(cluster)


def row_keys(reader: FrameReader, id: str | None, cluster: Names) -> np.ndarray | None:
    """The name of each row's cluster, or else its ID. It is "" where a cell is empty, and None without either."""
    parts = [values.labels(reader.cells(name)) for name in cluster_columns(reader, cluster)]
    if not parts:
        return None if id is None else values.identifiers(reader.cells(id))
    if len(parts) == 1:
        return parts[0]
    # Slashes within a part are doubled, so that two combinations never get one name.
    joined = (
        " / ".join(part.replace("/", "//") for part in row) if all(row) else "" for row in zip(*parts, strict=True)
    )
    return np.array(list(joined), object)


def _refuse_empty(reader: FrameReader, name: str, keys: np.ndarray) -> None:
    rows = reader.rows[keys == ""] + 1
    if len(rows):
        raise InputError(f"Column {name!r} is empty in data row(s) {listed(rows)}. Fill it in, or remove those rows.")


def _refuse_repeated(name: str, keys: np.ndarray) -> None:
    repeated = pd.unique(keys[pd.Series(keys).duplicated()])
    if len(repeated):
        raise InputError(
            f"Column {name!r} has duplicate IDs: {listed(repeated)}. Give each row its own. "
            "If there is a row for each visit, pick one with --where, such as --where visit=2."
        )


@dataclass(frozen=True)
class Units:
    """`of_row` is each row's unit. `names` is None when rows are known only by their position."""

    reader: FrameReader
    of_row: Ints
    names: list[str] | None
    clustered: bool

    @classmethod
    def read(cls, reader: FrameReader, id: str | None, cluster: Names) -> "Units":
        keys = row_keys(reader, id, None)
        if id is not None and keys is not None:
            _refuse_empty(reader, id, keys)
            _refuse_repeated(id, keys)
        columns = cluster_columns(reader, cluster)
        for name in columns:
            _refuse_empty(reader, name, values.labels(reader.cells(name)))
        if columns:
            keys = row_keys(reader, None, columns)
        if keys is None:
            return cls(reader, of_row=np.arange(len(reader.frame)), names=None, clustered=False)
        of_row, names = pd.factorize(pd.array(keys, dtype="string[pyarrow]"), sort=True)
        return cls(reader, of_row=of_row, names=names.tolist(), clustered=bool(columns))

    def __len__(self) -> int:
        return int(self.of_row.max()) + 1

    def shown_names(self) -> list[str]:
        return self.names or [f"row {row + 1}" for row in self.reader.rows.tolist()]

    def mean(self, column: Floats) -> Floats:
        """Over each unit's rows that have a value; NaN if none has."""
        known = ~np.isnan(column)
        order = np.flatnonzero(known)
        if self.clustered:  # A fixed order of addition keeps the last digit from depending on row order.
            order = order[np.argsort(column[order])]
        counts = np.bincount(self.of_row[order], minlength=len(self))
        return np.bincount(self.of_row[order], column[order], len(self)) / np.where(counts, counts, np.nan)

    def total(self, column: Floats) -> Floats:
        """Over each unit's rows that have a value; NaN if none has."""
        return self.mean(column) * np.bincount(self.of_row, ~np.isnan(column), len(self))

    def shared(self, column: np.ndarray, name: object) -> np.ndarray:
        """A value that all the rows of a cluster must have in common."""
        result = np.empty(len(self), column.dtype)
        result[self.of_row] = column
        mixed = np.unique(self.of_row[result[self.of_row] != column])
        if self.names is not None and len(mixed):
            raise InputError(
                f"{name} varies within cluster(s) {listed(self.names[c] for c in mixed)}. It must not. If names are "
                "used again in each district or site, give both columns, as in --cluster district,village."
            )
        return result

    def covariates(self, names: Names) -> Covariates:
        rows = self.reader.covariates(names)
        means = [self.mean(column) for column in rows.values.T]
        if not means:
            return replace(rows, values=np.empty((len(self), 0)))
        return replace(rows, values=np.column_stack(means))
