"""Array type aliases, and conversion to the one layout that the kernels are compiled for."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simstudy.errors import InputError
from simstudy.jit import kernel

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Records = Any  # Structured arrays, whose fields Numba exposes as attributes.


def floats(values: ArrayLike) -> Floats:
    """A C-ordered, writable float64 array; any other layout would compile each kernel again."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    return array if array.flags.writeable else array.copy()


def finite(values: ArrayLike, name: str) -> Floats:
    """Like `floats`, but refuses text, NaN and infinity."""
    try:
        array = floats(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numeric ({error}).") from None
    # The sum of squares is the quickest pass that any NaN or infinity spoils.
    if not math.isfinite(np.vdot(array, array)) and not np.isfinite(array).all():
        count = int((~np.isfinite(array)).sum())
        raise InputError(f"{name} has {count} missing or infinite values. Fill or remove them first.")
    return array


def matrix(values: ArrayLike, name: str) -> Floats:
    """A finite (n, d) array. A vector is one column."""
    array = finite(values, name)
    if array.ndim > 2:
        raise InputError(f"{name} must have one row per unit, but its shape is {array.shape}.")
    return array[:, None] if array.ndim == 1 else array


def codes(labels: ArrayLike) -> Ints:
    """Any labels as integers 0, 1, ... with none unused."""
    array = np.asarray(labels)
    if array.dtype == np.int64 and array.ndim == 1:
        compact, small = _compact(np.array(array))
        if small:
            return compact
    return np.unique(array, axis=0 if array.ndim == 2 else None, return_inverse=True)[1].reshape(-1)


@kernel
def _compact(labels: Ints) -> tuple[Ints, bool]:
    """Renumber in place without a sort, if every label is in range(n)."""
    code = np.zeros(len(labels), np.int64)
    for label in labels:
        if not 0 <= label < len(labels):
            return labels, False
        code[label] = 1
    for label in range(1, len(code)):
        code[label] += code[label - 1]
    for i in range(len(labels)):
        labels[i] = code[labels[i]] - 1
    return labels, True


def members(labels: Ints) -> list[Ints]:
    """The indices that carry each label, for labels 0, 1, ..."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
