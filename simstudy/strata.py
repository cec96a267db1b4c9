"""What the paper's variances need to know about an assignment, whatever its outcomes.

Arm d of group g, where d is 1 for treatment, is entry 2 g + d of `Strata.arms`. So `entry ^ 1` is the group's other
arm. The arms of the merged strata are numbered in the same way.
"""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Floats, Ints, Records
from simstudy.errors import EstimationError, InputError
from simstudy.jit import vector_kernel

CONTROL = 0
TREATED = 1

# Numba reads one array of records from Python much sooner than an array for each field.
_ARM_FIELDS = [
    ("units", np.float64),  # How many.
    ("merged_arm", np.int64),  # Its entry in `Strata.merged_arms`.
    ("treatment_variance", np.float64),  # This and the next two are as in `Strata`, for each unit of the arm.
    ("contrast", np.float64),
    ("weight", np.float64),
    ("unscale", np.float64),  # 1 / P(other arm).
    ("square_weight", np.float64),  # Of its unscaled squared residuals, in v_1 + v_0.
    ("product_weight", np.float64),  # Of the product of the two arms' sums of residuals, in v_10.
]
_MERGED_ARM_FIELDS = [
    ("units", np.float64),  # How many.
    ("weight", np.float64),  # Of its sample variance, in sigma_d^2: the odds against the arm, summed over all units.
]
_ARM = np.dtype((np.record, _ARM_FIELDS))
_MERGED_ARM = np.dtype((np.record, _MERGED_ARM_FIELDS))

# What can be wrong with the strata.
_NO_FLAW = 0
_GROUP_IS_SPLIT = 1
_GROUP_LACKS_AN_ARM = 2
_MERGED_ARM_TOO_SMALL = 3


class Strata(NamedTuple):
    """The groups and merged strata of one assignment. Below, p_i is the treated share of unit i's group."""

    groups: Ints  # Each unit's group, numbered from 0.
    treatment_variance: Floats  # Each unit's p_i (1 - p_i).
    contrast: Floats  # Each unit's H_i = (D_i - p_i) / (p_i (1 - p_i)).
    weights: Floats  # Each unit's weight, which makes its group count as if its treated share were p.
    arm_of: Ints  # Each unit's entry in `arms`.
    arms: Records  # An entry for each arm of each group.
    merged_arms: Records  # An entry for each arm of each merged stratum.

    @property
    def group_count(self) -> int:
        return len(self.arms) // 2


def tabulate(treatment: Ints, groups: Ints, merged: Ints, share: float) -> Strata:
    """`groups` and `merged` label each unit 0, 1, ... with none unused. Strata that give no variance are refused."""
    # The kernel returns a plain tuple, since a named one takes Numba microseconds to hand over.
    treatment_variance, contrast, weights, arm_of, arms, merged_arms, flaw = _tabulate(treatment, groups, merged, share)
    if flaw == _GROUP_IS_SPLIT:
        raise InputError("Each group must lie within one of the merged_strata.")
    if flaw == _GROUP_LACKS_AN_ARM:
        raise EstimationError("A group has one arm only. Join it to another group.")
    if flaw == _MERGED_ARM_TOO_SMALL:
        raise EstimationError(
            "A variance needs 2 treated and 2 control units in each merged stratum. Use more units, or "
            "give the assignment merged_strata (see simstudy.from_groups)."
        )
    return Strata(
        groups=groups,
        treatment_variance=treatment_variance,
        contrast=contrast,
        weights=weights,
        arm_of=arm_of,
        arms=arms,
        merged_arms=merged_arms,
    )


@vector_kernel
def _tabulate(
    treatment: Ints, groups: Ints, merged: Ints, share: float
) -> tuple[Floats, Floats, Floats, Ints, Records, Records, int]:
    """The fields of `Strata` that follow `groups`, and then the first flaw found."""
    n = len(treatment)
    arm_of = np.empty(n, np.int64)
    arms = np.zeros(2 * (groups.max() + 1), _ARM)
    merged_arms = np.zeros(2 * (merged.max() + 1), _MERGED_ARM)
    for i in range(n):
        arm_of[i] = 2 * groups[i] + treatment[i]
        arms[arm_of[i]].units += 1
        arms[2 * groups[i] + CONTROL].merged_arm = 2 * merged[i] + CONTROL
        arms[2 * groups[i] + TREATED].merged_arm = 2 * merged[i] + TREATED
    _weigh_arms(arms, merged_arms, share)

    treatment_variance = np.empty(n)
    contrast = np.empty(n)
    weights = np.empty(n)
    group_is_split = False
    for i in range(n):
        arm = arms[arm_of[i]]
        treatment_variance[i] = arm.treatment_variance
        contrast[i] = arm.contrast
        weights[i] = arm.weight
        if arm.merged_arm != 2 * merged[i] + treatment[i]:
            group_is_split = True
    flaw = _GROUP_IS_SPLIT if group_is_split else _check_counts(arms, merged_arms)
    return treatment_variance, contrast, weights, arm_of, arms, merged_arms, flaw


@vector_kernel
def _weigh_arms(arms: Records, merged_arms: Records, share: float) -> None:
    """Fill in every field that follows from the arms' numbers of units."""
    for entry in range(len(arms)):
        arm = arms[entry]
        treatment = entry & 1
        other_units = arms[entry ^ 1].units
        group_size = arm.units + other_units
        inverse_chance = group_size / arm.units  # 1 / P(this arm)
        odds_against = other_units / arm.units
        planned_chance = share if treatment == TREATED else 1 - share

        arm.treatment_variance = odds_against / inverse_chance**2
        arm.contrast = (2 * treatment - 1) * inverse_chance
        arm.weight = planned_chance * inverse_chance
        arm.unscale = group_size / other_units
        arm.square_weight = odds_against * inverse_chance
        arm.product_weight = 1 / (group_size * arm.treatment_variance**2)

        merged_arm = merged_arms[arm.merged_arm]
        merged_arm.units += arm.units
        merged_arm.weight += group_size * odds_against


@vector_kernel
def _check_counts(arms: Records, merged_arms: Records) -> int:
    for arm in arms:
        if arm.units < 1:
            return _GROUP_LACKS_AN_ARM
    for merged_arm in merged_arms:
        if merged_arm.units < 2:
            return _MERGED_ARM_TOO_SMALL
    return _NO_FLAW
