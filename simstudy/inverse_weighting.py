"""Estimates for units that had their own probabilities of treatment. docs/data.md has the method."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, group_codes, matrix
from simstudy.assignment import Assignment, check_directions
from simstudy.data import Observed
from simstudy.errors import EstimationError
from simstudy.estimands import CATE
from simstudy.linalg import orthonormal
from simstudy.protocols import Estimand, Estimate
from simstudy.weighted import split_weights

EXACT_FIT = 1e-8  # A unit whose leverage is this close to 1 has no residual to speak of.


class _ArmFit(NamedTuple):
    """A weighted regression of one arm's scores. The last axis of a matrix runs over the terms."""

    coefficients: Floats  # The first row is the arm's mean score, at the covariates' mean over all units.
    on_scores: Floats  # The weights that give that mean.
    residuals: Floats  # Scaled up by what fitting took out of them, as in HC2.


def needs_weighting(assignment: Assignment) -> bool:
    """Where the units of each group share a probability, comparing the arms within groups allows for it already."""
    probability = assignment.probability
    if probability is None:
        return False
    groups = group_codes(assignment.groups, len(probability))
    of_group = np.empty(groups.max() + 1)
    of_group[groups] = probability
    return bool(np.abs(probability - of_group[groups]).max() > 1e-12)


def fit_weighted(data: Observed, assignment: Assignment, estimand: Estimand, h: Floats | None) -> Estimate:
    """Weight each unit by the inverse of its chance of its own arm, and adjust for h within each arm."""
    assert assignment.probability is not None
    assignment.check_against(data)
    n = len(data.treatment)
    x = np.ones((n, 1))
    if h is not None and h.size > 0:
        x = np.column_stack([x, orthonormal(matrix(h, "h"))])
        check_directions(2 * (x.shape[1] - 1), n, groups=1)
    arms = [data.treatment == 0, data.treatment == 1]
    planned = [1 - data.share, data.share]
    if min(map(np.count_nonzero, arms)) <= x.shape[1]:
        raise EstimationError("An arm has too few units for a variance. Use more units, or fewer covariates.")

    # Each arm's weights add up as if it had the planned share, which is what the estimand's scores assume.
    weights = 1 / np.where(arms[1], assignment.probability, 1 - assignment.probability)
    for arm, share in zip(arms, planned, strict=True):
        weights[arm] *= share * n / weights[arm].sum()
    fit = estimand.fit(data, weights)
    scores = (fit.influence / weights).T

    estimate = fit.estimate - fit.influence.mean(axis=1)
    errors = np.empty(scores.shape)
    on_scores = np.empty(n)
    predicted = np.zeros(scores.shape)  # Each unit's part in the variation from sample to sample.
    for arm, share in zip(arms, planned, strict=True):
        arm_fit = _regress(x[arm], scores[arm], weights[arm])
        estimate = estimate + share * arm_fit.coefficients[0]
        errors[arm] = share * arm_fit.on_scores[:, None] * arm_fit.residuals
        on_scores[arm] = arm_fit.on_scores
        predicted += share * x[:, 1:] @ arm_fit.coefficients[1:] / n

    caveat = assignment.caveat
    if not caveat and isinstance(split_weights(estimand, data.covariates)[0], CATE):
        caveat = "With unequal probabilities, intervals for how an effect varies cover too rarely in small trials."
    return Estimate(
        estimate=estimate,
        se_finite=_length(errors),
        se_super=np.hypot(_length(errors), np.linalg.norm(predicted, axis=0)),
        caveat=caveat,
        freedom=np.maximum(_freedom(on_scores, errors) * (1 - 2 * x.shape[1] / n), 1.0),
    )


def _freedom(on_scores: Floats, errors: Floats) -> Floats:
    """Satterthwaite's, from the weights alone or from the errors, whichever says that fewer units count."""
    from_weights = np.sum(on_scores**2) ** 2 / np.sum(on_scores**4)
    squares = errors**2
    with np.errstate(divide="ignore", invalid="ignore"):
        from_errors = 2 * len(errors) * squares.mean(axis=0) ** 2 / squares.var(axis=0)
    return np.fmin(from_weights, from_errors)


def _regress(x: Floats, scores: Floats, weights: Floats) -> _ArmFit:
    roots = np.sqrt(weights)
    to_coefficients = np.linalg.pinv(x * roots[:, None], rtol=1e-8) * roots
    coefficients = to_coefficients @ scores
    kept = 1 - np.vecdot(x, to_coefficients.T)
    residuals = (scores - x @ coefficients) / np.sqrt(np.where(kept > EXACT_FIT, kept, np.inf))[:, None]
    return _ArmFit(coefficients, on_scores=to_coefficients[0], residuals=residuals)


def _length(errors: Floats) -> Floats:
    """For each term. A variance of 0 gives no interval."""
    lengths = np.linalg.norm(errors, axis=0)
    return np.where(lengths > 0, lengths, np.nan)
