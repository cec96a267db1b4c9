"""Every estimator's figures in the outcome's own units, as one wide table."""

import pandas as pd

from runners.results.manifest import Manifest

KINDS = ("bias", "sd", "rmse", "mean_se", "cover", "power")


def figure_columns(manifest: Manifest) -> dict[str, str]:
    """From each column to its metric in the summary. An axis of the grid may have taken a name, such as "sd"."""
    columns = {}
    for kind in KINDS:
        name = f"{kind}_of_estimate" if kind in manifest.axes else kind
        columns[name] = kind if kind == "sd" else f"{kind}_{manifest.table.target}"
    return columns | {name: name for name in manifest.own_metrics}


def row_labels(manifest: Manifest) -> list[str]:
    return [*manifest.setting_labels, "design", "estimator"]


def performance_table(manifest: Manifest, summary: pd.DataFrame) -> pd.DataFrame:
    """Each metric has a row of the summary for every term of every cell, and in the same order."""
    by_metric = {metric: rows.reset_index(drop=True) for metric, rows in summary.groupby("metric")}
    table = by_metric["sd"][row_labels(manifest)].copy()
    for column, ending in (("value", ""), ("mcse", "_mcse")):
        for name, metric in figure_columns(manifest).items():
            table[name + ending] = by_metric[metric][column]
    table["failures"] = by_metric["sd"]["failures"]
    return table
