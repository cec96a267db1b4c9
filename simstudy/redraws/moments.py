"""The unadjusted estimate and the units' influences, for a pack of assignments.

This is `_fit` of `simstudy/estimands.py`, with a lane for each assignment.
"""

from typing import NamedTuple

import numpy as np

import simstudy.lanes as lanes
from simstudy.arrays import Floats
from simstudy.jit import kernel, step
from simstudy.lanes import WIDTH, Lanes
from simstudy.linear_moments import SINGULAR, gauss_jordan
from simstudy.redraws.packed import Packed
from simstudy.strata import CONTROL, TREATED


class Problem(NamedTuple):
    """An estimand in one sample. The units are sorted as in `Packed`."""

    x: Floats  # As in `Regressors`.
    contrasts: Floats
    outcome: Floats  # By unit and arm. A kernel reads only the arm that an assignment reveals.
    takeup: Floats  # Likewise. It is empty for the ATE and the CATE.
    centre: bool


class Moments(NamedTuple):
    """The moment conditions of one pack. The last axis of each array but `system` is the lanes."""

    response: Floats  # For each unit, H times its outcome.
    dose: Floats
    residual: Floats  # The response less the dose times the fitted effect.
    means: Floats  # The mean of dose X X', with that of response X as a last column.
    mean_dose: Floats  # Of its magnitude.
    theta: Floats  # NaN where the conditions are singular.
    inverse: Floats  # Of the mean of dose X X'.
    loading: Floats  # A term's weights on the conditions.
    system: Floats  # For solving one lane.


@kernel
def new_moments(size: int, n: int) -> Moments:
    return Moments(
        response=np.empty((n, WIDTH)),
        dose=np.empty((n, WIDTH)),
        residual=np.empty((n, WIDTH)),
        means=np.empty((size, size + 1, WIDTH)),
        mean_dose=np.empty(WIDTH),
        theta=np.empty((size, WIDTH)),
        inverse=np.empty((size, size, WIDTH)),
        loading=np.empty((size, WIDTH)),
        system=np.empty((size, 2 * size + 1)),
    )


@step
def in_own_arm(treated: Floats, by_arm: Floats, i: int) -> Lanes:
    """Unit i's value in the arm that each assignment puts it in."""
    return lanes.where_positive(lanes.load(treated, i), by_arm[i, TREATED], by_arm[i, CONTROL])


@kernel
def solve(problem: Problem, batch: Packed, treated: Floats, moments: Moments) -> None:
    """Fill in `moments` for the pack `treated`."""
    _reveal(problem, batch, treated, moments)
    _average(problem.x, moments)
    for lane in range(WIDTH):
        _solve_lane(moments, lane)
    _subtract_effect(problem.x, moments)


@step
def _reveal(problem: Problem, batch: Packed, treated: Floats, moments: Moments) -> None:
    n = len(treated)
    level = lanes.spread(0.0)
    if problem.centre:
        for i in range(n):
            level += in_own_arm(treated, problem.outcome, i)
        level /= n

    total_dose = lanes.spread(0.0)
    for i in range(n):
        contrast = in_own_arm(treated, batch.contrast, i)
        lanes.store(moments.response, i, contrast * (in_own_arm(treated, problem.outcome, i) - level))
        if len(problem.takeup) > 0:
            dose = contrast * in_own_arm(treated, problem.takeup, i)
        else:
            dose = in_own_arm(treated, batch.weight, i)
        lanes.store(moments.dose, i, dose)
        total_dose += lanes.magnitude(dose)
    lanes.store(moments.mean_dose, 0, total_dose / n)


@step
def _average(x: Floats, moments: Moments) -> None:
    size, n = x.shape
    for row in range(size):
        for column in range(row + 1):
            with_dose = lanes.spread(0.0)
            with_response = lanes.spread(0.0)
            for i in range(n):
                product = x[row, i] * x[column, i]
                with_dose += product * lanes.load(moments.dose, i)
                with_response += product * lanes.load(moments.response, i)
            lanes.store(moments.means[row], column, with_dose / n)
            lanes.store(moments.means[column], row, with_dose / n)
            if column == 0:  # The first regressor is 1.
                lanes.store(moments.means[row], size, with_response / n)


@kernel
def _solve_lane(moments: Moments, lane: int) -> None:
    system = moments.system
    size = len(system)
    for row in range(size):
        for column in range(size):
            system[row, column] = moments.means[row, column, lane]
            system[row, size + column] = row == column
        system[row, -1] = moments.means[row, size, lane]
    solved = gauss_jordan(system, SINGULAR * moments.mean_dose[lane])
    for row in range(size):
        moments.theta[row, lane] = system[row, -1] if solved else np.nan
        for column in range(size):
            moments.inverse[row, column, lane] = system[row, size + column]


@step
def _subtract_effect(x: Floats, moments: Moments) -> None:
    for i in range(x.shape[1]):
        effect = _combination(x, moments.theta, i)
        residual = lanes.load(moments.response, i) - lanes.load(moments.dose, i) * effect
        lanes.store(moments.residual, i, residual)


@step
def _combination(x: Floats, coefficients: Floats, i: int) -> Lanes:
    """Unit i's regressors times the coefficients. The first regressor is 1."""
    total = lanes.load(coefficients, 0)
    for j in range(1, len(x)):
        total += x[j, i] * lanes.load(coefficients, j)
    return total


@step
def term_estimate(problem: Problem, moments: Moments, term: int) -> Lanes:
    estimate = lanes.spread(0.0)
    for j in range(len(problem.x)):
        estimate += problem.contrasts[term, j] * lanes.load(moments.theta, j)
    return estimate


@step
def term_influence(problem: Problem, moments: Moments, term: int, moment: Floats, influence: Floats) -> None:
    """Write each unit's influence on a term. `moment` is the residual, or the response for the influence at 0."""
    size, n = problem.x.shape
    for j in range(size):
        loading = lanes.spread(0.0)
        for k in range(size):
            loading += problem.contrasts[term, k] * lanes.load(moments.inverse[k], j)
        lanes.store(moments.loading, j, loading)
    for i in range(n):
        lanes.store(influence, i, _combination(problem.x, moments.loading, i) * lanes.load(moment, i))
