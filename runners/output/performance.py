"""The table of every estimator's own figures, ready to be shown."""

import math

import pandas as pd

from runners.output.formats import Display, with_error
from runners.output.tables import replications
from runners.output.wording import TARGETS, Verbatim
from runners.results.manifest import SYNTHETIC
from runners.results.performance import figure_columns, row_labels
from runners.results.study import StudyResults


def performance_table(result: StudyResults, wording: Verbatim) -> Display:
    manifest = result.manifest
    table = result.performance
    labels = row_labels(manifest)
    decimals = {name: _decimals(table[f"{name}_mcse"]) for name in figure_columns(manifest)}
    counts = ["failures"] if table["failures"].any() else []
    caveat_of_row = [cell.facts.caveat for cells in result.comparisons for cell in cells for _ in cell.facts.terms]
    caveats = [caveat for caveat in dict.fromkeys(caveat_of_row) if caveat]

    rows = []
    for row, caveat in zip(table.to_dict("records"), caveat_of_row, strict=True):
        words = wording.values(labels, row)
        if caveat:
            words[-1] += f" [{caveats.index(caveat) + 1}]"
        figures = [with_error(row[name], row[f"{name}_mcse"], places) for name, places in decimals.items()]
        rows.append([*words, *figures, *(str(row[name]) for name in counts)])

    notes = [SYNTHETIC] if result.synthetic else []
    notes.append(_explanation(result))
    if wording.design_key():
        notes.append(wording.design_key())
    notes += [f"[{number}] {caveat}" for number, caveat in enumerate(caveats, start=1)]
    if counts:
        notes.append("Figures are over the replications that did not fail.")
    if not result.warnings.empty:
        notes.append(commonest_warning(result))
    header = [wording.heading(name) for name in (*labels, *decimals, *counts)]
    return Display(wording.title, header, rows, len(labels), notes)


def _decimals(errors: pd.Series) -> int:
    """Three, or as many as show a typical error on another scale."""
    typical = errors[errors > 1e-12].median()
    if not typical > 0:
        return 3
    needed = math.ceil(-math.log10(typical))
    return max(needed if needed > 3 else min(needed + 1, 3), 0)


def _explanation(result: StudyResults) -> str:
    manifest = result.manifest
    reps = sorted({cell.reps for cell in result.cells})
    count = f"{reps[0]:,}" if len(reps) == 1 else f"{reps[0]:,} to {reps[-1]:,}"
    return (
        f"About the value in the {TARGETS[manifest.table.target]}. Power is the share of {100 * manifest.level:g}% "
        f"intervals that exclude {manifest.null:g}. {count} {replications(result)}; Monte Carlo standard errors in "
        "parentheses."
    )


def commonest_warning(result: StudyResults) -> str:
    by_kind = result.warnings.groupby("kind")["count"].sum()
    return f"{by_kind.sum():,} warning(s) of {len(by_kind)} kind(s). The commonest is {by_kind.idxmax()}"


def warnings_table(result: StudyResults, wording: Verbatim) -> Display:
    labels = [name for name in row_labels(result.manifest) if name != "term"]
    rows = []
    for row in result.warnings.to_dict("records"):
        rate = with_error(row["rate"], row["mcse"])
        rows.append([*wording.values(labels, row), row["kind"], str(row["count"]), rate, str(row["rep"])])
    header = [*map(wording.heading, labels), "kind", "replications", "share", "first rep"]
    return Display("Warnings", header, rows, label_columns=len(labels) + 1)
