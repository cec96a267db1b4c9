"""The search for groups of any size. A candidate picks the smaller arm of each group afresh."""

import numpy as np

import simstudy.lanes as lanes
from designs.draws.rule import Rule, exact_penalty, to_beat
from designs.draws.screen import Screen, add_stage, build_screen, no_norms, rejects
from designs.draws.shuffle import PickPlan, Shuffler, new_shuffler, restart, shuffle, treat_picked
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step
from simstudy.lanes import Lanes

# Summing in blocks, and those in runs, keeps the rounding margin small at large n.
BLOCK = 24
RUN = 64 * BLOCK


@kernel
def search_picks(features: Floats, rule: Rule, plan: PickPlan, states: Ints) -> tuple[Ints, Ints]:
    """One search from each state of the generator. A candidate's feature sums add up the rows of its picked units.

    Returns each search's treatment, and its number of draws, which is 0 if none was accepted.
    """
    additions = 2 * BLOCK + min(len(plan.places), RUN) // BLOCK + len(plan.places) // RUN
    screen = build_screen(features, rule, additions)
    shuffler = new_shuffler(plan)
    sums = np.empty(features.shape[1])
    treatments = np.zeros((len(states), len(plan.unpicked)), np.int8)
    draws = np.empty(len(states), np.int64)
    for search in range(len(states)):
        restart(plan, shuffler, states[search])
        draws[search] = _search(features, rule, plan, screen, shuffler, sums, treatments[search])
    return treatments, draws


@step
def _search(
    features: Floats, rule: Rule, plan: PickPlan, screen: Screen, shuffler: Shuffler, sums: Floats, treatment: Ints
) -> int:
    """Write the accepted candidate into `treatment`, and return the number of draws."""
    picked = shuffler.picked
    threshold = rule.threshold
    draws = 0
    for candidate in range(rule.budget):
        shuffle(plan, shuffler)
        if not _passes_screen(screen, picked, threshold / screen.mass):
            continue
        sum_exactly(features, picked, sums)
        penalty = exact_penalty(sums, rule)
        if penalty <= threshold:
            treat_picked(plan, picked, treatment)
            if not rule.keep_best:
                return candidate + 1
            threshold = to_beat(threshold, penalty, rule)
            draws = rule.budget
    return draws


@step
def _passes_screen(screen: Screen, picked: Ints, scaled_threshold: float) -> bool:
    norms = no_norms()
    for stage in range(len(screen.features)):
        sums = _sum_in_lanes(screen.features[stage], picked[:RUN])
        for start in range(RUN, len(picked), RUN):
            sums += _sum_in_lanes(screen.features[stage], picked[start : start + RUN])
        norms = add_stage(screen, norms, sums, stage)
        if rejects(screen, norms, scaled_threshold):
            return False
    return True


@step
def _sum_in_lanes(rows: Floats, picked: Ints) -> Lanes:
    """The float32 sum of the picked rows. Four running sums hide the latency of addition."""
    total = lanes.spread(np.float32(0))
    in_whole_blocks = len(picked) // BLOCK * BLOCK
    for start in range(0, in_whole_blocks, BLOCK):
        block = picked[start:]
        a = lanes.spread(np.float32(0))
        b = lanes.spread(np.float32(0))
        c = lanes.spread(np.float32(0))
        d = lanes.spread(np.float32(0))
        for i in range(0, BLOCK, 4):
            a += lanes.load(rows, np.int64(block[i]))
            b += lanes.load(rows, np.int64(block[i + 1]))
            c += lanes.load(rows, np.int64(block[i + 2]))
            d += lanes.load(rows, np.int64(block[i + 3]))
        total += (a + b) + (c + d)
    for unit in picked[in_whole_blocks:]:
        total += lanes.load(rows, np.int64(unit))
    return total


@step
def sum_exactly(features: Floats, picked: Ints, sums: Floats) -> None:
    for j in range(len(sums)):
        sums[j] = 0.0
    for unit in picked:
        for j in range(len(sums)):
            sums[j] += features[unit, j]
