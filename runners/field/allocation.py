"""How many units go to each arm, as a user says it: by arms, by factors, or by a share or a number for each stratum."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from designs.shares import read_share
from runners.field.roster import Roster
from runners.field.units import row_keys
from simstudy import values
from simstudy.arms import Arms, factorial, read_arms
from simstudy.arrays import Floats
from simstudy.errors import InputError, check_count, listed
from simstudy.frames import FrameReader, Names, name_list
from simstudy.reading.arms import control_by_name
from simstudy.reading.conditions import has_level


def chosen_arms(arms: Any, factors: Names) -> Arms | None:
    if factors is None:
        found = None if arms is None else read_arms(arms)
    elif arms is None:
        found = factorial(name_list(factors))
    else:
        raise InputError("Give arms or factors, not both. For unequal shares, name the arms control, a, b and a+b.")
    for name in found.names if found else ():
        if values.fold(name) in values.MISSING:
            raise InputError(f"An arm labelled {name!r} would be read back as a missing value. Give it another label.")
    if found is not None:
        controls = [name for name in found.names if control_by_name({values.fold(name), "another arm"})]
        if controls and found.names[0] not in controls:
            raise InputError(f"The first arm is the control, so put {controls[0]!r} first.")
    return found


def by_stratum(reader: FrameReader, given: Any) -> dict[str, str] | str | None:
    """A value for each stratum, or the name of a column. None if `given` is one value for the whole trial."""
    if isinstance(given, Mapping):
        if not given:
            raise InputError("Shares or numbers by stratum need one for each stratum.")
        return {values.cell_text(stratum): str(value) for stratum, value in given.items()}
    if not isinstance(given, str):
        return None
    if reader.places(given):
        return given
    if "=" not in given:
        return None
    return {stratum.strip(): value for stratum, _, value in (part.rpartition("=") for part in name_list(given))}


def share_of_total(count: int, roster: Roster) -> str:
    check_count("The number treated", count, 1, len(roster.units) - 1)
    return str(Fraction(count, len(roster.units)))


def unit_shares(roster: Roster, strata: list[str], given: Mapping[str, str] | str, are_counts: bool) -> Floats:
    """Each unit's share treated."""
    reader = roster.units.reader
    texts = values.identifiers(reader.column(given)) if isinstance(given, str) else _looked_up(reader, strata, given)
    if (texts == "").any():
        raise InputError(
            f"There is no treated share or number for {_strata_of(reader, strata, texts == '')}. Give one."
        )
    index, distinct = pd.factorize(texts)
    by_row = np.array([_count(text) if are_counts else _share(text) for text in distinct])[index]
    by_unit = roster.units.shared(by_row, "The treated share or number")
    if not are_counts:
        return by_unit
    sizes = np.bincount(roster.strata)[roster.strata]
    for wrong, problem in (
        (pd.Series(by_unit).groupby(roster.strata).transform("nunique").to_numpy() > 1, "must be the same for all"),
        ((by_unit < 1) | (by_unit >= sizes), "must leave a unit in each arm"),
    ):
        if wrong.any():
            place = _strata_of(reader, strata, wrong[roster.units.of_row])
            raise InputError(f"The number treated {problem} in each of the --strata. Correct it for {place}.")
    return by_unit / sizes


def _strata_of(reader: FrameReader, strata: list[str], rows: np.ndarray) -> str:
    names = row_keys(reader, None, strata)
    if names is None:
        return f"data row(s) {listed(reader.rows[rows] + 1)}"
    return listed(sorted(set(names[rows])))


def _count(text: str) -> float:
    number = values.without_zeros(text)
    if not number.isdecimal():
        raise InputError(f"A number treated must be a whole number; got {text!r}.")
    return float(number)


def _share(text: str) -> float:
    """Stata's float holds a third as 0.3333333432674408."""
    try:
        text = f"{float(text):.7g}"
    except ValueError:
        text = text.replace(",", ".")
    return float(read_share(text).fraction)


def _looked_up(reader: FrameReader, strata: list[str], given: Mapping[str, str]) -> np.ndarray:
    """Each row's value. With several columns, a stratum is named like "north / urban"."""
    if not strata:
        raise InputError("Shares or numbers by stratum need --strata.")
    texts = np.full(len(reader.frame), "", object)
    joined = row_keys(reader, None, strata)
    for stratum, value in given.items():
        rows = has_level(*reader.described(strata[0]), stratum) if len(strata) == 1 else joined == values.fold(stratum)
        if not np.any(rows):
            raise InputError(f"There is no stratum {stratum!r}. There are: {listed(sorted(set(np.asarray(joined))))}.")
        texts[rows] = value
    return texts
