"""Our table against the paper's, number by number."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from runners.installation import CONF
from runners.results.study import StudyResults
from runners.results.table import label_columns, predicted, value_columns, wide_table

PAPER_REPS = 2000  # Assumed: the paper states no count.
ROUNDING = 0.005
STANDARD_ERRORS = 3
PAPER_VALUE_COLUMNS = 6
FIXED_AXES = {"criteria": {"n": 300, "dim": 20}, "opportunity_knocks": {"n": 1200}}  # The tables do not show these.
COLUMNS = ("column", "ours", "mcse", "paper", "closed_form", "allowed", "verdict")


def compare(result: StudyResults) -> pd.DataFrame | None:
    """The labels and then `COLUMNS`, for each number of this run that the paper also has. None if there is none."""
    name = result.layout.published
    if name is None:
        return None
    for axis, value in FIXED_AXES.get(name, {}).items():
        if axis not in result.axes or result.names(axis) != [value]:
            return None
    paper = pd.read_csv(CONF / "published" / f"{name}.csv")
    labels = label_columns(result.manifest)
    if set(labels) != set(paper.columns[:-PAPER_VALUE_COLUMNS]):
        return None
    rows = list(_rows(result, paper, labels))
    if not rows:
        return None
    return pd.DataFrame(rows, columns=[*labels, *COLUMNS])


def _rows(result: StudyResults, paper: pd.DataFrame, labels: list[str]) -> Iterator[list[object]]:
    columns = [column for column in value_columns(result.table) if column in paper]
    published = {tuple(row[label] for label in labels): row for row in paper.to_dict("records")}
    theory = wide_table(result.manifest, map(result.series, result.comparisons), predicted)
    reps = min(cell.reps for cell in result.cells)
    for ours, limit in zip(result.table.to_dict("records"), theory.to_dict("records"), strict=True):
        key = tuple(ours[label] for label in labels)
        if key not in published:
            continue
        for column in columns:
            value = ours[column]
            mcse = ours[f"{column}_mcse"]
            printed = published[key][column]
            allowed = _allowed_gap(column, printed, mcse, reps)
            if result.synthetic:
                verdict = "synthetic"
            elif abs(value - printed) <= allowed:
                verdict = "agrees"
            else:
                verdict = "differs"
            closed_form = limit[column] if limit[f"{column}_mcse"] == 0 else np.nan
            yield [*key, column, value, mcse, printed, closed_form, allowed, verdict]


def _allowed_gap(column: str, printed: float, mcse: float, reps: int) -> float:
    if column.startswith("cover"):  # A binomial's error is known even where every interval covered.
        noise = np.sqrt(printed * (1 - printed) * (1 / reps + 1 / PAPER_REPS))
    else:
        noise = mcse * np.sqrt(1 + reps / PAPER_REPS)
    return STANDARD_ERRORS * noise + ROUNDING
