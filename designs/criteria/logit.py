"""The logistic regression of treatment on covariates, fitted for each candidate."""

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import vector_kernel

MAX_STEPS = 40
CONVERGED = 1e-22  # The squared length of the gradient.
SLOW_PROGRESS = 0.004  # A step that leaves more than this share of that length calls for a new Hessian.
SEPARATED = 30.0  # Log odds this large mean that the likelihood has no maximum.
LEAST_PIVOT = 1e-8


@vector_kernel
def fit_logit(x: Floats, treatment: Ints) -> tuple[Floats, bool]:
    """Fitted probabilities by maximum likelihood, and whether the fit converged.

    The rows of x are orthonormal regressors, the first of them constant. The Hessian then starts as a
    multiple of the identity and changes little, so Newton's method refreshes it only when progress slows.
    """
    regressors, n = x.shape
    share = treatment.sum() / n
    log_odds = np.full(n, np.log(share / (1 - share)))
    fitted = np.full(n, share)
    cholesky = np.eye(regressors) * np.sqrt(share * (1 - share))  # Of the Hessian.
    move = np.empty(regressors)  # First the gradient, and then Newton's step.
    scratch = np.empty(n)
    previous_length = np.inf
    for _ in range(MAX_STEPS):
        for i in range(n):
            scratch[i] = treatment[i] - fitted[i]
        squared_length = 0.0
        for j in range(regressors):
            move[j] = _dot(x[j], scratch)
            squared_length += move[j] ** 2
        if squared_length < CONVERGED:
            return fitted, True

        if squared_length > SLOW_PROGRESS * previous_length:
            invertible = _factor_hessian(x, fitted, cholesky, scratch)
            if not invertible:
                break
        previous_length = squared_length
        _solve_cholesky(cholesky, move)

        for j in range(regressors):
            for i in range(n):
                log_odds[i] += move[j] * x[j, i]
        separated = False
        for i in range(n):
            fitted[i] = 1 / (1 + np.exp(-log_odds[i]))
            separated |= not abs(log_odds[i]) < SEPARATED  # Written so that NaN counts too.
        if separated:
            break
    return fitted, False


@vector_kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@vector_kernel
def _factor_hessian(x: Floats, fitted: Floats, cholesky: Floats, scratch: Floats) -> bool:
    """Overwrite the lower triangle of `cholesky`. False if some direction has no weight left, as under separation."""
    for row in range(len(x)):
        for i in range(len(scratch)):
            scratch[i] = x[row, i] * fitted[i] * (1 - fitted[i])
        for column in range(row + 1):
            value = _dot(scratch, x[column])
            for earlier in range(column):
                value -= cholesky[row, earlier] * cholesky[column, earlier]
            if column < row:
                cholesky[row, column] = value / cholesky[column, column]
            elif value > LEAST_PIVOT:
                cholesky[row, row] = np.sqrt(value)
            else:
                return False
    return True


@vector_kernel
def _solve_cholesky(cholesky: Floats, vector: Floats) -> None:
    """Multiply the vector by the Hessian's inverse, in place: forward substitution, and then backward."""
    for j in range(len(vector)):
        for earlier in range(j):
            vector[j] -= cholesky[j, earlier] * vector[earlier]
        vector[j] /= cholesky[j, j]
    for j in range(len(vector) - 1, -1, -1):
        for later in range(j + 1, len(vector)):
            vector[j] -= cholesky[later, j] * vector[later]
        vector[j] /= cholesky[j, j]
