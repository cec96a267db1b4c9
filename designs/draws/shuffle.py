"""Picking every arm of every group but its largest, at random, by a partial Fisher-Yates shuffle.

Indices are unsigned, which spares Numba the check for a negative one.
"""

from typing import NamedTuple

import numpy as np

from designs.draws.bits import fill
from simstudy.arrays import Ints
from simstudy.jit import kernel, step


class PickPlan(NamedTuple):
    """The steps of the shuffle. Pick i takes one of the `spans[i]` entries of `units` from `places[i]` on.

    In a layout of pairs, pair i is the two entries from `places[i]` on.
    """

    units: Ints  # Sorted by group.
    places: Ints
    spans: Ints
    unpicked: Ints  # Each unit's treatment if it is not picked, which is that of its group's largest arm.
    arms: Ints  # What each pick is for.
    offsets: Ints  # With several arms, a unit has a row of features for each. Pick i adds offsets[i] to reach its own.


class Shuffler(NamedTuple):
    """What changes from one shuffle to the next."""

    state: Ints  # Of the random generator.
    units: Ints  # A copy of the plan's, in the order that the last shuffle left.
    words: Ints  # Random bits, 32 for each pick, and a spare last word.
    halves: Ints  # The same memory as `words`, viewed as uint32.
    picked: Ints  # The unit that each pick took, plus any offset.


@kernel
def plan_picks(labels: Ints, counts: Ints) -> PickPlan:
    """The plan for units with these group `labels`, given how many of each group are in each arm."""
    n = len(labels)
    groups, arm_count = counts.shape
    places = np.empty(n, np.uint32)
    spans = np.empty(n, np.uint32)
    arms = np.empty(n, np.int8)
    offsets = np.empty(n, np.uint32)
    largest = np.zeros(groups, np.int64)
    next_place = np.zeros(groups + 1, np.int64)
    count = 0
    for group in range(groups):
        size = 0
        for arm in range(arm_count):
            size += counts[group, arm]
            if counts[group, arm] > counts[group, largest[group]]:
                largest[group] = arm
        start = next_place[group]
        next_place[group + 1] = start + size
        pick = 0
        for arm in range(arm_count):
            for _ in range(0 if arm == largest[group] else counts[group, arm]):
                places[count] = start + pick
                spans[count] = size - pick
                arms[count] = arm
                offsets[count] = n * (arm - (arm > largest[group]))
                count += 1
                pick += 1

    units = np.empty(n, np.uint32)
    unpicked = np.empty(n, np.int64)
    for unit, group in enumerate(labels):
        units[next_place[group]] = unit
        next_place[group] += 1
        unpicked[unit] = largest[group]
    return PickPlan(units, places[:count], spans[:count], unpicked, arms[:count], offsets[: count * (arm_count > 2)])


@kernel
def draw_treatments(plan: PickPlan, states: Ints) -> Ints:
    """One candidate from each state of the generator: a row with 1 for each treated unit."""
    shuffler = new_shuffler(plan)
    treatments = np.empty((len(states), len(plan.unpicked)), np.int8)
    for draw in range(len(states)):
        restart(plan, shuffler, states[draw])
        shuffle(plan, shuffler)
        treat_picked(plan, shuffler.picked, treatments[draw])
    return treatments


@kernel
def new_shuffler(plan: PickPlan) -> Shuffler:
    picks = len(plan.places)
    words = np.empty(picks // 2 + 2, np.uint64)
    return Shuffler(
        state=np.empty(4, np.uint64),
        units=np.empty_like(plan.units),
        words=words,
        halves=words.view(np.uint32),
        picked=np.empty(picks, np.uint32),
    )


@step
def restart(plan: PickPlan, shuffler: Shuffler, state: Ints) -> None:
    """Forget the earlier shuffles, so that what follows depends on the state alone."""
    for i in range(len(state)):
        shuffler.state[i] = state[i]
    for i in range(len(plan.units)):
        shuffler.units[i] = plan.units[i]


@step
def shuffle(plan: PickPlan, shuffler: Shuffler) -> None:
    """Make every pick afresh. The result is uniform whatever order the units start in.

    By Lemire's method, the upper half of (32 random bits) * span is a choice in range(span). The lower half shows
    the few values that would bias it.
    """
    fill_for_choices(shuffler, plan.spans)
    units = shuffler.units
    for pick in range(len(plan.places)):
        product = np.uint64(shuffler.halves[pick]) * np.uint64(plan.spans[pick])
        here = np.uint64(plan.places[pick])
        there = here + (product >> np.uint64(32))
        unit = units[there]
        units[there] = units[here]
        units[here] = unit
        shuffler.picked[pick] = unit
    for pick in range(len(plan.offsets)):
        shuffler.picked[pick] += plan.offsets[pick]


@step
def fill_for_choices(shuffler: Shuffler, spans: Ints) -> None:
    """Give `halves` fresh bits that choose uniformly in each span."""
    fill(shuffler.state, shuffler.words)
    if _may_be_biased(shuffler.halves, spans):
        _redraw_biased(shuffler, spans)


@step
def _may_be_biased(halves: Ints, spans: Ints) -> bool:
    """A test that needs no division, and is almost always false."""
    suspect = False
    for pick in range(len(spans)):
        suspect |= np.uint32(halves[pick] * spans[pick]) < spans[pick]
    return suspect


@step
def _redraw_biased(shuffler: Shuffler, spans: Ints) -> None:
    """Replace the bits of each pick that they would bias, with the upper half of a fresh spare word."""
    halves = shuffler.halves
    spare = shuffler.words[-1:]
    for pick in range(len(spans)):
        excess = np.uint64(2**32) % spans[pick]
        while np.uint32(halves[pick] * spans[pick]) < excess:
            fill(shuffler.state, spare)
            halves[pick] = spare[0] >> np.uint64(32)


@step
def treat_picked(plan: PickPlan, picked: Ints, treatment: Ints) -> None:
    """Put the picked units in the arms that they were picked for, and the others in their group's largest."""
    for unit in range(len(treatment)):
        treatment[unit] = plan.unpicked[unit]
    has_offsets = len(plan.offsets) > 0
    for pick in range(len(picked)):
        offset = plan.offsets[pick] if has_offsets else np.uint32(0)
        treatment[picked[pick] - offset] = plan.arms[pick]
