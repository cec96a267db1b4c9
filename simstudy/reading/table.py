"""A user's table: its columns by name, the rows that were picked, and each cell's answer or lack of one."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from simstudy import values
from simstudy.errors import InputError, listed, unknown
from simstudy.reading.answers import MissingCodes, named_codes, non_answers
from simstudy.reading.codebook import Codebook, Variable, as_shown, as_stored, codebook_of
from simstudy.reading.conditions import Conditions, conditions, meets, no_such_level

Names = str | Sequence[str] | None


def name_list(names: Names) -> list[str]:
    """A list, or one string with commas between the names."""
    if isinstance(names, str):
        names = names.split(",")
    parts = [str(name) for name in names or ()]
    return [part.strip() for part in parts if part.strip()]


def fold_name(name: object) -> str:
    return re.sub(r"[\s_]+", "_", str(name).strip().casefold())


class Table:
    """Finds columns by name, whatever their case and spacing, and keeps notes on what it had to do.

    `recorded` has the labels of an earlier file, for columns that have lost theirs on the way to this one.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        categorical: Names = None,
        missing: MissingCodes = None,
        recorded: Codebook | None = None,
    ) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError("Data are needed here: give a DataFrame, or data=FILE on the command line.")
        self.frame = frame
        self.rows = np.arange(len(frame))  # Where each row stood before any were left out.
        self.notes = list(frame.attrs.get("notes", ()))
        self.codebook = codebook_of(frame)
        self.by_code: set[int] = set()  # The places of columns whose own labels are set aside.
        self.used: dict[str, Variable] = {}
        self._answers: dict[int, pd.Series] = {}
        self._recorded = {place: entry for name, entry in (recorded or {}).items() for place in self.places(name)}
        self.categorical = {self.place(name) for name in name_list(categorical)}
        self._missing = [(self.place(name) if name else None, code) for name, code in named_codes(missing)]

    def places(self, name: str) -> list[int]:
        """The positions of the columns with this name. An exact match hides those that differ in case or spacing.

        Failing both, a column's title serves. A name that Stata does not allow is written there.
        """
        names = list(self.frame.columns)
        exact = [j for j, found in enumerate(names) if str(found).strip() == name]
        if exact:
            return exact
        alike = [j for j, found in enumerate(names) if fold_name(found) == fold_name(name)]
        if alike or name in ("", "treatment", "group"):  # The columns that an assignment adds are known by name only.
            return alike
        return [j for j, found in enumerate(names) if found in self.codebook and self.codebook[found].title == name]

    def place(self, name: str) -> int:
        places = self.places(str(name))
        if not places:
            raise unknown("column", name, self.frame.columns)
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are named {name!r}. Rename all but one.")
        return places[0]

    def described(self, name: str) -> tuple[pd.Series, Variable]:
        """A column with every cell as it came, indexed by `rows`, and what is known of it."""
        place = self.place(name)
        column = self.frame.iloc[:, place].set_axis(self.rows)
        variable = self.codebook.get(column.name, Variable())
        recorded = self._recorded.get(place)
        if place in self.by_code:
            column = as_stored(column, variable)
            variable = Variable()
        if recorded is not None and not variable.has_meaning():
            column = as_shown(column, recorded)
            variable = recorded
        elif recorded is not None and variable.labels == recorded.labels and variable.digits == recorded.digits:
            if variable.by_label and not recorded.by_label:  # The rows with no label have been left out since.
                column = as_stored(column, variable)
            variable = recorded
        self.used[name] = variable
        return column, variable

    def cells(self, name: str) -> pd.Series:
        """For IDs, in which no cell stands for a missing value."""
        return self.described(name)[0]

    def column(self, name: str) -> pd.Series:
        """With whatever stands for no answer left empty."""
        place = self.place(name)
        if place not in self._answers:
            column, variable = self.described(name)
            if variable.uncalculated and (values.labels(column) == "").all():
                raise InputError(
                    f"Column {name!r} has only formulas with no stored value: {variable.uncalculated}. "
                    "Open the workbook in a spreadsheet program, and save it again."
                )
            named = [code for where, code in self._missing if where in (None, place)]
            decimal = self.frame.attrs.get("decimal") or "."
            empty = non_answers(column, variable, named, decimal, is_category=place in self.categorical)
            if empty.any():
                found = listed(_with_label(text, variable) for text in sorted(set(values.identifiers(column[empty]))))
                self.notes.append(f"{empty.sum()} value(s) of {name} stand for no answer, and are missing: {found}.")
                column = column.mask(empty)
            self._answers[place] = column
        return self._answers[place]

    def keep(self, kept: np.ndarray) -> None:
        """Leave out the other rows. Messages still give each row's number in the file."""
        self.frame = self.frame[kept]
        self.rows = self.rows[kept]
        self._answers = {place: column[kept] for place, column in self._answers.items()}

    def pick(self, where: Conditions, check_levels: bool = True) -> None:
        """Keep the rows that meet every condition. A level that no row has is likely misspelt, and is refused."""
        wanted = conditions(where)
        if not wanted:
            return
        kept = np.ones(len(self.frame), bool)
        for condition in wanted:
            column, variable = self.described(condition.column)
            met, absent = meets(column, variable, condition)
            if check_levels and any(absent):
                raise no_such_level(column, max(absent))
            kept &= met
        said = " and ".join(map(str, wanted))
        if not kept.any():
            raise InputError(f"No row has {said}. Check --where.")
        self.notes.append(f"{kept.sum()} of {len(kept)} rows have {said}; the others were left out.")
        self.keep(kept)


def _with_label(text: str, variable: Variable) -> str:
    code = values.without_zeros(text)
    if code in variable.labels and not variable.by_label:
        return f"{code} ({variable.labels[code]})"
    return text
