"""Advice finds real gains, invents none, and prints a command that runs."""

import numpy as np
import pandas as pd
from scipy import stats

from runners import advise


def test_advice_keeps_the_reading_options_and_names_the_rows_it_needs(cli, units):
    units.to_csv("u.csv", index=False, sep=";", decimal=",")
    line = "advise u.csv --outcome y --covariates score --reps 20 --decimal ,"
    assert "--decimal , --out" in cli(line).out
    assert "at least 200 rows" in cli(line, "--treated", "1/50", status=2).err
    cli(line, "--treated", "1/30")


def test_advice_finds_a_real_gain_and_invents_none(rng):
    frame = pd.DataFrame(rng.normal(size=(240, 7)), columns=[*"abcdef", "noise"])
    frame["y"] = 2 * np.cos(2 * frame["c"]) + frame["a"] / 2 + frame["noise"]
    real, none = (advise(frame, outcome, list("abcdef"), reps=60, accept=0.1) for outcome in ("y", "noise"))
    assert real.match_on[0] == "c" and 0.5 < real.table["sample_saved"].iloc[-1] < 0.75  # At most 1 - 1 / 3.2.
    assert none.table["sample_saved"].iloc[-1] < 0.02 and "hardly predict" in none.notes[-1]


def test_advice_on_one_binary_covariate_has_textbook_widths_and_a_command_that_runs(cli, rng):
    n = 400
    frame = pd.DataFrame({"urban": np.arange(n) % 2})
    frame["y"] = 4 * frame["urban"] + rng.normal(size=n)
    table = advise(frame, "y", "urban", reps=100).table.set_index("design")
    within = frame.groupby("urban")["y"].var().mean()
    variances = {"complete randomization": frame["y"].var(), "rerandomize all": within, "match all": within}
    for design, variance in variances.items():
        textbook = 2 * stats.t.isf(0.025, n / 2) * np.sqrt(4 * variance / n)
        assert abs(table.loc[design, "width"] - textbook) < 4 * table.loc[design, "width_mcse"] + 0.01 * textbook

    frame.to_csv("u.csv", index=False)
    printed = cli("advise u.csv --outcome y --covariates urban --reps 20").out
    cli(printed.split("Recommended:\n  simstudy ")[1].splitlines()[0])
    treated_shares = pd.read_csv("assigned.csv").groupby("urban")["treatment"].mean()
    assert treated_shares.tolist() == [0.5, 0.5]
