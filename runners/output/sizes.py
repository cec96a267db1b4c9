"""The table of the sample sizes that methods need."""

import pandas as pd

from runners.output.formats import Display, with_error
from runners.output.wording import TARGETS
from simstudy.size_search import Goal


def sizes_table(table: pd.DataFrame, name: str, goal: Goal, target: str) -> Display:
    labels = list(table.columns[: table.columns.get_loc("n")])
    remarks = [note for note in table["note"].unique() if note]
    counts = ["failures"] if table["failures"].any() else []
    rows = []
    for row in table.to_dict("records"):
        words = [str(row[label]) for label in labels]
        if row["note"]:
            words[-1] += f" [{remarks.index(row['note']) + 1}]"
        size = ["n/a", "n/a"] if pd.isna(row["n"]) else [f"{row['n']:,}", f"{row['low']:,} to {row['high']:,}"]
        saved = "n/a" if pd.isna(row["saved"]) else f"{row['saved']:.1%} ({row['saved_mcse']:.1%})"
        cover = with_error(row["cover"], row["cover_mcse"])
        rows.append([*words, *size, saved, cover, *(str(row[count]) for count in counts)])
    notes = [
        f"Intervals are about the value in the {TARGETS[target]}. The saving is over the row with 0%, and counts only "
        "if the coverage holds. Monte Carlo standard errors in parentheses.",
        *(f"[{number}] {note}" for number, note in enumerate(remarks, start=1)),
    ]
    header = [*labels, "n", "95% range", "units saved", "cover", *counts]
    return Display(f"{name}: the smallest n for a {goal.kind} of {goal.target:g}", header, rows, len(labels), notes)
