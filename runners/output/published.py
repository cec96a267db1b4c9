"""The comparison with the paper's table, in words."""

import numpy as np
import pandas as pd

from runners.output.formats import Display, with_error
from runners.output.wording import Verbatim
from runners.results.published import (
    HOLDS,
    PAPER_REPS,
    REVERSED,
    REVERSED_BY_NOISE,
    ROUNDING,
    STANDARD_ERRORS,
    UNDECIDED,
)
from runners.results.table import label_columns

METHOD = (
    f"A cell agrees within {STANDARD_ERRORS} standard errors of the difference, plus {ROUNDING} for rounding. "
    f"The paper states no replication count; for its own noise, {PAPER_REPS:,} are assumed, with one assignment each. "
    "The closed form is the large-sample limit. The published figures are from Max Cytrynbaum, "
    "Finely Stratified Rerandomization Designs, and apply to the study's default settings."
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


def rankings_summary(rankings: pd.DataFrame) -> str:
    """How the paper's rankings by error fare, and then those by width."""
    if (rankings["verdict"] == "synthetic").any():
        return ""
    is_width = rankings["column"].str.startswith("width")
    sentences = []
    for kind, rows in (("error", rankings[~is_width]), ("width", rankings[is_width])):
        counts = rows["verdict"].value_counts()
        found = [verdict for verdict in (UNDECIDED, REVERSED_BY_NOISE, REVERSED) if verdict in counts]
        others = [f"{counts[verdict]} {verdict}" for verdict in found]
        rest = f"; the rest: {'; '.join(others)}" if others else ""
        sentences.append(f"Of its {len(rows)} rankings of two designs by {kind}, {counts.get(HOLDS, 0)} hold{rest}.")
    return " ".join(sentences)


def rankings_table(rankings: pd.DataFrame, wording: Verbatim) -> Display:
    labels = wording.manifest.setting_labels
    rows = []
    for row in rankings.to_dict("records"):
        designs = " \u2212 ".join(wording.value("design", row[role]) for role in ("design", "against"))
        figures = [with_error(row["ours"], row["mcse"]), f"{row['paper']:.2f} ({row['paper_mcse']:.3f})"]
        rows.append([*wording.values(labels, row), designs, wording.heading(row["column"]), *figures, row["verdict"]])
    method = (
        "Each row is a difference between two designs that the paper prints unequal figures for. Its ranking holds "
        "if our run tells the two apart in the same direction. The paper's error is that of our own first "
        f"assignments, scaled to {PAPER_REPS:,} replications."
    )
    return Display(
        title=f"{wording.title}: the paper's rankings",
        header=[*map(wording.heading, labels), "designs", "column", "ours", "paper", "verdict"],
        rows=rows,
        label_columns=len(labels) + 2,
        notes=[note for note in (rankings_summary(rankings), method) if note],
    )
