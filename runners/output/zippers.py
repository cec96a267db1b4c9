"""Zipper plots, which show every interval about the true value. Call them inside `style.styled()`."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from runners.output import style
from runners.output.formats import with_error
from runners.output.wording import Readable
from runners.results.study import StudyResults
from runners.results.terms import TermResults

MAX_PANELS = 48
MAX_LINES = 400
COVERS = style.colour(5)
MISSES = style.colour(1)


def zipper_figures(result: StudyResults) -> Iterator[tuple[str, Figure]]:
    """A name and a figure for each comparison."""
    wording = Readable(result.manifest)
    estimator = result.manifest.references.intervals
    target = result.layout.target
    room = MAX_PANELS
    for cells in result.comparisons:
        if room == 0:
            return
        chosen = [results for results in result.series(cells) if results.labels["estimator"] == estimator][:room]
        room -= len(chosen)
        name = wording.setting({label: cells[0].labels[label] for label in ("dgp", *result.axes)})
        figure, axes = style.panels(len(chosen), 4, (2.6, 2.2), f"{wording.title}: {name}")
        for axis, results in zip(axes, chosen, strict=True):
            _draw_intervals(axis, results.without_redraws(), target)
            heading = ", ".join(wording.values(("design", "term"), results.labels))
            coverage = with_error(*results.figures[f"cover_{target}"])
            axis.set(title=f"{heading}\n{coverage}", xlabel="Interval less true value", ylabel="Centile")
        style.legend(figure, {"covers": {"color": COVERS}, "misses": {"color": MISSES}})
        yield name, figure


def _draw_intervals(axis: Axes, results: TermResults, target: str) -> None:
    """Ranked by |error| / standard error, so that the misses gather at the top."""
    error = results.values[f"bias_{target}"]
    half_width = results.values[f"width_{target}"] / 2
    valid = np.flatnonzero(~np.isnan(error + half_width))
    order = valid[np.argsort(np.abs(error[valid]) / half_width[valid])]
    ranks = np.unique(np.linspace(0, len(order) - 1, min(MAX_LINES, len(order))).astype(int))
    error = error[order[ranks]]
    half_width = half_width[order[ranks]]
    centiles = 100 * (ranks + 0.5) / max(len(order), 1)
    colours = np.where(np.abs(error) <= half_width, COVERS, MISSES)
    axis.hlines(centiles, error - half_width, error + half_width, colors=list(colours), lw=0.6)
    axis.axvline(0, color="black", lw=0.7)
    axis.axhline(100 * results.level, color="black", ls=":", lw=0.8)
