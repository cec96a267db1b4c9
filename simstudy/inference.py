"""The optimal adjustment and both variances, from each unit's influence on an estimate.

The formulas are those of the paper's sections "Restoring Normality" and "Variance Bounds and Inference
Methods", with each group's own treated share in place of p. docs/methods.md gives them in full.
"""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.basis import Basis
from simstudy.jit import vector_kernel
from simstudy.strata import CONTROL, TREATED, Strata

# The rows of what `adjust_and_bound` returns. One array leaves a kernel sooner than three.
ESTIMATE = 0
SE_FINITE = 1
SE_SUPER = 2

_SUMS = np.dtype((np.record, [("total", np.float64), ("squares", np.float64)]))


class _VarianceParts(NamedTuple):
    """The paper's quantities, each over the variance of treatment."""

    control: float  # sigma_0^2
    treated: float  # sigma_1^2
    explained: float  # v_1 + v_0 - 2 v_10, which stratifying takes out of the superpopulation variance.


@vector_kernel
def adjust_and_bound(estimate: Floats, influence: Floats, pilot: Floats, strata: Strata, basis: Basis) -> Floats:
    """The adjusted estimate and its two standard errors, as the rows ESTIMATE, SE_FINITE and SE_SUPER.

    `influence` has a row for each term. `pilot` is the influence that the adjustment's slopes are fitted to.
    A standard error is NaN, never 0, where the variance estimate is not positive.
    """
    terms, n = influence.shape
    contrast = strata.contrast
    result = np.empty((3, terms))
    residual = np.empty(n)
    for term in range(terms):
        level = _level(influence[term], strata)
        fitted = np.zeros((2, n))  # gamma_d' h, for each arm d and each unit.
        if len(basis.inverse) > 0:
            slopes = _arm_slopes(pilot[term], strata, basis)
            _add_fitted(fitted, slopes, basis)

        adjustment = 0.0
        total = 0.0
        squares = 0.0
        for i in range(n):
            score = influence[term, i] - contrast[i] * level
            if_control = fitted[CONTROL, i]
            if_treated = fitted[TREATED, i]
            in_own_arm = if_treated if contrast[i] > 0 else if_control
            residual[i] = strata.treatment_variance[i] * score - in_own_arm
            shift = contrast[i] * (if_treated - if_control)
            adjustment += shift
            total += score - shift
            squares += (score - shift) ** 2

        parts = _variance_parts(residual, strata)
        finite_bound = (np.sqrt(parts.treated) + np.sqrt(parts.control)) ** 2
        super_variance = squares / n - (total / n) ** 2 - parts.explained
        result[ESTIMATE, term] = estimate[term] - adjustment / n
        result[SE_FINITE, term] = np.sqrt(finite_bound / n) if finite_bound > 0 else np.nan
        result[SE_SUPER, term] = np.sqrt(super_variance / n) if super_variance > 0 else np.nan
    return result


@vector_kernel
def _level(influence: Floats, strata: Strata) -> float:
    """The multiple of H in an influence, which is what a shift of the outcome adds to.

    H sums to 0 in every group, so removing it changes neither the estimate nor the limit of the variance
    estimator. Left in, it makes that estimator's noise grow with the outcome's mean.
    """
    level = 0.0
    for i in range(len(influence)):
        level += strata.treatment_variance[i] * strata.contrast[i] * influence[i]
    return level / len(influence)


@vector_kernel
def _arm_slopes(influence: Floats, strata: Strata, basis: Basis) -> Floats:
    """A row for each arm d: gamma_d, the regression of that arm's influence on h within groups."""
    width, n = basis.within.shape
    responses = _arm_responses(influence, strata)
    slopes = np.zeros((2, width))
    for j in range(width):
        control_product = 0.0
        treated_product = 0.0
        for i in range(n):
            control_product += basis.within[j, i] * responses[CONTROL, i]
            treated_product += basis.within[j, i] * responses[TREATED, i]
        for k in range(width):
            slopes[CONTROL, k] += basis.inverse[j, k] * (control_product / n)
            slopes[TREATED, k] += basis.inverse[j, k] * (treated_product / n)
    return slopes


@vector_kernel
def _arm_responses(influence: Floats, strata: Strata) -> Floats:
    """A row for each arm: what is regressed on h, centred in the arm and over P(this arm). 0 for the other arm."""
    n = len(influence)
    treatment_variance = strata.treatment_variance
    contrast = strata.contrast
    level = _level(influence, strata)
    responses = np.empty((2, n))
    for arm in range(2):
        sign = 2.0 * arm - 1
        mean = 0.0
        for i in range(n):
            inverse_chance = sign * contrast[i]  # Negative for a unit of the other arm.
            responses[arm, i] = inverse_chance if inverse_chance > 0 else 0.0
            mean += responses[arm, i] * treatment_variance[i] * (influence[i] - contrast[i] * level)
        mean /= n
        for i in range(n):
            responses[arm, i] *= treatment_variance[i] * (influence[i] - contrast[i] * level) - mean
    return responses


@vector_kernel
def _add_fitted(fitted: Floats, slopes: Floats, basis: Basis) -> None:
    """Add gamma_d' h to `fitted[d]`, for each arm d."""
    width, n = basis.centred.shape
    for j in range(width):
        control_slope = slopes[CONTROL, j]
        treated_slope = slopes[TREATED, j]
        for i in range(n):
            fitted[CONTROL, i] += control_slope * basis.centred[j, i]
            fitted[TREATED, i] += treated_slope * basis.centred[j, i]


@vector_kernel
def _variance_parts(residual: Floats, strata: Strata) -> _VarianceParts:
    """Sum the residuals by arm of each group, and then by arm of each merged stratum.

    A residual carries the factor P(other arm). That is divided out before groups are merged, so that the
    groups of a merged stratum are comparable even if their shares differ.
    """
    n = len(residual)
    arm_sums = np.zeros(len(strata.arms), _SUMS)
    for i in range(n):
        sums = arm_sums[np.uint64(strata.arm_of[i])]  # An unsigned index needs no check for wrapping around.
        sums.total += residual[i]
        sums.squares += residual[i] ** 2

    merged_sums = np.zeros(len(strata.merged_arms), _SUMS)
    explained = 0.0
    for entry in range(len(strata.arms)):
        arm = strata.arms[entry]
        own = arm_sums[entry]
        other = arm_sums[entry ^ 1]
        unscaled_squares = own.squares * arm.unscale**2
        sums = merged_sums[np.uint64(arm.merged_arm)]
        sums.total += own.total * arm.unscale
        sums.squares += unscaled_squares
        explained += arm.square_weight * unscaled_squares - arm.product_weight * own.total * other.total

    variances = np.zeros(2)  # For each arm, the weighted sum of the merged strata's sample variances.
    for entry in range(len(strata.merged_arms)):
        units = strata.merged_arms[entry].units
        weight = strata.merged_arms[entry].weight
        sums = merged_sums[entry]
        variances[entry & 1] += weight * (units * sums.squares - sums.total**2) / (units * (units - 1))
    return _VarianceParts(
        control=max(variances[CONTROL], 0.0) / n,
        treated=max(variances[TREATED], 0.0) / n,
        explained=(explained - variances[CONTROL] - variances[TREATED]) / n,
    )
