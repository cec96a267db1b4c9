"""Our table against the paper's, cell by cell."""

import numpy as np
import pandas as pd

from runners.files import CONF
from runners.output import tables
from runners.output.formats import Display, with_error
from runners.sweep.result import Result

PAPER_REPS = 2000  # Assumed: the paper states no count.
ROUNDING = 0.005
STANDARD_ERRORS = 3
SETTING = {"criteria": {"n": 300, "dim": 20}, "opportunity_knocks": {"n": 1200}}


def compare(result: Result) -> pd.DataFrame | None:
    """None if no cell of this run is in the paper's table."""
    name = result.layout.published
    if name is None or any(
        axis not in result.axes or result.names(axis) != [at] for axis, at in SETTING.get(name, {}).items()
    ):
        return None
    paper, labels = pd.read_csv(CONF / "published" / f"{name}.csv"), tables.key_columns(result)
    columns = [column for column in tables.value_columns(result.table) if column in paper]
    if not set(labels) <= set(paper.columns) or len(paper.columns) - len(labels) != 6:
        return None
    published = {tuple(row[key] for key in labels): row for row in paper.to_dict("records")}
    theory = tables.wide_table(result, tables.predicted).to_dict("records")
    reps, rows = min(cell["reps"] for cell in result.cells), []
    for ours, limit in zip(result.table.to_dict("records"), theory, strict=True):
        key = tuple(ours[label] for label in labels)
        for column in columns if key in published else ():
            value, mcse, printed = ours[column], ours[f"{column}_mcse"], published[key][column]
            if column.startswith("cover"):  # A binomial's error is known even where every interval covered.
                noise = np.sqrt(printed * (1 - printed) * (1 / reps + 1 / PAPER_REPS))
            else:
                noise = mcse * np.sqrt(1 + reps / PAPER_REPS)
            allowed = STANDARD_ERRORS * noise + ROUNDING
            verdict = "synthetic" if result.synthetic else "agrees" if abs(value - printed) <= allowed else "differs"
            closed = limit[column] if limit[f"{column}_mcse"] == 0 else np.nan
            rows.append([*key, column, value, mcse, printed, closed, allowed, verdict])
    header = [*labels, "column", "ours", "mcse", "paper", "closed_form", "allowed", "verdict"]
    return pd.DataFrame(rows, columns=header) if rows else None


def agreement(comparison: pd.DataFrame) -> str:
    if (comparison["verdict"] == "synthetic").any():
        return "Not comparable with the paper: the population is synthetic."
    differing = comparison.loc[comparison["verdict"] == "differs", "column"].value_counts()
    where = ", ".join(f"{count} in {column}" for column, count in differing.items())
    return f"{len(comparison) - differing.sum()} of {len(comparison)} cells agree with the paper" + (
        f"; the rest: {where}." if where else "."
    )


def display(result: Result, comparison: pd.DataFrame) -> Display:
    labels = list(comparison.columns[:-6])
    rows = [
        [*map(str, key), with_error(ours, mcse), f"{paper:.2f}", "" if np.isnan(closed) else f"{closed:.3f}", verdict]
        for *key, ours, mcse, paper, closed, _, verdict in comparison.itertuples(index=False)
    ]
    method = (
        f"A cell agrees within {STANDARD_ERRORS} standard errors of the difference, plus {ROUNDING} for rounding. "
        f"The paper states no replication count; {PAPER_REPS:,} is assumed. The closed form is the large-sample "
        "limit. The published figures are from Max Cytrynbaum, Finely Stratified Rerandomization Designs, and "
        "apply to the study's default settings."
    )
    header = [*labels, "ours", "paper", "closed form", "verdict"]
    return Display(
        f"{result.title}: comparison with the paper", header, rows, len(labels), [agreement(comparison), method]
    )
