"""Removing the bias of a ratio, by predicting each block from a regression that leaves it out.

A few heavy units can draw the fit toward themselves. Predictions made without a block do not depend on how it
was assigned, so its errors average to 0 whatever the weights. No regression is run again: the change in the
estimate is linear in the residuals.
"""

import numpy as np

from simstudy.arrays import Floats
from simstudy.robust.model import Model
from simstudy.robust.sums import at, sum_by, sums_by
from simstudy.robust.variance import EXACT_FIT


def leave_out_weights(model: Model, loading: Floats) -> Floats:
    """What to add to `model.outcome_weights(loading)`."""
    block = model.comparisons.block
    intercept = model.comparisons.intercept
    root_weights = np.sqrt(model.weights)

    # Each unit's regressors, on orthonormal directions: its own intercept, and then the slopes.
    intercept_weight = at(sum_by(intercept, model.weights), intercept)
    on_intercept = intercept_weight**-0.5
    on_slopes = model.within @ model.root
    regressors = np.concatenate([on_intercept[..., None], on_slopes], axis=-1) * root_weights[..., None]
    imbalance = _imbalance(model, loading, on_intercept)

    on_residuals = np.empty(loading.shape)
    sizes = np.bincount(block)
    by_block = np.argsort(block, kind="stable")
    for size in np.unique(sizes):  # Blocks of one size are handled as one stack of matrices.
        has_this_size = sizes[block[by_block]] == size
        units = by_block[has_this_size].reshape(-1, size)
        effect = _effect_of_leaving_out(regressors[..., units, :], imbalance[..., sizes == size, :])
        on_residuals[..., units] = effect * root_weights[..., units]

    # The same sum, as weights on the outcomes.
    fitted = at(sum_by(intercept, on_residuals), intercept) / intercept_weight
    fitted += np.matvec(on_slopes, np.vecmat(on_residuals, on_slopes))
    return on_residuals - model.weights * fitted


def _effect_of_leaving_out(regressors: Floats, imbalance: Floats) -> Floats:
    """For each block, inverse(I - X X') X times its imbalance, where X holds the block's rows of regressors.

    A direction that the block alone determines cannot be predicted without it, and is skipped.
    """
    left, singular, right = np.linalg.svd(regressors, full_matrices=False)
    unfitted = 1 - singular**2
    gain = singular / np.where(unfitted > EXACT_FIT, unfitted, np.inf)
    return np.matvec(left, gain * np.matvec(right, imbalance))


def _imbalance(model: Model, loading: Floats, on_intercept: Floats) -> Floats:
    """How far each block's design-weighted regressors are from their mean over assignments, in orthonormal terms."""
    comparisons = model.comparisons
    block = comparisons.block
    actual = comparisons.design_weight * loading
    expected = loading * comparisons.large * comparisons.sign
    of_intercept = sum_by(block, (actual - expected) * on_intercept)

    between_arms = model.arm_differences(model.means, axis=-2)
    of_slopes = sums_by(block, actual, model.within)
    of_slopes += sums_by(block, loading, between_arms)
    of_slopes[..., model.interactions] -= model.in_each_arm(sums_by(block, loading, model.interacted))
    return np.concatenate([of_intercept[..., None], of_slopes @ model.root], axis=-1)
