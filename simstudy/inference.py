"""The optimal adjustment and both variances, from each unit's influence on an estimate.

The formulas are those of the paper's sections "Restoring Normality" and "Variance Bounds and Inference
Methods", with each group's own treated share in place of p. docs/methods.md gives them in full.
"""

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import vector_kernel

# Rows of the table of units: p_i (1 - p_i), H_i, and the weight that makes an arm count as if its share were p.
SPREAD, CONTRAST, WEIGHT = range(3)
# Columns of the table of arms, which has a row for each arm of each group.
COUNT, UNSCALE, OWN, CROSS = range(4)


@vector_kernel
def tabulate(treatment: Ints, groups: Ints, merged: Ints, share: float) -> tuple[Floats, Ints, Floats, Ints, Floats]:
    """What the variances need to know about an assignment, whatever its outcomes.

    Returns the table of units; each unit's row in the table of arms; that table; each row's arm of a merged
    stratum (-1 if a group spans several); and for those, their counts and their weights in the variance.
    """
    n, count = len(treatment), groups.max() + 1
    arm_of, pool_of = np.empty(n, np.int64), np.full(2 * count, -2)
    arms, pools = np.zeros((2 * count, 4)), np.zeros((2 * merged.max() + 2, 2))
    for i in range(n):
        arm_of[i] = 2 * groups[i] + treatment[i]
        arms[arm_of[i], COUNT] += 1
        known = pool_of[2 * groups[i]]
        pool_of[2 * groups[i]] = 2 * merged[i] if known == -2 or known == 2 * merged[i] else -1
    by_arm = np.empty((2 * count, 3))
    for row in range(2 * count):
        arm, own, other = row & 1, arms[row, COUNT], arms[row ^ 1, COUNT]
        size = own + other
        inverse, odds = size / own, other / own  # 1 / P(this arm), and the odds against it
        by_arm[row, SPREAD], by_arm[row, CONTRAST] = odds / inverse**2, (2 * arm - 1) * inverse
        by_arm[row, WEIGHT] = (share if arm else 1 - share) * inverse
        arms[row, UNSCALE], arms[row, OWN], arms[row, CROSS] = (
            size / other,
            odds * inverse,
            1 / (size * by_arm[row, SPREAD] ** 2),
        )
        if pool_of[row - arm] >= 0:
            pool_of[row] = pool_of[row - arm] + arm
            pools[pool_of[row], 0] += own
            pools[pool_of[row], 1] += size * odds
    units = np.empty((3, n))
    for i in range(n):
        for column in range(3):
            units[column, i] = by_arm[arm_of[i], column]
    return units, arm_of, arms, pool_of, pools


@vector_kernel
def adjust_and_bound(
    estimate: Floats,
    influence: Floats,
    pilot: Floats,
    units: Floats,
    arm_of: Ints,
    arms: Floats,
    pool_of: Ints,
    pools: Floats,
    centred: Floats,
    within: Floats,
    inverse: Floats,
) -> Floats:
    """Rows: the adjusted estimate, and its finite-population and superpopulation standard errors.

    `influence` has a row for each term. `pilot` is the influence that the coefficients are fitted to.
    A standard error is NaN, never 0, where the variance estimate is not positive.
    """
    terms, n = influence.shape
    result, residual = np.empty((3, terms)), np.empty(n)
    spread, contrast = units[SPREAD], units[CONTRAST]
    for term in range(terms):
        level = _level(influence[term], spread, contrast)
        fitted = np.zeros((2, n))  # gamma_d' h for each arm d
        if len(inverse) > 0:
            _fit_arms(pilot[term], spread, contrast, centred, within, inverse, fitted)
        correction = total = squares = 0.0
        for i in range(n):
            score, control, treated = influence[term, i] - contrast[i] * level, fitted[0, i], fitted[1, i]
            residual[i] = spread[i] * score - (treated if contrast[i] > 0 else control)
            shift = contrast[i] * (treated - control)
            correction += shift
            total += score - shift
            squares += (score - shift) ** 2
        control_variance, treated_variance, explained = _strata_terms(residual, arm_of, arms, pool_of, pools)
        bound = (np.sqrt(treated_variance) + np.sqrt(control_variance)) ** 2
        variance = squares / n - (total / n) ** 2 - explained
        result[0, term] = estimate[term] - correction / n
        result[1, term] = np.sqrt(bound / n) if bound > 0 else np.nan
        result[2, term] = np.sqrt(variance / n) if variance > 0 else np.nan
    return result


