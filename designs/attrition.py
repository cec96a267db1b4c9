"""Which units can still be compared once some groups lack an arm."""

import numpy as np

from simstudy.arms import by_arm
from simstudy.arrays import Bools, Ints


def in_complete_group(treatment: Ints, groups: Ints) -> Bools:
    """Whether each unit's group has every arm."""
    return (by_arm(groups, treatment, max(treatment.max() + 1, 2)).min(axis=1) > 0)[groups]


def comparable(treatment: Ints, groups: Ints, is_even: bool, matched_within: Ints | None) -> Bools:
    """All but the groups that lack an arm and would bias the estimate if merged with another.

    Unless the arms have equal shares, such groups mostly hold the largest arm. Merging is then safe only with a
    neighbour that the design itself matched them close to. `matched_within` gives the strata of that matching, if any.
    """
    if is_even:
        return np.ones(len(groups), bool)
    kept = in_complete_group(treatment, groups)
    if matched_within is None:
        return kept
    return (np.bincount(matched_within, kept) > 0)[matched_within]


def seems_even(treatment: Ints, groups: Ints) -> bool:
    """Whether every group is split evenly, and the odd units fall to the arms as if by chance."""
    counts = by_arm(groups, treatment, max(treatment.max() + 1, 2))
    excess = np.ptp(counts, axis=1)
    return bool(excess.max() <= 1 and np.ptp(counts.sum(axis=0)) <= 3 * np.count_nonzero(excess) ** 0.5)
