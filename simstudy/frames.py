"""From the columns of a DataFrame to numbers, by rules that every command and DGP shares."""

import re
import unicodedata

import numpy as np
import pandas as pd

from simstudy import values
from simstudy.arrays import Floats, Ints
from simstudy.covariates import Covariates
from simstudy.errors import InputError, listed
from simstudy.reading import arms, dates, lists
from simstudy.reading.answers import likely_codes
from simstudy.reading.codebook import as_stored
from simstudy.reading.conditions import has_level, no_such_level
from simstudy.reading.table import Names, Table, name_list

MAX_DIRECTIONS = 500
ALWAYS_ALLOWED_LEVELS = 10  # A text column with more, and over half as many as units, is likely an ID.


class FrameReader(Table):
    """Reads a column as what its use needs: numbers, two arms, strata or covariates."""

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _numbers(self, name: str) -> Floats | None:
        """None for categories."""
        if self.place(name) in self.categorical:
            return None
        column = self.column(name)
        days = dates.days(column, self.frame.attrs.get("dates"))
        if days is not None:
            self._note(f"{name} holds dates, which count as numbers of days.")
            return days
        self._check_for_lists(name)
        found = values.numbers(column, self.frame.attrs.get("decimal", "."))
        codes = [] if found is None else likely_codes(found, self.described(name)[1])
        if codes:
            spelt = ",".join(map(str, codes))
            self._note(
                f"Warning: {name} has {spelt}, which may be a code for no answer, but counts as a number. "
                f"If it is one, add --missing={spelt}."
            )
        return found

    def _check_for_lists(self, name: str) -> None:
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype):
            return
        if not lists.may_be_lists(values.labels(column.iloc[:: max(1, len(column) // 1000)])):
            return
        texts = sorted(set(values.labels(column)))
        example = next(text for text in texts if "," in text)
        doubt = f"Column {name!r} has {example!r}, which could be a list of answers or a number with a decimal comma."
        decimal = self.frame.attrs.get("decimal")
        if decimal == ",":
            if lists.likely_lists(texts):
                self._note(f"Warning: {doubt} It counts as a number. For answers, add --categorical {name}.")
        elif lists.likely_lists(texts) or (decimal == "." and lists.may_be_lists(texts)):
            raise InputError(f"{doubt} Say which with --categorical {name} or --decimal , (a comma).")

    def numbers(self, name: str) -> Floats:
        """NaN where missing. A labelled column gives its codes, unless its labels are numbers, or yes and no."""
        found = self._numbers(name)
        if found is None and self.place(name) not in self.categorical:
            found = self._behind_labels(name)
        if found is None:
            example = next((text for text in values.labels(self.column(name)) if text), "")
            raise InputError(f"Column {name!r} must hold numbers, but it holds text such as {example!r}.")
        return found

    def _behind_labels(self, name: str) -> Floats | None:
        column = self.column(name)
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return None
        variable = self.described(name)[1]
        answers = column[values.labels(column) != ""]
        for spelt in (answers, as_stored(answers, variable)):
            index, texts = values.distinct(spelt, values.fold)
            parsed = [values.parse_number(text, ".") for text in texts]
            if None in parsed:
                continue
            if spelt is not answers:
                pairs = (f"{code} = {label}" for code, label in variable.labels.items() if code in texts)
                self._note(f"The codes of {name} count as its numbers: {listed(pairs)}.")
            return pd.Series(np.array(parsed, float)[index], answers.index).reindex(column.index).to_numpy()
        return None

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
                if self.places(factor) and self.place(factor) == self.place(name):
                    raise InputError(
                        f"Column {name!r} cannot also be a covariate. Use only columns measured before it."
                    )

    def binary(self, name: str) -> Floats:
        """0 or 1, and NaN where missing."""
        found = self._binary(name)
        if found is None:
            raise InputError(
                f"Column {name!r} must be binary (0/1, yes/no or treated/control), but it holds: {self._some(name)}."
            )
        return found

    def treatment(self, name: str, control: object = None) -> Floats:
        """0 in the control arm, 1 in the other, and NaN where missing."""
        found = self._binary(name) if control is None else None
        if found is not None:
            return found
        texts = values.labels(self.column(name))
        problem = f"Column {name!r} must be binary, with a treated and a control arm. It holds: {self._some(name)}."
        if len(set(texts) - {""}) != 2:
            raise InputError(f"{problem} To compare two of several arms, pick them with --where {name}=A,B.")
        if control is None:
            raise InputError(f"{problem} Which is the control arm? Name it with --control (control= in Python).")
        is_control = has_level(self.column(name), self.described(name)[1], values.cell_text(control)) & (texts != "")
        if not is_control.any():
            raise no_such_level(self.column(name), values.cell_text(control))
        return np.where(texts == "", np.nan, ~is_control)

    def _binary(self, name: str) -> Floats | None:
        column = self.column(name)
        texts = values.labels(column)
        levels = set(texts) - {""}
        if levels <= arms.PLAIN.keys():
            return np.array([arms.PLAIN.get(text, np.nan) for text in texts])
        control = arms.control_by_name(levels)
        if control is not None:
            self._note(f"In {name}, {control!r} counts as the control arm.")
            return np.where(texts == "", np.nan, texts != control)
        if len(levels) > 2 and not all(values.parse_number(level, ".") in (0, 1) for level in levels):
            return None
        found = self._numbers(name)
        if found is None:
            found = self._behind_labels(name)
        if found is None or not np.isin(found[~np.isnan(found)], (0, 1)).all():
            return None
        return found

    def _some(self, name: str) -> str:
        return ", ".join(sorted(set(values.labels(self.column(name))) - {""})[:6])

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
            self._warn_of_look_alikes(name, found)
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
        self._warn_of_look_alikes(name, found)
        columns = {f"{name}={level}": (index == j).astype(float) for j, level in enumerate(found) if level}
        if len(found) > 1:
            reference = next(iter(columns))
            del columns[reference]
        if found[0] == "":
            self.notes.append(f"{(index == 0).sum()} missing value(s) of {name} form a level of their own.")
            columns[f"{name} (missing)"] = (index == 0).astype(float)
        return columns

    def _warn_of_look_alikes(self, name: str, levels: np.ndarray) -> None:
        """Such as Zurich and Zürich, or Bern with and without a full stop."""
        first_spelling: dict[str, str] = {}
        for level in levels:
            bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", level)).rstrip(".,;")
            if first_spelling.setdefault(bare, level) != level:
                self._note(
                    f"Warning: {name} has both {first_spelling[bare]!r} and {level!r}, which count as two levels."
                )
                return

    def text_levels(self, name: str) -> list[str]:
        """The levels of a column that becomes indicators, the reference first. Empty for any other covariate."""
        if not self.places(name) or self._numbers(name) is not None:
            return []
        return sorted(set(values.labels(self.column(name))) - {""})
