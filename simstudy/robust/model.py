"""The working regression. It only has to predict: the estimate and its interval hold if it is wrong."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Bools, Floats, Ints
from simstudy.jit import kernel
from simstudy.linalg import COLLINEAR, whitener
from simstudy.robust.comparisons import Comparisons
from simstudy.robust.sums import at, subtract_means, sum_by

SLOPE_SHARE = 0.6  # Slopes may use up this share of the degrees of freedom,
SPARE_FREEDOM = 5  # and must leave this many.
UNITS_PER_INTERACTION = 10  # In the smaller arm.
LEAST_SUPPORT = 3  # How many units of the smaller arm a slope must be expected to rest on.
RARE_SHARE = 0.1  # A covariate is sparse only if fewer than this share of the units differ from the rest.


class Predictors(NamedTuple):
    """The standardized columns that the regression may use, with a row for each unit."""

    moderators: Floats  # The effect may always vary with these. The first is all 1.
    covariates: Floats
    design_columns: int  # So many of the first covariates are the weights and psi. Their interactions come first.


class LeftOut(NamedTuple):
    """Which covariates are not adjusted for, by reason."""

    sparse: Bools  # Only a handful of units differ on it.
    redundant: Bools  # It is constant within intercepts, or collinear.
    no_room: Bools  # There are too few degrees of freedom.


class Prediction(NamedTuple):
    residual: Floats
    effect: Floats  # Each unit's predicted treatment effect.


@dataclass(frozen=True, eq=False)
class Model:
    """Weighted least squares on intercepts, moderators, covariates, and each treated arm times `interacted`."""

    comparisons: Comparisons
    treatment: Ints
    weights: Floats  # How much each unit counts in the estimand, and so in the regression.
    interacted: Floats  # The columns that have a slope for each arm.
    within: Floats  # The regressors less their intercepts' means. The interactions come last.
    means: Floats  # Those means, with a row for each intercept.
    root: Floats  # The columns of within @ root are orthonormal under the weights, or 0.
    left_out: LeftOut

    @property
    def interactions(self) -> slice:
        """Where the products with treatment are among the regressors."""
        return slice(-self.interacted.shape[-1] * (len(self.comparisons.contrast) - 1), None)

    def for_contrast(self, contrast: Floats) -> "Model":
        """The same regression, for another difference between the arms."""
        return replace(self, comparisons=replace(self.comparisons, contrast=contrast))

    def in_each_arm(self, sums: Floats) -> Floats:
        """From sums over the `interacted` to the contrast's sums over the `interactions`."""
        return np.concatenate([weight * sums for weight in self.comparisons.contrast[1:]], axis=-1)

    def outcome_weights(self, loading: Floats) -> Floats:
        """The weights on the outcomes that estimate the sum of `loading` times each unit's effect.

        They are the design's, changed as little as will make them exact for every regressor.
        """
        comparisons = self.comparisons
        intercept = comparisons.intercept
        on_outcomes = comparisons.design_weight * loading

        # The intercepts: each arm of a large set must sum to the set's loading, signed. A small set must sum to 0.
        set_loading = at(sum_by(comparisons.compared_in, loading), comparisons.compared_in)
        wanted_totals = np.zeros(self.means.shape[:-1])
        wanted_totals[..., intercept] = comparisons.large * comparisons.sign * set_loading
        shortfall = wanted_totals - sum_by(intercept, on_outcomes)
        shortfall_per_weight = shortfall / sum_by(intercept, self.weights)
        on_outcomes += self.weights * at(shortfall_per_weight, intercept)

        # The slopes: a covariate must sum to 0, and its product with treatment to the covariate's own loaded sum.
        wanted_sums = -np.vecmat(wanted_totals, self.means)
        wanted_sums[..., self.interactions] += self.in_each_arm(np.vecmat(loading, self.interacted))
        gap = wanted_sums - np.vecmat(on_outcomes, self.within)
        on_outcomes += self.weights * np.matvec(self.within, self._solve(gap))
        return on_outcomes

    def predict(self, outcome: Floats) -> Prediction:
        column = np.array(outcome[..., None], order="C")
        intercepts = subtract_means(self.comparisons.intercept, self.weights, column)[..., 0]
        centred = column[..., 0]
        slopes = self._solve(np.vecmat(self.weights * centred, self.within))
        intercepts -= np.matvec(self.means, slopes)
        by_arm = slopes[..., self.interactions].reshape(*slopes.shape[:-1], -1, self.interacted.shape[-1])
        return Prediction(
            residual=centred - np.matvec(self.within, slopes),
            effect=self.arm_differences(intercepts)
            + np.matvec(self.interacted, self.comparisons.contrast[1:] @ by_arm),
        )

    def _solve(self, products: Floats) -> Floats:
        """The slopes whose fit has these weighted products with the regressors."""
        return np.matvec(self.root, np.vecmat(products, self.root))

    def arm_differences(self, by_intercept: Floats, axis: int = -1) -> Floats:
        """For each unit's comparison set, the contrast of the values at its arms' intercepts.

        It is 0 if they share one. `axis` runs over the intercepts.
        """
        compared_in = self.comparisons.compared_in
        contrast = self.comparisons.contrast
        intercept_of = np.empty((compared_in.max() + 1, len(contrast)), np.int64)  # By set and arm.
        intercept_of[compared_in, self.treatment] = self.comparisons.intercept
        by_set = contrast[0] * by_intercept.take(intercept_of[:, 0], axis)
        for arm in range(1, len(contrast)):
            by_set += contrast[arm] * by_intercept.take(intercept_of[:, arm], axis)
        return by_set.take(compared_in, axis)


