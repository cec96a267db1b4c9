"""Variances and degrees of freedom for an estimate that is a weighted sum of the outcomes."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints, floats
from simstudy.robust.model import Model, Prediction
from simstudy.robust.sums import sums_by

EXACT_FIT = 1e-8  # A block that keeps less than this share of its variance in its residuals is fitted exactly.


class Variance(NamedTuple):
    value: float
    freedom: float


class _Projection(NamedTuple):
    """Each block's part of a vector, on the regression's orthonormal directions. A block has one intercept."""

    intercept_of: Ints
    on_intercept: Floats
    on_slopes: Floats

    def dot(self, other: "_Projection") -> Floats:
        return self.on_intercept * other.on_intercept + np.einsum("ij,ij->i", self.on_slopes, other.on_slopes)


def assignment_variance(model: Model, weights: Floats, residual: Floats) -> Variance:
    """The sum of the blocks' squared errors, each scaled up by what fitting took out of it.

    It is unbiased if the model holds with equal variances, like HC2.
    """
    block = model.cells.block
    projection = _project(model, weights)
    whole = floats(np.bincount(block, weights**2))
    kept = whole - _lost_to_fitting(model, weights, projection)
    informative = kept > EXACT_FIT * (whole + whole.mean())
    if not informative.any():
        return Variance(np.nan, np.nan)
    squares = np.bincount(block, weights * residual) ** 2 * whole / np.where(informative, kept, np.inf)
    # A block that is fitted exactly is taken to vary as the others do.
    value = squares.sum() * whole.sum() / whole[informative].sum()

    size = np.bincount(block, weights**2 / model.weights) - projection.dot(projection)
    return Variance(value, _freedom(whole, projection, np.where(informative, size, np.inf)))


def _project(model: Model, vector: Floats) -> _Projection:
    cells = model.cells
    intercept_of = np.empty(cells.block.max() + 1, np.int64)
    intercept_of[cells.block] = cells.intercept
    totals = np.bincount(cells.intercept, model.weights)[intercept_of]
    on_slopes = sums_by(cells.block, vector, model.within) @ model.root
    return _Projection(intercept_of, np.bincount(cells.block, vector) / np.sqrt(totals), on_slopes)


def _lost_to_fitting(model: Model, weights: Floats, own: _Projection) -> Floats:
    """How much less each block's weighted residuals vary than its weighted errors, if errors have variance 1."""
    if np.ptp(model.weights) == 0:
        return own.dot(own)
    intercept = model.cells.intercept
    totals = np.bincount(intercept, model.weights)
    slopes = (model.within @ model.root) * model.weights[:, None]
    # The fitted coefficients' variances and covariances, which weighting keeps from being those of an identity.
    of_intercepts = (np.bincount(intercept, model.weights**2) / totals)[own.intercept_of]
    between = (sums_by(intercept, model.weights, slopes) / np.sqrt(totals)[:, None])[own.intercept_of]
    spread = _Projection(
        own.intercept_of,
        of_intercepts * own.on_intercept + 2 * np.einsum("ij,ij->i", between, own.on_slopes),
        own.on_slopes @ (slopes.T @ slopes),
    )
    return 2 * own.dot(_project(model, weights * model.weights)) - own.dot(spread)


def _freedom(importance: Floats, projection: _Projection, size: Floats) -> float:
    """Satterthwaite's, as Bell and McCaffrey proposed, for squared block errors whose means are `importance`.

    Fitting correlates two blocks' residuals by the product of their projections, over the root of their `size`s.
    """
    intercept_of, on_intercept, on_slopes = projection
    scale = importance / size
    slope_overlap = on_slopes.T @ (on_slopes * scale[:, None])
    intercept_overlap = np.bincount(intercept_of, scale * on_intercept**2)
    mixed_overlap = sums_by(intercept_of, scale * on_intercept, on_slopes)
    overlap = (slope_overlap**2).sum() + (intercept_overlap**2).sum() + 2 * (mixed_overlap**2).sum()
    between_blocks = max(overlap - ((scale * projection.dot(projection)) ** 2).sum(), 0.0)
    return importance.sum() ** 2 / ((importance**2).sum() + between_blocks)


def sampling_variance(model: Model, loading: Floats, prediction: Prediction) -> float:
    """What the superpopulation adds: the variation in effects that the residuals no longer hold."""
    cells = model.cells
    predicted = np.bincount(cells.sampled_with, loading * prediction.effect)
    predicted = predicted - predicted.mean()
    missed = np.bincount(cells.sampled_with, loading * cells.contrast * prediction.residual)
    spread = predicted @ (predicted + 2 * missed)

    # A large cell's own effect is estimated with noise, which is no part of that variation.
    count = np.bincount(cells.intercept)
    squares = np.bincount(cells.intercept, (model.weights * prediction.residual) ** 2)
    arm_noise = squares / np.bincount(cells.intercept, model.weights) ** 2 * count / np.maximum(count - 1, 1)
    cell_noise = np.bincount(cells.cell, cells.large * (arm_noise / count)[cells.intercept])
    magnitude = np.abs(loading)
    outside = 1 - np.bincount(cells.cell, magnitude) / magnitude.sum()  # The rest of a cell's noise moves the mean.
    sampled_loading = np.bincount(cells.sampled_with, loading)[cells.sampled_with]
    noise = ((cell_noise * outside)[cells.cell] * loading * sampled_loading).sum()

    # The variance of Student's t allows for a term that rests on few sampled sets.
    importance = np.bincount(cells.sampled_with, magnitude) ** 2
    sets = importance.sum() ** 2 / (importance**2).sum()
    return max(spread * sets / max(sets - 3, 1) - noise, 0.0)
