"""Finding the replications that a store lacks, and computing them in chunks."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import cloudpickle
import numpy as np

from runners.sweep.backends import Runner, WorkerDied
from runners.sweep.fingerprint import package_digest
from runners.sweep.plan import Entry
from runners.sweep.store import Store, Terms
from runners.sweep.worker import Task
from simstudy.errors import InputError
from simstudy.replication import Cell, simulate

CHUNK_SECONDS = 2.0  # What a crash can cost each worker.
CHUNK_ROWS = 50_000
WORKER_DEATHS = 3  # In a row, without a chunk finished between them.


@dataclass
class Job:
    """Cells that lack the same replications."""

    batch: str
    cells: list[Cell]
    reps: range
    seconds_each: float = 0.0

    @property
    def seconds(self) -> float:
        return self.seconds_each * len(self.reps)


class Scheduler:
    def __init__(self, entries: Sequence[Entry], terms: Terms, store: Store, seed: int) -> None:
        self.entries = list({entry.cell.key: entry for entry in entries}.values())
        self.terms, self.store, self.seed = terms, store, seed
        self.timings: dict[tuple[str, ...], float] = {}
        self.computed, self.busy_seconds = 0, 0.0

    def missing(self, wanted: Mapping[str, int]) -> list[Job]:
        groups = defaultdict(list)
        for entry in self.entries:
            lacking = ~self.store.done(entry.cell.key, wanted[entry.cell.key])
            for start, stop in np.flatnonzero(np.diff(lacking, prepend=False, append=False)).reshape(-1, 2).tolist():
                groups[entry.batch, range(start, stop)].append(entry.cell)
        jobs = [Job(batch, cells, reps) for (batch, reps), cells in groups.items()]
        for job in jobs:
            job.seconds_each = self._time(job)
        return jobs

    def _sizes(self, job: Job) -> tuple[int, ...]:
        return tuple(len(self.terms[cell.key]) for cell in job.cells)

    def _time(self, job: Job) -> float:
        """Seconds for one replication. Running it here also means that no worker has to compile."""
        key = tuple(cell.key for cell in job.cells)
        if key not in self.timings:
            times: list[float] = []
            while len(times) < min(len(job.reps), 2) or (len(times) < len(job.reps) // 20 and sum(times[1:]) < 0.03):
                start = time.perf_counter()
                simulate(job.cells, self._sizes(job), self.seed, job.reps[len(times) :][:1])
                times.append(time.perf_counter() - start)
            self.timings[key] = min(times[0], float(np.median(times[1:] or times)))
        return self.timings[key]

    def _tasks(self, jobs: Sequence[Job], workers: int) -> Iterator[Task]:
        left = sum(job.seconds for job in jobs)
        for number, job in enumerate(jobs):
            try:
                cells = cloudpickle.dumps(job.cells)
            except Exception as error:
                raise InputError(
                    f"A component cannot be sent to workers ({error}). Keep open files out of it."
                ) from error
            sizes, reps = self._sizes(job), job.reps
            while reps:
                seconds = min(CHUNK_SECONDS, max(left / (2 * workers), 0.15))  # Shrinking, so workers end together.
                size = max(min(int(seconds / job.seconds_each), CHUNK_ROWS // sum(sizes)), 1)
                yield Task(number, cells, sizes, self.seed, reps[:size], package_digest())
                left, reps = left - size * job.seconds_each, reps[size:]

    def complete(
        self, wanted: Mapping[str, int], run: Runner, workers: int, show: Callable[[float, float], None]
    ) -> None:
        deaths, done = 0, 0.0
        while jobs := self.missing(wanted):
            total = done + sum(job.seconds for job in jobs)
            show(done, total)
            try:
                for result in run(list(self._tasks(jobs, workers))):
                    job = jobs[result.job]
                    self.store.add(
                        {cell.key: self.terms[cell.key] for cell in job.cells}, self.seed, result.reps, result.block
                    )
                    self.computed += len(job.cells) * len(result.reps)
                    self.busy_seconds += result.seconds
                    deaths, done = 0, done + len(result.reps) * job.seconds_each
                    show(done, total)
                show(total, total)
            except WorkerDied as error:
                deaths += 1
                if deaths == WORKER_DEATHS:
                    raise InputError(
                        f"Workers keep dying ({error}). Finished chunks are saved. Lower jobs= if memory is short, "
                        "or use jobs=1 to see the crash."
                    ) from None
