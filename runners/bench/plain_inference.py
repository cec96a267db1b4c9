"""The paper's estimators in plain NumPy, written as a careful user would. Benchmarks and tests share it.

The units are the last axis of each array. An axis before that runs over assignments, which are fitted all at once.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from runners.bench.plain import demeaned
from simstudy.arrays import Floats, Ints


class Linearized(NamedTuple):
    estimate: Floats
    influence: Floats  # Of each unit on the estimate.


class Fit(NamedTuple):
    estimate: Floats
    finite_se: Floats  # The standard error about the estimand of these n units, from an upper bound.
    superpopulation_se: Floats  # The standard error about the estimand of the population that they came from.


class _Summer:
    """Sums values by label."""

    def __init__(self, labels: Ints, batched: bool) -> None:
        self.labels = labels
        self.sizes = np.bincount(labels)
        self.indicators = None
        if batched:
            self.indicators = sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))

    def __call__(self, values: Floats) -> Floats:
        if self.indicators is None:
            return np.bincount(self.labels, values).astype(float)
        if len(self.sizes) == 1:
            return values.sum(axis=-1, keepdims=True)
        return (self.indicators @ values.T).T


def mean(values: Floats) -> Floats:
    """Over the units, and in a shape that can be subtracted from them."""
    return values.mean(axis=-1, keepdims=True)


class Inference:
    """The paper's adjustment and variances, with one treated share p.

    The formulas are those of its sections "Restoring Normality" and "Variance Bounds and Inference Methods". Here
    `groups` and `merged` are both labels: of the groups, and of the strata into which they are merged so that each
    has two units of each arm.
    """

    def __init__(self, treatment: Ints, groups: Ints, merged: Ints, h: Floats) -> None:
        self.treatment = treatment
        self.treated = treatment.astype(float)
        self.control = 1 - self.treated
        self.by_group = _Summer(groups, batched=treatment.ndim > 1)
        self.by_merged = _Summer(merged, batched=treatment.ndim > 1)
        self.merged_treated = self.by_merged(self.treated)
        self.p = float(treatment.mean())
        self.treatment_variance = self.p * (1 - self.p)
        self.contrast = (treatment - self.p) / self.treatment_variance  # The paper's H.

        self.h = h - h.mean(axis=0)
        self.h_within = demeaned(h, groups)
        covariance = self.h_within.T @ self.h_within / len(h)
        self.inverse_covariance = np.linalg.pinv(covariance, rtol=1e-10, hermitian=True)

    def linear(self, y: Floats, x: Floats, takeup: Floats | None = None) -> Linearized:
        """The last coefficient of the CATE on x or, given `takeup`, of the CLATE."""
        n, size = x.shape
        dose = np.ones(y.shape) if takeup is None else self.contrast * takeup
        products = (x[:, :, None] * x[:, None, :]).reshape(n, -1)
        linearization = np.linalg.inv((dose @ products / n).reshape(*y.shape[:-1], size, size))
        coefficients = np.matvec(linearization, (self.contrast * y) @ x / n)
        residuals = self.contrast * y - dose * (coefficients @ x.T)
        return Linearized(estimate=coefficients[..., -1], influence=linearization[..., -1, :] @ x.T * residuals)

    def fit(self, estimate: Floats, influence: Floats, adjust: bool) -> Fit:
        """An estimate, adjusted for h if asked, with its two standard errors."""
        n = len(self.h)
        variance = self.treatment_variance

        # Take out the difference between the arms' means.
        influence = influence - self.contrast * (variance * mean(self.contrast * influence))
        residuals = variance * influence
        if adjust:
            fitted_control = self._fitted(influence, self.control, 1 - self.p)
            fitted_treated = self._fitted(influence, self.treated, self.p)
            adjustment = self.contrast * (fitted_treated - fitted_control)
            residuals -= self.treated * fitted_treated + self.control * fitted_control
            estimate = estimate - adjustment.mean(axis=-1)
            influence = influence - adjustment

        of_treated = self.treated * residuals
        of_control = residuals - of_treated
        merged_control = self.by_merged.sizes - self.merged_treated
        sum_of_deviations = np.zeros(residuals.shape[:-1])  # The paper's sigma_1 + sigma_0.
        same_arm_products = np.zeros(residuals.shape[:-1])
        arms = ((of_treated, self.merged_treated, self.p), (of_control, merged_control, 1 - self.p))
        for in_arm, counts, share in arms:
            # The mean product of the residuals of two different units that share an arm and a merged stratum.
            squares = self.by_merged(in_arm**2)
            products = np.sum((self.by_merged(in_arm) ** 2 - squares) / (counts - 1), axis=-1) / (share * n)
            mean_square = squares.sum(axis=-1) / (share * n)
            sum_of_deviations += np.sqrt(np.maximum(mean_square - products, 0))
            same_arm_products += products

        group_products = self.by_group(of_treated) * self.by_group(of_control) / self.by_group.sizes
        cross_arm_products = group_products.sum(axis=-1) / variance / n
        removed_by_groups = (same_arm_products - 2 * cross_arm_products) / variance
        superpopulation_variance = influence.var(axis=-1) - removed_by_groups
        return Fit(
            estimate=estimate,
            finite_se=sum_of_deviations / np.sqrt(variance * n),
            superpopulation_se=np.sqrt(np.maximum(superpopulation_variance, 0) / n),
        )

    def _fitted(self, influence: Floats, in_arm: Floats, share: float) -> Floats:
        """Each unit's h times one arm's adjustment coefficients, the paper's gamma."""
        centred = (influence - mean(influence * in_arm) / share) * in_arm
        products = centred @ self.h_within / (share * len(self.h))
        return (self.treatment_variance * products @ self.inverse_covariance) @ self.h.T
