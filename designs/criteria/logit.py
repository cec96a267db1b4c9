"""The logistic regression of treatment on covariates, fitted for each candidate."""

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import vector_kernel

MAX_STEPS = 40
SEPARATED = 30.0  # Log odds this large mean that the likelihood has no maximum.


@vector_kernel
def fit_logit(x: Floats, treatment: Ints) -> tuple[Floats, bool]:
    """Fitted probabilities by maximum likelihood, and whether the fit converged.

    The rows of x are orthonormal regressors, the first of them constant. The Hessian then starts as a
    multiple of the identity and changes little, so Newton's method refreshes it only when progress slows.
    """
    size, n = x.shape
    mean = treatment.sum() / n
    index, fitted = np.full(n, np.log(mean / (1 - mean))), np.full(n, mean)
    factor = np.eye(size) * np.sqrt(mean * (1 - mean))
    move, work = np.empty(size), np.empty(n)
    previous = np.inf
    for _ in range(MAX_STEPS):
        for i in range(n):
            work[i] = treatment[i] - fitted[i]
        length = 0.0
        for j in range(size):
            move[j] = _dot(x[j], work)
            length += move[j] ** 2
        if length < 1e-22:
            return fitted, True
        if length > 0.004 * previous and not _refactor(x, fitted, factor, work):
            break
        previous = length
        _solve_cholesky(factor, move)
        for j in range(size):
            for i in range(n):
                index[i] += move[j] * x[j, i]
        extreme = False
        for i in range(n):
            fitted[i] = 1 / (1 + np.exp(-index[i]))
            extreme |= not abs(index[i]) < SEPARATED
        if extreme:
            break
    return fitted, False


@vector_kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@vector_kernel
def _refactor(x: Floats, fitted: Floats, factor: Floats, work: Floats) -> bool:
    """The Cholesky factor of the Hessian. False if some direction has no weight left, as under separation."""
    for j in range(len(x)):
        for i in range(len(work)):
            work[i] = x[j, i] * fitted[i] * (1 - fitted[i])
        for m in range(j + 1):
            value = _dot(work, x[m])
            for r in range(m):
                value -= factor[j, r] * factor[m, r]
            if m == j and not value > 1e-8:
                return False
            factor[j, m] = np.sqrt(value) if m == j else value / factor[m, m]
    return True


@vector_kernel
def _solve_cholesky(factor: Floats, vector: Floats) -> None:
    for j in range(len(vector)):
        for m in range(j):
            vector[j] -= factor[j, m] * vector[m]
        vector[j] /= factor[j, j]
    for j in range(len(vector) - 1, -1, -1):
        for m in range(j + 1, len(vector)):
            vector[j] -= factor[m, j] * vector[m]
        vector[j] /= factor[j, j]
