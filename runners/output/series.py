"""Drawing one figure of the summary for each method, which is a design with an estimator."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from runners.output import style
from runners.output.wording import Readable


class Method(NamedTuple):
    design: str
    estimator: str
    name: str
    look: style.Look

    def rows_in(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["design"] == self.design) & (table["estimator"] == self.estimator)]


def methods(wording: Readable) -> list[Method]:
    """Designs differ in colour, and estimators in their marks and lines. A lone design leaves its colours to them."""
    designs = wording.manifest.names("design")
    estimators = wording.manifest.names("estimator")
    found = []
    for design_place, design in enumerate(designs):
        for place, estimator in enumerate(estimators):
            words = [wording.value("design", design)] if len(designs) > 1 else []
            if len(estimators) > 1 or not words:
                words.append(wording.value("estimator", estimator))
            colour = style.colour(design_place if len(designs) > 1 else place)
            look = {
                "color": colour,
                "marker": style.marker(design_place if len(designs) > 1 else place),
                "mfc": "white" if place % 2 and len(designs) > 1 else colour,
                "ls": style.LINES[place % len(style.LINES)],
            }
            if len(designs) > 1 and len(estimators) > 2:  # Filled and hollow marks no longer tell them apart.
                look["marker"] = style.marker(place)
            found.append(Method(design, estimator, ", ".join(words), look))
    return found


def is_numeric(levels: Sequence[Any]) -> bool:
    return all(isinstance(level, int | float) and not isinstance(level, bool) for level in levels)


def draw_band(axis: Axes, positions: Any, value: Any, mcse: Any, look: style.Look) -> None:
    """A curve with its 95% band."""
    axis.plot(positions, value, **look)
    margin = style.Z * mcse
    axis.fill_between(positions, value - margin, value + margin, color=look["color"], alpha=0.18, lw=0)


def draw_points(axis: Axes, positions: Any, value: Any, mcse: Any, look: style.Look) -> None:
    """With 95% bars, and no line, since nothing lies between two categories."""
    axis.errorbar(positions, value, style.Z * mcse, elinewidth=0.8, **{**look, "ls": ""})


def shift(place: int, count: int) -> float:
    """How far to move one of so many series' points from their category, so that their bars do not overlap."""
    return min(0.14 * count, 0.7) * ((place + 0.5) / count - 0.5)


def category_ticks(axis: Axes, names: Sequence[str]) -> None:
    slanted = sum(map(len, names)) > 26
    options: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_xticks(np.arange(len(names)), names, **options)
    axis.set_xlim(-0.5, len(names) - 0.5)


def number_ticks(axis: Axes, x: str, levels: Sequence[Any]) -> None:
    most_ticks = 6
    if x != "dim" and min(levels) > 0 and max(levels) >= 8 * min(levels):
        axis.set_xscale("log")
        axis.minorticks_off()
        is_narrow = max(levels) < 100 * min(levels)
        axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
        axis.xaxis.set_major_formatter("{x:g}")  # The usual labels are formulas, which our style shows as typed.
        most_ticks = 12
    if len(levels) <= most_ticks:
        axis.set_xticks(levels, [str(level) for level in levels])


def mark_ideal(axis: Axes, metric: str, wording: Readable) -> None:
    """A dotted line at the value that a metric should have, if there is one."""
    manifest = wording.manifest
    for start, ideal in (("bias_", 0), ("cover_", manifest.level), ("se_ratio_", 1)):
        if metric.startswith(start) and metric not in manifest.own_metrics:
            axis.axhline(ideal, color="0.3", ls=":", lw=1)
