"""Keeping linear algebra on one thread."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """BLAS threads would oversubscribe the workers, and would make sums depend on the number of cores."""
    return _pools().limit(limits=1)
