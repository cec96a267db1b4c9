"""Variances and degrees of freedom for an estimate that is a weighted sum of the outcomes.

`on_outcomes` holds the weights of that sum, the a of docs/trial-methods.md. `model.weights` are the regression's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.robust.model import Model, Prediction
from simstudy.robust.sums import at, sum_by, sums_by

EXACT_FIT = 1e-8  # A block that keeps less than this share of its variance in its residuals is fitted exactly.


class Variance(NamedTuple):
    value: Floats
    freedom: Floats


@dataclass(frozen=True, eq=False)
class _Projection:
    """Each block's part of a vector, on the regression's orthonormal directions. A block has one intercept."""

    intercept_of: Ints
    on_intercept: Floats
    on_slopes: Floats

    def dot(self, other: "_Projection") -> Floats:
        """For each block, the inner product of its two projections."""
        return self.on_intercept * other.on_intercept + _row_products(self.on_slopes, other.on_slopes)

    @cached_property
    def squared_lengths(self) -> Floats:
        return self.dot(self)


def assignment_variance(model: Model, on_outcomes: Floats, residual: Floats) -> Variance:
    """The sum of the blocks' squared errors, each scaled up by what fitting took out of it.

    It is unbiased if the model holds with equal variances, like HC2.
    """
    block = model.comparisons.block
    projection = _project(model, on_outcomes)
    # If errors have variance 1, these are the variances of each block's weighted errors and weighted residuals.
    whole = sum_by(block, on_outcomes**2)
    kept = whole - _lost_to_fitting(model, on_outcomes, projection)
    informative = kept > EXACT_FIT * (whole + whole.mean(axis=-1, keepdims=True))
    informative_whole = np.where(informative.any(axis=-1), np.vecdot(whole, informative), np.nan)

    # Dividing by infinity drops a block that is fitted exactly. It is then taken to vary as the others do.
    block_errors = sum_by(block, on_outcomes * residual)
    squares = block_errors**2 * whole / np.where(informative, kept, np.inf)
    value = squares.sum(axis=-1) * whole.sum(axis=-1) / informative_whole

    unfitted = sum_by(block, on_outcomes**2 / model.weights) - projection.squared_lengths
    freedom = _freedom(whole, projection, np.where(informative, unfitted, np.inf))
    return Variance(value=value, freedom=np.where(np.isnan(informative_whole), np.nan, freedom))


def _row_products(left: Floats, right: Floats) -> Floats:
    return np.einsum("...ij,...ij->...i", left, right)


def _sum_of_squares(matrix: Floats) -> Floats:
    return np.einsum("...ij,...ij->...", matrix, matrix)


def _project(model: Model, vector: Floats) -> _Projection:
    block = model.comparisons.block
    intercept = model.comparisons.intercept
    intercept_of = np.empty(block.max() + 1, np.int64)
    intercept_of[block] = intercept
    intercept_weight = at(sum_by(intercept, model.weights), intercept_of)
    return _Projection(
        intercept_of=intercept_of,
        on_intercept=sum_by(block, vector) / np.sqrt(intercept_weight),
        on_slopes=sums_by(block, vector, model.within) @ model.root,
    )


def _lost_to_fitting(model: Model, on_outcomes: Floats, projection: _Projection) -> Floats:
    """How much less each block's weighted residuals vary than its weighted errors, if errors have variance 1."""
    if np.ptp(model.weights) == 0:
        return projection.squared_lengths

    # The fitted coefficients' variances and covariances, which weighting keeps from being those of an identity.
    intercept = model.comparisons.intercept
    intercept_weight = sum_by(intercept, model.weights)
    weighted_directions = (model.within @ model.root) * model.weights[..., None]
    of_intercepts = sum_by(intercept, model.weights**2) / intercept_weight
    of_slopes = weighted_directions.mT @ weighted_directions
    between = sums_by(intercept, model.weights, weighted_directions) / np.sqrt(intercept_weight)[..., None]

    # A block's residual is its error less its fit.
    intercept_of = projection.intercept_of
    with_slopes = _row_products(between.take(intercept_of, axis=-2), projection.on_slopes)
    times_covariance = _Projection(
        intercept_of=intercept_of,
        on_intercept=at(of_intercepts, intercept_of) * projection.on_intercept + 2 * with_slopes,
        on_slopes=projection.on_slopes @ of_slopes,
    )
    variance_of_fit = projection.dot(times_covariance)
    covariance_with_error = projection.dot(_project(model, on_outcomes * model.weights))
    return 2 * covariance_with_error - variance_of_fit


