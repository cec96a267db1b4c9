"""Benchmarks of whole studies and commands."""

import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from runners.bench import plain_studies
from runners.bench.timing import Options, Row, duration, faster, race
from runners.config.compose import compose, quote_paths, resolved
from runners.config.study import study_from
from runners.sweep.engine import Sweep
from runners.sweep.plan import plan
from runners.sweep.study import Study
from simstudy.errors import InputError
from simstudy.replication import Cell, simulate

# The kernel's own record of the peak is used, since getrusage inherits the parent's.
_MEASURED = """import sys, pathlib, re
from runners.cli import main
code = main(sys.argv[1:])
status = pathlib.Path("/proc/self/status")
print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else "nan")
sys.exit(code)"""


def _study(*overrides: str) -> Study:
    return study_from(resolved(compose(quote_paths(overrides), None)), None)


def _batches(study: Study) -> list[list[Cell]]:
    entries = sorted(plan(study), key=lambda entry: entry.batch)
    return [[entry.cell for entry in batch] for _, batch in itertools.groupby(entries, lambda entry: entry.batch)]


def _replicate(batches: list[list[Cell]], index: int, count: int) -> None:
    for cells in batches:
        if failures := simulate(cells, [1] * len(cells), 0, range(index * count, (index + 1) * count)).failures:
            raise InputError(f"A benchmark replication failed: {failures[0][2]}")


def table(options: Options) -> Iterator[Row]:
    batches = _batches(_study(*["grid.n=[60]"] * options.quick))

    def peer(index: int) -> None:
        for cells in batches:
            plain_studies.efficiency(
                list({cell.dgp.key: cell.dgp.component for cell in cells}.values()), cells[0].n, index
            )

    ours, plain = race(lambda index: _replicate(batches, index, 8), peer, 1 if options.quick else 15)
    yield faster("efficiency table, one replication", (ours / 8, plain), "plain version", 12)


def imputed(options: Options) -> Iterator[Row]:
    batches, rng = (
        _batches(_study("study=opportunity_knocks", f"data={options.data or 'null'}")),
        np.random.default_rng(0),
    )
    population = batches[0][0].dgp.component
    ours, plain = race(
        lambda index: _replicate(batches, index, 8),
        lambda _: plain_studies.opportunity_knocks(population.sample(1200, rng), rng),
        1 if options.quick else 15,
        0.3,
    )
    yield faster(
        f"Opportunity Knocks{' stand-in' * population.synthetic}, one replication", (ours / 8, plain), "NumPy twin", 5
    )


def _command(*words: object) -> tuple[float, float]:
    """The seconds and peak megabytes of a whole command, start-up included."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-P", "-c", _MEASURED, *map(str, words)], capture_output=True, text=True)
    if done.returncode:
        raise InputError(f"A benchmark command failed: {done.stderr}")
    return time.perf_counter() - start, float(done.stdout.split()[-1]) / 1024


def sweep(options: Options) -> Iterator[Row]:
    reps, small = (20, ["grid.n=[60]"]) if options.quick else (1000, [])
    with tempfile.TemporaryDirectory() as scratch:
        walls = []
        for jobs in (1, 2):
            run = Sweep(_study(*small), reps, 0, jobs, Path(scratch, str(jobs)), verbose=False)
            run.prepare()
            start = time.perf_counter()
            run.run()
            walls.append((time.perf_counter() - start, run.scheduler.busy_seconds))
        (one, busy), (two, _) = walls
        yield faster(f"efficiency, {reps:,} replications, 2 workers", (two, one), "1 worker", 1.7)
        yield Row(
            "storing and scheduling", duration(one - busy), f"{duration(one)}, whole sweep", 1 - busy / one, 0.05, True
        )
        few, many = (
            _command("run", f"reps={count}", "jobs=1", "figures=false", f"out={scratch}/reps{count}", *small)
            for count in (reps // 10, reps)
        )
    work, fewer = f"simstudy run reps={reps}", f"reps={reps // 10}"
    yield Row(f"{work}: time", duration(many[0]), f"{duration(few[0])}, {fewer}", many[0] / few[0], 11, True)
    yield Row(f"{work}: memory", f"{many[1]:.0f} MB", f"{few[1]:.0f} MB, {fewer}", many[1] / few[1], 1.5, True)


def assign(options: Options) -> Iterator[Row]:
    sizes, rng = (200, 200, 2000) if options.quick else (3000, 10_000, 100_000), np.random.default_rng(0)
    names, found = [f"x{j}" for j in range(33)], []
    with tempfile.TemporaryDirectory() as scratch:
        for n in sizes:  # The first compiles.
            file = Path(scratch, "units.csv")
            pd.DataFrame(rng.standard_normal((n, 33)).round(5), columns=names).to_csv(file, index_label="id")
            columns = ["--match-on", ",".join(names[:3]), "--balance", ",".join(names[3:])]
            found.append(
                _command("assign", file, "--id", "id", *columns, "--seed", 0, "--out", f"{scratch}/out.csv", "--force")
            )
    (few, _), (many, memory) = found[1:]
    work = f"simstudy assign, {sizes[2]:,} units"
    yield Row(f"{work}: time", duration(many), f"{duration(few)}, {sizes[1]:,} units", many / few, 15, True)
    yield Row(f"{work}: memory", f"{memory:.0f} MB", "2,000 MB, the limit", memory / 2000, 1, True)
