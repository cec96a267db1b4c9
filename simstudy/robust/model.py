"""The working regression. It only has to predict: the estimate and its interval hold if it is wrong."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Bools, Floats, Ints
from simstudy.linalg import COLLINEAR, whitener
from simstudy.robust.cells import Cells
from simstudy.robust.sums import subtract_means

SLOPE_SHARE = 0.6  # Slopes may use up this share of the degrees of freedom,
SPARE_FREEDOM = 5  # and must leave this many.
UNITS_PER_INTERACTION = 10  # In the smaller arm.
LEAST_SUPPORT = 3  # How many units of the smaller arm a slope must be expected to rest on.
RARE_SHARE = 0.1


class Covariables(NamedTuple):
    """Standardized columns. The effect may always vary with `moderators`, whose first column is 1."""

    moderators: Floats
    covariates: Floats
    design_columns: int  # The first covariates are the weights and psi. Their interactions come first.


class LeftOut(NamedTuple):
    """Which covariates are not adjusted for, by reason."""

    sparse: Bools
    redundant: Bools
    no_room: Bools


class Prediction(NamedTuple):
    residual: Floats
    effect: Floats  # Each unit's predicted treatment effect.


@dataclass(frozen=True, eq=False)
class Model:
    """Weighted least squares on the cells' intercepts, the covariates, and treatment times the `interacted`."""

    cells: Cells
    treatment: Ints
    weights: Floats
    interacted: Floats
    within: Floats  # The regressors less their intercepts' means. The interactions come last.
    means: Floats  # A row for each intercept.
    root: Floats  # within @ root has orthonormal columns under the weights.
    left_out: LeftOut

    def outcome_weights(self, loading: Floats) -> Floats:
        """The weights on the outcomes that estimate the sum of `loading` times each unit's effect.

        They are the design's, changed as little as will make them exact for every regressor.
        """
        cells = self.cells
        weights = cells.contrast * loading
        wanted = cells.large * (2 * self.treatment - 1) * np.bincount(cells.cell, loading)[cells.cell]
        totals = np.zeros(len(self.means))
        totals[cells.intercept] = wanted
        shortfall = (totals - np.bincount(cells.intercept, weights)) / np.bincount(cells.intercept, self.weights)
        weights += self.weights * shortfall[cells.intercept]

        target = -totals @ self.means
        target[-self.interacted.shape[1] :] += loading @ self.interacted
        weights += self.weights * (self.within @ (self.root @ ((target - weights @ self.within) @ self.root)))
        return weights

    def predict(self, outcome: Floats) -> Prediction:
        cells = self.cells
        centred = np.array(outcome[:, None])
        intercepts = subtract_means(cells.intercept, self.weights, centred)[:, 0]
        slopes = self.root @ ((self.weights * centred[:, 0]) @ self.within @ self.root)
        intercepts -= self.means @ slopes
        effect = self.arm_differences(intercepts)[cells.cell] + self.interacted @ slopes[-self.interacted.shape[1] :]
        return Prediction(centred[:, 0] - self.within @ slopes, effect)

    def arm_differences(self, by_intercept: Floats) -> Floats:
        """For each cell, the value of its treated units' intercept less that of its controls': 0 if they share one."""
        intercept_of = np.empty((self.cells.cell.max() + 1, 2), np.int64)
        intercept_of[self.cells.cell, self.treatment] = self.cells.intercept
        return by_intercept[intercept_of[:, 1]] - by_intercept[intercept_of[:, 0]]


def room_for_slopes(freedom: int) -> int:
    return max(min(int(SLOPE_SHARE * freedom), freedom - SPARE_FREEDOM), 0)


def fit_model(cells: Cells, treatment: Ints, weights: Floats, columns: Covariables) -> Model:
    """Which regressors are used never depends on the outcome."""
    moderators, covariates = columns.moderators, columns.covariates
    n, required = moderators.shape
    units_needed = LEAST_SUPPORT / min(treatment.mean(), 1 - treatment.mean())
    well_supported = _support(covariates) >= units_needed
    sparse = np.zeros(len(well_supported), bool)  # Such as an indicator of a few missing values.
    for j in np.flatnonzero(~well_supported):
        unusual = np.count_nonzero(covariates[:, j] != np.median(covariates[:, j]))
        sparse[j] = 0 < unusual < min(units_needed, RARE_SHARE * n)
    chosen = _worth_interacting(cells, treatment, columns, np.flatnonzero(well_supported))
    interacted = np.column_stack([moderators, covariates[:, chosen]])
    mains = required + covariates.shape[1]
    within = np.empty((n, mains + interacted.shape[1]))
    within[:, :required] = moderators
    np.multiply(covariates, ~sparse, out=within[:, required:mains])
    np.multiply(interacted, treatment[:, None], out=within[:, mains:])
    means = subtract_means(cells.intercept, weights, within)
    gram = within.T @ (within if np.ptp(weights) == 0 else within * weights[:, None])

    # What the estimand needs comes first, so that it is a covariate that gives way to collinearity.
    needed = np.r_[0:required, mains : mains + required]
    slopes = np.arange(required, mains)
    _, independent = _whiten(gram, np.r_[needed, slopes], n)
    freedom = n - len(means) - int(independent[: len(needed)].sum())
    redundant = ~independent[len(needed) :]
    evenness = weights.sum() ** 2 / (n * weights @ weights)  # Unequal weights make a sample in effect smaller.
    no_room = ~redundant & (np.cumsum(~redundant) > room_for_slopes(round(freedom * evenness)))
    interactions = np.arange(mains + required, len(gram))
    if no_room.any():
        interactions = interactions[:0]
    root, _ = _whiten(gram, np.r_[needed, slopes[~no_room & ~redundant], interactions], n)
    return Model(
        cells, treatment, weights, interacted, within, means, root, LeftOut(sparse, redundant & ~sparse, no_room)
    )


def _whiten(gram: Floats, order: Ints, n: int) -> tuple[Floats, Bools]:
    """`linalg.whitener` of some columns, with a row for every column. One that the intercepts absorb is skipped."""
    varies = gram.diagonal()[order] > COLLINEAR * n
    part, kept = whitener(gram[np.ix_(order, order)] * np.outer(varies, varies))
    root = np.zeros((len(gram), part.shape[1]))
    root[order] = part
    return root, kept


def _support(columns: Floats) -> Floats:
    """How many units each centred column in effect rests on: n over its kurtosis."""
    squares = columns**2
    return squares.sum(axis=0) ** 2 / np.maximum(np.einsum("ij,ij->j", squares, squares), 1e-300)


def _worth_interacting(cells: Cells, treatment: Ints, columns: Covariables, eligible: Ints) -> Ints:
    """The covariates that get a slope for each arm: all, those of the design, or none, as the smaller arm allows."""
    gram = columns.covariates.T @ columns.covariates
    eligible = eligible[whitener(gram[np.ix_(eligible, eligible)])[1]]
    smaller_arm = min(treatment.sum(), len(treatment) - treatment.sum())
    large_cells = np.count_nonzero(np.bincount(cells.cell, cells.large))
    room = (smaller_arm - large_cells - columns.moderators.shape[1]) / UNITS_PER_INTERACTION
    for candidates in (eligible, eligible[eligible < columns.design_columns]):
        if len(candidates) <= room:
            return candidates
    return eligible[:0]
