"""The search for pairs. A candidate is one fresh random bit for each pair: the sign of its difference.

Signed sums are looked up in `sign_tables`, so a candidate costs one vector addition for 4 pairs. Before the screen,
it gets a `rough` look at half that cost.
"""

from typing import NamedTuple

import numpy as np

import simstudy.lanes as lanes
from designs.draws.bits import fill
from designs.draws.rough import Rough, build_rough, squared_limit
from designs.draws.rule import Rule, exact_penalty, to_beat
from designs.draws.screen import Norms, Screen, add_stage, build_screen, no_norms, rejects
from designs.draws.shuffle import PickPlan
from designs.draws.sign_tables import (
    ENTRIES_PER_WORD,
    ROWS_PER_WORD,
    Rows,
    spread_nibbles,
    squared_length_of,
    sum_by_bytes,
    sum_by_nibbles,
    tabulate_nibbles,
)
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step
from simstudy.lanes import INT16_WIDTH, WIDTH

BATCH = 64  # Candidates that share each pass over a table, which keeps it in the first-level cache.
ADDITIONS_WITHIN_WORD = 12  # At most, for any one pair: 4 in building its table, and 8 in summing its word.


class Tables(NamedTuple):
    """All that depends on the features alone, and so serves every search."""

    screen: Screen
    nibbles: Floats
    rough: Rough
    exact: Floats  # The features in float64, by stage, pair and lane.


class Batch(NamedTuple):
    """BATCH candidates on their way through the screen. Those not yet rejected fill the first slots, in order."""

    words: int  # Of random bits, for each candidate.
    bits: Ints  # Entry word * BATCH + candidate holds the signs of 64 pairs.
    bytes: Ints  # The same memory, viewed as uint8.
    spread: Ints  # One word of each slot, from `spread_nibbles`.
    nibbles: Ints  # The same memory, viewed as uint8.
    alive: Ints  # The candidate in each slot.
    sums: Floats  # Each slot's feature sums in the current stage.
    rough_sums: Ints  # Those of the rough look, in lanes,
    rough_words: Ints  # or in one word.
    rough_lengths: Floats  # Their squared lengths.
    norms: Floats  # Each slot's `Norms` over the earlier stages.
    exact_sums: Floats  # Of one candidate.


