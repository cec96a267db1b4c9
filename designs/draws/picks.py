"""The search for groups of any size. A candidate picks the smaller arm of each group afresh."""

import numpy as np

from designs.draws import lanes
from designs.draws.bits import shuffle_picks
from designs.draws.lanes import Lanes
from designs.draws.penalty import exact_penalty, include, lane_masks, prepare, rejects
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

BLOCK = 64  # Summing in blocks keeps the rounding margin small at large n.


@kernel
def pick_plan(labels: Ints, sizes: Ints, treated: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """The units by group; the place and span of every Fisher-Yates step; each unit's treatment if not picked."""
    n = len(labels)
    places, spans, start = np.empty(n, np.int64), np.empty(n, np.int64), np.zeros(len(sizes) + 1, np.int64)
    count = 0
    for group, size in enumerate(sizes):
        start[group + 1] = start[group] + size
        for pick in range(min(treated[group], size - treated[group])):
            places[count], spans[count] = start[group] + pick, size - pick
            count += 1
    units, unpicked = np.empty(n, np.int64), np.empty(n, np.int64)
    for unit, group in enumerate(labels):
        units[start[group]] = unit
        start[group] += 1
        unpicked[unit] = 2 * treated[group] > sizes[group]
    return units, places[:count], spans[:count], unpicked


@kernel
def draw_picks(units: Ints, places: Ints, spans: Ints, state: Ints) -> Ints:
    """One candidate: 1 for each unit picked."""
    units, words = units.copy(), np.empty(len(places) // 2 + 2, np.uint64)
    shuffle_picks(state, words, words.view(np.uint32), units, places, spans)
    chosen = np.zeros(len(units), np.int64)
    for place in places:
        chosen[units[place]] = 1
    return chosen


@kernel
def search_picks(
    features: Floats,
    lead: bool,
    order: float,
    threshold: float,
    budget: int,
    keep_best: bool,
    state: Ints,
    units: Ints,
    places: Ints,
    spans: Ints,
) -> tuple[Ints, int]:
    """As `search_signs`, but returns 1 for each unit picked."""
    n, width = features.shape
    staged, screen, unit = prepare(features, lead, order, BLOCK + len(places) // BLOCK + 4)
    units, words = units.copy(), np.empty(len(places) // 2 + 2, np.uint64)
    halves, masks = words.view(np.uint32), lane_masks()
    exact, chosen = np.empty(width), np.zeros(n, np.int64)
    found = False
    for draw in range(budget):
        shuffle_picks(state, words, halves, units, places, spans)
        partial, rejected = (0.0, 0.0, 0.0, 0.0), False
        for stage in range(len(staged)):
            partial = include(screen, partial, _sum_picks(staged, stage * n, units, places), masks, stage == 0)
            rejected = rejects(screen, partial, threshold / unit)
            if rejected:
                break
        if rejected:
            continue
        for j in range(width):
            exact[j] = 0.0
        for place in places:
            for j in range(width):
                exact[j] += features[units[place], j]
        penalty = exact_penalty(exact, lead, order)
        if penalty <= threshold:
            for i in range(n):
                chosen[i] = 0
            for place in places:
                chosen[units[place]] = 1
            if not keep_best:
                return chosen, draw + 1
            threshold, found = penalty, True
    return chosen, budget * found


@step
def _sum_picks(staged: Floats, start: int, units: Ints, places: Ints) -> Lanes:
    result = lanes.zeros()
    for block in range(0, len(places), BLOCK):
        a, b = lanes.zeros(), lanes.zeros()
        for pick in range(np.uint64(block), np.uint64(min(block + BLOCK, len(places)))):
            a, b = b, lanes.add(a, lanes.load(staged, start + units[np.uint64(places[pick])]))
        result = lanes.add(result, lanes.add(a, b))
    return result
