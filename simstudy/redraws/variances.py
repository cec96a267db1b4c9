"""The adjustment and both variances, for a pack of assignments.

This is `simstudy/inference.py`, with a lane for each assignment. docs/methods.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

import simstudy.lanes as lanes
from simstudy.arrays import Floats
from simstudy.jit import kernel, step
from simstudy.lane_arrays import multiply
from simstudy.lanes import WIDTH, Lanes
from simstudy.redraws.moments import in_own_arm
from simstudy.redraws.packed import Packed, PackedBasis
from simstudy.strata import CONTROL, TREATED


class Adjustment(NamedTuple):
    """Room for adjusting one pack. The last axis of each array is the lanes."""

    responses: Floats  # By arm and unit: what is regressed on h.
    slopes: Floats  # Of one arm.
    fitted: Floats  # By arm and unit: gamma_d' h. It stays 0 if there is no h.
    residual: Floats


class Adjusted(NamedTuple):
    shift: Lanes  # What the adjustment takes off the estimate.
    variance: Lanes  # Of the adjusted influences.


class VarianceParts(NamedTuple):
    """As in `simstudy/inference.py`."""

    control: Lanes
    treated: Lanes
    explained: Lanes


class _ByArm(NamedTuple):
    control: Lanes
    treated: Lanes


@kernel
def new_adjustment(width: int, n: int) -> Adjustment:
    return Adjustment(
        responses=np.empty((2, n, WIDTH)),
        slopes=np.empty((width, WIDTH)),
        fitted=np.zeros((2, n, WIDTH)),
        residual=np.empty((n, WIDTH)),
    )


@step
def arm_means(influence: Floats, batch: Packed, treated: Floats) -> _ByArm:
    """Of the variance of treatment times the influence, with each unit over the probability of its arm.

    The treated arm's less the control arm's is the multiple of H in the influence, called its level.
    """
    n = len(treated)
    level = lanes.spread(0.0)
    of_treated = lanes.spread(0.0)
    for i in range(n):
        weighted = batch.treatment_variance[i] * in_own_arm(treated, batch.contrast, i) * lanes.load(influence, i)
        level += weighted
        of_treated += weighted * lanes.load(treated, i)
    return _ByArm(control=(of_treated - level) / n, treated=of_treated / n)


@step
def fit_slopes(
    influence: Floats, means: _ByArm, batch: Packed, treated: Floats, basis: PackedBasis, room: Adjustment
) -> None:
    """Regress each arm's influence on h within groups, and fill in `room.fitted`."""
    level = means.treated - means.control
    centre = means.control + batch.treated_share * level  # Once the level is out, both arms have this mean.
    for i in range(len(treated)):
        contrast = in_own_arm(treated, batch.contrast, i)
        score = lanes.load(influence, i) - contrast * level
        signed_response = contrast * (batch.treatment_variance[i] * score - centre)
        if_treated = signed_response * lanes.load(treated, i)
        lanes.store(room.responses[TREATED], i, if_treated)
        lanes.store(room.responses[CONTROL], i, if_treated - signed_response)
    for arm in range(2):
        multiply(basis.to_slopes, room.responses[arm], room.slopes)
        multiply(basis.centred, room.slopes, room.fitted[arm])


@step
def adjust(influence: Floats, means: _ByArm, batch: Packed, treated: Floats, room: Adjustment) -> Adjusted:
    """Take the level and the fitted values out of the influence, and fill in `room.residual`."""
    n = len(treated)
    level = means.treated - means.control
    adjustment = lanes.spread(0.0)
    total = lanes.spread(0.0)
    squares = lanes.spread(0.0)
    for i in range(n):
        contrast = in_own_arm(treated, batch.contrast, i)
        score = lanes.load(influence, i) - contrast * level
        if_control = lanes.load(room.fitted[CONTROL], i)
        if_treated = lanes.load(room.fitted[TREATED], i)
        own = lanes.where_positive(lanes.load(treated, i), if_treated, if_control)
        lanes.store(room.residual, i, batch.treatment_variance[i] * score - own)
        shift = contrast * (if_treated - if_control)
        adjusted_score = score - shift
        adjustment += shift
        total += adjusted_score
        squares += adjusted_score * adjusted_score
    mean = total / n
    return Adjusted(shift=adjustment / n, variance=squares / n - mean * mean)


@step
def variance_parts(residual: Floats, batch: Packed, treated: Floats) -> VarianceParts:
    """Sum the residuals by arm of each group, and then by arm of each merged stratum."""
    n = len(treated)
    explained = lanes.spread(0.0)
    control_variance = lanes.spread(0.0)
    treated_variance = lanes.spread(0.0)
    for merged in range(len(batch.first_group) - 1):
        control_total = lanes.spread(0.0)
        treated_total = lanes.spread(0.0)
        control_squares = lanes.spread(0.0)
        treated_squares = lanes.spread(0.0)
        for group in range(batch.first_group[merged], batch.first_group[merged + 1]):
            control_arm = batch.arms[np.uint64(2 * group + CONTROL)]
            treated_arm = batch.arms[np.uint64(2 * group + TREATED)]
            totals, squares = _group_sums(residual, treated, batch.first_unit[group], batch.first_unit[group + 1])
            unscaled_control = squares.control * control_arm.unscale**2
            unscaled_treated = squares.treated * treated_arm.unscale**2
            control_total += totals.control * control_arm.unscale
            treated_total += totals.treated * treated_arm.unscale
            control_squares += unscaled_control
            treated_squares += unscaled_treated
            explained += control_arm.square_weight * unscaled_control + treated_arm.square_weight * unscaled_treated
            explained -= 2 * control_arm.product_weight * totals.control * totals.treated
        control_variance += _weighted_variance(batch, 2 * merged + CONTROL, control_total, control_squares)
        treated_variance += _weighted_variance(batch, 2 * merged + TREATED, treated_total, treated_squares)
    return VarianceParts(
        control=lanes.where_positive(control_variance, control_variance, 0.0) / n,
        treated=lanes.where_positive(treated_variance, treated_variance, 0.0) / n,
        explained=(explained - control_variance - treated_variance) / n,
    )


@step
def _group_sums(residual: Floats, treated: Floats, start: int, stop: int) -> tuple[_ByArm, _ByArm]:
    """Of some units' residuals, and of their squares."""
    control_total = lanes.spread(0.0)
    treated_total = lanes.spread(0.0)
    control_squares = lanes.spread(0.0)
    treated_squares = lanes.spread(0.0)
    for i in range(start, stop):
        if_treated = lanes.load(residual, i) * lanes.load(treated, i)
        if_control = lanes.load(residual, i) - if_treated
        control_total += if_control
        treated_total += if_treated
        control_squares += if_control * if_control
        treated_squares += if_treated * if_treated
    return _ByArm(control_total, treated_total), _ByArm(control_squares, treated_squares)


@step
def _weighted_variance(batch: Packed, entry: int, total: Lanes, squares: Lanes) -> Lanes:
    """The sample variance in one arm of a merged stratum, times its weight."""
    arm = batch.merged_arms[np.uint64(entry)]
    return arm.weight / (arm.units * (arm.units - 1)) * (arm.units * squares - total * total)
