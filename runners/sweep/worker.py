"""What a worker process does. It imports little, and touches no file."""

import time
from functools import lru_cache
from typing import NamedTuple

import cloudpickle

from runners.components.fingerprint import package_digest
from runners.installation import reach_our_packages
from runners.threads import one_thread
from simstudy.blocks import Block
from simstudy.errors import InputError
from simstudy.redraws.totals import simulate_cells
from simstudy.replication import Cell


class Task(NamedTuple):
    """Some replications of one job."""

    job: int
    cells: bytes  # Pickled once for all the tasks that share them.
    terms: tuple[int, ...]
    seed: int
    reps: range
    package: str  # The digest of the code that sent it.


class Done(NamedTuple):
    job: int
    reps: range
    block: Block
    seconds: float


@lru_cache(maxsize=2)
def _unpickled(cells: bytes) -> list[Cell]:
    reach_our_packages()
    return cloudpickle.loads(cells)


def execute(task: Task) -> Done:
    if task.package != package_digest():
        raise InputError("A worker has another version of simstudy. Install the same one everywhere.")
    cells = _unpickled(task.cells)
    start = time.perf_counter()
    with one_thread():
        block = simulate_cells(cells, task.terms, task.seed, task.reps)
    return Done(task.job, task.reps, block, seconds=time.perf_counter() - start)
