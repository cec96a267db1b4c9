"""Benchmarks of whole studies."""

import itertools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib.externals.loky import get_reusable_executor

from runners.bench import plain_studies
from runners.bench.timing import Options, Row, Times, faster, longer, race
from runners.config.compose import compose, resolved
from runners.config.overrides import quote_paths
from runners.config.study import study_from
from runners.results.store import Store
from runners.sweep.engine import Request, Sweep
from runners.sweep.plan import plan
from runners.sweep.study import Study
from simstudy.errors import InputError
from simstudy.replication import Cell, simulate

REPS_PER_LAP = 8


def _study(*overrides: str) -> Study:
    return study_from(resolved(compose(quote_paths(overrides), None)), None)


def _batches(study: Study) -> list[list[Cell]]:
    entries = sorted(plan(study), key=lambda entry: entry.batch)
    return [[entry.cell for entry in batch] for _, batch in itertools.groupby(entries, lambda entry: entry.batch)]


def _efficiency(options: Options) -> Study:
    return _study("grid.n=[60]") if options.quick else _study()


def _replicate(batches: list[list[Cell]], lap: int) -> None:
    indices = range(lap * REPS_PER_LAP, (lap + 1) * REPS_PER_LAP)
    for cells in batches:
        block = simulate(cells, terms=[1] * len(cells), seed=0, indices=indices)
        if block.failures:
            raise InputError(f"A benchmark replication failed: {block.failures[0].message}")


def table(options: Options) -> Iterator[Row]:
    batches = _batches(_efficiency(options))

    def peer(index: int) -> None:
        for cells in batches:
            models = {cell.dgp.key: cell.dgp.component for cell in cells}
            plain_studies.efficiency(list(models.values()), cells[0].n, index)

    times = race(lambda lap: _replicate(batches, lap), peer, rounds=1 if options.quick else 15)
    yield faster("efficiency table, one replication", Times(times.ours / REPS_PER_LAP, times.peer), "plain version", 12)


def imputed(options: Options) -> Iterator[Row]:
    batches = _batches(_study("study=opportunity_knocks", f"data={options.data or 'null'}"))
    population = batches[0][0].dgp.component
    rng = np.random.default_rng(0)
    times = race(
        ours=lambda lap: _replicate(batches, lap),
        peer=lambda _: plain_studies.opportunity_knocks(population.sample(1200, rng), rng),
        rounds=1 if options.quick else 15,
        at_least=0.3,
    )
    name = "Opportunity Knocks stand-in" if population.synthetic else "Opportunity Knocks"
    yield faster(f"{name}, one replication", Times(times.ours / REPS_PER_LAP, times.peer), "NumPy twin", 5)


class _Sweep(NamedTuple):
    """Seconds in all, and those spent in replications."""

    wall: float
    busy: float


def _timed_sweep(study: Study, reps: int, jobs: int) -> _Sweep:
    with tempfile.TemporaryDirectory() as scratch:
        run = Sweep(Request(study, reps, seed=0, jobs=jobs), Store(Path(scratch)), say=lambda text: None)
        start = time.perf_counter()
        run.run(show=lambda done, total: None)
        wall = time.perf_counter() - start
    get_reusable_executor(reuse=True).shutdown()  # So that every run pays for starting its workers.
    return _Sweep(wall, run.scheduler.busy_seconds)


def sweep(options: Options) -> Iterator[Row]:
    """With 1, 2, 2 and 1 workers, so that a steady drift in the machine's speed cancels."""
    reps = 20 if options.quick else 2000
    order = (1, 2) if options.quick else (1, 2, 2, 1)
    runs: dict[int, list[_Sweep]] = {1: [], 2: []}
    for jobs in order:
        runs[jobs].append(_timed_sweep(_efficiency(options), reps, jobs))
    one = _Sweep(*np.mean(runs[1], axis=0))
    two = _Sweep(*np.mean(runs[2], axis=0))
    yield faster(f"efficiency, {reps:,} replications, 2 workers", Times(two.wall, one.wall), "1 worker", 1.7)
    yield longer("storing and scheduling", Times(one.wall - one.busy, one.wall), "whole sweep", 0.05)
