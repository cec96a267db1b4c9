"""When a search accepts a candidate, decided in float64."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.jit import step

TIE = 1e-9  # Distances this close differ only by rounding, which varies by processor. They fare alike.


class Rule(NamedTuple):
    """What a search looks for. `lead` and `order` define the penalty, as in a `Region`."""

    lead: bool
    order: float
    threshold: float  # The largest penalty that is accepted.
    budget: int  # The most candidates to draw.
    keep_best: bool  # Spend the whole budget and keep the least penalty, instead of the first that is accepted.
    tie: float = 0.0  # With `keep_best`, penalties this close count as equal, and the last of them is kept.


@step
def to_beat(threshold: float, penalty: float, rule: Rule) -> float:
    """With `keep_best`, the threshold once a candidate with this penalty has been kept."""
    return min(threshold, penalty * (1 + rule.tie) + rule.tie)


@step
def exact_penalty(sums: Floats, rule: Rule) -> float:
    """The penalty of one candidate's feature sums. `Region.penalty` is its NumPy twin."""
    if rule.lead:
        return _norm(sums[1:], rule.order) + abs(sums[0])
    return _norm(sums, rule.order)


@step
def _norm(values: Floats, order: float) -> float:
    peak = 0.0
    for value in values:
        peak = max(peak, abs(value))
    if peak == 0 or order == np.inf:
        return peak
    total = 0.0
    for value in values:
        relative = abs(value / peak)  # This keeps high powers in range.
        if order == 2:
            total += relative**2  # Much quicker than a general power.
        else:
            total += relative**order
    return peak * total ** (1 / order)
