"""A study's tables, as text that is ready to be shown."""

from runners.output.formats import Display, with_error
from runners.output.wording import Readable, Verbatim
from runners.results.manifest import SYNTHETIC
from runners.results.study import StudyResults
from runners.results.table import label_columns, value_columns
from simstudy.measurement import DISTINCT_ERRORS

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
    if counts and result.manifest.redraws > 1:
        notes.append("These counts are of assignments.")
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
    return f"{errors} {intervals} {count} {replications(result)}; Monte Carlo standard errors in parentheses."


def replications(result: StudyResults) -> str:
    """What `reps` counts."""
    if result.manifest.redraws == 1:
        return "replications"
    return f"samples with {result.manifest.redraws:,} assignments each"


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
    labels = result.manifest.setting_labels
    columns = value_columns(result.table)
    rows: dict[tuple[str, ...], list[str]] = {}
    for row in result.differences.to_dict("records"):
        designs = " \u2212 ".join(wording.value("design", row[role]) for role in ("design", "against"))
        star = " *" if row["distinct"] else ""
        cells = rows.setdefault((*wording.values(labels, row), designs), [])
        cells.append(with_error(row["difference"], row["mcse"], 4) + star)
    note = (
        "Differences in the main table's figures, with their own Monte Carlo standard errors, which allow for the "
        f"shared samples. A star marks those that the run tells apart: more than {DISTINCT_ERRORS} errors from 0."
    )
    header = [wording.heading(name) for name in (*labels, "designs", *columns)]
    body = [[*setting, *cells] for setting, cells in rows.items()]
    return Display(f"{wording.title}: every pair of designs", header, body, len(labels) + 1, [note])


def told_apart(result: StudyResults) -> str:
    """One sentence on the differences in error. It is empty for a single design."""
    errors = result.differences[result.differences["column"].str.startswith(result.layout.error)]
    if errors.empty:
        return ""
    return (
        f"The run tells apart {errors['distinct'].sum()} of the {len(errors)} differences in "
        f"{result.layout.error.upper()} between designs."
    )
