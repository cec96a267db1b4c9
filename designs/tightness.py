"""How close a grouping comes to the best one."""

from typing import NamedTuple

import numpy as np

from designs.groups import Groups
from designs.matching.quality import match_quality
from simstudy.arrays import members


class Tightness(NamedTuple):
    """The match cost for each unit, and a value that no grouping can go below."""

    cost: float
    lower_bound: float


def tightness(groups: Groups, by_matrix: bool = False) -> Tightness | None:
    """None if nothing was matched. `by_matrix` says that the costs were not distances in psi."""
    if np.isnan(groups.match_cost) or not groups.labels.any():
        return None
    if np.bincount(groups.labels).max() <= 2:  # Pairs were proved optimal when they were formed.
        return Tightness(cost=groups.match_cost, lower_bound=groups.match_cost)
    if by_matrix:
        return Tightness(cost=groups.match_cost, lower_bound=0.0)
    total = 0.0
    for rows in members(groups.strata):
        if len(rows) > 1:
            total += match_quality(groups.psi[rows], groups.labels[rows]).lower_bound
    return Tightness(cost=groups.match_cost, lower_bound=min(total / len(groups.psi), groups.match_cost))
