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

import designs
from runners.bench.timing import Options, Row, duration, race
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


def _times(work: str, ours: float, other: float, name: str, most: float | None = None) -> Row:
    return Row(work, duration(ours), f"{duration(other)}, {name}", ours / other, most, True)


def _within_limit(work: str, cost: Cost) -> Row:
    limit = f"{MEMORY_LIMIT:,} MB, the limit"
    return Row(f"{work}: memory", f"{cost.megabytes:,.0f} MB", limit, cost.megabytes / MEMORY_LIMIT, 1, True)


def startup(options: Options) -> Iterator[Row]:
    rounds, small = (1, ["grid.n=[60]", "grid.dim=[5]"]) if options.quick else (5, [])
    for words, status in ((["--help"], 0), (["run", "--bogus"], 2)):
        seconds = float(np.median([_simstudy(*words, status=status).seconds for _ in range(rounds)]))
        yield _times(" ".join(["simstudy", *words]), seconds, 0.5, "the limit", 1)
    times = race(lambda _: _run("reps=10", *small), lambda _: _python(_LIBRARIES), rounds)
    yield _times("simstudy run reps=10", *times, "importing its libraries")


def reps(options: Options) -> Iterator[Row]:
    count, small = (20, ["grid.n=[60]", "grid.dim=[5]"]) if options.quick else (1000, [])
    few, many = (_run(f"reps={one}", "jobs=1", "figures=false", *small) for one in (count // 10, count))
    work, fewer = f"simstudy run reps={count}", f"reps={count // 10}"
    yield _times(f"{work}: time", many.seconds, few.seconds, fewer, 11)
    memory = f"{many.megabytes:.0f} MB", f"{few.megabytes:.0f} MB, {fewer}"
    yield Row(f"{work}: memory", *memory, many.megabytes / few.megabytes, 1.5, True)


def _assign(n: int, folder: Path) -> Cost:
    """3 matching covariates, 30 to balance, and one more to serve as an outcome."""
    values, names = np.random.default_rng(n).standard_normal((34, n)).round(5), [f"x{j}" for j in range(34)]
    csv.write_csv(pa.table([np.arange(n), *values], ["id", *names]), folder / "units.csv")
    columns = ["--id", "id", "--match-on", ",".join(names[:3]), "--balance", ",".join(names[3:33])]
    return _simstudy("assign", folder / "units.csv", *columns, "--seed", 0, "--out", folder / "out.csv", "--force")


def assign(options: Options) -> Iterator[Row]:
    few, many, most = (200, 400, 600) if options.quick else (10_000, 100_000, 340_000)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if not options.quick:
            _assign(few, folder)  # Compiles.
        small, large, largest = (_assign(n, folder) for n in (few, many, most))
        analysis = _simstudy("analyze", folder / "out.csv", "--design", folder / "out.json", "--outcome", "x33")
    for work, cost, target in (
        (f"simstudy assign, {many:,} units", large, 15),
        (f"simstudy assign, {most:,} units", largest, None),
    ):
        yield _times(f"{work}: time", cost.seconds, small.seconds, f"{few:,} units", target)
        yield _within_limit(work, cost)
    yield _times(f"simstudy analyze, {most:,} units: time", analysis.seconds, largest.seconds, "assign")
    yield _within_limit(f"simstudy analyze, {most:,} units", analysis)
    points = np.random.default_rng(0).standard_normal((3, many, 3))
    times = race(lambda i: designs.match(points[i]), lambda i: designs.match(points[i, :few]), len(points))
    yield _times(f"optimal pairs alone, {many:,} units", *times, f"{few:,} units")
