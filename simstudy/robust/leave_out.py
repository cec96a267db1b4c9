"""Removing the bias of a ratio, by predicting each block from a regression that leaves it out.

A few heavy units can draw the fit toward themselves. Predictions made without a block do not depend on how it
was assigned, so its errors average to 0 whatever the weights. No regression is run again: the change in the
estimate is linear in the residuals.
"""

import numpy as np

from simstudy.arrays import Floats
from simstudy.robust.model import Model
from simstudy.robust.sums import sums_by
from simstudy.robust.variance import EXACT_FIT


def leave_out_weights(model: Model, loading: Floats) -> Floats:
    """What to add to `model.outcome_weights(loading)`."""
    cells = model.cells
    root_weights = np.sqrt(model.weights)
    intercept_totals = np.bincount(cells.intercept, model.weights)[cells.intercept]
    on_intercept = intercept_totals**-0.5
    on_slopes = model.within @ model.root
    rows = np.column_stack([on_intercept, on_slopes]) * root_weights[:, None]
    imbalance = _imbalance(model, loading, on_intercept)

    on_residuals = np.empty(len(loading))
    sizes = np.bincount(cells.block)
    by_block = np.argsort(cells.block, kind="stable")
    for size in np.unique(sizes):
        units = by_block[sizes[cells.block[by_block]] == size].reshape(-1, size)
        left, singular, right = np.linalg.svd(rows[units], full_matrices=False)
        unfitted = 1 - singular**2
        gain = singular / np.where(unfitted > EXACT_FIT, unfitted, np.inf)
        along = np.einsum("bkp,bp->bk", right, imbalance[sizes == size])
        on_residuals[units] = np.einsum("buk,bk->bu", left, gain * along) * root_weights[units]

    # The same sum, as weights on the outcomes.
    fitted = np.bincount(cells.intercept, on_residuals)[cells.intercept] / intercept_totals
    fitted += on_slopes @ (on_residuals @ on_slopes)
    return on_residuals - model.weights * fitted


def _imbalance(model: Model, loading: Floats, on_intercept: Floats) -> Floats:
    """How far each block's design-weighted regressors are from their mean over assignments, in orthonormal terms."""
    cells = model.cells
    design = cells.contrast * loading
    slopes = sums_by(cells.block, design, model.within)
    slopes += sums_by(cells.block, loading, model.arm_differences(model.means)[cells.cell])
    slopes[:, -model.interacted.shape[1] :] -= sums_by(cells.block, loading, model.interacted)
    intercept = np.bincount(cells.block, (design - loading * cells.large * np.sign(cells.contrast)) * on_intercept)
    return np.column_stack([intercept, slopes @ model.root])
