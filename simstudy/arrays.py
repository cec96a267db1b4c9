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
    if math.isfinite(np.vdot(array, array)):
        return array
    count = np.count_nonzero(~np.isfinite(array))  # It is 0 if the sum merely overflowed.
    if count:
        raise InputError(f"{name} has {count} missing or infinite values. Fill or remove them first.")
    return array


def matrix(values: ArrayLike, name: str) -> Floats:
    """A finite (n, d) array. A vector is one column."""
    array = finite(values, name)
    if array.ndim > 2:
        raise InputError(f"{name} must have one row per unit, but its shape is {array.shape}.")
    return array[:, None] if array.ndim == 1 else array


def codes(labels: ArrayLike) -> Ints:
    """Any labels as integers 0, 1, ... with none unused. Each row of a matrix is one label."""
    array = np.asarray(labels)
    if array.dtype == np.int64 and array.ndim == 1:
        renumbered, succeeded = _renumber(np.array(array))
        if succeeded:
            return renumbered
    axis = 0 if array.ndim == 2 else None
    _, numbers = np.unique(array, axis=axis, return_inverse=True)
    return numbers.reshape(-1)


def group_codes(labels: ArrayLike | None, n: int) -> Ints:
    """As `codes`. Without labels, all n units are in group 0."""
    if labels is None:
        return np.zeros(n, np.int64)
    return codes(labels)


@kernel
def _renumber(labels: Ints) -> tuple[Ints, bool]:
    """Renumber in place without a sort, if every label is in range(n). Also say whether they were."""
    used_up_to = np.zeros(len(labels), np.int64)  # In the end, how many distinct labels are at most this one.
    for label in labels:
        if not 0 <= label < len(labels):
            return labels, False
        used_up_to[label] = 1
    for label in range(1, len(used_up_to)):
        used_up_to[label] += used_up_to[label - 1]
    for i in range(len(labels)):
        labels[i] = used_up_to[labels[i]] - 1
    return labels, True


def members(labels: Ints) -> list[Ints]:
    """The indices that carry each label, for labels 0, 1, ..."""
    by_label = np.argsort(labels, kind="stable")
    ends = np.cumsum(np.bincount(labels))
    return np.split(by_label, ends[:-1])
