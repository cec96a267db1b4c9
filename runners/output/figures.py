"""The figures of a study. Call them inside `style.styled()`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from runners.output import style
from runners.output.curves import curve_figure
from runners.output.facets import facets
from runners.output.plots import metrics_figure
from runners.output.wording import Readable
from runners.results import file_names
from runners.results.study import StudyResults
from runners.results.table import TARGET_COLUMNS

MAX_PANELS = 12


class Drawn(NamedTuple):
    stem: str  # Of its files.
    description: str
    figure: Figure


def study_figures(result: StudyResults, points: int = 3) -> Iterator[Drawn]:
    """Curves are drawn for axes that take at least `points` values while the others stay as they are."""
    yield Drawn("error", "Normalized error", error_figure(result))
    yield Drawn("inference", "Coverage and width", inference_figure(result))
    if result.layout.published is None:  # The paper's studies have the paper's figures.
        yield Drawn("performance", "Bias, error, coverage and power", metrics_figure(result))
    settings = pd.DataFrame([cells[0].labels for cells in result.comparisons])
    for axis in result.axes:
        others = ["dgp", *(other for other in result.axes if other != axis)]
        if settings.groupby(others).size().max() >= points:
            yield Drawn(file_names.curve(axis), f"Along {axis}", curve_figure(result, axis))


def error_figure(result: StudyResults) -> Figure:
    """Normalized error by design, with a colour for each DGP and a mark for each estimator."""
    wording = Readable(result.manifest)
    error = result.layout.error.upper()
    labels = [label for label in result.manifest.setting_labels if label != "dgp"]
    settings = facets(result.table, labels, wording, MAX_PANELS)
    figure, axes = style.panels(
        count=len(settings.shown),
        columns=2 if len(settings.shown) in (2, 4) else 3,
        size=(max(3.6, 0.45 * len(result.names("design"))), 2.9),
        title=f"{wording.title}: {error} with 95% Monte Carlo intervals{settings.remark}",
    )
    for axis, setting in zip(axes, settings.shown, strict=True):
        _draw_errors(axis, setting.rows, result)
        if axis is not axes[0] and len(result.names("estimand")) == 1:
            axis.sharey(axes[0])
            axis.autoscale()
        axis.axhline(1, color="0.6", lw=0.6, zorder=0)
        _design_ticks(axis, wording)
        axis.set(title=setting.title, ylabel=f"Normalized {error}")

    entries: dict[str, style.Look] = {}
    several_dgps = len(result.names("dgp")) > 1
    if several_dgps:
        for place, dgp in enumerate(result.names("dgp")):
            entries[wording.value("dgp", dgp)] = {"color": style.colour(place), "lw": 3}
    for place, estimator in enumerate(result.names("estimator")):
        colour = "0.25" if several_dgps else style.colour(place)
        entries[wording.value("estimator", estimator)] = _estimator_look(place, colour, result)
    style.legend(figure, entries, wording.design_key())
    return figure


def _estimator_look(place: int, colour: str, result: StudyResults) -> style.Look:
    """Designs are categories, so their points are joined only where the paper's own figure joins them."""
    fill = colour if place == 0 else "white"
    line = style.LINES[place % len(style.LINES)] if result.layout.published else ""
    return {"color": colour, "mfc": fill, "ls": line, "marker": style.marker(place)}


def _draw_errors(axis: Axes, table: pd.DataFrame, result: StudyResults) -> None:
    designs = result.names("design")
    dgps = result.names("dgp")
    estimators = result.names("estimator")
    lines = len(dgps) * len(estimators)
    shifts = iter(0.4 * ((np.arange(lines) + 0.5) / lines - 0.5))  # So that the error bars do not overlap.
    for dgp_place, dgp in enumerate(dgps):
        rows = table[table["dgp"] == dgp] if "dgp" in table else table
        positions = np.array([designs.index(design) for design in rows[result.layout.design_column]])
        for place, estimator in enumerate(estimators):
            column = f"{result.layout.error}_{estimator}"
            look = _estimator_look(place, style.colour(dgp_place if len(dgps) > 1 else place), result)
            margin = style.Z * rows[f"{column}_mcse"]
            axis.errorbar(positions + next(shifts), rows[column], margin, elinewidth=0.6, **look)


def _design_ticks(axis: Axes, wording: Readable) -> None:
    names = [wording.value("design", design) for design in wording.manifest.names("design")]
    axis.set_xlim(-0.5, len(names) - 0.5)
    axis.set_xticks(range(len(names)), names, rotation=25 if max(map(len, names)) > 7 else 0)


def inference_figure(result: StudyResults) -> Figure:
    """Coverage and width by design: a faint mark for each setting, and a large one for their mean."""
    wording = Readable(result.manifest)
    estimator = wording.value("estimator", result.manifest.references.intervals)
    size = (max(3.6, 0.5 * len(result.names("design"))), 3.0)
    figure, (coverage, width) = style.panels(2, 2, size, f"{wording.title}: intervals of the {estimator} estimator")
    for axis, metric, benchmark in ((coverage, "cover", result.manifest.level), (width, "width", 1)):
        _draw_both_targets(axis, metric, result)
        axis.axhline(benchmark, color="0.3", ls=":", lw=1)
        _design_ticks(axis, wording)
    coverage.set(title="A. Coverage", ylabel="Share of intervals that cover")
    width.set(title="B. Width", ylabel="Normalized width")
    entries = {"Superpopulation": {"ls": "", **style.look(0)}, "Finite population": {"ls": "", **style.look(1)}}
    style.legend(figure, entries, wording.design_key())
    return figure


def _draw_both_targets(axis: Axes, metric: str, result: StudyResults) -> None:
    table = result.table
    for side, target in enumerate(TARGET_COLUMNS):
        column = f"{metric}_{target}"
        look = style.look(side)
        for place, design in enumerate(result.names("design")):
            rows = table[table[result.layout.design_column] == design]
            centre = place + 0.36 * (side - 0.5)
            positions = centre + np.linspace(-0.12, 0.12, len(rows) + 2)[1:-1]
            margin = style.Z * rows[f"{column}_mcse"]
            axis.errorbar(positions, rows[column], margin, ls="", ms=3, alpha=0.3, elinewidth=0.5, **look)
            axis.plot(centre, rows[column].mean(), ms=8, mec="white", zorder=5, **look)