@vector_kernel
def _level(influence: Floats, spread: Floats, contrast: Floats) -> float:
    """The multiple of H in an influence, which is what a shift of the outcome adds to.

    H sums to 0 in every group, so removing it changes neither the estimate nor the limit of the variance
    estimator. Left in, it makes that estimator's noise grow with the outcome's mean.
    """
    level = 0.0
    for i in range(len(influence)):
        level += spread[i] * contrast[i] * influence[i]
    return level / len(influence)


@vector_kernel
def _fit_arms(
    influence: Floats,
    spread: Floats,
    contrast: Floats,
    centred: Floats,
    within: Floats,
    inverse: Floats,
    fitted: Floats,
) -> None:
    """Add gamma_d' h to fitted[d], where gamma_d regresses arm d's influence on h within groups."""
    width, n = within.shape
    level, target = _level(influence, spread, contrast), np.empty((2, n))
    for arm in range(2):
        sign, mean = 2.0 * arm - 1, 0.0
        for i in range(n):
            target[arm, i] = sign * contrast[i] if sign * contrast[i] > 0 else 0.0  # 1 / P(this arm)
            mean += target[arm, i] * spread[i] * (influence[i] - contrast[i] * level)
        mean /= n
        for i in range(n):
            target[arm, i] *= spread[i] * (influence[i] - contrast[i] * level) - mean
    gamma = np.zeros((2, width))
    for j in range(width):
        control = treated = 0.0
        for i in range(n):
            control += within[j, i] * target[0, i]
            treated += within[j, i] * target[1, i]
        for m in range(width):
            gamma[0, m] += inverse[j, m] * (control / n)
            gamma[1, m] += inverse[j, m] * (treated / n)
    for j in range(width):
        control, treated = gamma[0, j], gamma[1, j]
        for i in range(n):
            fitted[0, i] += control * centred[j, i]
            fitted[1, i] += treated * centred[j, i]


@vector_kernel
def _strata_terms(
    residual: Floats, arm_of: Ints, arms: Floats, pool_of: Ints, pools: Floats
) -> tuple[float, float, float]:
    """The paper's sigma_0^2, sigma_1^2 and v_1 + v_0 - 2 v_10, each over var(D).

    A residual carries the factor P(other arm). That is divided out before groups are pooled, so that the
    groups of a merged stratum are comparable even if their shares differ.
    """
    sums, pooled = np.zeros((len(arms), 2)), np.zeros((len(pools), 2))
    for i in range(len(residual)):
        own = np.uint64(arm_of[i])
        sums[own, 0] += residual[i]
        sums[own, 1] += residual[i] ** 2
    explained = 0.0
    for row in range(len(arms)):
        pool, squares = np.uint64(pool_of[row]), sums[row, 1] * arms[row, UNSCALE] ** 2
        pooled[pool, 0] += sums[row, 0] * arms[row, UNSCALE]
        pooled[pool, 1] += squares
        explained += arms[row, OWN] * squares - arms[row, CROSS] * sums[row, 0] * sums[row ^ 1, 0]
    variances = np.zeros(2)
    for index in range(len(pools)):
        count, weight = pools[index, 0], pools[index, 1]
        variances[index & 1] += weight * (count * pooled[index, 1] - pooled[index, 0] ** 2) / (count * (count - 1))
    n = len(residual)
    return max(variances[0], 0.0) / n, max(variances[1], 0.0) / n, (explained - variances[0] - variances[1]) / n
