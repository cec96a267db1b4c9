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
from runners.config.compose import USUAL_REDRAWS, compose, resolved
from runners.config.overrides import quote_paths
from runners.config.study import study_from
from runners.results.store import Store
from runners.results.study import StudyResults
from runners.sweep.engine import Request, Sweep
from runners.sweep.study import Study
from simstudy.errors import InputError
from simstudy.redraws.totals import simulate_cells
from simstudy.replication import Cell

REPS_PER_LAP = 8
PRECISE = 0.0075


def _study(*overrides: str) -> Study:
    return study_from(resolved(compose(quote_paths(overrides), None)), None)


def _request(study: Study, reps: int, redraws: int, jobs: int = 1) -> Request:
    return Request(study, reps, seed=0, jobs=jobs, redraws=redraws)


def _batches(study: Study, redraws: int) -> list[list[Cell]]:
    with tempfile.TemporaryDirectory() as scratch:
        rehearsed = Sweep(_request(study, 1, redraws), Store(Path(scratch)), say=lambda text: None)
    entries = sorted(rehearsed.scheduler.entries, key=lambda entry: entry.batch)
    return [[entry.cell for entry in batch] for _, batch in itertools.groupby(entries, lambda entry: entry.batch)]


def _efficiency(options: Options) -> Study:
    return _study("grid.n=[60]") if options.quick else _study()


def _replicate(batches: list[list[Cell]], lap: int) -> None:
    indices = range(lap * REPS_PER_LAP, (lap + 1) * REPS_PER_LAP)
    for cells in batches:
        block = simulate_cells(cells, terms=[1] * len(cells), seed=0, indices=indices)
        if block.failures:
            raise InputError(f"A benchmark replication failed: {block.failures[0].message}")


def _sample_with(redraws: int) -> str:
    return "one sample and assignment" if redraws == 1 else f"one sample, {redraws} assignments"


def table(options: Options) -> Iterator[Row]:
    yield _table(options, redraws=1, target=12)
    yield _table(options, USUAL_REDRAWS["efficiency"], target=None)


def _table(options: Options, redraws: int, target: float | None) -> Row:
    batches = _batches(_efficiency(options), redraws)

    def peer(index: int) -> None:
        for cells in batches:
            models = {cell.dgp.key: cell.dgp.component for cell in cells}
            plain_studies.efficiency(list(models.values()), cells[0].n, index, redraws)

    times = race(lambda lap: _replicate(batches, lap), peer, rounds=1 if options.quick else 15)
    work = f"efficiency table, {_sample_with(redraws)}"
    return faster(work, Times(times.ours / REPS_PER_LAP, times.peer), "plain version", target)


def imputed(options: Options) -> Iterator[Row]:
    study = _study("study=opportunity_knocks", f"data={options.data or 'null'}")
    yield _imputed(study, options, redraws=1, target=5)
    yield _imputed(study, options, 2 if options.quick else USUAL_REDRAWS["opportunity_knocks"], target=None)


def _imputed(study: Study, options: Options, redraws: int, target: float | None) -> Row:
    batches = _batches(study, redraws)
    population = batches[0][0].dgp.component
    rng = np.random.default_rng(0)
    times = race(
        ours=lambda lap: _replicate(batches, lap),
        peer=lambda _: plain_studies.opportunity_knocks(population.sample(1200, rng), redraws, rng),
        rounds=1 if options.quick else 15,
        at_least=0.3,
    )
    name = "Opportunity Knocks stand-in" if population.synthetic else "Opportunity Knocks"
    return faster(
        f"{name}, {_sample_with(redraws)}", Times(times.ours / REPS_PER_LAP, times.peer), "NumPy twin", target
    )


class _Sweep(NamedTuple):
    wall: float  # Seconds in all.
    busy: float  # Those spent in replications.
    largest_error: float  # The Monte Carlo error of an MSE ratio.


def _timed_sweep(request: Request) -> _Sweep:
    with tempfile.TemporaryDirectory() as scratch:
        store = Store(Path(scratch))
        run = Sweep(request, store, say=lambda text: None)
        start = time.perf_counter()
        manifest = run.run(show=lambda done, total: None)
        wall = time.perf_counter() - start
        errors = StudyResults(manifest, store).table[["mse_unadjusted_mcse", "mse_adjusted_mcse"]]
    get_reusable_executor(reuse=True).shutdown()  # So that every run pays for starting its workers.
    return _Sweep(wall, run.scheduler.busy_seconds, largest_error=errors.max(axis=None))


def precision(options: Options) -> Iterator[Row]:
    """The time to bring the largest error of an MSE ratio down to PRECISE. Errors fall with the root of the time."""
    reps = 5 if options.quick else 500
    seconds = []
    for redraws in (USUAL_REDRAWS["efficiency"], 1):
        run = _timed_sweep(_request(_efficiency(options), reps, redraws))
        seconds.append(run.wall * (run.largest_error / PRECISE) ** 2)
    yield faster(f"efficiency table, to an error of {PRECISE}", Times(*seconds), "with redraws=1", 15)


def sweep(options: Options) -> Iterator[Row]:
    """With 1, 2, 2 and 1 workers, so that a steady drift in the machine's speed cancels."""
    reps = 20 if options.quick else 1000
    order = (1, 2) if options.quick else (1, 2, 2, 1)
    runs: dict[int, list[_Sweep]] = {1: [], 2: []}
    for jobs in order:
        runs[jobs].append(_timed_sweep(_request(_efficiency(options), reps, USUAL_REDRAWS["efficiency"], jobs)))
    one = _Sweep(*np.mean(runs[1], axis=0))
    two = _Sweep(*np.mean(runs[2], axis=0))
    yield faster(f"efficiency, {reps:,} samples, 2 workers", Times(two.wall, one.wall), "1 worker", 1.7)
    yield longer("storing and scheduling", Times(one.wall - one.busy, one.wall), "whole sweep", 0.05)
