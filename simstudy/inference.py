"""The optimal adjustment and both variances, for one term, from each unit's influence on it.

The formulas are those of the paper's sections "Restoring Normality" and "Variance Bounds and Inference
Methods", with each group's own treated share in place of p. docs/methods.md gives them in full.
"""

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import vector_kernel


@vector_kernel
def adjust_and_bound(
    estimate: Floats,
    influence: Floats,
    pilot: Floats,
    treatment: Ints,
    groups: Ints,
    merged: Ints,
    shares: Floats,
    centred: Floats,
    within: Floats,
    inverse: Floats,
) -> Floats:
    """Rows: the adjusted estimate, and its finite-population and superpopulation standard errors.

    `influence` has a row for each term. `pilot` is the influence that the coefficients are fitted to.
    A standard error is NaN, never 0, where the variance estimate is not positive.
    """
    terms, n = influence.shape
    result = np.empty((3, terms))
    contrast, spread, scale = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        spread[i] = shares[i] * (1 - shares[i])
        scale[i] = 1 / np.sqrt(spread[i])
        contrast[i] = (treatment[i] - shares[i]) * scale[i] ** 2
    for term in range(terms):
        score = _without_level(influence[term], contrast, spread)
        fitted = np.zeros((2, n))  # gamma_d' h for each arm d
        if len(inverse) > 0:
            _fit_arms(_without_level(pilot[term], contrast, spread), contrast, spread, centred, within, inverse, fitted)
        residual = np.empty(n)
        correction = mean = squares = 0.0
        for i in range(n):
            own = fitted[1, i] if treatment[i] else fitted[0, i]
            residual[i] = (spread[i] * score[i] - own) * scale[i]
            shift = contrast[i] * (fitted[1, i] - fitted[0, i])
            correction += shift
            mean += score[i] - shift
            squares += (score[i] - shift) ** 2
        control_variance, treated_variance, same_arm = _within_arms(residual, treatment, merged)
        result[0, term] = estimate[term] - correction / n
        bound = (np.sqrt(treated_variance) + np.sqrt(control_variance)) ** 2
        explained = same_arm - 2 * _across_arms(residual, treatment, groups, spread)
        variance = squares / n - (mean / n) ** 2 - explained
        result[1, term] = np.sqrt(bound / n) if bound > 0 else np.nan
        result[2, term] = np.sqrt(variance / n) if variance > 0 else np.nan
    return result


@vector_kernel
def _without_level(influence: Floats, contrast: Floats, spread: Floats) -> Floats:
    """Remove the multiple of H that a shift of the outcome would add.

    H sums to 0 in every group, so this changes neither the estimate nor the limit of the variance
    estimator. Without it, that estimator's noise grows with the outcome's mean.
    """
    n = len(influence)
    level = 0.0
    for i in range(n):
        level += spread[i] * contrast[i] * influence[i]
    result = np.empty(n)
    for i in range(n):
        result[i] = influence[i] - contrast[i] * (level / n)
    return result


@vector_kernel
def _fit_arms(
    score: Floats, contrast: Floats, spread: Floats, centred: Floats, within: Floats, inverse: Floats, fitted: Floats
) -> None:
    """Add gamma_d' h to fitted[d], where gamma_d regresses arm d's influence on h within groups."""
    width, n = within.shape
    target = np.empty((2, n))
    for arm in range(2):
        sign = 2.0 * arm - 1
        mean = 0.0
        for i in range(n):
            target[arm, i] = sign * contrast[i] if sign * contrast[i] > 0 else 0.0  # 1 / P(this arm)
            mean += target[arm, i] * spread[i] * score[i]
        for i in range(n):
            target[arm, i] *= spread[i] * score[i] - mean / n
    gamma = np.zeros((2, width))
    for j in range(width):
        control = treated = 0.0
        for i in range(n):
            control += within[j, i] * target[0, i]
            treated += within[j, i] * target[1, i]
        for m in range(width):
            gamma[0, m] += inverse[j, m] * (control / n)
            gamma[1, m] += inverse[j, m] * (treated / n)
    for arm in range(2):
        for j in range(width):
            slope = gamma[arm, j]
            for i in range(n):
                fitted[arm, i] += slope * centred[j, i]


@vector_kernel
def _within_arms(residual: Floats, treatment: Ints, merged: Ints) -> tuple[float, float, float]:
    """The paper's sigma_0^2, sigma_1^2 and v_0 + v_1, from each arm of each merged stratum."""
    n = len(residual)
    moments = np.zeros((merged.max() + 1, 2, 3))
    for i in range(n):
        moments[merged[i], treatment[i], 0] += 1
        moments[merged[i], treatment[i], 1] += residual[i]
        moments[merged[i], treatment[i], 2] += residual[i] ** 2
    variances = np.zeros(2)
    products = 0.0
    for stratum in range(len(moments)):
        size = moments[stratum, 0, 0] + moments[stratum, 1, 0]
        for arm in range(2):
            count, total, squares = (moments[stratum, arm, 0], moments[stratum, arm, 1], moments[stratum, arm, 2])
            weight = size / (count * (count - 1))
            variances[arm] += weight * (count * squares - total**2)
            products += weight * (total**2 - squares)
    return max(variances[0], 0.0) / n, max(variances[1], 0.0) / n, products / n


@vector_kernel
def _across_arms(residual: Floats, treatment: Ints, groups: Ints, spread: Floats) -> float:
    """The paper's v_10, from the original groups. Its k / (l (k - l)) is 1 / (k p (1 - p))."""
    totals = np.zeros((groups.max() + 1, 3))
    for i in range(len(residual)):
        totals[groups[i], treatment[i]] += residual[i]
        totals[groups[i], 2] += spread[i]
    products = 0.0
    for group in range(len(totals)):
        products += totals[group, 0] * totals[group, 1] / totals[group, 2]
    return products / len(residual)
