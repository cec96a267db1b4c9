"""The search for groups of any size. A candidate picks the smaller arm of each group afresh."""

import numpy as np

from designs.draws import lanes
from designs.draws.bits import shuffle_picks
from designs.draws.lanes import Lanes
from designs.draws.penalty import exact_penalty, include, lane_masks, prepare, rejects
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

BLOCK = 24  # Summing in blocks keeps the rounding margin small at large n.


@kernel
def pick_plan(labels: Ints, sizes: Ints, treated: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """The units by group; the place and span of every Fisher-Yates step; each unit's treatment if not picked."""
    n = len(labels)
    places, spans, start = np.empty(n, np.uint32), np.empty(n, np.uint32), np.zeros(len(sizes) + 1, np.int64)
    count = 0
    for group, size in enumerate(sizes):
        start[group + 1] = start[group] + size
        for pick in range(min(treated[group], size - treated[group])):
            places[count], spans[count] = start[group] + pick, size - pick
            count += 1
    units, unpicked = np.empty(n, np.uint32), np.empty(n, np.int64)
    for unit, group in enumerate(labels):
        units[start[group]] = unit
        start[group] += 1
        unpicked[unit] = 2 * treated[group] > sizes[group]
    return units, places[:count], spans[:count], unpicked


@kernel
def draw_picks(units: Ints, places: Ints, spans: Ints, state: Ints) -> Ints:
    """One candidate: 1 for each unit picked."""
    units, words = units.copy(), np.empty(len(places) // 2 + 2, np.uint64)
    picked = np.empty(len(places), np.uint32)
    shuffle_picks(state, words, words.view(np.uint32), units, places, spans, picked)
    chosen = np.zeros(len(units), np.int64)
    for pick in picked:
        chosen[pick] = 1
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
    staged, screen, unit = prepare(features, lead, order, 2 * BLOCK + len(places) // BLOCK)
    units, words = units.copy(), np.empty(len(places) // 2 + 2, np.uint64)
    halves, masks, picked = words.view(np.uint32), lane_masks(), np.empty(len(places), np.uint32)
    exact, chosen = np.empty(width), np.zeros(n, np.int64)
    found = False
    for draw in range(budget):
        shuffle_picks(state, words, halves, units, places, spans, picked)
        partial, rejected = (0.0, 0.0, 0.0, 0.0), False
        for stage in range(len(staged)):
            partial = include(screen, partial, _sum_picks(staged[stage], picked), masks, stage == 0)
            rejected = rejects(screen, partial, threshold / unit)
            if rejected:
                break
        if rejected:
            continue
        for j in range(width):
            exact[j] = 0.0
        for pick in picked:
            for j in range(width):
                exact[j] += features[pick, j]
        penalty = exact_penalty(exact, lead, order)
        if penalty <= threshold:
            for i in range(n):
                chosen[i] = 0
            for pick in picked:
                chosen[pick] = 1
            if not keep_best:
                return chosen, draw + 1
            threshold, found = penalty, True
    return chosen, budget * found


@step
def _sum_picks(rows: Floats, picked: Ints) -> Lanes:
    """Four running sums hide the latency of addition."""
    result, whole = lanes.zeros(), len(picked) // BLOCK * BLOCK
    for start in range(0, whole, BLOCK):
        block = picked[start:]
        a = b = c = d = lanes.zeros()
        for i in range(0, BLOCK, 4):
            a = lanes.add(a, lanes.load(rows, np.int64(block[i])))
            b = lanes.add(b, lanes.load(rows, np.int64(block[i + 1])))
            c = lanes.add(c, lanes.load(rows, np.int64(block[i + 2])))
            d = lanes.add(d, lanes.load(rows, np.int64(block[i + 3])))
        result = lanes.add(result, lanes.add(lanes.add(a, b), lanes.add(c, d)))
    for pick in picked[whole:]:
        result = lanes.add(result, lanes.load(rows, np.int64(pick)))
    return result
