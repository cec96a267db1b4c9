"""The wide table: errors and widths relative to a reference cell, with errors that respect the pairing."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from runners import console
from runners.output.formats import Display, with_error
from runners.sweep.result import SYNTHETIC, Result, Series
from simstudy.metrics import Figure, paired_ratio

TARGET_COLUMNS = {"pop": "super", "fin": "finite"}
Measure = Callable[[Series, str, Series | None, str], Figure]  # A metric, over another of a reference.


def references(result: Result) -> tuple[str, str, str]:
    """The reference design, the reference estimator, and the estimator whose intervals are shown."""
    layout, estimators = result.layout, result.names("estimator")
    intervals = layout.intervals or ("adjusted" if "adjusted" in estimators else estimators[-1])
    return (
        layout.reference_design or result.names("design")[0],
        layout.reference_estimator or estimators[0],
        intervals,
    )


def keys(result: Result) -> list[str]:
    """The label columns: those asked for, and any other that tells rows apart."""
    labels = ["estimand", "dgp", *result.axes, "design"]
    asked = [key for key in result.layout.keys if key in labels]
    shown = [key for key in labels if key in asked or key == "design" or len(result.names(key)) > 1]
    several_terms = any(len(cell["facts"]["terms"]) > 1 for cell in result.cells)
    return [*shown[:-1], *["term"] * several_terms, "design"]


def key_columns(result: Result) -> list[str]:
    return [*keys(result)[:-1], result.layout.design_column]


def value_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if f"{name}_mcse" in table.columns]


def simulated(series: Series, metric: str, reference: Series | None, unit: str) -> Figure:
    if reference is None:
        return series.figures[metric]
    return paired_ratio(series.values[metric], reference.values[unit])


def predicted(series: Series, metric: str, reference: Series | None, unit: str) -> Figure:
    """By the limit theory. Adding relative errors bounds that of a ratio."""
    if reference is None or metric not in series.theory or not reference.theory.get(unit, [0])[0]:
        return Figure(np.nan, np.nan)
    (a, da), (b, db) = series.theory[metric], reference.theory[unit]
    return Figure(a / b, (da + a / b * db) / b)


def _rows(result: Result, measure: Measure) -> Iterator[dict[str, Any]]:
    design, base, intervals = references(result)
    layout, estimators = result.layout, result.names("estimator")
    mse = f"mse_{layout.target}"
    for cells in result.comparisons:
        found = {
            tuple(s.labels[k] for k in ("estimand", "term", "design", "estimator")): s for s in result.series(cells)
        }
        for (estimand, term, own, estimator), series in found.items():
            if estimator != intervals:
                continue
            figures = {}
            for name in estimators:
                ratio = measure(found[estimand, term, own, name], mse, found[estimand, term, design, base], mse)
                figures[f"{layout.error}_{name}"] = ratio.root() if layout.error == "rmse" else ratio
            figures |= {f"cover_{c}": measure(series, f"cover_{t}", None, "") for c, t in TARGET_COLUMNS.items()}
            yardstick = found[estimand, term, design, intervals]
            figures |= {
                f"width_{c}": measure(series, f"width_{t}", yardstick, "width_super") for c, t in TARGET_COLUMNS.items()
            }
            yield {
                **series.labels,
                **{name: figure.value for name, figure in figures.items()},
                **{f"{name}_mcse": figure.mcse for name, figure in figures.items()},
                "failures": max(found[estimand, term, own, name].failures for name in estimators),
                "no_interval": int(
                    np.nansum(np.fmax(*(series.values[f"no_interval_{t}"] for t in TARGET_COLUMNS.values())))
                ),
                "note": series.cell["facts"]["caveat"],
            }


def wide_table(result: Result, measure: Measure = simulated) -> pd.DataFrame:
    table, shown = pd.DataFrame(_rows(result, measure)), keys(result)
    table = table.sort_values("estimand", key=lambda column: column.map(result.names("estimand").index), kind="stable")
    values = value_columns(table)
    extras = [name for name in ("failures", "no_interval", "note") if table[name].astype(bool).any()]
    table = table[[*shown, *values, *(f"{name}_mcse" for name in values), *extras]].reset_index(drop=True)
    table = table.rename(columns={"design": result.layout.design_column})
    return table.assign(population="synthetic") if result.synthetic else table


def caption(result: Result) -> str:
    design, base, intervals = references(result)
    layout, reps = result.layout, sorted({cell["reps"] for cell in result.cells})
    count = f"{reps[0]:,}" + f" to {reps[-1]:,}" * (len(reps) > 1)
    target = "superpopulation" if layout.target == "super" else "finite-population"
    return (
        f"{layout.error.upper()} is about the {target} estimand, relative to the {base} estimator under {design}. "
        f"Coverage and width are of the {intervals} estimator's {result.manifest['level']:.0%} intervals: pop for the "
        f"superpopulation and fin for the finite population. Widths are relative to pop under {design}. "
        f"{count} replications; Monte Carlo standard errors in parentheses."
    )


def display(result: Result) -> Display:
    table, labels = result.table, key_columns(result)
    values, counts = value_columns(table), [name for name in ("failures", "no_interval") if name in table]
    caveats = [note for note in dict.fromkeys(table.get("note", ())) if note]
    rows = []
    for row in table.to_dict("records"):
        names = [str(row[key]) for key in labels]
        names[-1] += f" [{caveats.index(row['note']) + 1}]" if row.get("note") else ""
        rows.append([*names, *(with_error(row[v], row[f"{v}_mcse"]) for v in values), *(str(row[c]) for c in counts)])
    notes = [caption(result), *(f"[{number + 1}] {note}" for number, note in enumerate(caveats))]
    if "failures" in counts:
        notes.append("Figures are over the replications that did not fail. See failures.csv, and simstudy replay.")
    if "no_interval" in counts:
        notes.append("no_interval counts variances that were not positive; they count as not covering.")
    return Display(result.title, [*labels, *values, *counts], rows, len(labels), [SYNTHETIC] * result.synthetic + notes)


def theory_display(result: Result) -> Display | None:
    found = result.summary.dropna(subset="theory")
    if found.empty:
        return None
    labels = [*keys(result), "estimator", "metric"]
    rows = [
        [
            *(str(row[key]) for key in labels),
            *(with_error(row[a], row[b], None) for a, b in (("value", "mcse"), ("theory", "theory_mcse"))),
            with_error(row["value"] / row["theory"], row["mcse"] / row["theory"]) if row["theory"] else "",
        ]
        for row in found.to_dict("records")
    ]
    note = (
        "The limit theory at each n. A ratio near 1 means that the asymptotics hold; a theory error of 0 means exact."
    )
    return Display(
        f"{result.title}: simulation and theory", [*labels, "simulated", "theory", "ratio"], rows, len(labels), [note]
    )


def show(result: Result) -> None:
    table = display(result)
    console.print_table([name.replace("_", "\n", 1) for name in table.header], table.rows, table.labels, table.title)
    print("\n".join(table.notes))
