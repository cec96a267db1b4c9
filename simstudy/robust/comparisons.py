"""Which units of a trial are compared, how its design weights them, and which were randomized independently.

A comparison set is a set of units whose arms are compared: a matched group, a stratum, or the whole trial. It is one
of `Assignment.groups`, and so may join several of the groups that treatment was drawn in. A set is large if each of
its arms can carry a mean and a variance of its own. A small set gives one comparison, and its variance comes from its
peers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstudy.arms import TWO_ARMS, by_arm
from simstudy.arrays import Bools, Floats, Ints, codes, floats, group_codes
from simstudy.assignment import Assignment
from simstudy.errors import EstimationError

SMALLEST_STRATUM = 10  # A smaller group that nobody matched is taken to have been sampled whole.


@dataclass(frozen=True, eq=False)
class Comparisons:
    """Every array has an entry for each unit. Labels run 0, 1, ... with none unused."""

    compared_in: Ints  # Its comparison set.
    large: Bools  # Whether that set is large.
    arm: Ints
    weight: Floats  # In each set, each arm's weights sum to the set's size.
    intercept: Ints  # Units with one label share an intercept in the regression.
    block: Ints  # The variance treats blocks as independent. Each lies within one intercept.
    sampled_with: Ints  # Units with one label were sampled from the superpopulation together.
    contrast: Floats  # By arm, not by unit: the weights of the difference that is estimated.

    @cached_property
    def sign(self) -> Floats:
        """The contrast's weight on each unit's arm. With two arms it is 1 if treated, and otherwise -1."""
        return self.contrast[self.arm]

    @cached_property
    def design_weight(self) -> Floats:
        return self.weight * self.sign

    @cached_property
    def dose(self) -> Floats:
        """An outcome whose contrast is 1, and that is 0 for controls. With two arms it is the treatment."""
        return (self.sign - self.contrast[0]) / (self.contrast @ self.contrast)


def form_comparisons(assignment: Assignment, importance: Floats) -> Comparisons:
    """`importance` has a column for everything that makes some units count more than others."""
    treatment = assignment.treatment
    n = len(treatment)
    units = np.arange(n)
    compared_in = group_codes(assignment.groups, n)
    drawn_in = compared_in if assignment.drawn_in is None else codes(assignment.drawn_in)
    size = np.bincount(compared_in)[compared_in]
    arms = assignment.arm_count
    arm = arms * compared_in + treatment

    shares = assignment.arm_shares
    guest = _guests(compared_in, drawn_in, assignment.fewest_with_every_arm)
    hosts = by_arm(compared_in[~guest], treatment[~guest], arms)[compared_in]
    fewest_hosts = hosts.min(axis=1)
    if fewest_hosts.min() < 1:
        raise EstimationError("A group has one arm only. Join it to another group (see simstudy.from_groups).")

    # A guest is weighted by its known probability. Its hosts make up each arm's weight to the set's size.
    guest_weight = guest / np.broadcast_to(shares, (n, arms))[units, treatment]
    hosts_in_arm = hosts[units, treatment]
    host_weight = (size - _set_totals(arm, guest_weight)) / hosts_in_arm
    weight = np.where(guest, guest_weight, host_weight)

    # A pool joins several drawn groups, none of them a guest. Each stays independent of the others.
    has_guests = _set_totals(compared_in, guest) > 0
    pooled = ~has_guests & (np.bincount(drawn_in)[drawn_in] < size)
    independent_group = codes(np.where(pooled, drawn_in, n + compared_in))

    many = size**2 < n  # Sets of this size could outnumber their own units.
    large = (fewest_hosts >= 2) & ~pooled
    small_intercept = arms * compared_in
    if _varies_within(compared_in, importance):
        # An intercept for each of many sets would then bias the estimate, at any n. So they share one.
        large &= ~many
        small_intercept = np.full(n, -1)

    # Small groups that nobody matched, such as households, entered the sample together.
    unmatched = assignment.psi is None or assignment.psi.size == 0
    sampled_whole = np.zeros(n, bool)
    if unmatched and independent_group.max() > 0:
        sampled_whole = many | pooled | (size < SMALLEST_STRATUM)

    # Adding n keeps two kinds of label apart, and adding 1 spares `codes` the sort that a negative label needs.
    return Comparisons(
        compared_in=compared_in,
        large=large,
        arm=treatment,
        weight=weight,
        intercept=codes(np.where(large, arm, small_intercept) + 1),
        block=codes(np.where(large, units, n + independent_group)),
        sampled_with=codes(np.where(sampled_whole, independent_group, n + units)),
        contrast=np.append(TWO_ARMS, np.zeros(arms - 2)),
    )


def _set_totals(labels: Ints, values: Floats | Ints | Bools) -> Floats:
    """For each unit, the sum of `values` over the units that share its label."""
    return floats(np.bincount(labels, values))[labels]


def _guests(compared_in: Ints, drawn_in: Ints, fewest: Floats) -> Bools:
    """The units of groups too short to be sure of every arm, where the other units of the set outnumber them."""
    short = np.bincount(drawn_in)[drawn_in] < fewest * (1 - 1e-9)
    outnumbered = 2 * np.bincount(compared_in, short) < np.bincount(compared_in)
    return short & outnumbered[compared_in]


def _varies_within(compared_in: Ints, values: Floats) -> bool:
    one_member = np.empty(compared_in.max() + 1, np.int64)
    one_member[compared_in] = np.arange(len(compared_in))
    gaps = np.abs(values - values[one_member[compared_in]])
    return bool(gaps.max() > 1e-9)
