"""What a worker process does. It imports little, and touches no file."""

import time
from functools import cache, lru_cache
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import ThreadpoolController

from runners.sweep.fingerprint import package_digest
from simstudy.errors import InputError
from simstudy.replication import Block, simulate


class Task(NamedTuple):
    job: int
    cells: bytes  # Pickled once for all the tasks that share them.
    terms: tuple[int, ...]
    seed: int
    reps: range
    package: str


class Done(NamedTuple):
    job: int
    reps: range
    block: Block
    seconds: float


_load = lru_cache(maxsize=2)(cloudpickle.loads)


@cache
def _pools() -> Any:
    return ThreadpoolController()


def one_thread() -> Any:
    """BLAS threads would oversubscribe the workers, and would make sums depend on the number of cores."""
    return _pools().limit(limits=1)


def execute(task: Task) -> Done:
    if task.package != package_digest():
        raise InputError("A worker has another version of simstudy. Install the same one everywhere.")
    cells, start = _load(task.cells), time.perf_counter()
    with one_thread():
        block = simulate(cells, task.terms, task.seed, task.reps)
    return Done(task.job, task.reps, block, time.perf_counter() - start)
