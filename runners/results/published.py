"""Our table against the paper's: number by number, and design against design."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from runners.installation import CONF
from runners.results.differences import differences
from runners.results.study import StudyResults
from runners.results.table import label_columns, predicted, simulated, value_columns, wide_table

PAPER_REPS = 2000  # Assumed, with one assignment each: the paper states no count.
ROUNDING = 0.005
STANDARD_ERRORS = 3
PAPER_VALUE_COLUMNS = 6
FIXED_AXES = {"criteria": {"n": 300, "dim": 20}, "opportunity_knocks": {"n": 1200}}  # The tables do not show these.
COLUMNS = ("column", "ours", "mcse", "paper", "closed_form", "allowed", "verdict")
RANKING_COLUMNS = ("design", "against", "column", "ours", "mcse", "paper", "paper_mcse", "verdict")

HOLDS = "holds"
UNDECIDED = "too close to call"
REVERSED_BY_NOISE = "reversed, within the paper's noise"
REVERSED = "reversed"


class Comparison(NamedTuple):
    cells: pd.DataFrame  # The labels and then COLUMNS, for each number of this run that the paper also has.
    rankings: pd.DataFrame  # The setting and then RANKING_COLUMNS, for each error or width that orders two designs.


_ByLabels = dict[tuple[Any, ...], Any]


def compare(result: StudyResults) -> Comparison | None:
    """None if the paper has no number of this run."""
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
    published = {tuple(row[label] for label in labels): row for row in paper.to_dict("records")}

    # The paper's noise is that of our own first assignments, scaled to its number of replications.
    theory = []
    as_in_paper = []
    gaps_as_in_paper = []
    for cells in result.comparisons:
        series = [results.without_redraws() for results in result.series(cells)]
        theory.append(wide_table(result.manifest, [series], predicted))
        as_in_paper.append(wide_table(result.manifest, [series], simulated).assign(reps=cells[0].reps))
        gaps_as_in_paper.append(differences(result.manifest, [series]).assign(reps=cells[0].reps))

    rows = list(_cells(result, published, _by_labels(theory, labels), _by_labels(as_in_paper, labels)))
    if not rows:
        return None
    gap_labels = [*result.manifest.setting_labels, "design", "against", "column"]
    rankings = _rankings(result, published, _by_labels(gaps_as_in_paper, gap_labels))
    return Comparison(
        cells=pd.DataFrame(rows, columns=[*labels, *COLUMNS]),
        rankings=pd.DataFrame(rankings, columns=[*result.manifest.setting_labels, *RANKING_COLUMNS]),
    )


def _by_labels(tables: list[pd.DataFrame], labels: list[str]) -> _ByLabels:
    return {tuple(row[label] for label in labels): row for table in tables for row in table.to_dict("records")}


def _cells(
    result: StudyResults, published: _ByLabels, theory: _ByLabels, as_in_paper: _ByLabels
) -> Iterator[list[Any]]:
    for key, ours in _by_labels([result.table], label_columns(result.manifest)).items():
        if key not in published:
            continue
        for column in value_columns(result.table):
            if column not in published[key]:
                continue
            value = ours[column]
            mcse = ours[f"{column}_mcse"]
            printed = published[key][column]
            reps = as_in_paper[key]["reps"]
            if column.startswith("cover"):  # A binomial's error is known even where every interval covered.
                paper_mcse = np.sqrt(printed * (1 - printed) / PAPER_REPS)
                own_mcse = max(mcse, np.sqrt(printed * (1 - printed) / (reps * result.manifest.redraws)))
            else:
                paper_mcse = as_in_paper[key][f"{column}_mcse"] * np.sqrt(reps / PAPER_REPS)
                own_mcse = mcse
            allowed = STANDARD_ERRORS * np.hypot(own_mcse, paper_mcse) + ROUNDING
            if result.synthetic:
                verdict = "synthetic"
            elif abs(value - printed) <= allowed:
                verdict = "agrees"
            else:
                verdict = "differs"
            closed_form = theory[key][column] if theory[key][f"{column}_mcse"] == 0 else np.nan
            yield [*key, column, value, mcse, printed, closed_form, allowed, verdict]


def _rankings(result: StudyResults, published: _ByLabels, gaps_as_in_paper: _ByLabels) -> Iterator[list[Any]]:
    for ours in result.differences.to_dict("records"):
        setting = tuple(ours[label] for label in result.manifest.setting_labels)
        column = ours["column"]
        printed = [published.get((*setting, ours[role]), {}).get(column) for role in ("design", "against")]
        if None in printed or printed[0] == printed[1] or column.startswith("cover"):
            continue
        gap = round(printed[0] - printed[1], 6)
        key = (*setting, ours["design"], ours["against"], column)
        paper_mcse = gaps_as_in_paper[key]["mcse"] * np.sqrt(gaps_as_in_paper[key]["reps"] / PAPER_REPS)
        allowed = STANDARD_ERRORS * np.hypot(ours["mcse"], paper_mcse) + 2 * ROUNDING
        if result.synthetic:
            verdict = "synthetic"
        elif not ours["distinct"]:
            verdict = UNDECIDED
        elif gap * ours["difference"] > 0:
            verdict = HOLDS
        elif abs(ours["difference"] - gap) <= allowed:
            verdict = REVERSED_BY_NOISE
        else:
            verdict = REVERSED
        yield [*key, ours["difference"], ours["mcse"], gap, paper_mcse, verdict]
