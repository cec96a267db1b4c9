"""The search for pairs. A candidate is one fresh random bit for each pair: the sign of its difference.

Signed sums are looked up in `sign_tables`, so a candidate costs one vector addition for 4 pairs. Where the first
feature alone rejects most candidates, it is tried first, at one scalar addition for 8 pairs.
"""

from typing import NamedTuple

import numpy as np

from designs.draws import lanes
from designs.draws.bits import fill
from designs.draws.lanes import WIDTH
from designs.draws.rule import Rule, exact_penalty
from designs.draws.screen import Norms, Screen, add_stage, build_screen, no_norms, rejects
from designs.draws.shuffle import PickPlan
from designs.draws.sign_tables import (
    ENTRIES_PER_WORD,
    ROWS_PER_WORD,
    sum_by_bytes,
    sum_by_nibbles,
    tabulate_bytes,
    tabulate_nibbles,
)
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

BATCH = 64  # Candidates that share each pass over a table, which keeps it in the first-level cache.
SELECTIVE = 0.6  # Within this many standard deviations, the first feature rejects over half.
ADDITIONS_WITHIN_WORD = 12  # At most, for any one pair: in building its table, and in summing its word.


class Batch(NamedTuple):
    """BATCH candidates on their way through the screen. Those not yet rejected fill the first slots, in order."""

    words: int  # Of random bits, for each candidate.
    bits: Ints  # Entry word * BATCH + candidate holds the signs of 64 pairs.
    alive: Ints  # The candidate in each slot.
    sums: Floats  # Each slot's feature sums in the current stage.
    norms: Floats  # Each slot's `Norms` over the earlier stages.


@kernel
def search_signs(features: Floats, rule: Rule, plan: PickPlan, state: Ints) -> tuple[Ints, int]:
    """Draw candidates as the rule says. A candidate's feature sums add or subtract each pair's row.

    Returns the treatment, and the number of draws, which is 0 if none was accepted.
    """
    pairs, width = features.shape
    words = (pairs + 63) // 64
    screen = build_screen(features, rule, words + ADDITIONS_WITHIN_WORD)
    nibble_tables = tabulate_nibbles(screen.features, words)
    selective = _first_feature_is_selective(features, rule.threshold)
    byte_tables = tabulate_bytes(nibble_tables, words if selective else 0)
    batch = Batch(
        words=words,
        bits=np.empty(words * BATCH, np.uint64),
        alive=np.empty(BATCH, np.int64),
        sums=np.empty((BATCH, WIDTH), np.float32),
        norms=np.empty((BATCH, 4)),
    )
    sums = np.empty(width)
    treatment = plan.unpicked.copy()  # This settles the groups that are all in one arm.
    threshold = rule.threshold
    draws = 0
    for done in range(0, rule.budget, BATCH):
        fill(state, batch.bits)
        count = min(BATCH, rule.budget - done)
        for slot in range(count):
            batch.alive[slot] = slot

        scaled_threshold = threshold / screen.mass
        if selective:
            count = _screen_first_feature(byte_tables, batch, count, scaled_threshold + screen.margin)
        for stage in range(len(screen.features)):
            _sum_stage(nibble_tables, batch, count, stage)
            count = _screen_stage(screen, batch, count, stage, scaled_threshold)

        for candidate in batch.alive[:count]:
            _sum_exactly(features, batch.bits, candidate, sums)
            penalty = exact_penalty(sums, rule)
            if penalty <= threshold:
                _treat_pairs(plan, batch.bits, candidate, treatment)
                if not rule.keep_best:
                    return treatment, done + candidate + 1
                threshold = penalty
                draws = rule.budget
    return treatment, draws


@step
def _first_feature_is_selective(features: Floats, threshold: float) -> bool:
    variance = 0.0
    for pair in range(len(features)):
        variance += features[pair, 0] ** 2
    return threshold**2 < SELECTIVE**2 * variance


@step
def _screen_first_feature(byte_tables: Floats, batch: Batch, count: int, limit: float) -> int:
    """Of a fresh batch's first `count` candidates, keep those whose first feature is within the limit. Count them."""
    kept = 0
    for candidate in range(count):
        total = np.float32(0)
        for word in range(batch.words):
            tables = byte_tables[word * ENTRIES_PER_WORD :]
            total += sum_by_bytes(tables, _word(batch.bits, candidate, word))
        # Always write, and advance only to keep: a branch on a random outcome would be mispredicted.
        batch.alive[kept] = candidate
        kept += bool(abs(total) <= limit)
    return kept


@step
def _sum_stage(nibble_tables: Floats, batch: Batch, count: int, stage: int) -> None:
    """Fill `batch.sums` for the first `count` slots."""
    for slot in range(count):
        lanes.store(batch.sums, slot, lanes.zeros())
    for word in range(batch.words):
        first_row = (stage * batch.words + word) * ROWS_PER_WORD
        tables = nibble_tables[first_row * WIDTH :]
        for slot in range(count):
            word_sum = sum_by_nibbles(tables, _word(batch.bits, batch.alive[slot], word))
            lanes.store(batch.sums, slot, lanes.add(lanes.load(batch.sums, slot), word_sum))


@step
def _screen_stage(screen: Screen, batch: Batch, count: int, stage: int, scaled_threshold: float) -> int:
    """Of the first `count` slots, keep those that still pass with this stage's sums. Count them."""
    kept = 0
    for slot in range(count):
        norms = no_norms() if stage == 0 else _load_norms(batch.norms, slot)
        norms = add_stage(screen, norms, lanes.load(batch.sums, slot), stage)
        # Without a branch, as in `_screen_first_feature`.
        batch.alive[kept] = batch.alive[slot]
        _store_norms(batch.norms, kept, norms)
        kept += not rejects(screen, norms, scaled_threshold)
    return kept


@step
def _load_norms(stored: Floats, slot: int) -> Norms:
    return Norms(lead=stored[slot, 0], l1=stored[slot, 1], l2_squared=stored[slot, 2], largest=stored[slot, 3])


@step
def _store_norms(stored: Floats, slot: int, norms: Norms) -> None:
    stored[slot, 0] = norms.lead
    stored[slot, 1] = norms.l1
    stored[slot, 2] = norms.l2_squared
    stored[slot, 3] = norms.largest


@step
def _sum_exactly(features: Floats, bits: Ints, candidate: int, sums: Floats) -> None:
    for j in range(len(sums)):
        sums[j] = 0.0
    for pair in range(len(features)):
        sign = 2.0 * _bit(bits, candidate, pair) - 1
        for j in range(len(sums)):
            sums[j] += sign * features[pair, j]


@step
def _treat_pairs(plan: PickPlan, bits: Ints, candidate: int, treatment: Ints) -> None:
    for pair, place in enumerate(plan.places):
        first_is_treated = _bit(bits, candidate, pair)
        treatment[plan.units[place]] = first_is_treated
        treatment[plan.units[place + 1]] = 1 - first_is_treated


@step
def _word(bits: Ints, candidate: int, word: int) -> np.int64:
    """The signs of 64 pairs. An unsigned index spares Numba the check for a negative one."""
    return np.int64(bits[np.uint64(word * BATCH + candidate)])


@step
def _bit(bits: Ints, candidate: int, pair: int) -> np.int64:
    """1 if the candidate treats the pair's first unit."""
    return (_word(bits, candidate, pair // 64) >> (pair % 64)) & 1
