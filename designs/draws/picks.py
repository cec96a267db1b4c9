"""The search for groups of any size. A candidate picks the smaller arm of each group afresh."""

import numpy as np

from designs.draws import lanes
from designs.draws.lanes import Lanes
from designs.draws.rule import Rule, exact_penalty
from designs.draws.screen import Screen, add_stage, build_screen, no_norms, rejects
from designs.draws.shuffle import PickPlan, new_shuffler, shuffle, treatment_of
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

BLOCK = 24  # Summing in blocks keeps the rounding margin small at large n.


@kernel
def search_picks(features: Floats, rule: Rule, plan: PickPlan, state: Ints) -> tuple[Ints, int]:
    """Draw candidates as the rule says. A candidate's feature sums add up the rows of the units that it picks.

    Returns the treatment, and the number of draws, which is 0 if none was accepted.
    """
    additions = 2 * BLOCK + len(plan.places) // BLOCK
    screen = build_screen(features, rule, additions)
    shuffler = new_shuffler(plan, state)
    picked = shuffler.picked
    sums = np.empty(features.shape[1])
    treatment = plan.unpicked.copy()
    threshold = rule.threshold
    draws = 0
    for candidate in range(rule.budget):
        shuffle(plan, shuffler)
        if not _passes_screen(screen, picked, threshold / screen.mass):
            continue
        _sum_exactly(features, picked, sums)
        penalty = exact_penalty(sums, rule)
        if penalty <= threshold:
            treatment = treatment_of(plan, picked)
            if not rule.keep_best:
                return treatment, candidate + 1
            threshold = penalty
            draws = rule.budget
    return treatment, draws


@step
def _passes_screen(screen: Screen, picked: Ints, scaled_threshold: float) -> bool:
    norms = no_norms()
    for stage in range(len(screen.features)):
        sums = _sum_in_lanes(screen.features[stage], picked)
        norms = add_stage(screen, norms, sums, stage)
        if rejects(screen, norms, scaled_threshold):
            return False
    return True


@step
def _sum_in_lanes(rows: Floats, picked: Ints) -> Lanes:
    """The float32 sum of the picked rows. Four running sums hide the latency of addition."""
    total = lanes.zeros()
    in_whole_blocks = len(picked) // BLOCK * BLOCK
    for start in range(0, in_whole_blocks, BLOCK):
        block = picked[start:]
        a = lanes.zeros()
        b = lanes.zeros()
        c = lanes.zeros()
        d = lanes.zeros()
        for i in range(0, BLOCK, 4):
            a = lanes.add(a, lanes.load(rows, np.int64(block[i])))
            b = lanes.add(b, lanes.load(rows, np.int64(block[i + 1])))
            c = lanes.add(c, lanes.load(rows, np.int64(block[i + 2])))
            d = lanes.add(d, lanes.load(rows, np.int64(block[i + 3])))
        block_sum = lanes.add(lanes.add(a, b), lanes.add(c, d))
        total = lanes.add(total, block_sum)
    for unit in picked[in_whole_blocks:]:
        total = lanes.add(total, lanes.load(rows, np.int64(unit)))
    return total


@step
def _sum_exactly(features: Floats, picked: Ints, sums: Floats) -> None:
    for j in range(len(sums)):
        sums[j] = 0.0
    for unit in picked:
        for j in range(len(sums)):
            sums[j] += features[unit, j]
