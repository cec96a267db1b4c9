"""A quick float32 test that rejects most candidates before their exact penalty is computed.

The screen takes features in stages, WIDTH at a time. A penalty only grows as features are added, so most candidates
are rejected in the first stage. It rejects only beyond a margin that covers its rounding, and everything that passes
is decided in float64.
"""

from typing import NamedTuple

import numpy as np

import simstudy.lanes as lanes
from designs.draws.rule import Rule
from simstudy.arrays import Floats
from simstudy.jit import kernel, step
from simstudy.lanes import WIDTH, Lanes

FLOAT32_ROUNDING = 2.0**-24
NORM_ROUNDINGS = 16  # Enough to cover the arithmetic of the norms.

# The rows of `Screen.masks`.
FIRST_LANE = 0
OTHER_LANES = 1


class Screen(NamedTuple):
    """The features in float32, and a lower bound on the penalty.

    By Hoelder's inequality, a norm of any order is at least each of l1_factor L1, l2_factor L2 and L-infinity.
    """

    features: Floats  # Indexed by stage, row and lane, and divided by `mass` to keep them in range.
    mass: float  # The sum of all the features' magnitudes. Divide a threshold by it too.
    margin: float  # The most that rounding can add to the bound.
    lead: bool
    order: float
    l1_factor: float
    l2_factor: float
    masks: Floats


class Norms(NamedTuple):
    """One candidate's feature sums, over the stages so far."""

    lead: float  # The magnitude of the leading feature, if the penalty has one. The norms are of the others.
    l1: float
    l2_squared: float
    largest: float


@kernel
def build_screen(features: Floats, rule: Rule, additions: int) -> Screen:
    """`additions` is the most float32 additions that any one row's value passes through."""
    rows, width = features.shape
    mass = 1e-300
    for i in range(rows):
        row_mass = 0.0
        for j in range(width):
            row_mass += abs(features[i, j])
        mass += row_mass

    stages = (width + WIDTH - 1) // WIDTH
    staged = np.zeros((stages, rows, WIDTH), np.float32)
    for stage in range(stages):
        for i in range(rows):
            for lane in range(min(WIDTH, width - stage * WIDTH)):
                staged[stage, i, lane] = features[i, stage * WIDTH + lane] * (1 / mass)

    masks = np.zeros((2, WIDTH), np.float32)
    masks[FIRST_LANE, 0] = 1
    for lane in range(1, WIDTH):
        masks[OTHER_LANES, lane] = 1

    in_norm = max(width - 1, 1) if rule.lead else max(width, 1)
    return Screen(
        features=staged,
        mass=mass,
        # Each rounding errs by at most FLOAT32_ROUNDING of the total mass, which is now 1.
        margin=1.01 * (additions + NORM_ROUNDINGS) * FLOAT32_ROUNDING,
        lead=rule.lead,
        order=rule.order,
        l1_factor=in_norm ** (1 / rule.order - 1),
        l2_factor=in_norm ** min(1 / rule.order - 0.5, 0.0),
        masks=masks,
    )


@step
def no_norms() -> Norms:
    """Before the first stage."""
    return Norms(lead=0.0, l1=0.0, l2_squared=0.0, largest=0.0)


@step
def add_stage(screen: Screen, norms: Norms, sums: Lanes, stage: int) -> Norms:
    """The norms with one more stage's feature sums. Those that cannot tighten the bound stay 0."""
    lead, l1, l2_squared, largest = norms
    if stage == 0 and screen.lead:
        first_only = sums * lanes.load(screen.masks, FIRST_LANE)
        lead = abs(np.float64(lanes.total(first_only)))
        sums = sums * lanes.load(screen.masks, OTHER_LANES)
    l2_squared += lanes.total(sums * sums)
    if screen.order < 2:
        l1 += lanes.total(lanes.magnitude(sums))
    elif screen.order > 2:
        largest = max(largest, lanes.largest(lanes.magnitude(sums)))
    return Norms(lead=lead, l1=l1, l2_squared=l2_squared, largest=largest)


@step
def rejects(screen: Screen, norms: Norms, scaled_threshold: float) -> bool:
    """Whether the exact penalty is sure to exceed the threshold."""
    room = scaled_threshold + screen.margin - norms.lead
    by_l2 = screen.l2_factor**2 * norms.l2_squared > room * room
    by_l1 = screen.l1_factor * norms.l1 > room
    by_largest = norms.largest > room
    return by_l2 | by_l1 | by_largest  # Unlike `or`, this has no branch to mispredict.
