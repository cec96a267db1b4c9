"""What a worker process does. It imports little, and touches no file."""

import time
from functools import cache, lru_cache
from typing import NamedTuple

import cloudpickle

from runners.components.fingerprint import package_digest
from runners.installation import reach_our_packages, versions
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
    software: str  # That of the process that sent it.


class Done(NamedTuple):
    job: int
    reps: range
    block: Block
    seconds: float


@lru_cache(maxsize=2)
def _unpickled(cells: bytes) -> list[Cell]:
    reach_our_packages()
    return cloudpickle.loads(cells)


@cache
def software() -> str:
    """What must be the same wherever a replication is computed, for it to come out the same."""
    installed = versions()
    named = [f"{name} {installed[name]}" for name in ("simstudy", "numpy", "numba", "scipy")]
    return f"{', '.join(named)} and source {package_digest()}"


def execute(task: Task) -> Done:
    if task.software != software():
        raise InputError(
            f"A worker has another version: {software()}, where this run has {task.software}. "
            "Install the same ones everywhere."
        )
    cells = _unpickled(task.cells)
    start = time.perf_counter()
    with one_thread():
        block = simulate_cells(cells, task.terms, task.seed, task.reps)
    return Done(task.job, task.reps, block, seconds=time.perf_counter() - start)
