"""Which units of a trial are compared, how its design weights them, and which were randomized independently.

A comparison set is a set of units whose arms are compared: a matched group, a stratum, or the whole trial. It is one
of `Assignment.groups`, and so may join several of the groups that treatment was drawn in. A set is large if each of
its arms can carry a mean and a variance of its own. A small set gives one comparison, and its variance comes from its
peers.
"""

from dataclasses import dataclass

import numpy as np

from simstudy.arrays import Bools, Floats, Ints, codes, floats, group_codes
from simstudy.assignment import Assignment
from simstudy.errors import EstimationError

SMALLEST_STRATUM = 10  # A smaller group that nobody matched is taken to have been sampled whole.


@dataclass(frozen=True, eq=False)
class Comparisons:
    """Every array has an entry for each unit. Labels run 0, 1, ... with none unused."""

    compared_in: Ints  # Its comparison set.
    large: Bools  # Whether that set is large.
    design_weight: Floats  # Signed. In each set the treated sum to its size, and the controls to minus that.
    intercept: Ints  # Units with one label share an intercept in the regression.
    block: Ints  # The variance treats blocks as independent. Each lies within one intercept.
    sampled_with: Ints  # Units with one label were sampled from the superpopulation together.


def form_comparisons(assignment: Assignment, importance: Floats) -> Comparisons:
    """`importance` has a column for everything that makes some units count more than others."""
    treatment = assignment.treatment
    n = len(treatment)
    compared_in = group_codes(assignment.groups, n)
    drawn_in = compared_in if assignment.drawn_in is None else codes(assignment.drawn_in)
    size = np.bincount(compared_in)[compared_in]
    arm = 2 * compared_in + treatment

    guest = _guests(compared_in, drawn_in, assignment.share)
    treated_hosts = _set_totals(compared_in, treatment * ~guest)
    control_hosts = _set_totals(compared_in, (1 - treatment) * ~guest)
    fewest_hosts = np.minimum(treated_hosts, control_hosts)
    if fewest_hosts.min() < 1:
        raise EstimationError("A group has one arm only. Join it to another group (see simstudy.from_groups).")

    # A guest is weighted by its known probability. Its hosts make up each arm's weight to the set's size.
    guest_weight = guest / np.where(treatment, assignment.share, 1 - assignment.share)
    hosts_in_arm = np.where(treatment, treated_hosts, control_hosts)
    host_weight = (size - _set_totals(arm, guest_weight)) / hosts_in_arm
    weight = np.where(guest, guest_weight, host_weight)

    # A pool joins several drawn groups, none of them a guest. Each stays independent of the others.
    has_guests = _set_totals(compared_in, guest) > 0
    pooled = ~has_guests & (np.bincount(drawn_in)[drawn_in] < size)
    independent_group = codes(np.where(pooled, drawn_in, n + compared_in))

    many = size**2 < n  # Sets of this size could outnumber their own units.
    large = (fewest_hosts >= 2) & ~pooled
    small_intercept = 2 * compared_in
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
    units = np.arange(n)
    return Comparisons(
        compared_in=compared_in,
        large=large,
        design_weight=weight * (2 * treatment - 1),
        intercept=codes(np.where(large, arm, small_intercept) + 1),
        block=codes(np.where(large, units, n + independent_group)),
        sampled_with=codes(np.where(sampled_whole, independent_group, n + units)),
    )


def _set_totals(labels: Ints, values: Floats | Ints | Bools) -> Floats:
    """For each unit, the sum of `values` over the units that share its label."""
    return floats(np.bincount(labels, values))[labels]


def _guests(compared_in: Ints, drawn_in: Ints, share: float) -> Bools:
    """The units of groups too short to be sure of both arms, where the other units of the set outnumber them."""
    expected_in_smaller_arm = np.bincount(drawn_in)[drawn_in] * min(share, 1 - share)
    short = expected_in_smaller_arm < 1 - 1e-9
    outnumbered = 2 * np.bincount(compared_in, short) < np.bincount(compared_in)
    return short & outnumbered[compared_in]


def _varies_within(compared_in: Ints, values: Floats) -> bool:
    one_member = np.empty(compared_in.max() + 1, np.int64)
    one_member[compared_in] = np.arange(len(compared_in))
    gaps = np.abs(values - values[one_member[compared_in]])
    return bool(gaps.max() > 1e-9)
