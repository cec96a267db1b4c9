"""Splitting a table into the parts that the panels of a figure show."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from runners.output.wording import Readable


class Facet(NamedTuple):
    title: str
    rows: pd.DataFrame


class Facets(NamedTuple):
    """The `remark` is for the figure's title, and says if some parts are left out."""

    shown: list[Facet]
    remark: str


def facets(table: pd.DataFrame, by: Sequence[str], wording: Readable, limit: int) -> Facets:
    if not by:
        return Facets([Facet("", table)], remark="")
    parts = list(table.groupby(list(by), sort=False))
    shown = [Facet(wording.setting(dict(zip(by, key, strict=True))), rows) for key, rows in parts[:limit]]
    remark = f" (first {limit} of {len(parts)})" if len(parts) > limit else ""
    return Facets(shown, remark)
