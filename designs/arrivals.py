"""Kernels for the designs that assign units one at a time, in the order of their rows."""

import numpy as np

from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel


@kernel
def lean_to_balance(levels: Ints, bias: float, uniforms: Floats) -> Ints:
    """Give each unit, with probability `bias`, the arm that leaves the smaller sum of squared imbalances.

    `levels` has a row for each unit and a column for each factor, and no two factors share a level's number. A level's
    imbalance is its treated units less its controls.
    """
    imbalances = np.zeros(levels.max() + 1, np.int64)
    treatment = np.empty(len(levels), np.int64)
    for unit in range(len(levels)):
        lean = 0
        for level in levels[unit]:
            lean += imbalances[level]
        chance = 0.5
        if lean < 0:
            chance = bias
        elif lean > 0:
            chance = 1 - bias
        treatment[unit] = uniforms[unit] < chance
        for level in levels[unit]:
            imbalances[level] += 2 * treatment[unit] - 1
    return treatment