def room_for_slopes(freedom: Ints | int) -> Ints:
    """How many slopes may be fitted with these degrees of freedom."""
    most = np.minimum(np.floor(SLOPE_SHARE * freedom).astype(np.int64), freedom - SPARE_FREEDOM)
    return np.maximum(most, 0)


def fit_model(
    comparisons: Comparisons, treatment: Ints, weights: Floats, predictors: Predictors, places: Ints | None = None
) -> Model:
    """Choose and prepare the regressors. The choice never depends on the outcome. `places` is as in `Trial`."""
    moderators = predictors.moderators
    covariates = predictors.covariates
    n, moderator_count = moderators.shape
    units_needed = LEAST_SUPPORT / (np.bincount(treatment).min() / n)
    well_supported = _support(covariates) >= units_needed
    sparse = _sparse(covariates, np.flatnonzero(~well_supported), units_needed)
    chosen = _worth_interacting(comparisons, treatment, predictors, np.flatnonzero(well_supported))
    interacted = np.column_stack([moderators, covariates[:, chosen]])
    evenness = weights.sum() ** 2 / (n * weights @ weights)  # Unequal weights make a sample in effect smaller.

    # The regressors are the moderators, the covariates, and treatment times each of the interacted.
    first_product = moderator_count + covariates.shape[1]
    treated_arms = len(comparisons.contrast) - 1
    starts = first_product + interacted.shape[1] * np.arange(treated_arms)  # Of each arm's products.
    within = np.empty((n, first_product + treated_arms * interacted.shape[1]))
    within[:, :moderator_count] = moderators
    np.multiply(covariates, ~sparse, out=within[:, moderator_count:first_product])
    within[:, first_product:] = np.tile(interacted, treated_arms)
    within = in_places(within, places)
    for arm, start in enumerate(starts, 1):
        within[..., treatment != arm, start : start + interacted.shape[1]] = 0.0
    weights = in_places(weights, places)
    means = subtract_means(comparisons.intercept, weights, within)
    weighted = within if np.ptp(weights) == 0 else within * weights[..., None]
    gram = within.mT @ weighted

    # What the estimand needs comes first, so that it is a covariate that gives way to collinearity.
    needed = np.r_[0:moderator_count, (starts[:, None] + np.arange(moderator_count)).ravel()]
    slopes = np.arange(moderator_count, first_product)
    own_interactions = (starts[:, None] + np.arange(moderator_count, interacted.shape[1])).ravel()
    usable = gram.diagonal(axis1=-2, axis2=-1) > COLLINEAR * n  # The intercepts absorb the others.
    _, independent = _whiten(gram, np.r_[needed, slopes], usable)
    redundant = ~independent[..., len(needed) :]
    freedom = n - means.shape[-2] - independent[..., : len(needed)].sum(axis=-1, keepdims=True)
    room = room_for_slopes(np.rint(freedom * evenness).astype(np.int64))
    no_room = ~redundant & (np.cumsum(~redundant, axis=-1) > room)

    usable[..., slopes] = ~no_room & ~redundant
    usable[..., own_interactions] &= ~no_room.any(axis=-1, keepdims=True)
    root, _ = _whiten(gram, np.r_[needed, slopes, own_interactions], usable)
    return Model(
        comparisons=comparisons,
        treatment=treatment,
        weights=weights,
        interacted=in_places(interacted, places),
        within=within,
        means=means,
        root=root,
        left_out=LeftOut(sparse=sparse, redundant=redundant & ~sparse, no_room=no_room),
    )