@kernel
def search_signs(features: Floats, rule: Rule, plan: PickPlan, states: Ints) -> tuple[Ints, Ints]:
    """One search from each state of the generator. A candidate's feature sums add or subtract each pair's row.

    Returns each search's treatment, and its number of draws, which is 0 if none was accepted.
    """
    words = max((len(features) + 63) // 64, 1)
    screen = build_screen(features, rule, words + ADDITIONS_WITHIN_WORD)
    tables = Tables(
        screen=screen,
        nibbles=tabulate_nibbles(screen.features, words),
        rough=build_rough(features, rule, words),
        exact=_in_stages(features),
    )
    bits = np.empty(words * BATCH, np.uint64)
    spread = np.empty(2 * BATCH, np.uint64)
    batch = Batch(
        words=words,
        bits=bits,
        bytes=bits.view(np.uint8),
        spread=spread,
        nibbles=spread.view(np.uint8),
        alive=np.empty(BATCH, np.int64),
        sums=np.empty((BATCH, WIDTH), np.float32),
        rough_sums=np.empty((BATCH, INT16_WIDTH), np.int16),
        rough_words=np.empty(BATCH, np.int64),
        rough_lengths=np.empty(BATCH, np.float32),
        norms=np.empty((BATCH, 4)),
        exact_sums=np.empty(len(tables.exact) * WIDTH),
    )
    treatments = np.zeros((len(states), len(plan.unpicked)), np.int8)
    draws = np.empty(len(states), np.int64)
    for search in range(len(states)):
        draws[search] = _search(rule, plan, tables, batch, states[search], treatments[search])
    return treatments, draws


@kernel
def _in_stages(features: Floats) -> Floats:
    """The spare lanes of the last stage are 0, which adds nothing to a penalty."""
    pairs, width = features.shape
    staged = np.zeros(((width + WIDTH - 1) // WIDTH, pairs, WIDTH))
    for stage in range(len(staged)):
        for pair in range(pairs):
            for lane in range(min(WIDTH, width - stage * WIDTH)):
                staged[stage, pair, lane] = features[pair, stage * WIDTH + lane]
    return staged


@step
def _search(rule: Rule, plan: PickPlan, tables: Tables, batch: Batch, state: Ints, treatment: Ints) -> int:
    """Write the accepted candidate into `treatment`, and return the number of draws."""
    threshold = rule.threshold
    draws = 0
    for done in range(0, rule.budget, BATCH):
        fill(state, batch.bits)
        count = _screen(tables, batch, min(BATCH, rule.budget - done), threshold)
        for candidate in batch.alive[:count]:
            _sum_exactly(tables.exact, batch.bits, candidate, batch.exact_sums)
            penalty = exact_penalty(batch.exact_sums, rule)
            if penalty <= threshold:
                _treat_pairs(plan, batch.bits, candidate, treatment)
                if not rule.keep_best:
                    return done + candidate + 1
                threshold = to_beat(threshold, penalty, rule)
                draws = rule.budget
    return draws


@step
def _screen(tables: Tables, batch: Batch, count: int, threshold: float) -> int:
    """Of a fresh batch's first `count` candidates, keep those that may be within the threshold. Count them."""
    screen = tables.screen
    rough = tables.rough
    scaled_threshold = threshold / screen.mass
    for slot in range(count):
        batch.alive[slot] = slot
    if len(rough.by_bytes) > 0:
        _look_by_bytes(rough, batch, count)
        count = _keep_short(batch, count, squared_limit(rough, threshold))
    elif len(rough.by_nibbles) > 0:
        _look_by_nibbles(rough, batch, count)
        count = _keep_short(batch, count, squared_limit(rough, threshold))
    for stage in range(len(screen.features)):
        if count == 0:
            break
        _sum_stage(tables.nibbles, batch, count, stage, batch.sums)
        count = _screen_stage(screen, batch, count, stage, scaled_threshold)
    return count


@step
def _look_by_bytes(rough: Rough, batch: Batch, count: int) -> None:
    """Fill `batch.rough_lengths` for a fresh batch's first `count` candidates."""
    for candidate in range(count):
        batch.rough_words[candidate] = 0
    for word in range(batch.words):
        tables = rough.by_bytes[word * ENTRIES_PER_WORD :]
        for candidate in range(count):
            batch.rough_words[candidate] += sum_by_bytes(tables, batch.bytes, word * BATCH + candidate)
    for candidate in range(count):
        batch.rough_lengths[candidate] = squared_length_of(batch.rough_words[candidate])


@step
def _look_by_nibbles(rough: Rough, batch: Batch, count: int) -> None:
    """As `_look_by_bytes`."""
    _sum_stage(rough.by_nibbles, batch, count, 0, batch.rough_sums)
    for candidate in range(count):
        batch.rough_lengths[candidate] = lanes.squared_length(lanes.load(batch.rough_sums, candidate))


@step
def _keep_short(batch: Batch, count: int, limit: float) -> int:
    """Keep the candidates whose `rough_lengths` are within the limit, and count them."""
    kept = 0
    for candidate in range(count):
        # Always write, and advance only to keep: a branch on a random outcome would be mispredicted.
        batch.alive[np.uint64(kept)] = candidate
        kept += bool(batch.rough_lengths[candidate] <= np.float32(limit))
    return kept


@step
def _sum_stage(nibble_tables: Rows, batch: Batch, count: int, stage: int, sums: Rows) -> None:
    """Fill `sums` for the first `count` slots."""
    for word in range(batch.words):
        bits = batch.bits[word * BATCH :]
        if count == BATCH:  # Each candidate is still in its own slot, and this loop vectorizes.
            for slot in range(count):
                spread_nibbles(bits[slot], batch.spread, slot)
        else:
            for slot in range(count):
                spread_nibbles(bits[np.uint64(batch.alive[slot])], batch.spread, slot)
        first_row = (stage * batch.words + word) * ROWS_PER_WORD
        tables = nibble_tables[first_row * lanes.count(sums) :]
        for slot in range(count):
            word_sum = sum_by_nibbles(tables, batch.nibbles, slot)
            if word > 0:
                word_sum += lanes.load(sums, slot)
            lanes.store(sums, slot, word_sum)


@step
def _screen_stage(screen: Screen, batch: Batch, count: int, stage: int, scaled_threshold: float) -> int:
    """Of the first `count` slots, keep those that still pass with this stage's sums. Count them."""
    kept = 0
    for slot in range(count):
        norms = no_norms() if stage == 0 else _load_norms(batch.norms, slot)
        norms = add_stage(screen, norms, lanes.load(batch.sums, slot), stage)
        # Without a branch, as in `_keep_short`.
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
def _sum_exactly(staged: Floats, bits: Ints, candidate: int, sums: Floats) -> None:
    for stage in range(len(staged)):
        total = lanes.spread(0.0)
        for pair in range(staged.shape[1]):
            sign = 2.0 * _bit(bits, candidate, pair) - 1
            total += sign * lanes.load(staged[stage], pair)
        lanes.store(sums, stage, total)


@step
def _treat_pairs(plan: PickPlan, bits: Ints, candidate: int, treatment: Ints) -> None:
    if len(treatment) > 2 * len(plan.places):  # Some groups are all in one arm.
        for unit in range(len(treatment)):
            treatment[unit] = plan.unpicked[unit]
    for pair in range(len(plan.places)):
        place = np.uint64(plan.places[pair])
        first_is_treated = _bit(bits, candidate, pair)
        treatment[plan.units[place]] = first_is_treated
        treatment[plan.units[place + np.uint64(1)]] = 1 - first_is_treated


@step
def _bit(bits: Ints, candidate: int, pair: int) -> np.int64:
    """1 if the candidate treats the pair's first unit. An unsigned index spares Numba the check for a negative one."""
    word = np.int64(bits[np.uint64((pair >> 6) * BATCH + candidate)])
    return (word >> (pair & 63)) & 1
