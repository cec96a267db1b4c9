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
    chance = style.Z / np.sqrt(len(treatment) * treatment.var())
    title = "Covariate balance"
    if len(balance) > MAX_PLOTTED:
        title += f" (largest {MAX_PLOTTED})"
    with style.styled():
        figure, (axis,) = style.panels(1, 1, (6.5, 1 + 0.2 * len(table)), title)
        axis.axvspan(-chance, chance, color=BAND)
        axis.axvline(0, color="0.4", lw=0.8)
        entries = {}
        for place, role in enumerate(ROLES):
            rows = np.flatnonzero(table["role"] == role)
            if len(rows):
                entries[role] = {"ls": "", **style.look(place)}
                axis.plot(table["standardized_difference"].iloc[rows], rows, **entries[role])
        entries["95% of plain draws"] = {"color": BAND, "lw": 8}
        axis.set_yticks(range(len(table)), [name[:40] for name in table["covariate"]])
        axis.set(xlabel="Treated minus control, in standard deviations", ylim=(-0.7, max(len(table), 1) - 0.3))
        style.legend(figure, entries)
        figure.savefig(path, dpi=200)
