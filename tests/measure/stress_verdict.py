"""Judge a run of the stress study, and write what docs/trust.md quotes.

    python tests/measure/stress_verdict.py FOLDER [DESTINATION]

It writes cells.csv, verdict.md and coverage.png, by default into FOLDER. With --quick it runs a sliver of the
study first.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from runners.cli import main
from runners.output import style
from runners.output.formats import Display, markdown, with_error

KIND = ["dgp", "layout", "n", "share", "others"]
METRICS = ["cover_finite", "cover_super", "width_finite", "warning_rate", "failure_rate", "no_interval_finite"]
TARGETS = ("finite", "super")
LEAST_COVERAGE = 0.93
MOST_BIAS = 0.1
CAPTIONS = {
    "default": "analyze",
    "fallback": "randomization, if warned",
    "paper": "the paper's formulas",
    "paired_t": "paired t",
    "lin": "Lin's regression",
    "fixed_effects": "fixed effects",
}


def read_cells(summary, kind=KIND):
    """A row for each estimator in each kind of trial. Bias is in standard deviations of the estimate's error."""
    wide = summary.pivot(index=[*kind, "estimator"], columns="metric", values=["value", "mcse"])
    value, mcse = wide["value"], wide["mcse"]
    cells = {}
    for target in TARGETS:
        spread = np.sqrt(value[f"mse_{target}"] - value[f"bias_{target}"] ** 2)
        cells[f"bias_{target}"] = value[f"bias_{target}"] / spread
        cells[f"bias_{target}_mcse"] = mcse[f"bias_{target}"] / spread
    for metric in ("rmse_finite", *METRICS):
        cells[metric] = value[metric]
        cells[f"{metric}_mcse"] = mcse[metric]
    return pd.DataFrame(cells).reset_index()


def judged(cells):
    """Adds the worse of the two targets' coverages, and whether the bias matters beyond two Monte Carlo errors."""
    finite_is_worse = cells["cover_finite"] <= cells["cover_super"]
    biased = [cells[f"bias_{t}"].abs() - 2 * cells[f"bias_{t}_mcse"] > MOST_BIAS for t in TARGETS]
    return cells.assign(
        cover=cells["cover_finite"].where(finite_is_worse, cells["cover_super"]),
        cover_mcse=cells["cover_finite_mcse"].where(finite_is_worse, cells["cover_super_mcse"]),
        biased=biased[0] | biased[1],
    )


def overview(cells):
    rows = []
    for estimator, own in cells.groupby("estimator", sort=False):
        usable = own[own["failure_rate"] < 1]
        worst = usable.loc[usable["cover"].idxmin()]
        counts = [
            len(usable),
            usable["biased"].sum(),
            *((usable[f"cover_{t}"] < LEAST_COVERAGE).sum() for t in TARGETS),
        ]
        rows.append([estimator, *map(str, counts), with_error(worst["cover"], worst["cover_mcse"])])
    header = ["method", "cells", "biased", "finite below 0.93", "super below 0.93", "lowest coverage"]
    return Display("Every method", header, rows, 1, ["Cells in which a method gives no estimate are left out."])


def shortfalls(cells, by):
    usable = cells[cells["failure_rate"] < 1]
    short = (usable["cover"] < LEAST_COVERAGE).groupby([usable[by], usable["estimator"]], sort=False)
    table = (short.sum().astype(str) + " of " + short.size().astype(str)).unstack(sort=False).fillna("none")
    rows = [[str(name), *row] for name, row in zip(table.index, table.to_numpy(), strict=True)]
    return Display(f"Cells that cover below 0.93, by {by}", [by, *table.columns], rows, 1, [])


def doubtful(cells):
    """The default's cells that fall short or mostly warn, beside the randomization interval where it warns."""
    default = cells[cells["estimator"] == "default"].set_index(KIND)
    fallback = cells[cells["estimator"] == "fallback"].set_index(KIND)
    listed = (
        (default["cover"] < LEAST_COVERAGE) | (fallback["cover"] < LEAST_COVERAGE) | (default["warning_rate"] > 0.5)
    )
    rows = []
    for kind in default.index[listed | default["biased"]]:
        own, other = default.loc[kind], fallback.loc[kind]
        figures = [(own, "bias_super"), (own, "cover"), (own, "warning_rate"), (other, "cover")]
        rows.append([*map(str, kind), *(with_error(row[name], row[f"{name}_mcse"]) for row, name in figures)])
    covering = default[default["cover"] >= LEAST_COVERAGE]
    rate = covering["warning_rate"].mean()
    error = covering["warning_rate_mcse"].mean()  # Cells share their samples, so this bounds the mean's error.
    note = (
        f"In the {len(covering)} cells that cover, {with_error(rate, error)} of trials get a warning. "
        f"In {(covering['warning_rate'] < 0.05).sum()} of them, under 5% do."
    )
    header = [*KIND, "bias in SDs", "coverage", "warned", "fallback's coverage"]
    return Display("Where the default falls short or warns", header, rows, len(KIND), [note])


