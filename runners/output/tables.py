"""A study's tables, as text that is ready to be shown."""

import itertools

from runners.output.formats import Display, with_error
from runners.output.wording import Readable, Verbatim
from runners.results.manifest import SYNTHETIC
from runners.results.study import StudyResults
from runners.results.table import label_columns, value_columns
from simstudy.metrics import paired_difference

COUNTS = {
    "failures": "Figures are over the replications that did not fail. See failures.csv, and simstudy replay.",
    "no_interval": "no_interval counts variances that were not positive; they count as not covering.",
}


def main_table(result: StudyResults, wording: Verbatim) -> Display:
    table = result.table
    labels = label_columns(result.manifest)
    values = value_columns(table)
    counts = [name for name in COUNTS if name in table]
    caveats = [note for note in dict.fromkeys(table.get("note", ())) if note]
    rows = []
    for row in table.to_dict("records"):
        cells = wording.values(labels, row)
        if row.get("note"):
            cells[-1] += f" [{caveats.index(row['note']) + 1}]"
        cells += [with_error(row[name], row[f"{name}_mcse"]) for name in values]
        cells += [str(row[name]) for name in counts]
        rows.append(cells)

    notes = [SYNTHETIC] if result.synthetic else []
    notes.append(_explanation(result, wording))
    if wording.design_key():
        notes.append(wording.design_key())
    notes += [f"[{number}] {caveat}" for number, caveat in enumerate(caveats, start=1)]
    notes += [COUNTS[name].replace(name, wording.heading(name)) for name in counts]
    header = [wording.heading(name) for name in (*labels, *values, *counts)]
    return Display(wording.title, header, rows, len(labels), notes)


def _explanation(result: StudyResults, wording: Verbatim) -> str:
    references = result.manifest.references
    design = wording.value("design", references.design)
    target = "superpopulation" if result.layout.target == "super" else "finite-population"
    errors = (
        f"{result.layout.error.upper()} is about the {target} estimand, relative to the "
        f"{wording.value('estimator', references.estimator)} estimator under {design}."
    )
    intervals = (
        f"Coverage and width are of the {wording.value('estimator', references.intervals)} estimator's "
        f"{result.manifest.level:.0%} intervals"
    )
    if isinstance(wording, Readable):
        intervals += f". Widths are relative to the superpopulation interval under {design}."
    else:
        intervals += ": pop for the superpopulation and fin for the finite population."
        intervals += f" Widths are relative to pop under {design}."
    reps = sorted({cell.reps for cell in result.cells})
    count = f"{reps[0]:,}" if len(reps) == 1 else f"{reps[0]:,} to {reps[-1]:,}"
    return f"{errors} {intervals} {count} replications; Monte Carlo standard errors in parentheses."


def _summary_labels(result: StudyResults) -> list[str]:
    return [*result.manifest.setting_labels, "design", "estimator", "metric"]


def theory_table(result: StudyResults, wording: Verbatim) -> Display | None:
    found = result.summary.dropna(subset="theory")
    if found.empty:
        return None
    labels = _summary_labels(result)
    rows = []
    for row in found.to_dict("records"):
        simulated = with_error(row["value"], row["mcse"], None)
        theory = with_error(row["theory"], row["theory_mcse"], None)
        ratio = with_error(row["value"] / row["theory"], row["mcse"] / row["theory"]) if row["theory"] else ""
        rows.append([*wording.values(labels, row), simulated, theory, ratio])
    note = (
        "The limit theory at each n. A ratio near 1 means that the asymptotics hold; a theory error of 0 means exact."
    )
    header = [*map(wording.heading, labels), "simulated", "theory", "ratio"]
    return Display(f"{wording.title}: simulation and theory", header, rows, len(labels), [note])


def every_metric(result: StudyResults, wording: Verbatim) -> Display:
    labels = _summary_labels(result)
    rows = []
    for row in result.summary.to_dict("records"):
        rows.append([*wording.values(labels, row), with_error(row["value"], row["mcse"], None), row["note"]])
    return Display("Every metric", [*map(wording.heading, labels), "value", "note"], rows, len(labels))


def design_differences(result: StudyResults, wording: Verbatim) -> Display:
    labels = [*result.manifest.setting_labels, "estimator"]
    metrics = [f"{kind}_{result.layout.target}" for kind in ("mse", "cover", "width")]
    rows = []
    for cells in result.comparisons:
        for first, second in itertools.combinations(result.series(cells), 2):
            if any(first.labels[name] != second.labels[name] for name in ("estimand", "term", "estimator")):
                continue
            designs = [wording.value("design", results.labels["design"]) for results in (second, first)]
            row = [*wording.values(labels, first.labels), " \u2212 ".join(designs)]
            for metric in metrics:
                value, mcse = paired_difference(second.values[metric], first.values[metric])
                star = " *" if abs(value) > 2 * mcse else ""
                row.append(with_error(value, mcse, None) + star)
            rows.append(row)
    note = (
        "Differences on the same samples, with their Monte Carlo standard errors. A star marks more than two of them."
    )
    header = [wording.heading(name) for name in (*labels, "designs", *metrics)]
    return Display("Every pair of designs", header, rows, len(labels) + 1, [note])
