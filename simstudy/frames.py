"""From the columns of a DataFrame to numbers, by rules that every command and DGP shares."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from simstudy import values
from simstudy.arrays import Floats, Ints
from simstudy.covariates import Covariates
from simstudy.errors import InputError, unknown

MAX_DIRECTIONS = 500
ALWAYS_ALLOWED_LEVELS = 10  # A text column with more, and over half as many as units, is likely an ID.
Names = str | Sequence[str] | None


def name_list(names: Names) -> list[str]:
    """A list, or one string with commas between the names."""
    if isinstance(names, str):
        names = names.split(",")
    parts = [str(name) for name in names or ()]
    return [part.strip() for part in parts if part.strip()]


def fold_name(name: object) -> str:
    return re.sub(r"[\s_]+", "_", str(name).strip().casefold())


class FrameReader:
    """Reads columns by name, whatever their case and spacing, and keeps notes on what it had to do."""

    def __init__(self, frame: pd.DataFrame, categorical: Names = None) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError("Data are needed here: give a DataFrame, or data=FILE on the command line.")
        self.frame = frame
        self.notes = list(frame.attrs.get("notes", ()))
        self.categorical = {self.column(name).name for name in name_list(categorical)}

    def places(self, name: str) -> list[int]:
        """The positions of the columns with this name. An exact match hides those that differ in case or spacing."""
        names = list(self.frame.columns)
        exact = [j for j, found in enumerate(names) if str(found).strip() == name]
        if exact:
            return exact
        return [j for j, found in enumerate(names) if fold_name(found) == fold_name(name)]

    def column(self, name: str) -> pd.Series:
        places = self.places(str(name))
        if not places:
            raise unknown("column", name, self.frame.columns)
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are named {name!r}. Rename all but one.")
        return self.frame.iloc[:, places[0]]

    def _numbers(self, name: str) -> Floats | None:
        column = self.column(name)
        if column.name in self.categorical:
            return None
        return values.numbers(column, self.frame.attrs.get("decimal", "."))

    def numbers(self, name: str) -> Floats:
        """NaN where missing."""
        found = self._numbers(name)
        if found is None:
            example = next((text for text in values.labels(self.column(name)) if text), "")
            raise InputError(f"Column {name!r} must hold numbers, but it holds text such as {example!r}.")
        return found

    def present(self, outcome: str) -> tuple[Floats, Ints]:
        """The outcomes that are not missing, and their rows."""
        found = self.numbers(outcome)
        rows = np.flatnonzero(~np.isnan(found))
        if len(rows) < 4:
            raise InputError(f"At least 4 rows with {outcome} are needed; got {len(rows)}.")
        if len(rows) < len(found):
            self.notes.append(f"{len(found) - len(rows)} row(s) without {outcome} were left out.")
        return found[rows], rows

    def refuse_as_covariate(self, name: str, covariates: Names) -> None:
        """Refuse a column that is among the covariates, or is a factor in a product among them."""
        for covariate in name_list(covariates):
            for factor in map(str.strip, (covariate, *covariate.split("*"))):
                if self.places(factor) and self.column(factor).name == self.column(name).name:
                    raise InputError(
                        f"Column {name!r} cannot also be a covariate. Use only columns measured before it."
                    )

    def binary(self, name: str) -> Floats:
        """0 or 1, and NaN where missing."""
        texts = values.labels(self.column(name))
        arms = {"": np.nan, "control": 0.0, "treated": 1.0, "treatment": 1.0, "0": 0.0, "1": 1.0, **values.YES_NO}
        if set(texts) <= arms.keys():
            return np.array([arms[text] for text in texts])
        found = self._numbers(name)
        if found is None or not np.isin(found[~np.isnan(found)], (0, 1)).all():
            shown = ", ".join(sorted(set(texts) - {""})[:6])
            raise InputError(f"Column {name!r} must be binary (0/1, yes/no or treated/control), but it holds: {shown}.")
        return found

    def levels(self, names: Names, rows: Ints | None = None) -> Ints:
        """A code for each combination of labels. A missing label is a level of its own."""
        rows = np.arange(len(self.frame)) if rows is None else rows
        combined = np.zeros(len(rows), np.int64)
        for name in name_list(names):
            texts = values.labels(self.column(name))[rows]
            missing = int((texts == "").sum())
            if missing:
                self.notes.append(f"{missing} unit(s) have no {name}; they form a stratum of their own.")
            index, found = pd.factorize(texts, sort=True)
            combined = np.unique(combined * len(found) + index, return_inverse=True)[1]
        return combined

    def covariates(self, names: Names, rows: Ints | None = None, flag_missing: bool = True) -> Covariates:
        """Text becomes indicators. A missing number becomes the median, with an indicator if `flag_missing`.

        Each name is also a set that stands for the columns made from it.
        """
        rows = np.arange(len(self.frame)) if rows is None else rows
        columns: dict[str, Floats] = {}
        sets = {}
        for name in dict.fromkeys(name_list(names)):
            made = self._encode(name, rows, flag_missing)
            columns |= made
            sets[name] = tuple(made)
            if len(columns) > MAX_DIRECTIONS:
                raise InputError(f"The limit is {MAX_DIRECTIONS} covariates, counting indicators. Use fewer.")
        table = np.column_stack(list(columns.values())) if columns else np.empty((len(rows), 0))
        return Covariates(table, tuple(columns), sets)

    def _encode(self, name: str, rows: Ints, flag_missing: bool) -> dict[str, Floats]:
        if "*" in name and not self.places(name):
            first_factor, other_factors = name.split("*", 1)
            left = self._encode(first_factor.strip(), rows, flag_missing=False)
            right = self._encode(other_factors.strip(), rows, flag_missing=False)
            if len(left) * len(right) > MAX_DIRECTIONS:
                raise InputError(f"{name} has more than {MAX_DIRECTIONS} combinations. Pool some levels.")
            return {f"{a}*{b}": x * y for a, x in left.items() for b, y in right.items()}
        found = self._numbers(name)
        if found is None:
            return self._indicators(name, rows)
        return self._filled(name, found[rows], flag_missing)

    def _filled(self, name: str, found: Floats, flag_missing: bool) -> dict[str, Floats]:
        missing = np.isnan(found)
        if not missing.any():
            return {name: found}
        if missing.all():
            raise InputError(f"Column {name!r} is empty. Leave it out.")
        columns = {name: np.where(missing, np.median(found[~missing]), found)}
        note = f"{missing.sum()} missing value(s) of {name} were filled with the median"
        if flag_missing:
            columns[f"{name} (missing)"] = missing.astype(float)
            note += ", and flagged"
        self.notes.append(f"{note}.")
        return columns

    def _indicators(self, name: str, rows: Ints) -> dict[str, Floats]:
        """One for each level but the first, and one for missing values, which are never the reference."""
        index, found = pd.factorize(values.labels(self.column(name))[rows], sort=True)
        most_indicators = min(max(len(rows) // 2, ALWAYS_ALLOWED_LEVELS), MAX_DIRECTIONS)
        if len(found) - 1 > most_indicators:
            raise InputError(
                f"Text column {name!r} has {len(found)} levels for {len(rows)} units, which gives h too many "
                "directions for n. Pool its levels, or leave it out."
            )
        columns = {f"{name}={level}": (index == j).astype(float) for j, level in enumerate(found) if level}
        if len(found) > 1:
            reference = next(iter(columns))
            del columns[reference]
        if found[0] == "":
            self.notes.append(f"{(index == 0).sum()} missing value(s) of {name} form a level of their own.")
            columns[f"{name} (missing)"] = (index == 0).astype(float)
        return columns

    def text_levels(self, name: str) -> list[str]:
        """The levels of a column that becomes indicators, the reference first. Empty for any other covariate."""
        if not self.places(name) or self._numbers(name) is not None:
            return []
        return sorted(set(values.labels(self.column(name))) - {""})
