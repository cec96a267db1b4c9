"""Judge a run of the study stress_arms by the standard of the two-arm one, and measure the joint level.

    python tests/measure/arms_verdict.py FOLDER [DESTINATION]

It writes cells.csv and joint.csv, by default into FOLDER. With --quick it runs a sliver of the study first.
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from stress_verdict import LEAST_COVERAGE, judged, read_cells

import simstudy
from runners.cli import main
from simstudy.protocols import critical_values
from simstudy.redraws.robust import fit_robust
from simstudy.simultaneous import level_for_each

KIND = ["dgp", "layout", "n", "arms", "others", "term"]
ARMS = ("a,b,c", "a:2,b:1,c:1", "a,b,c,d", "a:3,b:1,c:1,d:1")


def joint_coverage(samples):
    """How often all the simultaneous intervals cover. If no arm has an effect, the joint test rejects in the rest."""
    rng = np.random.default_rng(0)
    rows = []
    for arms, n, outcome in itertools.product(ARMS, (24, 80, 300), ("normal", "skewed", "rare")):
        model = simstudy.Untidy(outcome=outcome, arms=arms)
        effects = simstudy.ArmEffects(arms)
        truth = model.true_value(effects)[:, None]
        by_sample = []
        for _ in range(samples):
            sample = model.sample(n, rng)
            batch = simstudy.Recommended("key", "rest", arms=arms).redrawer(sample.covariates, rng).many(16, rng)
            fits = fit_robust(simstudy.Robust(), sample, batch, effects)
            half_width = critical_values(level_for_each(0.95, len(truth)), fits.freedom) * fits.se_super
            by_sample.append((np.abs(fits.estimate - truth) <= half_width).all(axis=0).mean())
        rows.append([arms, n, outcome, np.mean(by_sample), np.std(by_sample, ddof=1) / samples**0.5])
    return pd.DataFrame(rows, columns=["arms", "n", "outcome", "all cover", "mcse"])


def judge(folder, destination, samples):
    cells = judged(read_cells(pd.read_csv(Path(folder, "summary.csv")), KIND))
    Path(destination).mkdir(parents=True, exist_ok=True)
    shown = [*KIND, "bias_finite", "bias_finite_mcse", "cover", "cover_mcse", "warning_rate", "failure_rate"]
    cells[shown].to_csv(Path(destination, "cells.csv"), index=False, float_format="%.3g")
    short = cells[cells["cover"] < LEAST_COVERAGE]
    failing = cells["failure_rate"].gt(0).sum()
    print(f"{len(cells)} terms: {cells['biased'].sum()} biased, {len(short)} short, {failing} with failures")
    print(pd.concat([cells.nsmallest(8, "cover"), cells[cells["biased"]]])[shown].round(3).to_string(index=False))
    joint = joint_coverage(samples)
    joint.to_csv(Path(destination, "joint.csv"), index=False, float_format="%.3g")
    print(joint.groupby("outcome")[["all cover", "mcse"]].agg(["min", "max"]).round(3))


if __name__ == "__main__":
    if "--quick" in sys.argv:
        with tempfile.TemporaryDirectory() as scratch:
            sliver = "study=stress_arms reps=3 redraws=2 jobs=1 grid.n=[24] grid.layout=[matched] grid.others=[2]"
            main(["run", *sliver.split(), f"out={scratch}"])
            judge(scratch, scratch, samples=2)
    else:
        judge(sys.argv[1], sys.argv[-1], samples=250)
