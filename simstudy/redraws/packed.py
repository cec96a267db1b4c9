"""A batch of assignments as the kernels read it: in packs of lanes, with the units sorted by merged stratum and group.

Sorted so, the sums over a group and over a merged stratum stay in registers.
"""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints, Records
from simstudy.basis import Basis
from simstudy.batch import Assignments
from simstudy.jit import kernel
from simstudy.lane_arrays import in_packs
from simstudy.strata import CONTROL, TREATED, Strata


class Packed(NamedTuple):
    """Units and groups are numbered in their sorted order."""

    order: Ints  # Each sorted unit's position in the sample.
    treated: Floats  # By pack, unit and lane: 1 or 0.
    treatment_variance: Floats  # For each unit, as in `Strata`.
    contrast: Floats  # By unit and arm: its `Strata.contrast` if it is in that arm.
    weight: Floats  # Its `Strata.weights`, likewise.
    arms: Records  # As in `Strata`.
    merged_arms: Records
    first_unit: Ints  # Of each group, and then the number of units.
    first_group: Ints  # Of each merged stratum, and then the number of groups.
    treated_share: float  # Of all units.


class PackedBasis(NamedTuple):
    """A `Basis`, for the sorted units."""

    to_slopes: Floats  # A row for each covariate. Times a response, it gives the slopes.
    centred: Floats  # A row for each unit.


def packed(assignments: Assignments) -> Packed:
    return assignments.remember((Packed,), lambda: _pack(assignments))


def _pack(assignments: Assignments) -> Packed:
    example = assignments.example
    strata = example.strata
    order, group_order, first_unit, first_group = _sort(strata)
    arms = strata.arms.reshape(-1, 2).take(group_order, axis=0).reshape(-1)
    treatment_variance, contrast, weight = _by_unit(arms, first_unit)
    return Packed(
        order=order,
        treated=in_packs(assignments.treatments, order),
        treatment_variance=treatment_variance,
        contrast=contrast,
        weight=weight,
        arms=arms,
        merged_arms=strata.merged_arms,
        first_unit=first_unit,
        first_group=first_group,
        treated_share=np.count_nonzero(example.treatment) / len(order),
    )


def packed_basis(assignments: Assignments, basis: Basis) -> PackedBasis:
    def sort() -> PackedBasis:
        order = packed(assignments).order
        if len(basis.inverse) == 0:
            return PackedBasis(to_slopes=np.empty((0, len(order))), centred=np.empty((len(order), 0)))
        to_slopes = (basis.inverse / len(order)) @ basis.within
        return PackedBasis(to_slopes=to_slopes.take(order, axis=1), centred=basis.centred.T.take(order, axis=0))

    return assignments.remember((basis,), sort)


@kernel
def _sort(strata: Strata) -> tuple[Ints, Ints, Ints, Ints]:
    """The units' order and the groups', and then `first_unit` and `first_group`."""
    merged_of = np.empty(len(strata.arms) // 2, np.int64)
    for group in range(len(merged_of)):
        merged_of[group] = strata.arms[2 * group].merged_arm // 2
    group_order, first_group = _counting_sort(merged_of)

    rank = np.empty_like(group_order)
    for place, group in enumerate(group_order):
        rank[group] = place
    rank_of_unit = np.empty(len(strata.groups), np.int64)
    for unit, group in enumerate(strata.groups):
        rank_of_unit[unit] = rank[group]
    order, first_unit = _counting_sort(rank_of_unit)
    return order, group_order, first_unit, first_group


@kernel
def _counting_sort(labels: Ints) -> tuple[Ints, Ints]:
    """The positions in order of their labels, and where each label starts among them."""
    starts = np.zeros(labels.max() + 2, np.int64)
    for label in labels:
        starts[label + 1] += 1
    for label in range(1, len(starts)):
        starts[label] += starts[label - 1]
    next_place = starts.copy()
    order = np.empty(len(labels), np.int64)
    for position, label in enumerate(labels):
        order[next_place[label]] = position
        next_place[label] += 1
    return order, starts


@kernel
def _by_unit(arms: Records, first_unit: Ints) -> tuple[Floats, Floats, Floats]:
    n = first_unit[-1]
    treatment_variance = np.empty(n)
    contrast = np.empty((n, 2))
    weight = np.empty((n, 2))
    for group in range(len(first_unit) - 1):
        for i in range(first_unit[group], first_unit[group + 1]):
            treatment_variance[i] = arms[2 * group].treatment_variance
            for arm in (CONTROL, TREATED):
                contrast[i, arm] = arms[2 * group + arm].contrast
                weight[i, arm] = arms[2 * group + arm].weight
    return treatment_variance, contrast, weight
