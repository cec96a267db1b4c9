"""Rules for matching that name units by their IDs, put in terms of the units' places."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from runners.field.units import Units
from simstudy import values
from simstudy.arrays import Floats
from simstudy.errors import InputError, listed
from simstudy.frames import name_list

OWN_MATRIX = "matrix"  # What a record says of one. It does not hold it.


def name_sets(name: str, sets: Any) -> list[list[str]]:
    """From lists of IDs, or strings with commas between them."""
    if sets is None:
        return []
    if isinstance(sets, str):
        sets = [sets]
    found = []
    for units in sets:
        names = list(map(values.cell_text, units)) if pd.api.types.is_list_like(units) else name_list(str(units))
        if len(set(names)) < max(len(names), 2):
            raise InputError(f"Each set in {name} needs two or more different IDs, such as 'u1,u2'; got {names}.")
        found.append(names)
    return found


def _places(units: Units, names: Iterable[object], what: str) -> list[int]:
    """-1 for a name that no unit has."""
    if units.names is None:
        raise InputError(f"{what} names units by their IDs. Give --id or --cluster.")
    spell = values.labels if units.clustered else values.identifiers
    return pd.Index(units.names).get_indexer(spell(pd.Series(list(names), dtype=object))).tolist()


def place_sets(units: Units, name: str, sets: list[list[str]]) -> list[list[int]] | None:
    if not sets:
        return None
    names = [unit for found in sets for unit in found]
    place_of = dict(zip(names, _places(units, names, f"--{name}"), strict=True))
    unknown = [unit for unit, place in place_of.items() if place < 0]
    if unknown:
        raise InputError(f"--{name} names {listed(unknown)}, which no unit has as its ID. Check the spelling.")
    return [[place_of[unit] for unit in found] for found in sets]


def matrix_in_order(units: Units, distances: Any) -> Floats:
    """A DataFrame is labelled by ID, and may have other units too. An array follows the rows of the data."""
    n = len(units)
    if not isinstance(distances, pd.DataFrame):
        if units.clustered or np.shape(distances) != (n, n):
            raise InputError(
                "A distance matrix needs a row and a column for each unit. For clusters, or some of the rows, give a "
                "DataFrame whose index and columns are their names."
            )
        row_of_unit = np.argsort(units.of_row)
        return np.asarray(distances)[np.ix_(row_of_unit, row_of_unit)]
    rows, columns = (_positions(units, labels) for labels in (distances.index, distances.columns))
    return distances.to_numpy()[np.ix_(rows, columns)]


def _positions(units: Units, labels: pd.Index) -> np.ndarray:
    """Of each unit, among the labels."""
    places = np.array(_places(units, labels, "A distance matrix"))
    times = np.bincount(places[places >= 0], minlength=len(units))
    if (times != 1).any():
        wrong = listed(np.array(units.names)[times != 1])
        raise InputError(f"The distance matrix needs one row and one column for each unit, but not so for {wrong}.")
    return np.argsort(places, kind="stable")[(places < 0).sum() :]
