"""The search for pairs. A candidate is one fresh random bit for each pair: the sign of its difference.

The 16 signed sums of every 4 pairs are tabulated, so a candidate costs one vector addition for 4 pairs.
Where the first feature alone rejects most candidates, it is tried first, at one scalar addition for 8 pairs.
"""

import numpy as np

from designs.draws import lanes
from designs.draws.bits import fill
from designs.draws.lanes import WIDTH, Lanes
from designs.draws.penalty import Screen, exact_penalty, include, lane_masks, prepare, rejects
from simstudy.arrays import Floats, Ints
from simstudy.jit import kernel, step

BATCH = 64  # Candidates that share each pass over a table, which keeps it in the first-level cache.
SELECTIVE = 0.6  # Within this many standard deviations, the first feature rejects over half.


@kernel
def search_signs(
    features: Floats, lead: bool, order: float, threshold: float, budget: int, keep_best: bool, state: Ints
) -> tuple[Ints, int]:
    """Draw until the penalty is within the threshold, or, with `keep_best`, until the budget is spent.

    Returns which pairs treat their first unit, and the number of draws, which is 0 if none was accepted.
    """
    pairs, width = features.shape
    words = (pairs + 63) // 64
    staged, screen, unit = prepare(features, lead, order, words + 12)
    tables, masks = _tabulate(staged, words), lane_masks()
    bits, sums = np.empty(words * BATCH, np.uint64), np.empty((BATCH, WIDTH), np.float32)
    alive, partials = np.empty(BATCH + 1, np.int64), np.empty((BATCH + 1, 4))
    exact, chosen = np.empty(width), np.zeros(pairs, np.int64)
    variance = 0.0
    for pair in range(pairs):
        variance += features[pair, 0] ** 2
    selective = threshold**2 < SELECTIVE**2 * variance
    bytewise = _tabulate_first_feature(tables, words * selective)
    found = False
    for done in range(0, budget, BATCH):
        fill(state, bits)
        count = min(BATCH, budget - done)
        for slot in range(count):
            alive[slot] = slot
        if selective:
            count = _first_feature_within(bytewise, bits, count, threshold / unit + screen.margin, alive)
        count = _survivors(tables, bits, count, screen, threshold / unit, masks, sums, alive, partials)
        for candidate in alive[:count]:
            for j in range(width):
                exact[j] = 0.0
            for pair in range(pairs):
                sign = 2.0 * _bit(bits, candidate, pair) - 1
                for j in range(width):
                    exact[j] += sign * features[pair, j]
            penalty = exact_penalty(exact, lead, order)
            if penalty <= threshold:
                for pair in range(pairs):
                    chosen[pair] = _bit(bits, candidate, pair)
                if not keep_best:
                    return chosen, done + candidate + 1
                threshold, found = penalty, True
    return chosen, budget * found


@step
def _bit(bits: Ints, candidate: int, pair: int) -> np.int64:
    return np.int64(bits[(pair >> 6) * BATCH + candidate] >> np.uint64(pair & 63)) & 1


