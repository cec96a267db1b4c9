"""The figures of a study. Call them inside `style.styled()`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from runners.output import style, tables
from runners.output.names import curve
from runners.sweep.result import Result

MAX_PANELS = 12
Z = 1.96


def study_figures(result: Result, points: int = 3) -> Iterator[tuple[str, Figure]]:
    """Curves are drawn for axes with at least `points` values."""
    yield "error", error_figure(result)
    yield "inference", inference_figure(result)
    for axis in result.axes:
        if len(result.names(axis)) >= points:
            yield curve(axis), curve_figure(result, axis)


def facets(
    frame: pd.DataFrame, by: Sequence[str], limit: int = MAX_PANELS
) -> tuple[list[tuple[str, pd.DataFrame]], str]:
    """Titled parts of a frame, and a remark for the figure's title if some are left out."""
    parts = list(frame.groupby(list(by), sort=False)) if by else [((), frame)]
    named = [
        (
            ", ".join(
                str(v) if k in ("dgp", "estimand", "term") else f"{k} = {v}" for k, v in zip(by, key, strict=True)
            ),
            part,
        )
        for key, part in parts[:limit]
    ]
    return named, f" (first {limit} of {len(parts)})" if len(parts) > limit else ""


def error_figure(result: Result) -> Figure:
    """Normalized error by design, with a colour for each DGP and a line style for each estimator."""
    layout, design = result.layout, result.layout.design_column
    parts, remark = facets(result.table, [key for key in tables.keys(result) if key not in ("dgp", "design")])
    designs, dgps, estimators = (result.names(name) for name in ("design", "dgp", "estimator"))
    title = f"{result.title}: {layout.error.upper()} with 95% Monte Carlo intervals{remark}"
    figure, axes = style.panels(
        len(parts), 2 if len(parts) in (2, 4) else 3, (max(3.6, 0.45 * len(designs)), 2.7), title
    )
    kinds = {name: {"ls": style.LINES[e % 4], "marker": style.MARKERS[e % 9]} for e, name in enumerate(estimators)}
    for axis, (name, part) in zip(axes, parts, strict=True):
        for d, dgp in enumerate(dgps):
            rows = part[part["dgp"] == dgp] if "dgp" in part else part
            for e, estimator in enumerate(estimators):
                column = f"{layout.error}_{estimator}"
                shift = 0.4 * ((d * len(estimators) + e + 0.5) / (len(dgps) * len(estimators)) - 0.5)
                x = np.array([designs.index(label) for label in rows[design]]) + shift
                colour = style.look(d if len(dgps) > 1 else e)["color"]
                axis.errorbar(
                    x,
                    rows[column],
                    Z * rows[f"{column}_mcse"],
                    color=colour,
                    elinewidth=0.6,
                    mfc="white" if e else colour,
                    **kinds[estimator],
                )
        if axis is not axes[0] and len(result.names("estimand")) == 1:
            axis.sharey(axes[0])
            axis.autoscale()
        axis.axhline(1, color="0.6", lw=0.6, zorder=0)
        axis.set_xticks(range(len(designs)), designs, rotation=25 if max(map(len, designs)) > 7 else 0)
        axis.set(title=name, ylabel=f"Normalized {layout.error.upper()}")
    entries = {str(dgp): {"color": style.look(d)["color"], "lw": 3} for d, dgp in enumerate(dgps) if len(dgps) > 1}
    for e, name in enumerate(estimators):
        colour = "0.25" if len(dgps) > 1 else style.look(e)["color"]
        entries[name] = {"color": colour, "mfc": "white" if e else colour, **kinds[name]}
    style.legend(figure, entries)
    return figure


