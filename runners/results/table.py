"""The main table's numbers: errors and widths relative to a reference cell, with errors that respect the pairing."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from runners.results.manifest import Label, Manifest
from runners.results.terms import TermResults
from simstudy.metrics import UNKNOWN, Measurement, paired_ratio, unpaired_ratio

TARGET_COLUMNS = {"pop": "super", "fin": "finite"}  # The paper's headings for the two targets.


class Reference(NamedTuple):
    """What a metric is divided by."""

    results: TermResults
    metric: str


Measure = Callable[[TermResults, str, Reference | None], Measurement]


def simulated(results: TermResults, metric: str, reference: Reference | None) -> Measurement:
    if reference is None:
        return results.figures[metric]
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
    table = pd.DataFrame(_rows(manifest, comparisons, measure))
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


ByEstimator = dict[Label, TermResults]


def _rows(
    manifest: Manifest, comparisons: Iterable[Iterable[TermResults]], measure: Measure
) -> Iterator[dict[str, object]]:
    references = manifest.references
    layout = manifest.table
    mse = f"mse_{layout.target}"
    for comparison in comparisons:
        rows: dict[tuple[Label, Label, Label], ByEstimator] = {}
        for results in comparison:
            labels = results.labels
            rows.setdefault((labels["estimand"], labels["term"], labels["design"]), {})[labels["estimator"]] = results
        for (estimand, term, _), own in rows.items():
            reference = rows[estimand, term, references.design]
            shown = own[references.intervals]
            columns = {}
            for estimator, results in own.items():
                ratio = measure(results, mse, Reference(reference[references.estimator], mse))
                columns[f"{layout.error}_{estimator}"] = ratio.root() if layout.error == "rmse" else ratio
            for heading, target in TARGET_COLUMNS.items():
                columns[f"cover_{heading}"] = measure(shown, f"cover_{target}", None)
            for heading, target in TARGET_COLUMNS.items():
                unit = Reference(reference[references.intervals], "width_super")
                columns[f"width_{heading}"] = measure(shown, f"width_{target}", unit)
            lacks_interval = np.fmax(shown.values["no_interval_super"], shown.values["no_interval_finite"])
            yield {
                **shown.labels,
                **{name: column.value for name, column in columns.items()},
                **{f"{name}_mcse": column.mcse for name, column in columns.items()},
                "failures": max(results.failures for results in own.values()),
                "no_interval": int(np.nansum(lacks_interval)),
                "note": shown.cell.facts.caveat,
            }
