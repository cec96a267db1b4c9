"""The main table's numbers: errors and widths relative to a reference cell, with errors that respect the pairing."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import pandas as pd

from runners.results.manifest import Label, Manifest
from runners.results.terms import TermResults
from simstudy.measurement import UNKNOWN, Measurement, mean, paired_ratio, unpaired_ratio

TARGET_COLUMNS = {"pop": "super", "fin": "finite"}  # The paper's headings for the two targets.


class Reference(NamedTuple):
    """What a metric is divided by."""

    results: TermResults
    metric: str


class Entry(NamedTuple):
    """What one number of the table is made from."""

    results: TermResults
    metric: str
    reference: Reference | None
    rooted: bool = False


class Row(NamedTuple):
    shown: TermResults  # Of the estimator whose intervals are shown.
    entries: dict[str, Entry]  # By column.


Measure = Callable[[TermResults, str, Reference | None], Measurement]


def simulated(results: TermResults, metric: str, reference: Reference | None) -> Measurement:
    if reference is None:
        return mean(results.values[metric])
    return paired_ratio(results.values[metric], reference.results.values[reference.metric])


def predicted(results: TermResults, metric: str, reference: Reference | None) -> Measurement:
    """By the limit theory."""
    if reference is None:
        return UNKNOWN
    top = results.theory.get(metric)
    bottom = reference.results.theory.get(reference.metric)
    if top is None or bottom is None or bottom.value == 0:
        return UNKNOWN
    return unpaired_ratio(top, bottom)


def label_columns(manifest: Manifest) -> list[str]:
    return [*manifest.setting_labels, manifest.table.design_column]


def value_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if f"{name}_mcse" in table.columns]


def wide_table(manifest: Manifest, comparisons: Iterable[Iterable[TermResults]], measure: Measure) -> pd.DataFrame:
    table = pd.DataFrame(_measured(row, measure) for series in comparisons for row in rows_of(manifest, series))
    estimands = manifest.names("estimand")
    table = table.sort_values("estimand", key=lambda column: column.map(estimands.index), kind="stable")
    values = value_columns(table)
    errors = [f"{name}_mcse" for name in values]
    extras = [name for name in ("failures", "no_interval", "note") if table[name].astype(bool).any()]
    table = table[[*manifest.setting_labels, "design", *values, *errors, *extras]].reset_index(drop=True)
    table = table.rename(columns={"design": manifest.table.design_column})
    if manifest.synthetic:
        return table.assign(population="synthetic")
    return table


def rows_of(manifest: Manifest, comparison: Iterable[TermResults]) -> Iterator[Row]:
    """One for each estimand, term and design."""
    references = manifest.references
    layout = manifest.table
    mse = f"mse_{layout.target}"
    by_row: dict[tuple[Label, Label, Label], dict[Label, TermResults]] = {}
    for results in comparison:
        labels = results.labels
        by_row.setdefault((labels["estimand"], labels["term"], labels["design"]), {})[labels["estimator"]] = results
    for (estimand, term, _), by_estimator in by_row.items():
        reference = by_row[estimand, term, references.design]
        error_unit = Reference(reference[references.estimator], mse)
        width_unit = Reference(reference[references.intervals], "width_super")
        shown = by_estimator[references.intervals]
        entries = {}
        for estimator, results in by_estimator.items():
            entries[f"{layout.error}_{estimator}"] = Entry(results, mse, error_unit, rooted=layout.error == "rmse")
        for heading, target in TARGET_COLUMNS.items():
            entries[f"cover_{heading}"] = Entry(shown, f"cover_{target}", reference=None)
        for heading, target in TARGET_COLUMNS.items():
            entries[f"width_{heading}"] = Entry(shown, f"width_{target}", width_unit)
        yield Row(shown, entries)


def _measured(row: Row, measure: Measure) -> dict[str, object]:
    columns = {}
    for name, entry in row.entries.items():
        figure = measure(entry.results, entry.metric, entry.reference)
        columns[name] = figure.root() if entry.rooted else figure
    return {
        **row.shown.labels,
        **{name: column.value for name, column in columns.items()},
        **{f"{name}_mcse": column.mcse for name, column in columns.items()},
        "failures": max(entry.results.failures for entry in row.entries.values()),
        "no_interval": row.shown.missing_intervals,
        "note": row.shown.cell.facts.caveat,
    }
