"""Benchmarks of whole studies."""

import itertools
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from joblib.externals.loky import get_reusable_executor

from runners.bench import plain_studies
from runners.bench.timing import Options, Row, duration, faster, race
from runners.config.compose import compose, quote_paths, resolved
from runners.config.study import study_from
from runners.sweep.engine import Sweep
from runners.sweep.plan import plan
from runners.sweep.study import Study
from simstudy.errors import InputError
from simstudy.replication import Cell, simulate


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


def sweep(options: Options) -> Iterator[Row]:
    """In the order 1, 2, 2, 1, so that a steady drift in the machine's speed cancels."""
    reps, small = (20, ["grid.n=[60]"]) if options.quick else (2000, [])
    walls, busy = {1: 0.0, 2: 0.0}, 0.0
    order = (1, 2) if options.quick else (1, 2, 2, 1)
    for jobs in order:
        with tempfile.TemporaryDirectory() as scratch:
            run = Sweep(_study(*small), reps, 0, jobs, Path(scratch), verbose=False)
            run.prepare()
            start = time.perf_counter()
            run.run()
            walls[jobs] += (time.perf_counter() - start) / order.count(jobs)
            busy += run.scheduler.busy_seconds / order.count(jobs) * (jobs == 1)
        get_reusable_executor(reuse=True).shutdown()  # So that every run pays for starting its workers.
    one, two = walls.values()
    yield faster(f"efficiency, {reps:,} replications, 2 workers", (two, one), "1 worker", 1.7)
    yield Row(
        "storing and scheduling", duration(one - busy), f"{duration(one)}, whole sweep", 1 - busy / one, 0.05, True
    )