def in_places(rows: Floats, places: Ints | None) -> Floats:
    """The units' rows for each assignment of a batch, or as they are for a single one."""
    if places is None:
        return rows
    return rows.take(places, axis=0)


def _whiten(gram: Floats, order: Ints, usable: Bools) -> tuple[Floats, Bools]:
    """`linalg.whitener` of the usable columns among `order`, with a row for every column."""
    width = gram.shape[-1]
    roots, kept = _whiten_each(gram.reshape(-1, width, width), order, usable.reshape(-1, width))
    largest_rank = kept.sum(axis=1).max()
    roots = np.ascontiguousarray(roots[:, :, :largest_rank])
    return roots.reshape(*gram.shape[:-1], largest_rank), kept.reshape(*gram.shape[:-2], len(order))


@kernel
def _whiten_each(grams: Floats, order: Ints, usable: Bools) -> tuple[Floats, Bools]:
    """Columns of 0 follow those of each root."""
    draws, width, _ = grams.shape
    roots = np.zeros((draws, width, len(order)))
    kept = np.empty((draws, len(order)), np.bool_)
    ordered = np.empty((len(order), len(order)))
    for draw in range(draws):
        for i, row in enumerate(order):
            for j, column in enumerate(order):
                ordered[i, j] = grams[draw, row, column] if usable[draw, row] and usable[draw, column] else 0.0
        root, independent = whitener(ordered)
        for i, row in enumerate(order):
            kept[draw, i] = independent[i]
            for direction in range(root.shape[1]):
                roots[draw, row, direction] = root[i, direction]
    return roots, kept


def _support(columns: Floats) -> Floats:
    """How many units each centred column in effect rests on: n over its kurtosis."""
    squares = columns**2
    fourth_powers = np.einsum("ij,ij->j", squares, squares)
    return squares.sum(axis=0) ** 2 / np.maximum(fourth_powers, 1e-300)


def _sparse(covariates: Floats, suspects: Ints, units_needed: float) -> Bools:
    """Which covariates are the same for all but a few units, such as an indicator of a few missing values."""
    n, width = covariates.shape
    sparse = np.zeros(width, bool)
    for j in suspects:
        unusual = np.count_nonzero(covariates[:, j] != np.median(covariates[:, j]))
        sparse[j] = 0 < unusual < min(units_needed, RARE_SHARE * n)
    return sparse


def _worth_interacting(comparisons: Comparisons, treatment: Ints, predictors: Predictors, eligible: Ints) -> Ints:
    """The covariates that get a slope for each arm: all, those of the design, or none, as the smaller arm allows."""
    gram = predictors.covariates.T @ predictors.covariates
    _, independent = whitener(gram[np.ix_(eligible, eligible)])
    eligible = eligible[independent]
    smaller_arm = np.bincount(treatment).min()
    large_sets = np.count_nonzero(np.bincount(comparisons.compared_in, comparisons.large))
    room = (smaller_arm - large_sets - predictors.moderators.shape[1]) / UNITS_PER_INTERACTION
    if len(eligible) <= room:
        return eligible
    of_design = eligible[eligible < predictors.design_columns]
    if len(of_design) <= room:
        return of_design
    return np.empty(0, np.int64)
