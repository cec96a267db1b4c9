"""Kernels for moment conditions that are linear in their parameters. Regressors have a row for each parameter."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.jit import vector_kernel

CONSTANT = 1e-26  # A variance this small, relative to the squared mean, is rounding error.
SINGULAR = 1e-10  # A pivot this small, relative to the mean absolute dose, is rounding error.


@vector_kernel
def standardized_regressors(covariates: Floats) -> tuple[Floats, Floats]:
    """A row of 1s, and then each row of `covariates` with mean 0 and variance 1. A constant row becomes 0.

    Also returns the matrix that turns coefficients on these rows into coefficients on the original ones.
    """
    width, n = covariates.shape
    x = np.ones((width + 1, n))
    undo = np.zeros((width + 1, width + 1))
    undo[0, 0] = 1.0
    for j in range(width):
        mean = covariates[j].sum() / n
        squares = 0.0
        for i in range(n):
            squares += (covariates[j, i] - mean) ** 2
        varies = squares > CONSTANT * n * mean**2
        scale = 1 / np.sqrt(squares / n) if varies else 0.0
        for i in range(n):
            x[j + 1, i] = (covariates[j, i] - mean) * scale
        undo[0, j + 1] = -mean * scale
        undo[j + 1, j + 1] = scale
    return x, undo


@vector_kernel
def solve_linear_moments(x: Floats, response: Floats, dose: Floats) -> tuple[Floats, Floats, bool]:
    """The theta at which X (response - dose X' theta) has mean 0.

    Also returns the inverse of the mean of dose X X', which is the paper's Pi, and False if that is singular.
    """
    size, n = x.shape
    system = np.zeros((size, 2 * size + 1))  # Side by side: the mean of dose X X', the identity, that of response X.
    total_dose = 0.0
    for i in range(n):
        total_dose += abs(dose[i])
    for row in range(size):
        for column in range(size):
            total = 0.0
            for i in range(n):
                total += dose[i] * x[row, i] * x[column, i]
            system[row, column] = total / n
        total = 0.0
        for i in range(n):
            total += response[i] * x[row, i]
        system[row, size + row] = 1.0
        system[row, -1] = total / n
    solved = gauss_jordan(system, SINGULAR * total_dose / n)
    theta = system[:, -1].copy()
    inverse = system[:, size:-1].copy()
    return theta, inverse, solved


@vector_kernel
def gauss_jordan(system: Floats, smallest_pivot: float) -> bool:
    """Reduce the square at the left of `system` to the identity, in place. Return False if a pivot is too small."""
    size, width = system.shape
    solved = True
    for column in range(size):
        pivot_row = column
        for row in range(column, size):
            if abs(system[row, column]) > abs(system[pivot_row, column]):
                pivot_row = row
        pivot = system[pivot_row, column]
        if not abs(pivot) > smallest_pivot:
            solved = False

        # Swap the pivot's row into place, and scale it so that the pivot is 1.
        for j in range(width):
            scaled = system[pivot_row, j] / pivot
            system[pivot_row, j] = system[column, j]
            system[column, j] = scaled
        for row in range(size):
            factor = 0.0 if row == column else system[row, column]
            for j in range(width):
                system[row, j] -= factor * system[column, j]
    return solved
