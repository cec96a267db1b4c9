"""One self-contained HTML page for a result folder."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from runners.files import occupied, to_json, write_text
from runners.output import figures, published, style, tables
from runners.output.formats import Display, with_error
from runners.sweep.result import Result, Series
from simstudy.metrics import paired_difference

MAX_ZIPPERS, MAX_LINES = 48, 400
PAGE_MARK = b"default-src 'none'; img-src data:; style-src 'unsafe-inline'"  # In the head of every page of ours.
CAPTIONS = {"error": "Normalized error", "inference": "Coverage and width"}


def render(template: str, **values: Any) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(template).render(**values)


def write_report(result: Result, path: Path) -> Path:
    occupied(path, PAGE_MARK, "report")
    comparison = published.compare(result)
    with style.styled():
        images = [
            (CAPTIONS.get(name, f"Along {name.removeprefix('curve_')}"), style.data_uri(figure))
            for name, figure in figures.study_figures(result, points=2)
        ]
        zippers = [(name, style.data_uri(figure)) for name, figure in _zippers(result)]
    labels = [*tables.keys(result), "estimator", "metric"]
    summary = [
        [*(str(row[key]) for key in labels), with_error(row["value"], row["mcse"], None), row["note"]]
        for row in result.summary.to_dict("records")
    ]
    details = [
        comparison is not None and published.display(result, comparison),
        tables.theory_display(result),
        Display("Every metric", [*labels, "value", "note"], summary, len(labels)),
    ]
    failures = result.failures
    page = render(
        "report.html",
        title=result.title,
        table=tables.display(result),
        images=images,
        differences=_differences(result),
        zippers=zippers,
        zipper_limit=MAX_ZIPPERS,
        details=[table for table in details if table],
        failure_count=len(failures),
        failures=[
            (len(part), part.iloc[0].to_dict())
            for _, part in itertools.islice(failures.groupby(["dgp", "design", "error"]), 50)
        ],
        provenance=to_json({key: value for key, value in result.manifest.items() if key != "cells"}, 2),
    )
    write_text(path, page)
    return path


def _differences(result: Result) -> Display:
    labels, rows = [*tables.keys(result)[:-1], "estimator"], []
    metrics = [f"{kind}_{result.layout.target}" for kind in ("mse", "cover", "width")]
    for cells in result.comparisons:
        for first, second in itertools.combinations(list(result.series(cells)), 2):
            a, b = first.labels, second.labels
            if all(a[key] == b[key] for key in ("estimand", "term", "estimator")):
                found = [paired_difference(second.values[metric], first.values[metric]) for metric in metrics]
                texts = [with_error(*figure, None) + " *" * (abs(figure.value) > 2 * figure.mcse) for figure in found]
                rows.append([*(str(a[key]) for key in labels), f"{b['design']} \u2212 {a['design']}", *texts])
    note = (
        "Differences on the same samples, with their Monte Carlo standard errors. A star marks more than two of them."
    )
    return Display("Every pair of designs", [*labels, "designs", *metrics], rows, len(labels) + 1, [note])


def _zippers(result: Result) -> Iterator[tuple[str, Figure]]:
    intervals, shown = tables.references(result)[2], 0
    for cells in result.comparisons:
        chosen = [series for series in result.series(cells) if series.labels["estimator"] == intervals]
        chosen = chosen[: MAX_ZIPPERS - shown]
        if not chosen:
            return
        shown += len(chosen)
        name = ", ".join(f"{key} = {cells[0]['labels'][key]}" for key in ("dgp", *result.axes))
        figure, axes = style.panels(len(chosen), 4, (2.6, 2.2), f"{result.title}: {name}")
        for axis, series in zip(axes, chosen, strict=True):
            _zipper(axis, series, result.layout.target)
        style.legend(figure, {"covers": {"color": style.COLOURS[5]}, "misses": {"color": style.COLOURS[1]}})
        yield name, figure


def _zipper(axis: Any, series: Series, target: str) -> None:
    """Intervals about the true value, ranked by |error| / standard error, so that the misses gather at the top."""
    error, half = series.values[f"bias_{target}"], series.values[f"width_{target}"] / 2
    valid = np.flatnonzero(~np.isnan(error + half))
    order = valid[np.argsort(np.abs(error[valid]) / half[valid])]
    ranks = np.unique(np.linspace(0, len(order) - 1, min(MAX_LINES, len(order))).astype(int))
    error, half = error[order[ranks]], half[order[ranks]]
    colours = np.where(np.abs(error) <= half, style.COLOURS[5], style.COLOURS[1])
    axis.hlines(100 * (ranks + 0.5) / max(len(order), 1), error - half, error + half, colors=list(colours), lw=0.6)
    axis.axvline(0, color="black", lw=0.7)
    axis.axhline(100 * series.level, color="black", ls=":", lw=0.8)
    labels, cover = series.labels, with_error(*series.figures[f"cover_{target}"])
    axis.set(
        title=f"{labels['design']}, {labels['term']}\n{cover}", xlabel="Interval less true value", ylabel="Centile"
    )
