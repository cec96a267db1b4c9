"""Ruecker and Schwarzer's nested-loop plot: every setting of a wide grid side by side, in the order of nested loops."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from runners.output import series, style
from runners.output.wording import Readable

PANEL_HEIGHT = 1.9  # In inches, as is the next.
KEY_ROW_HEIGHT = 0.5


def nested_loop_figure(summary: pd.DataFrame, metrics: Sequence[str], labels: list[str], wording: Readable) -> Figure:
    """A panel for each metric, above one whose steps say which setting is where. The first label changes slowest."""
    levels = {label: summary[label].unique().tolist() for label in labels}
    places = pd.DataFrame({label: summary[label].map(levels[label].index) for label in labels})
    summary = summary.assign(_position=places.groupby(labels).ngroup())
    settings = places.drop_duplicates().sort_values(labels)
    edges = np.arange(len(settings) + 1)

    heights = [PANEL_HEIGHT] * len(metrics) + [KEY_ROW_HEIGHT * len(labels)]
    width = float(np.clip(0.25 * len(settings), 7, 14))
    figure = style.Picture(figsize=(width, sum(heights) + 1.3), layout="constrained")
    figure.suptitle(textwrap.fill(f"{wording.title}: all {len(settings):,} settings, with 95% Monte Carlo bands", 85))
    *axes, key = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    methods = series.methods(wording)
    for axis, metric in zip(axes, metrics, strict=True):
        for method in methods:
            rows = method.rows_in(summary[summary["metric"] == metric])
            _draw_steps(axis, rows.set_index("_position").reindex(edges[:-1]), method.look)
        series.mark_ideal(axis, metric, wording)
        axis.set(ylabel=wording.metric(metric), xticks=[], xlim=(0, len(settings)))

    for row, label in enumerate(reversed(labels)):
        steps = settings[label].to_numpy() / (len(levels[label]) - 1)
        key.stairs(row + 0.45 * steps, edges, baseline=None, color="0.3", lw=0.9)
        names = ", ".join(wording.value(label, level) for level in levels[label])
        caption = textwrap.shorten(f"{wording.heading(label)}, from the lowest step up: {names}", int(15 * width))
        key.text(0, row + 0.55, caption, fontsize=8, va="bottom")
    key.set_ylim(-0.1, len(labels))
    key.set_axis_off()
    style.legend(figure, {method.name: method.look | {"marker": ""} for method in methods}, wording.design_key())
    return figure


def _draw_steps(axis: Axes, rows: pd.DataFrame, look: style.Look) -> None:
    ends = np.repeat(np.arange(len(rows) + 1), 2)[1:-1]
    value = rows["value"].to_numpy().repeat(2)
    series.draw_band(axis, ends, value, rows["mcse"].to_numpy().repeat(2), look | {"marker": "", "lw": 1.0})
