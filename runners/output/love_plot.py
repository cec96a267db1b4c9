"""The love plot: each covariate's difference between the arms, beside what chance alone would give."""

from pathlib import Path

import numpy as np
import pandas as pd

from runners.output import style
from simstudy.arrays import Ints

MAX_PLOTTED = 60
ROLES = ("matched", "rerandomized", "not used")
BAND = "0.92"


def write_love_plot(balance: pd.DataFrame, treatment: Ints, path: Path) -> None:
    by_size = balance["standardized_difference"].abs().sort_values(kind="stable").index
    table = balance.loc[by_size[-MAX_PLOTTED:]]
    sizes = np.bincount(treatment)
    chance = style.Z * np.sqrt(1 / sizes[0] + 1 / sizes[1:].min())
    title = "Covariate balance"
    if len(balance) > MAX_PLOTTED:
        title += f" (largest {MAX_PLOTTED})"
    with style.styled():
        figure, (axis,) = style.panels(1, 1, (6.5, 1 + 0.2 * len(table)), title)
        axis.axvspan(-chance, chance, color=BAND)
        axis.axvline(0, color="0.4", lw=0.8)
        entries = {}
        for place, (label, rows, column) in enumerate(_series(table)):
            if len(rows):
                entries[label] = {"ls": "", **style.look(place)}
                axis.plot(table[column].iloc[rows], rows, **entries[label])
        entries["95% of plain draws"] = {"color": BAND, "lw": 8}
        axis.set_yticks(range(len(table)), _row_labels(table, several=len(sizes) > 2))
        axis.set(
            xlabel=("Each arm" if len(sizes) > 2 else "Treated") + " minus control, in standard deviations",
            ylim=(-0.7, max(len(table), 1) - 0.3),
        )
        style.legend(figure, entries)
        figure.savefig(path, dpi=200)


def _series(table: pd.DataFrame) -> list[tuple[str, Ints, str]]:
    """The label, rows and column of each kind of marker: one for each arm if there are several, or else each role."""
    arms = [column for column in table if column.startswith("difference: ")]
    if len(arms) > 1:
        return [(column.removeprefix("difference: "), np.arange(len(table)), column) for column in arms]
    return [(role, np.flatnonzero(table["role"] == role), "standardized_difference") for role in ROLES]


def _row_labels(table: pd.DataFrame, several: bool) -> list[str]:
    names = zip(table["covariate"], table["role"], strict=True)
    return [f"{name[:40]} ({role})" if several else name[:40] for name, role in names]
