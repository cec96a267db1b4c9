"""Finding the replications that a store lacks, and computing them in chunks."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import cloudpickle
import numpy as np

from runners.results.chunks import Terms
from runners.results.store import Store
from runners.sweep.backends import Runner, WorkerDied
from runners.sweep.plan import Entry
from runners.sweep.worker import Task, software
from simstudy.arrays import Bools
from simstudy.errors import InputError
from simstudy.redraws.totals import simulate_cells
from simstudy.replication import Cell

CHUNK_SECONDS = 2.0  # What a crash can cost each worker.
LEAST_CHUNK_SECONDS = 0.15
CHUNK_ROWS = 50_000
TIMING_SECONDS = 0.03
WORKER_DEATHS = 3  # In a row, without a chunk finished between them.
ShowProgress = Callable[[float, float], None]  # Takes the work done and the total.


@dataclass(frozen=True)
class Job:
    """Cells of one batch that lack the same replications. `terms` has each cell's number of terms."""

    cells: list[Cell]
    terms: tuple[int, ...]
    reps: range
    seconds_each: float

    @property
    def seconds(self) -> float:
        return self.seconds_each * len(self.reps)

    @property
    def rows(self) -> int:
        return sum(self.terms) * len(self.reps)


class Scheduler:
    def __init__(self, entries: Sequence[Entry], terms: Terms, store: Store, seed: int) -> None:
        self.entries = list({entry.cell.key: entry for entry in entries}.values())
        self.terms = terms
        self.store = store
        self.seed = seed
        self.timings: dict[tuple[str, ...], float] = {}
        self.computed = 0  # Replications of cells.
        self.busy_seconds = 0.0

    def missing(self, wanted: Mapping[str, int]) -> list[Job]:
        """The work that remains, if each cell's key is to have the `wanted` number of replications."""
        lacking = defaultdict(list)
        for entry in self.entries:
            stored = self.store.done(entry.cell.key, wanted[entry.cell.key])
            for reps in _gaps(stored):
                lacking[entry.batch, reps].append(entry.cell)
        jobs = []
        for (_, reps), cells in lacking.items():
            terms = tuple(len(self.terms[cell.key]) for cell in cells)
            jobs.append(Job(cells, terms, reps, seconds_each=self._time(cells, terms, reps)))
        return jobs

    def _time(self, cells: list[Cell], terms: tuple[int, ...], reps: range) -> float:
        """Seconds for one replication. Running it here also means that no worker has to compile."""
        key = tuple(cell.key for cell in cells)
        if key not in self.timings:
            times: list[float] = []
            for rep in reps:
                start = time.perf_counter()
                simulate_cells(cells, terms, self.seed, range(rep, rep + 1))
                times.append(time.perf_counter() - start)
                used_its_share = len(times) >= len(reps) // 20 or sum(times[1:]) >= TIMING_SECONDS
                if len(times) >= 2 and used_its_share:
                    break
            warm_times = times[1:] or times  # The first may have compiled.
            self.timings[key] = min(times[0], float(np.median(warm_times)))
        return self.timings[key]

    def _tasks(self, jobs: Sequence[Job], workers: int) -> Iterator[Task]:
        seconds_left = sum(job.seconds for job in jobs)
        for number, job in enumerate(jobs):
            cells = _pickled(job.cells)
            reps = job.reps
            while reps:
                # Chunks shrink toward the end, so that the workers finish together.
                seconds = min(CHUNK_SECONDS, max(seconds_left / (2 * workers), LEAST_CHUNK_SECONDS))
                size = max(min(int(seconds / job.seconds_each), CHUNK_ROWS // sum(job.terms)), 1)
                yield Task(number, cells, job.terms, self.seed, reps[:size], software())
                seconds_left -= size * job.seconds_each
                reps = reps[size:]

    def complete(self, wanted: Mapping[str, int], run: Runner, workers: int, show: ShowProgress) -> None:
        """Compute and store what is missing, starting again if a worker dies."""
        deaths = 0
        seconds_done = 0.0
        while jobs := self.missing(wanted):
            total = seconds_done + sum(job.seconds for job in jobs)
            show(seconds_done, total)
            try:
                for done in run(list(self._tasks(jobs, workers))):
                    job = jobs[done.job]
                    terms = {cell.key: self.terms[cell.key] for cell in job.cells}
                    self.store.add(terms, self.seed, done.reps, done.block)
                    self.computed += len(job.cells) * len(done.reps)
                    self.busy_seconds += done.seconds
                    deaths = 0
                    seconds_done += len(done.reps) * job.seconds_each
                    show(seconds_done, total)
                show(total, total)
            except WorkerDied as error:
                deaths += 1
                if deaths == WORKER_DEATHS:
                    raise InputError(
                        f"Workers keep dying ({error}). Finished chunks are saved. Lower jobs= if memory is short, "
                        "or use jobs=1 to see the crash."
                    ) from None


def _gaps(stored: Bools) -> list[range]:
    """The runs of replications that are not stored."""
    edges = np.flatnonzero(np.diff(~stored, prepend=False, append=False))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def _pickled(cells: list[Cell]) -> bytes:
    try:
        return cloudpickle.dumps(cells)
    except Exception as error:
        raise InputError(f"A component cannot be sent to workers ({error}). Keep open files out of it.") from error
