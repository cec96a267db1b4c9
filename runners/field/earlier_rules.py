"""How files were read for records of versions 1 and 2. Those hold a hash of what was read, which must be met again."""

import pandas as pd

from simstudy import values
from simstudy.arrays import Floats, Ints
from simstudy.frames import FrameReader
from simstudy.reading.codebook import Variable, as_stored, codebook_of


def as_read_before_version_3(frame: pd.DataFrame) -> pd.DataFrame:
    """Extra header rows were units. A workbook's merged cells and errors were empty, and its formats were ignored."""
    codebook = codebook_of(frame)
    columns = []
    for name, column in frame.items():
        variable = codebook.get(name, Variable())
        if variable.kinds:
            column = as_stored(column, variable).mask(column.index.isin(variable.merged), "")
        if "error" in variable.kinds and isinstance(column.dtype, pd.StringDtype):
            column = column.mask(column.str.fullmatch(values.SHEET_ERROR.pattern, case=False), "")
        if variable.headings:
            column = pd.Series([*variable.headings, *column], dtype=object)
        columns.append(column.reset_index(drop=True))
    earlier = pd.concat(columns, axis=1).set_axis(frame.columns, axis=1)
    earlier.attrs = {"decimal": frame.attrs.get("decimal", ".")}
    return earlier


class Version2Reader(FrameReader):
    """Codes for no answer were numbers, dates were categories, and lists of answers were decimals."""

    def column(self, name: str) -> pd.Series:
        return self.cells(name)

    def _numbers(self, name: str) -> Floats | None:
        if self.place(name) in self.categorical:
            return None
        return values.numbers(self.column(name), self.frame.attrs["decimal"])


class Version1Reader(Version2Reader):
    """The missing values of a text column were its reference level."""

    def _indicators(self, name: str, rows: Ints) -> dict[str, Floats]:
        index, levels = pd.factorize(values.labels(self.column(name))[rows], sort=True)
        first = 1 if len(levels) > 1 else 0
        return {f"{name}={levels[j]}": (index == j).astype(float) for j in range(first, len(levels))}
