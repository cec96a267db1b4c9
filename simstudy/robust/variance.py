"""Variances and degrees of freedom for an estimate that is a weighted sum of the outcomes."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.robust.model import Model, Prediction
from simstudy.robust.sums import sums_by

EXACT_FIT = 1e-8  # A block that keeps less than this share of its variance in its residuals is fitted exactly.


class Variance(NamedTuple):
    value: float
    freedom: float


def assignment_variance(model: Model, weights: Floats, residual: Floats) -> Variance:
    """The sum of the blocks' squared errors, each scaled up by what fitting took out of it.

    It is unbiased if the model holds with equal variances, like HC2. The degrees of freedom are Satterthwaite's
    under that model, as Bell and McCaffrey proposed.
    """
    cells = model.cells
    block = cells.block
    intercept_of = np.empty(block.max() + 1, np.int64)
    intercept_of[block] = cells.intercept
    on_slopes = sums_by(block, weights, model.within) @ model.root
    on_intercept = np.bincount(block, weights) / np.sqrt(np.bincount(cells.intercept, model.weights))[intercept_of]
    fitted = np.einsum("ij,ij->i", on_slopes, on_slopes) + on_intercept**2
    whole = np.bincount(block, weights**2 / model.weights)
    importance = np.bincount(block, weights**2)
    informative = whole - fitted > EXACT_FIT * (whole + whole.mean())
    if not informative.any():
        return Variance(np.nan, np.nan)

    left = np.where(informative, whole - fitted, np.inf)
    squares = np.bincount(block, weights * residual) ** 2 * whole / left
    # A block that is fitted exactly is taken to vary as the others do.
    value = squares.sum() * importance.sum() / importance[informative].sum()

    scale = importance / left
    slope_overlap = on_slopes.T @ (on_slopes * scale[:, None])
    intercept_overlap = np.bincount(intercept_of, scale * on_intercept**2)
    mixed_overlap = sums_by(intercept_of, scale * on_intercept, on_slopes)
    overlap = (slope_overlap**2).sum() + (intercept_overlap**2).sum() + 2 * (mixed_overlap**2).sum()
    between_blocks = max(overlap - ((scale * fitted) ** 2).sum(), 0.0)
    return Variance(value, importance.sum() ** 2 / ((importance**2).sum() + between_blocks))


def sampling_variance(model: Model, loading: Floats, prediction: Prediction) -> float:
    """What the superpopulation adds: the variation in predicted effects, which the residuals no longer hold."""
    cells = model.cells
    shares = np.bincount(cells.sampled_with, loading * prediction.effect)
    spread = ((shares - shares.mean()) ** 2).sum()

    # A large cell's own effect is estimated with noise, which is no part of that variation.
    count = np.bincount(cells.intercept)
    squares = np.bincount(cells.intercept, (model.weights * prediction.residual) ** 2)
    arm_noise = squares / np.bincount(cells.intercept, model.weights) ** 2 * count / np.maximum(count - 1, 1)
    cell_noise = np.bincount(cells.cell, cells.large * (arm_noise / count)[cells.intercept])
    outside = 1 - np.bincount(cells.cell) / len(loading)  # The rest of a cell's noise moves the mean with it.
    sampled_loading = np.bincount(cells.sampled_with, loading)[cells.sampled_with]
    noise = ((cell_noise * outside)[cells.cell] * loading * sampled_loading).sum()

    # The variance of Student's t allows for there being few sampled sets.
    return max(spread - noise, 0.0) * len(shares) / max(len(shares) - 3, 1)
