"""The paper's estimator and variances, carried over to more than two arms. docs/arms.md has the formulas."""

from typing import NamedTuple

import numpy as np

from simstudy.arms import by_arm
from simstudy.arrays import Floats, Ints, codes, floats, group_codes, matrix
from simstudy.assignment import Assignment, check_directions
from simstudy.data import Observed, check_one_outcome
from simstudy.errors import EstimationError
from simstudy.linalg import demean, whitener
from simstudy.protocols import Estimate


class _ArmFit(NamedTuple):
    slopes: Floats
    squared_errors: Floats  # Of the residuals, scaled up by what fitting took out of them.


def fit_arms(data: Observed, assignment: Assignment, contrasts: Floats, h: Floats | None) -> Estimate:
    """`contrasts` has a row for each term. Each arm is adjusted for `h` with its own slopes."""
    assignment.check_against(data)
    check_one_outcome(data.outcome)
    arm = data.treatment
    n = len(arm)
    arms = contrasts.shape[1]
    groups = group_codes(assignment.groups, n)
    merged = groups if assignment.merged_strata is None else codes(assignment.merged_strata)
    counts = by_arm(groups, arm, arms)
    if counts.min() < 1 or by_arm(merged, arm, arms).min() < 2:
        raise EstimationError("The large-sample variance needs 2 units of each arm in each merged group. Use Robust.")
    size = counts.sum(axis=1)[groups]
    weights = size / counts[groups, arm]
    covariates: Floats = np.empty((n, 0))
    within = covariates
    if h is not None and h.size:
        within = demean(matrix(h, "h"), groups)
        transform, _ = whitener(within.T @ within / n)
        covariates = matrix(h, "h") @ transform
        within = within @ transform
        check_directions(arms * within.shape[1], n, len(counts))

    outcome = floats(data.outcome)
    slopes = np.empty((arms, within.shape[1]))
    squared_errors = np.empty(n)
    for number in range(arms):
        own = arm == number
        slopes[number], squared_errors[own] = _regress(outcome[own], covariates[own], merged[own], weights[own])
    adjusted = outcome - outcome.mean() - np.vecdot(within, slopes[arm])
    spread = np.sqrt(np.bincount(arm, weights * squared_errors) / n)

    estimate = np.empty(len(contrasts))
    finite = np.empty(len(contrasts))
    superpopulation = np.empty(len(contrasts))
    for term, contrast in enumerate(contrasts):
        signed = contrast[arm] * weights
        estimate[term] = signed @ adjusted / n
        noise = signed**2 * squared_errors
        # However the arms' errors are correlated, the units' effects vary by at least this much.
        reach = np.abs(contrast) * spread
        finite[term] = noise.mean() - max(0, 2 * reach.max() - reach.sum()) ** 2
        by_group = np.bincount(groups, signed * adjusted)[groups] / size
        predicted = (within @ (contrast @ slopes)) ** 2
        superpopulation[term] = np.mean(noise * (1 - 1 / size) + predicted + (by_group - estimate[term]) ** 2)
    return Estimate(estimate, _error(finite / n), _error(superpopulation / n), assignment.caveat)


def _regress(outcome: Floats, covariates: Floats, merged: Ints, weights: Floats) -> _ArmFit:
    """For the units of one arm, with an intercept for each merged group."""
    count = np.bincount(merged)[merged]
    roots = np.sqrt(weights * count / (count - 1))
    centred = demean(np.column_stack([outcome, covariates]), merged)
    slopes, _, rank, _ = np.linalg.lstsq(centred[:, 1:] * roots[:, None], centred[:, 0] * roots, rcond=1e-8)
    freedom = len(outcome) - (merged.max() + 1)
    if freedom <= rank:
        raise EstimationError("An arm has too few units for a variance. Use more units, or fewer covariates.")
    residuals = centred[:, 0] - centred[:, 1:] @ slopes
    return _ArmFit(slopes, residuals**2 * count / (count - 1) * freedom / (freedom - rank))


def _error(variances: Floats) -> Floats:
    return np.sqrt(np.where(variances > 0, variances, np.nan))
