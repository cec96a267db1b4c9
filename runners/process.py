"""Settings for the processes that are ours: the command, and its workers. Apply them before NumPy loads."""

import atexit
import gc
import os
import threading
import time
from contextlib import suppress


def tune() -> None:
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # No command gains from BLAS threads, and starting them takes time.
    # Imports make many objects and no garbage. Searching them, on the way or at exit, is wasted time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def start_worker(parent: int) -> None:
    """Tune this worker, and end it if the run that started it is killed."""
    tune()
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """`os.getppid` will not do: on Windows it names a launcher, and stays the same after that has died."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        run = psutil.Process(parent)
        while run.is_running() and run.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