def inference_figure(result: Result) -> Figure:
    """Coverage and width by design: a faint mark for each setting, and a large one for their mean."""
    designs, table = result.names("design"), result.table
    title = f"{result.title}: intervals of the {tables.references(result)[2]} estimator"
    figure, axes = style.panels(2, 2, (max(3.6, 0.5 * len(designs)), 2.8), title)
    for axis, kind, line in zip(axes, ("cover", "width"), (result.manifest["level"], 1), strict=True):
        for t, target in enumerate(tables.TARGET_COLUMNS):
            for place, design in enumerate(designs):
                rows = table[table[result.layout.design_column] == design]
                centre, column = place + 0.36 * (t - 0.5), f"{kind}_{target}"
                x = centre + np.linspace(-0.12, 0.12, len(rows) + 2)[1:-1]
                axis.errorbar(
                    x, rows[column], Z * rows[f"{column}_mcse"], ls="", ms=3, alpha=0.3, elinewidth=0.5, **style.look(t)
                )
                axis.plot(centre, rows[column].mean(), ms=8, mec="white", zorder=5, **style.look(t))
        axis.axhline(line, color="0.3", ls=":", lw=1)
        axis.set_xticks(range(len(designs)), designs, rotation=25 if max(map(len, designs)) > 7 else 0)
    axes[0].set(title="A. Coverage", ylabel="Share of intervals that cover")
    axes[1].set(title="B. Width", ylabel="Normalized width")
    style.legend(
        figure, {name: {"ls": "", **style.look(t)} for t, name in enumerate(("Superpopulation", "Finite population"))}
    )
    return figure


def draw_curves(
    axis: Any, rows: pd.DataFrame, x: str, designs: Sequence[str], times_n: float, theory: bool = True
) -> None:
    """A curve with a 95% band for each design, from rows of the summary, scaled by n ** times_n."""
    levels = list(dict.fromkeys(rows[x]))
    numeric = all(isinstance(level, int | float) for level in levels)
    for d, design in enumerate(designs):
        own = rows[rows["design"] == design]
        own = own.sort_values(x) if numeric else own
        at, scale = own[x] if numeric else own[x].map(levels.index), own["n"] ** times_n
        value, half = own["value"] * scale, Z * own["mcse"] * scale
        axis.plot(at, value, **style.look(d))
        axis.fill_between(at, value - half, value + half, color=style.look(d)["color"], alpha=0.18, lw=0)
        if theory:
            axis.plot(at, own["theory"] * scale, ls="--", lw=0.9, color=style.look(d)["color"])
    if numeric and min(levels) > 0 and x != "dim" and max(levels) >= 8 * min(levels):
        axis.set_xscale("log")
        axis.minorticks_off()
    if not numeric or len(levels) <= (12 if axis.get_xscale() == "log" else 6):
        axis.set_xticks(levels if numeric else range(len(levels)), [str(level) for level in levels])
    axis.set_xlabel(x)


def curve_figure(result: Result, x: str) -> Figure:
    """One row for each setting: every estimator's MSE, then coverage and width, along one axis."""
    parts, remark = facets(result.summary, [key for key in tables.keys(result) if key not in (x, "design")], 8)
    designs, target, intervals = result.names("design"), result.layout.target, tables.references(result)[2]
    columns = [(name, f"mse_{target}", "n \u00d7 MSE", 1.0) for name in result.names("estimator")]
    columns += [
        (intervals, f"cover_{target}", "Coverage", 0.0),
        (intervals, f"width_{target}", "\u221an \u00d7 width", 0.5),
    ]
    title = (
        f"{result.title}: {'superpopulation' if target == 'super' else 'finite-population'} estimand, 95% bands{remark}"
    )
    figure, axes = style.panels(len(parts) * len(columns), len(columns), (2.9, 2.4), title)
    for row, (name, part) in enumerate(parts):
        for axis, (estimator, metric, label, power) in zip(axes[row * len(columns) :], columns, strict=False):
            draw_curves(axis, part[(part["estimator"] == estimator) & (part["metric"] == metric)], x, designs, power)
            axis.set(title=f"{name}\n{estimator}".strip(), ylabel=label)
            if metric.startswith("cover"):
                axis.axhline(result.manifest["level"], color="0.3", ls=":", lw=1)
    entries = {design: style.look(d) for d, design in enumerate(designs)}
    theory = {"limit theory": {"color": "0.3", "ls": "--", "lw": 0.9}} if result.summary["theory"].notna().any() else {}
    style.legend(figure, entries | theory)
    return figure
