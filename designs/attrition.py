"""Which units can still be compared once some groups have one arm only."""

import numpy as np

from simstudy.arrays import Bools, Ints


def in_two_armed_group(treatment: Ints, groups: Ints) -> Bools:
    treated = np.bincount(groups, treatment)
    sizes = np.bincount(groups)
    return ((treated > 0) & (treated < sizes))[groups]


def comparable(treatment: Ints, groups: Ints, treats_half: bool, matched_within: Ints | None) -> Bools:
    """All but the one-armed groups that would bias the estimate if they were merged with another.

    Unless half are treated, such groups mostly hold the larger arm. Merging is then safe only with a neighbour
    that the design itself matched them close to. `matched_within` gives the strata of that matching, if any.
    """
    if treats_half:
        return np.ones(len(groups), bool)
    kept = in_two_armed_group(treatment, groups)
    if matched_within is None:
        return kept
    return (np.bincount(matched_within, kept) > 0)[matched_within]


def seems_to_treat_half(treatment: Ints, groups: Ints) -> bool:
    """Whether every group is split evenly, and the odd units fall to either arm as if by chance."""
    excess = 2 * np.bincount(groups, treatment) - np.bincount(groups)
    odd_groups = np.count_nonzero(excess)
    return bool(np.abs(excess).max() <= 1 and abs(excess.sum()) <= 3 * odd_groups**0.5)
