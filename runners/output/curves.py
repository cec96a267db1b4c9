"""Figures of metrics along one axis of the grid. Call them inside `style.styled()`."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from runners.output import series, style
from runners.output.facets import facets
from runners.output.wording import Readable
from runners.results.study import StudyResults

MAX_ROWS = 8


class Column(NamedTuple):
    """A column of panels. Its metric is multiplied by a power of n, which makes the limit theory a flat line."""

    estimator: str
    metric: str
    ylabel: str
    power_of_n: float


def curve_figure(result: StudyResults, x: str) -> Figure:
    """One row for each setting: every estimator's MSE, then coverage and width."""
    wording = Readable(result.manifest)
    designs = result.names("design")
    columns = _columns(result)
    others = [label for label in result.manifest.setting_labels if label != x]
    settings = facets(result.summary, others, wording, MAX_ROWS)
    target = "superpopulation" if result.layout.target == "super" else "finite-population"
    title = f"{wording.title}: {target} estimand, 95% bands{settings.remark}"
    figure, axes = style.panels(len(settings.shown) * len(columns), len(columns), (2.9, 2.4), title)
    panels = iter(axes)
    for setting in settings.shown:
        for column in columns:
            axis = next(panels)
            rows = setting.rows
            rows = rows[(rows["estimator"] == column.estimator) & (rows["metric"] == column.metric)]
            draw_curves(axis, rows, x, designs, column.power_of_n)
            heading = f"{textwrap.fill(setting.title, 36)}\n{wording.value('estimator', column.estimator)}"
            axis.set(title=heading.strip(), xlabel=wording.heading(x), ylabel=column.ylabel)
            if column.metric.startswith("cover"):
                axis.axhline(result.manifest.level, color="0.3", ls=":", lw=1)
    entries = {wording.design(design): style.look(place) for place, design in enumerate(designs)}
    if result.summary["theory"].notna().any():
        entries["limit theory"] = {"color": "0.3", "ls": "--", "lw": 0.9}
    style.legend(figure, entries)
    return figure


def _columns(result: StudyResults) -> list[Column]:
    target = result.layout.target
    intervals = result.manifest.references.intervals
    columns = [Column(name, f"mse_{target}", "n \u00d7 MSE", 1.0) for name in result.names("estimator")]
    columns.append(Column(intervals, f"cover_{target}", "Coverage", 0.0))
    columns.append(Column(intervals, f"width_{target}", "\u221an \u00d7 width", 0.5))
    return columns


def draw_curves(
    axis: Axes, rows: pd.DataFrame, x: str, designs: Sequence[str], power_of_n: float, theory: bool = True
) -> None:
    """For each design, from rows of the summary: a curve with a 95% band, or points if x is not numeric."""
    levels = rows[x].unique().tolist()
    numeric = series.is_numeric(levels)
    for place, design in enumerate(designs):
        own = rows[rows["design"] == design]
        if numeric:
            own = own.sort_values(x)
        scale = own["n"] ** power_of_n
        if numeric:
            positions = own[x]
            series.draw_band(axis, positions, own["value"] * scale, own["mcse"] * scale, style.look(place))
        else:
            positions = own[x].map(levels.index) + series.shift(place, len(designs))
            series.draw_points(axis, positions, own["value"] * scale, own["mcse"] * scale, style.look(place))
        if theory:
            look: style.Look = {"ls": "--", "lw": 0.9} if numeric else {"ls": "", "marker": "_", "ms": 10}
            axis.plot(positions, own["theory"] * scale, color=style.colour(place), **look)
    if numeric:
        series.number_ticks(axis, x, levels)
    else:
        series.category_ticks(axis, [str(level) for level in levels])
