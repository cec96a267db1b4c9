"""Settings for the processes that are ours: the command, and its workers. Apply them before NumPy loads."""

import atexit
import gc
import os
import threading
import time


def tune() -> None:
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # No command gains from BLAS threads, and starting them takes time.
    # Imports make many objects and no garbage. Searching them, on the way or at exit, is wasted time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def start_worker(parent: int) -> None:
    """Tune this worker, and end it if the run that started it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    tune()
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()
