"""Where tasks run. A backend returns results in any order; only the parent writes them."""

import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import joblib
from joblib.externals.loky import BrokenProcessPool

from runners.process import start_worker
from runners.sweep.worker import Done, Task, execute
from simstudy.errors import InputError, SimstudyError

# Each task carries its data, so not all are sent at once. But an adaptive Dask cluster sizes itself to finish the tasks
# that it can see in five seconds. It keeps growing only if it sees more than that for each thread that it has.
LEAST_BACKLOG = 32
BACKLOG_PER_THREAD = 4
Runner = Callable[[Iterable[Task]], Iterator[Done]]


class WorkerDied(SimstudyError):
    """A worker was killed, and took its chunks with it."""


@dataclass(frozen=True)
class Joblib:
    @contextmanager
    def start(self, jobs: int) -> Iterator[Runner]:
        def run(tasks: Iterable[Task]) -> Iterator[Done]:
            if jobs == 1:
                yield from map(execute, tasks)
                return
            settings = {"initializer": start_worker, "initargs": (os.getpid(),)}
            with joblib.parallel_config("loky", inner_max_num_threads=1):
                parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1, **settings)
            try:
                yield from parallel(joblib.delayed(execute)(task) for task in tasks)
            except BrokenProcessPool as error:
                raise WorkerDied(str(error).splitlines()[0]) from None

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*tasks (which|have been).*")  # Said when a run is interrupted.
            yield run


@dataclass(frozen=True)
class Dask:
    """A backend for `run` that sends the work to a Dask cluster.

    It needs the `dask` extra. The scheduler and the workers need the same versions of simstudy, NumPy, Numba and
    SciPy as this process, but no shared disk. The results are the same as on one core.

    Parameters
    ----------
    address : str, optional
        Of a running scheduler, such as "tcp://10.0.0.5:8786". By default a local cluster is started.

    Examples
    --------
    >>> import simstudy
    >>> study = simstudy.Study({"model": simstudy.Dominant()}, {"C": simstudy.Stratified()}, {"n": [40]})
    >>> len(simstudy.run(study, reps=5, backend=simstudy.Dask()).replications())
    10
    """

    address: str | None = None

    @contextmanager
    def start(self, jobs: int) -> Iterator[Runner]:
        """Connect to the cluster, for as long as a `with` block lasts. `run` calls this.

        Parameters
        ----------
        jobs : int
            The number of workers, if a local cluster is started.

        Yields
        ------
        callable
            It takes tasks, and yields their results in any order.

        Raises
        ------
        InputError
            If Dask is not installed, or no scheduler answers.
        """
        try:
            import distributed
        except ImportError:
            raise InputError('backend=dask needs the dask extra. In the checkout: pip install ".[dask]"') from None
        with ExitStack() as stack:
            cluster: Any = self.address
            if not cluster:
                local = distributed.LocalCluster(
                    n_workers=jobs, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
                )
                cluster = stack.enter_context(local)
            try:
                client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {self.address} ({error}). Check the address.") from None

            def run(tasks: Iterable[Task]) -> Iterator[Done]:
                waiting = iter(tasks)
                running = distributed.as_completed(loop=client.loop)
                while True:
                    threads = sum(client.nthreads().values())
                    room = LEAST_BACKLOG + BACKLOG_PER_THREAD * threads - running.count()
                    for task in itertools.islice(waiting, max(room, 0)):
                        running.add(client.submit(execute, task, pure=False))
                    if running.is_empty():
                        return
                    try:
                        yield next(running).result()
                    except distributed.KilledWorker as error:
                        raise WorkerDied(str(error)) from None

            yield run
