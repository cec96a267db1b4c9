"""The penalty |f[0]| + ||f[1:]||_order (or the norm alone), exactly and as a single-precision screen.

The screen takes features WIDTH at a time. A penalty only grows as features are added, so most candidates
are rejected on the first few. It rejects only beyond a margin that covers its rounding, and everything
that passes is decided in float64.
"""

from typing import NamedTuple

import numpy as np

from designs.draws import lanes
from designs.draws.lanes import WIDTH, Lanes
from simstudy.arrays import Floats
from simstudy.jit import kernel, step


class Screen(NamedTuple):
    """By Hoelder's inequality the norm is at least each of l1_factor L1, l2_factor L2 and L-infinity."""

    lead: bool
    order: float
    l1_factor: float
    l2_factor: float
    margin: float


Partial = tuple[float, float, float, float]  # |f[0]|, and the L1, squared L2 and largest of the others


@kernel
def prepare(features: Floats, lead: bool, order: float, additions: int) -> tuple[Floats, Screen, float]:
    """Features as (stage, row, lane) in float32, in units that keep them in range; the screen; that unit.

    `additions` is the most float32 additions that any one row's value passes through.
    """
    rows, width = features.shape
    mass = 1e-300
    for i in range(rows):
        row_mass = 0.0
        for j in range(width):
            row_mass += abs(features[i, j])
        mass += row_mass
    staged = np.zeros(((width + WIDTH - 1) // WIDTH, rows, WIDTH), np.float32)
    for stage in range(len(staged)):
        for i in range(rows):
            for lane in range(min(WIDTH, width - stage * WIDTH)):
                staged[stage, i, lane] = features[i, stage * WIDTH + lane] * (1 / mass)
    count = max(width - lead, 1)
    # Each rounding errs by at most 2^-24 of the total mass, which is now 1; 16 more cover the norms.
    margin = 1.01 * (additions + 16) * 2.0**-24
    return (staged, Screen(lead, order, count ** (1 / order - 1), count ** min(1 / order - 0.5, 0.0), margin), mass)


@step
def include(screen: Screen, partial: Partial, sums: Lanes, masks: Floats, first: bool) -> Partial:
    """Add one stage's feature sums. The rows of `masks` pick lane 0 and the other lanes."""
    head, l1, l2, peak = partial
    if first and screen.lead:
        head = abs(np.float64(lanes.total(lanes.multiply(sums, lanes.load(masks, 0)))))
        sums = lanes.multiply(sums, lanes.load(masks, 1))
    l2 += lanes.total(lanes.multiply(sums, sums))
    if screen.order < 2:
        l1 += lanes.total(lanes.magnitude(sums))
    elif screen.order > 2:
        peak = max(peak, lanes.largest(lanes.magnitude(sums)))
    return head, l1, l2, peak


@step
def rejects(screen: Screen, partial: Partial, threshold: float) -> bool:
    head, l1, l2, peak = partial
    room = threshold + screen.margin - head
    return (screen.l2_factor**2 * l2 > room * room) | (screen.l1_factor * l1 > room) | (peak > room)


@kernel
def lane_masks() -> Floats:
    masks = np.zeros((2, WIDTH), np.float32)
    for lane in range(WIDTH):
        masks[min(lane, 1), lane] = 1
    return masks


@step
def exact_penalty(sums: Floats, lead: bool, order: float) -> float:
    peak = total = 0.0
    for j in range(lead, len(sums)):
        peak = max(peak, abs(sums[j]))
    if peak > 0 and order != np.inf:
        for j in range(lead, len(sums)):
            total += (sums[j] / peak) ** 2 if order == 2 else abs(sums[j] / peak) ** order
        peak *= total ** (1 / order)
    return peak + abs(sums[0]) * lead
