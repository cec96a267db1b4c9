"""Matching beside that of the first release, on one thread.

    python tests/measure/matching_speed.py

It takes the release from git, and about ten minutes. The two take turns, since a machine's speed drifts.
Name `pairs`, `steps`, `ties`, `groups` or `assign` to measure only that. `pairs` draws docs/matching_time.png.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from against_release import COMMAND, ROOT, python, unpack_release
from matplotlib.figure import Figure

# It matches the points in each file that it is told of, and answers with the mean time and cost.
MATCHER = """
import sys, time
import numpy as np
from designs.matching.groups import match, match_cost
for n, dim, k in ((601, 3, 2), (20_001, 2, 2), (2601, 9, 2), (600, 9, 3), (6000, 2, 3)):  # Compiles.
    match(np.random.default_rng(0).normal(size=(n, dim)).round(1), k)
match(np.random.default_rng(0).normal(size=(601, 2)).round(), 2)
for line in sys.stdin:
    file, k = line.rsplit(maxsplit=1)
    samples = np.load(file)
    start = time.perf_counter()
    labels = [match(points, int(k)) for points in samples]
    seconds = time.perf_counter() - start
    print(seconds / len(samples), np.mean(list(map(match_cost, samples, labels))), flush=True)
"""
SIZES = (300, 600, 1200, 2500, 2750, 4000, 4400, 8000, 8800, 15_000, 30_000)
DIMENSIONS = (2, 3, 5, 10, 20, 50)
TIED = {
    "age, schooling and sex": lambda rng, n: rng.integers([52, 17, 2], size=(n, 3)),
    "3 normal, to one decimal": lambda rng, n: rng.normal(size=(n, 3)).round(1),
    "a score and 2 binary": lambda rng, n: np.column_stack([rng.normal(size=n), rng.integers(2, size=(n, 2))]),
    "5 scales of 1 to 5": lambda rng, n: rng.integers(5, size=(n, 5)),
    "8 scales of 1 to 5": lambda rng, n: rng.integers(5, size=(n, 8)),
    "12 binary": lambda rng, n: rng.random((n, 12)) < 0.4,
    "20 binary": lambda rng, n: rng.random((n, 20)) < 0.3,
}


class Matchers:
    def __init__(self, sources, scratch):
        self.file = Path(scratch, "points.npy")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": scratch}
        self.processes = {}
        if hasattr(os, "sched_setaffinity"):  # Two virtual cores can differ in speed by half, for minutes.
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        for name, source in sources.items():
            settings = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
            self.processes[name] = subprocess.Popen([sys.executable, "-c", MATCHER], env=settings, **pipes)
        self.measure(np.eye(2)[None], 2, 1)  # Waits for both to compile.

    def measure(self, samples, k, turns, names=None):
        """The least time over the turns, and the cost."""
        np.save(self.file, samples)
        found = {}
        for name in list(names or self.processes) * turns:
            print(self.file, k, file=self.processes[name].stdin, flush=True)
            seconds, found[f"cost {name}"] = map(float, self.processes[name].stdout.readline().split())
            found[name] = min(seconds, found.get(name, np.inf))
        return found


def pairs(matchers, rng):
    rows = []
    for n, dim in [*((n, dim) for dim in DIMENSIONS for n in SIZES), (8000, 16), (100_000, 20)]:
        is_slow = (n > 2750 and dim >= 10) and (n, dim) not in ((8000, 16), (30_000, 20))  # Minutes, in the release.
        samples = rng.normal(size=(max(1, 24_000 // n if dim < 10 or n <= 2500 else 1), n, dim))
        turns = 1 if n * dim > 100_000 or (n > 2500 and dim >= 10) else 5
        rows.append({"n": n, "dim": dim, **matchers.measure(samples, 2, turns, ["now"] if is_slow else None)})
    table = pd.DataFrame(rows)
    both = table.dropna()
    assert np.allclose(both["cost now"], both["cost release"])
    plot(table[table["dim"].isin((2, 5, 20, 50))])
    seconds = table.pivot(index="n", columns="dim", values="now")
    return pd.concat({"seconds": seconds, "gain": table.pivot(index="n", columns="dim", values="release") / seconds})


def steps(matchers, rng):
    """Across each size at which the method may change, with the two sides in turn."""
    rows = {}
    for n, dim in itertools.product((2500, 4000, 8000), DIMENSIONS):
        sides = [rng.normal(size=(4, size, dim)) for size in (n, n + n // 10)]
        below, above = np.min([[matchers.measure(x, 2, 1, ["now"])["now"] for x in sides] for _ in range(3)], axis=0)
        rows[n, dim] = above / below
    return pd.Series(rows).unstack()


def plot(table):
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axis = figure.subplots()
    for (dim, rows), colour in zip(table.groupby("dim"), ("#0072B2", "#009E73", "#D55E00", "#333333"), strict=True):
        rows = rows.sort_values("n")
        axis.loglog(rows["n"], rows["now"], "o-", markersize=3, color=colour, label=f"{dim} covariates")
        axis.loglog(*rows.dropna()[["n", "release"]].to_numpy().T, ":", color=colour)
    axis.plot([], [], ":", color="grey", label="release 0.1.0")
    axis.set(xlabel="Units", ylabel="Seconds for optimal pairs, on one thread")
    axis.xaxis.set_major_formatter("{x:,.0f}")
    axis.yaxis.set_major_formatter("{x:g}")
    axis.grid(alpha=0.3)
    axis.legend(frameon=False)
    figure.savefig(ROOT / "docs/matching_time.png", dpi=130)


def ties(matchers, rng, n=30_000):
    rows = {}
    for name, draw in TIED.items():
        points = np.array([draw(rng, n) for _ in range(2)], float)
        points /= points.std(axis=1, keepdims=True)
        tied, continuous = (matchers.measure(x, 2, 2, ["now"])["now"] for x in (points, rng.normal(size=points.shape)))
        rows[name] = {"seconds": tied, "over as many normal covariates": tied / continuous}
    return pd.DataFrame(rows).T


def groups(matchers, rng):
    rows = {}
    for k in (3, 4, 10):
        for dim in (3, 5, 10):
            found = pd.DataFrame([matchers.measure(rng.normal(size=(1, 1020, dim)), k, 3) for _ in range(10)])
            ratios = found["cost now"] / found["cost release"]
            slower = found["now"].sum() / found["release"].sum()
            rows[k, dim] = {
                "cost": ratios.mean(),
                "its error": ratios.sem(),
                "seconds": found["now"].mean(),
                "time": slower,
            }
    return pd.DataFrame(rows).T


def assignments(sources, scratch, rng):
    names = [f"x{j}" for j in range(33)]
    line = f"assign u.parquet --match-on {','.join(names[:3])} --balance {','.join(names[3:])} --treated 1/3 --force"
    seconds = {}
    for n in (3000, 340_000):  # The first compiles.
        pd.DataFrame(rng.normal(size=(n, 33)), columns=names).to_parquet(Path(scratch, "u.parquet"))
        for name, source in sources.items():
            start = time.perf_counter()
            python(source, scratch, COMMAND, *line.split(), "--out", "a.parquet")
            seconds[name] = time.perf_counter() - start
    return pd.Series(seconds)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        if "--quick" in sys.argv:  # A checkout may lack the history, so this only shows that today's side runs.
            sys.exit(not ties(Matchers({"now": ROOT}, scratch), rng, 100)["seconds"].gt(0).all())
        sources = {"release": unpack_release(scratch), "now": ROOT}
        matchers = Matchers(sources, scratch)
        for name in sys.argv[1:] or ("pairs", "steps", "ties", "groups", "assign"):
            if name == "assign":
                figures = assignments(sources, scratch, rng)
            else:
                figures = {"pairs": pairs, "steps": steps, "ties": ties, "groups": groups}[name](matchers, rng)
            print(figures.to_string(float_format="{:.3g}".format), flush=True)
