"""Benchmarks of whole commands, each in a process of its own."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from designs.matching.groups import match
from runners.bench.timing import Options, Row, Times, longer, race
from simstudy.errors import InputError

# The kernel's own record of the peak is used, since getrusage inherits the parent's.
_MEASURED = """import sys, pathlib, re
from runners.cli import main
try:
    sys.exit(main(sys.argv[1:]))
finally:
    status = pathlib.Path("/proc/self/status")
    print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else "nan")"""
_LIBRARIES = "import hydra, matplotlib.figure, numba, pandas, pyarrow.parquet, scipy.special; print('nan')"
MEMORY_LIMIT = 2000
SMALL_GRID = ("grid.n=[60]", "grid.dim=[5]")


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def _python(code: str, *words: object, status: int = 0) -> Cost:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-P", "-c", code, *map(str, words)], capture_output=True, text=True)
    if done.returncode != status:
        raise InputError(f"A benchmark command failed: {done.stderr}")
    return Cost(time.perf_counter() - start, float(done.stdout.split()[-1]) / 1024)


def _simstudy(*words: object, status: int = 0) -> Cost:
    return _python(_MEASURED, *words, status=status)


def _run(*overrides: str) -> Cost:
    with tempfile.TemporaryDirectory() as scratch:
        return _simstudy("run", f"out={scratch}", *overrides)


def _within_limit(work: str, cost: Cost) -> Row:
    return Row(
        work=f"{work}: memory",
        ours=f"{cost.megabytes:,.0f} MB",
        peer=f"{MEMORY_LIMIT:,} MB, the limit",
        ratio=cost.megabytes / MEMORY_LIMIT,
        target=1,
        at_most=True,
    )


def startup(options: Options) -> Iterator[Row]:
    rounds = 1 if options.quick else 5
    grid = SMALL_GRID if options.quick else ()
    for words, status in ((["--help"], 0), (["run", "--bogus"], 2)):
        seconds = float(np.median([_simstudy(*words, status=status).seconds for _ in range(rounds)]))
        yield longer(" ".join(["simstudy", *words]), Times(seconds, 0.5), "the limit", 1)
    times = race(lambda _: _run("reps=10", *grid), lambda _: _python(_LIBRARIES), rounds)
    yield longer("simstudy run reps=10", times, "importing its libraries")


def reps(options: Options) -> Iterator[Row]:
    count = 20 if options.quick else 1000
    grid = SMALL_GRID if options.quick else ()
    tenth = f"reps={count // 10}"
    few = _run(tenth, "jobs=1", "figures=false", *grid)
    many = _run(f"reps={count}", "jobs=1", "figures=false", *grid)
    work = f"simstudy run reps={count}"
    yield longer(f"{work}: time", Times(many.seconds, few.seconds), tenth, 11)
    yield Row(
        work=f"{work}: memory",
        ours=f"{many.megabytes:.0f} MB",
        peer=f"{few.megabytes:.0f} MB, {tenth}",
        ratio=many.megabytes / few.megabytes,
        target=1.5,
        at_most=True,
    )


def _assign(n: int, folder: Path) -> Cost:
    """3 matching covariates, 30 to balance, and one more to serve as an outcome."""
    values = np.random.default_rng(n).standard_normal((34, n)).round(5)
    names = [f"x{j}" for j in range(34)]
    csv.write_csv(pa.table([np.arange(n), *values], ["id", *names]), folder / "units.csv")
    columns = ["--id", "id", "--match-on", ",".join(names[:3]), "--balance", ",".join(names[3:33])]
    return _simstudy("assign", folder / "units.csv", *columns, "--seed", 0, "--out", folder / "out.csv", "--force")


def assign(options: Options) -> Iterator[Row]:
    few, many, most = (200, 400, 600) if options.quick else (10_000, 100_000, 340_000)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if not options.quick:
            _assign(few, folder)  # Compiles.
        costs = {n: _assign(n, folder) for n in (few, many, most)}
        analysis = _simstudy("analyze", folder / "out.csv", "--design", folder / "out.json", "--outcome", "x33")
    for n, limit in ((many, 15), (most, None)):
        work = f"simstudy assign, {n:,} units"
        yield longer(f"{work}: time", Times(costs[n].seconds, costs[few].seconds), f"{few:,} units", limit)
        yield _within_limit(work, costs[n])
    work = f"simstudy analyze, {most:,} units"
    yield longer(f"{work}: time", Times(analysis.seconds, costs[most].seconds), "assign")
    yield _within_limit(work, analysis)
    points = np.random.default_rng(0).standard_normal((3, many, 3))
    times = race(lambda i: match(points[i]), lambda i: match(points[i, :few]), len(points))
    yield longer(f"optimal pairs alone, {many:,} units", times, f"{few:,} units")
