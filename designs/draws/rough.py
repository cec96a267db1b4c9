"""A first look at a candidate's leading features in int16, which needs half as many look-ups as the screen.

Where 4 features reject most candidates, they share one 64-bit word, and are looked up 8 pairs at a time. Otherwise
16 features fill the lanes that hold 8 in float32.

The features are scaled and rounded to whole numbers. Their signed sums are then off by at most the sum of the rounding
errors' lengths. A sum that overflows wraps around to one of no greater magnitude, so it can only let a candidate pass.
"""

from typing import NamedTuple

import numpy as np

from designs.draws.rule import Rule
from designs.draws.sign_tables import IN_A_WORD, tabulate_bytes, tabulate_nibbles
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step
from simstudy.lanes import INT16_WIDTH, WIDTH

STANDARD_DEVIATION = 8000.0  # Of the most variable sum, once scaled. So sums seldom wrap, and no one pair's row does.
MOST_PAIRS = 4096  # With more, the rounding errors add up to so much that too many candidates pass.
SELECTIVE = 0.4  # A squared threshold below this share of the first features' variance rejects four in five.
CARRIES = 16.0  # The sums in one word carry into each other, by at most 9 each with MOST_PAIRS.
SLACK = 1.0001  # Covers the float32 arithmetic of the squared length.


class Rough(NamedTuple):
    """At most one kind of table is filled."""

    by_bytes: Ints
    by_nibbles: Ints
    scale: float
    margin: float  # In the scaled units.


@kernel
def build_rough(features: Floats, rule: Rule, words: int) -> Rough:
    """It serves penalties of order 2 or less, which are at least the Euclidean length of any of their features."""
    pairs, width = features.shape
    variances = np.zeros(INT16_WIDTH)
    for pair in range(pairs):
        for j in range(min(width, INT16_WIDTH)):
            variances[j] += features[pair, j] ** 2
    selective = rule.threshold**2 < SELECTIVE * variances[:IN_A_WORD].sum()
    no_bytes = np.empty(0, np.int64)
    no_nibbles = np.empty(0, np.int16)
    if rule.order > 2 or pairs > MOST_PAIRS or (width <= WIDTH and not selective):
        return Rough(by_bytes=no_bytes, by_nibbles=no_nibbles, scale=0.0, margin=0.0)

    used = IN_A_WORD if selective else INT16_WIDTH
    scale = STANDARD_DEVIATION / max(np.sqrt(variances[:used].max()), 1e-300)
    rounded = np.zeros((1, pairs, INT16_WIDTH), np.int16)
    margin = CARRIES
    for pair in range(pairs):
        squared_error = 0.0
        for j in range(min(width, used)):
            scaled = features[pair, j] * scale
            whole = np.rint(scaled)
            rounded[0, pair, j] = whole
            squared_error += (scaled - whole) ** 2
        margin += np.sqrt(squared_error)
    if selective:
        return Rough(by_bytes=tabulate_bytes(rounded[0], words), by_nibbles=no_nibbles, scale=scale, margin=margin)
    return Rough(by_bytes=no_bytes, by_nibbles=tabulate_nibbles(rounded, words), scale=scale, margin=margin)


@step
def squared_limit(rough: Rough, threshold: float) -> float:
    """A candidate whose int16 sums have a greater squared length is sure to exceed the threshold."""
    return SLACK * (threshold * rough.scale + rough.margin) ** 2
