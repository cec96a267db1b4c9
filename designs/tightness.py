"""How close a grouping comes to the best one."""

from typing import NamedTuple

import numpy as np

from designs.grouping import Groups
from designs.matching.groups import match_quality
from simstudy.arrays import members


class Tightness(NamedTuple):
    """The match cost for each unit, and a value that no grouping can go below."""

    cost: float
    lower_bound: float


def tightness(groups: Groups) -> Tightness | None:
    """None if nothing was matched."""
    if not groups.psi.shape[1] or not groups.labels.any():
        return None
    if np.bincount(groups.labels).max() <= 2:  # Pairs were proved optimal when they were formed.
        return Tightness(cost=groups.match_cost, lower_bound=groups.match_cost)
    total = 0.0
    for rows in members(groups.strata):
        if len(rows) > 1:
            total += match_quality(groups.psi[rows], groups.labels[rows]).lower_bound
    return Tightness(cost=groups.match_cost, lower_bound=min(total / len(groups.psi), groups.match_cost))
