"""A figure of any metrics, in the form that suits the grid. Call it inside `style.styled()`."""

import textwrap
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from runners.output import series, style
from runners.output.facets import facets
from runners.output.nested_loop import nested_loop_figure
from runners.output.wording import Readable
from runners.results.study import StudyResults
from simstudy.errors import InputError, check_choice, unknown

USUAL = ("bias", "rmse", "cover", "power")
MOST_ROWS = 12
WIDE = 4  # With more settings besides the one along the bottom, a grid gets a nested-loop plot.


def metrics_figure(result: StudyResults, names: Sequence[str] | None = None, x: str | None = None) -> Figure:
    wording = Readable(result.manifest)
    metrics = _chosen_metrics(result, names)
    summary = result.summary[result.summary["metric"].isin(metrics)]
    varying = [label for label in result.manifest.setting_labels if summary[label].nunique() > 1]
    if x is not None:
        check_choice("value for x", x, [*result.cells[0].labels, "term"])
        return _panels(summary, metrics, x, varying, wording)
    if not varying:
        x = "design" if len(result.names("design")) > 1 else "estimator"
        return _panels(summary, metrics, x, varying, wording)

    def promise(label: str) -> tuple[bool, int, bool]:
        levels = summary[label].unique().tolist()
        return series.is_numeric(levels), len(levels), label == "n"

    x = max(varying, key=promise)
    others = [label for label in varying if label != x]
    if others:
        lengths = summary.groupby(others)[x].nunique()
        if len(lengths) > WIDE or lengths.max() == 1:
            return nested_loop_figure(summary, metrics, varying, wording)
    return _panels(summary, metrics, x, varying, wording)


def _chosen_metrics(result: StudyResults, names: Sequence[str] | None) -> list[str]:
    """A name such as "power" is about the study's target."""
    summary = result.summary
    known = list(summary["metric"].unique())
    metrics = []
    for name in (*USUAL, *result.manifest.own_metrics) if names is None else names:
        metric = name if name in known else f"{name}_{result.layout.target}"
        if metric not in known:
            raise unknown("metric", name, known)
        metrics.append(metric)
    if not metrics:
        raise InputError("Name at least one metric to plot, such as 'power'.")
    with_values = set(summary.dropna(subset="value")["metric"])
    if names is None and with_values:
        return [metric for metric in metrics if metric in with_values]
    return metrics


def _panels(summary: pd.DataFrame, metrics: list[str], x: str, varying: list[str], wording: Readable) -> Figure:
    """A row of panels for each setting, with one for each metric."""
    settings = facets(summary, [label for label in varying if label != x], wording, MOST_ROWS)
    count = len(settings.shown) * len(metrics)
    columns = len(metrics) if len(metrics) > 1 else 3
    if len(settings.shown) == 1 or (len(metrics) == 1 and count == 4):
        columns = 2 if count == 4 else 3
    size = (5.5, 3.4) if count == 1 else (3.1, 2.5)
    title = f"{wording.title}, with 95% Monte Carlo intervals{settings.remark}"
    figure, axes = style.panels(count, columns, size, title)
    methods = series.methods(wording)
    levels = summary[x].unique().tolist()
    for place, axis in enumerate(axes):
        setting = settings.shown[place // len(metrics)]
        metric = metrics[place % len(metrics)]
        _draw(axis, setting.rows[setting.rows["metric"] == metric], x, levels, methods)
        if series.is_numeric(levels):
            series.number_ticks(axis, x, levels)
        else:
            series.category_ticks(axis, [wording.value(x, level) for level in levels])
        series.mark_ideal(axis, metric, wording)
        axis.set(title=textwrap.fill(setting.title, 36), xlabel=wording.heading(x), ylabel=wording.metric(metric))
        if place >= len(metrics):
            axis.sharey(axes[place % len(metrics)])
            axis.autoscale(axis="y")
    lines = {} if series.is_numeric(levels) else {"ls": ""}
    style.legend(figure, {method.name: method.look | lines for method in methods}, wording.design_key())
    return figure


def _draw(axis: Axes, rows: pd.DataFrame, x: str, levels: list[object], methods: list[series.Method]) -> None:
    for method in methods:
        own = method.rows_in(rows)
        if series.is_numeric(levels):
            own = own.sort_values(x)
            series.draw_band(axis, own[x], own["value"], own["mcse"], method.look)
            continue
        beside = methods  # Those that have a point in the same category.
        if x in ("design", "estimator"):
            beside = [other for other in methods if getattr(other, x) == getattr(method, x)]
        moved = series.shift(beside.index(method), len(beside))
        positions = [levels.index(level) + moved for level in own[x]]
        series.draw_points(axis, positions, own["value"], own["mcse"], method.look)