def _freedom(expected: Floats, projection: _Projection, unfitted: Floats) -> Floats:
    """Satterthwaite's, as Bell and McCaffrey proposed, for squared block errors whose means are `expected`.

    Fitting correlates two blocks' residuals by the product of their projections, over the root of their `unfitted`
    variances. The sum over all pairs of blocks is found without forming the pairs.
    """
    on_intercept = projection.on_intercept
    on_slopes = projection.on_slopes
    scale = expected / unfitted
    slope_overlap = on_slopes.mT @ (on_slopes * scale[..., None])
    intercept_overlap = sum_by(projection.intercept_of, scale * on_intercept**2)
    mixed_overlap = sums_by(projection.intercept_of, scale * on_intercept, on_slopes)
    all_pairs = _sum_of_squares(slope_overlap) + (intercept_overlap**2).sum(axis=-1)
    all_pairs += 2 * _sum_of_squares(mixed_overlap)
    with_itself = ((scale * projection.squared_lengths) ** 2).sum(axis=-1)
    between_blocks = np.maximum(all_pairs - with_itself, 0.0)
    return expected.sum(axis=-1) ** 2 / (np.vecdot(expected, expected) + between_blocks)


def sampling_variance(model: Model, loading: Floats, prediction: Prediction) -> Floats:
    """What the superpopulation adds: the variation in effects that the residuals no longer hold."""
    sampled_with = model.comparisons.sampled_with
    predicted = sum_by(sampled_with, loading * prediction.effect)
    predicted = predicted - predicted.mean(axis=-1, keepdims=True)
    missed = sum_by(sampled_with, loading * model.comparisons.design_weight * prediction.residual)
    variation = np.vecdot(predicted, predicted + 2 * missed)

    # The variance of Student's t allows for a term that rests on few independent draws from the superpopulation.
    importance = sum_by(sampled_with, np.abs(loading)) ** 2
    effective_draws = importance.sum(axis=-1) ** 2 / np.vecdot(importance, importance)
    inflated = variation * effective_draws / np.maximum(effective_draws - 3, 1)
    return np.maximum(inflated - _noise_in_effects(model, loading, prediction.residual), 0.0)


def _noise_in_effects(model: Model, loading: Floats, residual: Floats) -> Floats:
    """A large comparison set's own effect is estimated with noise, which is no part of the variation in effects."""
    comparisons = model.comparisons
    if not comparisons.large.any():
        return np.zeros(loading.shape[:-1])
    intercept = comparisons.intercept
    compared_in = comparisons.compared_in
    count = np.bincount(intercept)
    squares = sum_by(intercept, (model.weights * residual) ** 2)
    arm_noise = squares / sum_by(intercept, model.weights) ** 2 * count / np.maximum(count - 1, 1)
    # Each unit brings its share of its arm's noise, so a set's sum is that of its arms.
    set_noise = sum_by(compared_in, comparisons.large * comparisons.sign**2 * at(arm_noise / count, intercept))

    set_magnitude = sum_by(compared_in, np.abs(loading))
    outside = 1 - set_magnitude / set_magnitude.sum(axis=-1, keepdims=True)  # The rest of its noise moves the mean.
    sampled_loading = at(sum_by(comparisons.sampled_with, loading), comparisons.sampled_with)
    return np.vecdot(at(set_noise * outside, compared_in), loading * sampled_loading)
