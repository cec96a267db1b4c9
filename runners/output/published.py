"""The comparison with the paper's table, in words."""

import numpy as np
import pandas as pd

from runners.output.formats import Display, with_error
from runners.output.wording import Verbatim
from runners.results.published import PAPER_REPS, ROUNDING, STANDARD_ERRORS
from runners.results.table import label_columns

METHOD = (
    f"A cell agrees within {STANDARD_ERRORS} standard errors of the difference, plus {ROUNDING} for rounding. "
    f"The paper states no replication count; {PAPER_REPS:,} is assumed. The closed form is the large-sample "
    "limit. The published figures are from Max Cytrynbaum, Finely Stratified Rerandomization Designs, and "
    "apply to the study's default settings."
)


def agreement(comparison: pd.DataFrame, wording: Verbatim) -> str:
    if (comparison["verdict"] == "synthetic").any():
        return "Not comparable with the paper: the population is synthetic."
    differing = comparison.loc[comparison["verdict"] == "differs", "column"].value_counts()
    agreeing = f"{len(comparison) - differing.sum()} of {len(comparison)} cells agree with the paper"
    if differing.empty:
        return f"{agreeing}."
    places = [f"{count} in {wording.heading(column)}" for column, count in differing.items()]
    separator = "; " if any("," in place for place in places) else ", "
    return f"{agreeing}; the rest: {separator.join(places)}."


def comparison_table(comparison: pd.DataFrame, wording: Verbatim) -> Display:
    labels = [*label_columns(wording.manifest), "column"]
    rows = []
    for row in comparison.to_dict("records"):
        ours = with_error(row["ours"], row["mcse"])
        closed_form = "" if np.isnan(row["closed_form"]) else f"{row['closed_form']:.3f}"
        rows.append([*wording.values(labels, row), ours, f"{row['paper']:.2f}", closed_form, row["verdict"]])
    return Display(
        title=f"{wording.title}: comparison with the paper",
        header=[*map(wording.heading, labels), "ours", "paper", "closed form", "verdict"],
        rows=rows,
        label_columns=len(labels),
        notes=[agreement(comparison, wording), METHOD],
    )