@kernel
def _tabulate(staged: Floats, words: int) -> Floats:
    """Row (stage * words + word) * 256 + 16 * nibble + value holds that nibble's signed sum."""
    stages, pairs, _ = staged.shape
    storage = np.empty((stages * words * 256 + 2) * WIDTH, np.float32)
    tables = storage[-np.int64(storage.ctypes.data) // 4 % 16 :]  # Rows then never straddle cache lines.
    for stage in range(stages):
        for nibble in range(words * 16):
            start = (stage * words * 16 + nibble) * 16
            lanes.store(tables, start, lanes.zeros())
            for bit in range(4):
                pair = 4 * nibble + bit
                row = lanes.load(staged, stage * pairs + pair) if pair < pairs else lanes.zeros()
                for value in range(start, start + (1 << bit)):
                    before = lanes.load(tables, value)
                    lanes.store(tables, value, lanes.subtract(before, row))
                    lanes.store(tables, value + (1 << bit), lanes.add(before, row))
    return tables


@kernel
def _tabulate_first_feature(tables: Floats, words: int) -> Floats:
    """Entry 256 * byte + value holds that byte's signed sum."""
    bytewise, low = np.empty(words * 2048, np.float32), np.empty(16, np.float32)
    for byte in range(words * 8):
        for value in range(16):
            low[value] = tables[(32 * byte + value) * WIDTH]
        for high in range(16):
            offset = tables[(32 * byte + 16 + high) * WIDTH]
            for value in range(16):
                bytewise[np.uint64(256 * byte + 16 * high + value)] = low[value] + offset
    return bytewise


@step
def _first_feature_within(bytewise: Floats, bits: Ints, count: int, limit: float, alive: Ints) -> int:
    kept = 0
    for candidate in range(count):
        total = np.float32(0)
        for word in range(len(bits) // BATCH):
            block, w = bytewise[2048 * word :], np.int64(bits[np.uint64(word * BATCH + candidate)])
            a = block[w & 255] + block[256 + (w >> 8 & 255)]
            b = block[512 + (w >> 16 & 255)] + block[768 + (w >> 24 & 255)]
            c = block[1024 + (w >> 32 & 255)] + block[1280 + (w >> 40 & 255)]
            d = block[1536 + (w >> 48 & 255)] + block[1792 + (w >> 56 & 255)]
            total += (a + b) + (c + d)
        alive[kept] = candidate
        kept += bool(abs(total) <= limit)
    return kept


@step
def _look_up(tables: Floats, start: int, word: np.int64) -> Lanes:
    """The signed sum of 64 pairs. Four running sums hide the latency of addition."""
    a, b = lanes.load(tables, start + (word & 15)), lanes.load(tables, start + 16 + (word >> 4 & 15))
    c, d = (lanes.load(tables, start + 32 + (word >> 8 & 15)), lanes.load(tables, start + 48 + (word >> 12 & 15)))
    for _ in range(3):
        start, word = start + 64, word >> 16
        a = lanes.add(a, lanes.load(tables, start + (word & 15)))
        b = lanes.add(b, lanes.load(tables, start + 16 + (word >> 4 & 15)))
        c = lanes.add(c, lanes.load(tables, start + 32 + (word >> 8 & 15)))
        d = lanes.add(d, lanes.load(tables, start + 48 + (word >> 12 & 15)))
    return lanes.add(lanes.add(a, b), lanes.add(c, d))


@step
def _survivors(
    tables: Floats,
    bits: Ints,
    count: int,
    screen: Screen,
    threshold: float,
    masks: Floats,
    sums: Floats,
    alive: Ints,
    partials: Floats,
) -> int:
    """Keep, in order, those of the first `count` in `alive` that pass every stage of the screen, and count them."""
    words = len(bits) // BATCH
    for stage in range(len(tables) // (words * 256 * WIDTH)):
        for slot in range(count):
            lanes.store(sums, slot, lanes.zeros())
        for word in range(words):
            block = tables[(stage * words + word) * 256 * WIDTH :]
            for slot in range(count):
                value = _look_up(block, 0, np.int64(bits[np.uint64(word * BATCH + alive[slot])]))
                lanes.store(sums, slot, lanes.add(lanes.load(sums, slot), value))
        kept = 0
        for slot in range(count):
            partial = (0.0, 0.0, 0.0, 0.0)
            if stage > 0:
                partial = (partials[slot, 0], partials[slot, 1], partials[slot, 2], partials[slot, 3])
            partial = include(screen, partial, lanes.load(sums, slot), masks, stage == 0)
            alive[kept] = alive[slot]
            partials[kept, 0], partials[kept, 1], partials[kept, 2], partials[kept, 3] = partial
            kept += not rejects(screen, partial, threshold)
        count = kept
    return count