def widths(cells):
    """The sum of the relative errors bounds that of a ratio."""
    chosen = cells[cells["dgp"].str.endswith("constant") & (cells["n"] >= 80) & (cells["share"] != "1/10")]
    chosen = chosen[chosen["layout"] == "matched"]
    default = chosen[chosen["estimator"] == "default"].set_index(KIND)
    rows = []
    for kind, own in default.iterrows():
        rows.append([str(part) for part in kind])
        for rival in ("lin", "paired_t", "paper"):
            other = chosen[chosen["estimator"] == rival].set_index(KIND).loc[kind]
            ratio = own["width_finite"] / other["width_finite"]
            relative = sum(row["width_finite_mcse"] / row["width_finite"] for row in (own, other))
            rows[-1].append(with_error(ratio, ratio * relative))
    title = "The default's finite width over a rival's, under a constant effect"
    return Display(title, [*KIND, "lin", "paired_t", "paper"], rows, len(KIND), [])


def draw(cells, path):
    estimators = list(dict.fromkeys(cells["estimator"]))
    sizes = sorted(set(cells["n"]))
    jitter = np.random.default_rng(0)
    with style.styled():
        title = "Coverage of 95% intervals in each kind of trial, for the worse of the two targets"
        figure, axes = style.panels(len(sizes), len(sizes), (2.4, 2.4), title)
        names = [CAPTIONS[estimator] for estimator in estimators]
        for axis, n in zip(axes, sizes, strict=True):
            for place, estimator in enumerate(estimators):
                cover = cells.loc[(cells["n"] == n) & (cells["estimator"] == estimator), "cover"].dropna()
                heights = place + jitter.uniform(-0.3, 0.3, len(cover))
                axis.plot(cover.clip(lower=0.7), heights, ".", ms=3, alpha=0.6, color=style.look(place)["color"])
            axis.axvline(0.95, color="0.3", lw=0.8)
            axis.axvline(LEAST_COVERAGE, color="0.3", lw=0.8, ls=":")
            axis.set(title=f"n = {n}", xlim=(0.69, 1.01), ylim=(len(estimators) - 0.5, -0.5))
            axis.set_xticks([0.7, 0.8, 0.9, 1], ["≤0.7", "0.8", "0.9", "1"])
            axis.set_yticks(range(len(estimators)), names if n == sizes[0] else [])
        figure.savefig(path, dpi=200)


def write(folder, destination):
    summary = pd.read_csv(folder / "summary.csv")
    order = {name: place for place, name in enumerate(dict.fromkeys(summary["estimator"]))}
    cells = read_cells(summary).sort_values("estimator", key=lambda names: names.map(order), kind="stable")
    destination.mkdir(parents=True, exist_ok=True)
    cells.to_csv(destination / "cells.csv", index=False, float_format="%.4g")
    cells = judged(cells)
    tables = [overview(cells), *(shortfalls(cells, by) for by in KIND[:4]), doubtful(cells), widths(cells)]
    method = f"{summary['reps'].max():,} replications of each cell. Monte Carlo errors are in parentheses.\n\n"
    (destination / "verdict.md").write_text(method + "\n".join(map(markdown, tables)), encoding="utf-8")
    draw(cells, destination / "coverage.png")


if __name__ == "__main__":
    if "--quick" in sys.argv:
        with tempfile.TemporaryDirectory() as scratch:
            sliver = "run study=stress reps=5 jobs=1 grid.n=[20,80] grid.others=[2] grid.layout=[matched]"
            assert main([*sliver.split(), f"out={scratch}"]) == 0
            write(Path(scratch), Path(scratch))
    else:
        write(Path(sys.argv[1]), Path(sys.argv[-1]))
