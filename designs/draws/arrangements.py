"""The search for small groups with several arms. A candidate looks up one whole *arrangement* of each group.

A group of four has 24 arrangements, so one random number and one addition replace three picks. The additions are of
16-bit whole numbers, which only screen: a candidate that passes is decided in float64.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import simstudy.lanes as lanes
from designs.draws.layout import Layout
from designs.draws.picks import sum_exactly
from designs.draws.rule import Rule, exact_penalty
from designs.draws.shuffle import PickPlan, fill_for_choices, new_shuffler, restart, treat_picked
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step
from simstudy.lanes import INT16_WIDTH

MOST_IN_A_GROUP = 720  # Arrangements.
MOST_GROUPS = 1000  # The rounding errors of more would leave the screen too wide.
STEPS = 16_000  # In the threshold. A sum that is accepted then never wraps around.


class Arrangements(NamedTuple):
    """A row for each arrangement of each group that has picks."""

    groups: PickPlan  # With one pick for each group: of `spans` rows, from the row in `places` on.
    first_pick: Ints  # Of each group, among the layout's picks. One more ends the last.
    picked: Ints  # What each of the group's picks is in this arrangement.


def choices(units: tuple[int, ...], counts: list[int]) -> Iterator[tuple[int, ...]]:
    """Every way to pick so many units for each of some arms, one arm after another."""
    for first in itertools.combinations(units, counts[0]):
        if len(counts) == 1:
            yield first
            continue
        for rest in choices(tuple(unit for unit in units if unit not in first), counts[1:]):
            yield first + rest


def list_arrangements(layout: Layout) -> Arrangements | None:
    """For several arms. None where there are too many. Stored records depend on this choice."""
    picks = layout.sizes - layout.counts.max(axis=1)
    groups = np.flatnonzero(picks)
    if not 0 < len(groups) <= MOST_GROUPS or layout.sizes[groups].max() > MOST_IN_A_GROUP:
        return None
    kinds, kind_of = np.unique(layout.counts[groups], axis=0, return_inverse=True)
    kind_of = kind_of.ravel()
    number = np.array([math.factorial(sum(kind)) // math.prod(map(math.factorial, kind)) for kind in kinds.tolist()])
    if number.max() > MOST_IN_A_GROUP:
        return None

    plan = layout.plan
    spans = number[kind_of]
    first_row = np.cumsum(spans) - spans
    first_pick = np.append(0, np.cumsum(picks[groups]))
    picked = np.zeros((spans.sum(), picks.max()), np.uint32)
    for kind, counts in enumerate(kinds):
        others = np.delete(counts, counts.argmax())
        places = np.array(list(choices(tuple(range(counts.sum())), others[others > 0].tolist())))
        own = np.flatnonzero(kind_of == kind)
        own_picks = first_pick[own, None, None] + np.arange(places.shape[1])
        rows = plan.units[plan.places[own_picks[..., :1]] + places] + plan.offsets[own_picks]
        picked[first_row[own, None] + np.arange(len(places)), : places.shape[1]] = rows
    by_group = plan._replace(units=plan.units[:0], places=first_row.astype(np.uint32), spans=spans.astype(np.uint32))
    return Arrangements(by_group, first_pick, picked)


@kernel
def rounded_sums(features: Floats, arrangements: Arrangements, threshold: float) -> Ints:
    """By stage, arrangement and lane, its features' sum in steps of the threshold. Only the last 16 bits are kept."""
    width = features.shape[1]
    table = np.zeros(((width + INT16_WIDTH - 1) // INT16_WIDTH, len(arrangements.picked), INT16_WIDTH), np.int16)
    sums = np.empty(width)
    for group in range(len(arrangements.groups.spans)):
        picks = arrangements.first_pick[group + 1] - arrangements.first_pick[group]
        first_row = arrangements.groups.places[group]
        for row in range(first_row, first_row + arrangements.groups.spans[group]):
            sum_exactly(features, arrangements.picked[row, :picks], sums)
            for j in range(width):
                steps = np.int64(np.rint(sums[j] * (STEPS / threshold)))
                table[j // INT16_WIDTH, row, j % INT16_WIDTH] = (steps + 2**15) % 2**16 - 2**15
    return table


@kernel
def search_arrangements(
    features: Floats, rule: Rule, plan: PickPlan, arrangements: Arrangements, table: Ints, states: Ints
) -> tuple[Ints, Ints]:
    """As `search_picks`, for the first candidate whose Euclidean length is within a threshold."""
    groups = arrangements.groups
    shuffler = new_shuffler(groups)
    rows = shuffler.picked
    picked = np.empty(len(plan.places), np.uint32)
    sums = np.empty(features.shape[1])
    # Each group's entry errs by half a step in each feature. The factor covers the rounding of the length itself.
    limit = 1.001 * (STEPS + 0.5 * len(rows) * np.sqrt(len(sums))) ** 2
    treatments = np.zeros((len(states), len(plan.unpicked)), np.int8)
    draws = np.zeros(len(states), np.int64)
    for search in range(len(states)):
        restart(groups, shuffler, states[search])
        for candidate in range(rule.budget):
            fill_for_choices(shuffler, groups.spans)
            _choose_rows(shuffler.halves, groups.spans, groups.places, rows)
            if not _passes_screen(table, rows, limit):
                continue
            for group in range(len(rows)):
                first = arrangements.first_pick[group]
                for pick in range(first, arrangements.first_pick[group + 1]):
                    picked[pick] = arrangements.picked[rows[group], pick - first]
            sum_exactly(features, picked, sums)
            if exact_penalty(sums, rule) <= rule.threshold:
                treat_picked(plan, picked, treatments[search])
                draws[search] = candidate + 1
                break
    return treatments, draws


@step
def _choose_rows(bits: Ints, spans: Ints, first_rows: Ints, rows: Ints) -> None:
    for group in range(len(rows)):
        rows[group] = first_rows[group] + (np.uint64(bits[group]) * np.uint64(spans[group]) >> np.uint64(32))


@step
def _passes_screen(table: Ints, rows: Ints, limit: float) -> bool:
    """A sum that wraps around only looks smaller than it is."""
    squared_length = 0.0
    in_fours = len(rows) // 4 * 4
    for stage in range(len(table)):
        entries = table[stage]
        total = lanes.spread(np.int16(0))
        for group in range(0, in_fours, 4):
            four = rows[group:]
            first_two = lanes.load(entries, np.int64(four[0])) + lanes.load(entries, np.int64(four[1]))
            total += first_two + (lanes.load(entries, np.int64(four[2])) + lanes.load(entries, np.int64(four[3])))
        for row in rows[in_fours:]:
            total += lanes.load(entries, np.int64(row))
        squared_length += lanes.squared_length(total)
        if squared_length > limit:
            return False
    return True
