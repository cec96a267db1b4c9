"""Distances other than the Euclidean: those that only change the points, and a matrix of the user's own."""

from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError, check_choice
from simstudy.jit import kernel
from simstudy.linalg import standardize, whitener

NAMES = ("euclidean", "mahalanobis", "rank")


def for_distance(points: Floats, name: str | None, weights: Floats | None = None) -> Floats:
    """Points whose Euclidean distances are the named ones. `weights` multiply the differences in each column."""
    if name is not None:
        check_choice("distance", name, NAMES)
    if name in (None, "euclidean") or points.shape[1] == 0:
        return points if weights is None else points * weights
    n = len(points)
    if name == "rank":
        # As Rosenbaum has it, each column gets the variance of untied ranks. So a rare category does not loom large.
        ranks = np.column_stack([_ranks(column) for column in points.T])
        standardized = standardize(ranks)
        centred = (ranks - (n - 1) / 2) / np.sqrt((n * n - 1) / 12 or 1)
    else:
        standardized = centred = standardize(points)
    covariance = _product(standardized.T.copy(), standardized) / max(n - 1, 1)
    transform, _ = whitener(covariance)
    if transform.shape[1] == 0:
        return np.zeros((n, 1))
    return _product(centred if weights is None else centred * weights, transform)


def _ranks(column: Floats) -> Floats:
    """From 0. Ties get their mean."""
    line = np.sort(column)
    return (np.searchsorted(line, column, "left") + np.searchsorted(line, column, "right") - 1) / 2


@kernel
def _product(left: Floats, right: Floats) -> Floats:
    """Not by BLAS, whose rounding depends on the processor and would break ties."""
    result = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for j in range(len(right)):
            for column in range(right.shape[1]):
                result[i, column] += left[i, j] * right[j, column]
    return result


def checked_matrix(distances: Any, n: int | None) -> Floats:
    """A copy that is exactly symmetric. The diagonal is ignored."""
    try:
        matrix = np.array(distances, float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"distance must be one of {', '.join(NAMES)}, or a square matrix of numbers.") from None
    if matrix.ndim != 2 or matrix.shape != (n or len(matrix),) * 2:
        raise InputError(f"A distance matrix needs a row and a column for each unit; got the shape {matrix.shape}.")
    np.fill_diagonal(matrix, 0)
    if not (matrix >= 0).all():
        raise InputError(
            "A distance matrix has a negative or missing entry. Use inf for a pair that must not be matched."
        )
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=0):
        raise InputError("A distance matrix must be symmetric. Fill in both halves alike.")
    return np.maximum(matrix, matrix.T, out=matrix)
