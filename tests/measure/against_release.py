"""The default run, a randomization test and reading a file, beside those of the first release, on one thread.

    python tests/measure/against_release.py

It takes the release from git, and about ten minutes. The two take turns, since a machine's speed drifts.
Name `run`, `test` or `read` to measure only that.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "ac8373d"
COMMAND = "import sys; from runners.cli import main; sys.exit(main())"
# The test alone is an analysis with it less one without. The least of several tries leaves out compiling.
TEST = """
import sys, timeit
import numpy as np, pandas as pd, runners
treated, covariates = sys.argv[1], int(sys.argv[2])
names = [f"x{j}" for j in range(covariates + 1)]
units = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, covariates + 2)), columns=[*names, "y"])
assigned = runners.assign(units, match_on=names[:1], balance=names[1:], treated=treated, accept="1/500", seed=1)
def seconds(draws):
    analyze = lambda: runners.analyze(assigned.data, "y", design=assigned.record, test=draws)
    return min(timeit.repeat(analyze, number=1, repeat=3))
print(seconds(2000) - seconds(0))
"""
READ = """
import sys, timeit, runners
from simstudy.frames import FrameReader
def use():
    FrameReader(runners.read_table(sys.argv[1])).covariates("a,b,c,town")
print(min(timeit.repeat(lambda: runners.read_table(sys.argv[1]), number=1, repeat=2)), timeit.timeit(use, number=1))
"""


def python(source, folder, *words):
    settings = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", *words], cwd=folder, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def unpack_release(scratch):
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(Path(scratch, "release"), filter="data")
    return Path(scratch, "release")


def default_run(source, *overrides):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        python(source, folder, COMMAND, "run", "jobs=1", "out=o", *overrides)
        seconds = time.perf_counter() - start
        error = pd.read_csv(Path(folder, "o/table.csv"))[["mse_unadjusted_mcse", "mse_adjusted_mcse"]].max(axis=None)
        size = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    return {"seconds": seconds, "largest error": error, "its square x seconds": error**2 * seconds, "MB": size / 1e6}


def runs(sources, scratch):
    for source in sources.values():
        default_run(source, "reps=3")  # Compiles.
    order = ["release", "now", "release"]
    return pd.DataFrame([default_run(sources[name]) for name in order], order).groupby(level=0).mean().T


def tests(sources, scratch):
    seconds = {}
    for treated, covariates in (("1/2", "4"), ("1/2", "10"), ("1/2", "19"), ("1/3", "10")):
        turns = [
            {name: float(python(source, scratch, TEST, treated, covariates)) for name, source in sources.items()}
            for _ in range(4)
        ]
        seconds[f"seconds, {treated} treated, {covariates} balanced"] = pd.DataFrame(turns).min()
    return pd.DataFrame(seconds).T


def reads(sources, scratch):
    rng = np.random.default_rng(0)
    seconds = {}
    for rows in (100_000, 1_000_000):
        units = pd.DataFrame(rng.normal(size=(rows, 6)).round(4), columns=list("abcdef"))
        units.assign(town=rng.choice(["North", "South", "East"], rows)).to_csv(Path(scratch, "u.csv"), index_label="id")
        turns = {name: [] for name in sources}
        for name in [*sources] * 3:
            turns[name].append(np.array(python(sources[name], scratch, READ, "u.csv").split(), float))
        for step, work in enumerate(("read", "read, and use 4 columns")):
            seconds[f"seconds, {rows:,} rows, {work}"] = {name: np.min(turns[name], axis=0)[step] for name in sources}
    return pd.DataFrame(seconds).T


if __name__ == "__main__":
    if "--quick" in sys.argv:  # A checkout may lack the history, so this only shows that today's side runs.
        sys.exit(not default_run(ROOT, "reps=3", "grid.n=[60]", "figures=false")["largest error"] > 0)
    with tempfile.TemporaryDirectory() as scratch:
        release = unpack_release(scratch)
        for name in sys.argv[1:] or ("run", "test", "read"):
            measure = {"run": runs, "test": tests, "read": reads}[name]
            figures = measure({"release": release, "now": ROOT}, scratch)
            print(figures.assign(ratio=figures["release"] / figures["now"]).to_string(float_format="{:.4g}".format))
