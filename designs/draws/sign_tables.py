"""Tables that turn random bits into signed sums of the pairs' features.

Each pair has one bit: 1 adds its row of features, and 0 subtracts it. So a 64-bit word covers 64 pairs, a byte 8 and
a nibble 4. A nibble table holds all 16 signed sums of its pairs, for one stage of the screen. A byte table holds all
256, for the first feature alone.
"""

import numpy as np

from designs.draws import lanes
from designs.draws.lanes import WIDTH, Lanes
from simstudy.arrays import Floats
from simstudy.jit import kernel, step

NIBBLES_PER_WORD = 16
NIBBLE_VALUES = 16
ROWS_PER_WORD = NIBBLES_PER_WORD * NIBBLE_VALUES  # Of the nibble tables. Each row has WIDTH floats.

BYTES_PER_WORD = 8
BYTE_VALUES = 256
ENTRIES_PER_WORD = BYTES_PER_WORD * BYTE_VALUES  # Of the byte tables.

CACHE_LINE = 16  # In floats.


@kernel
def tabulate_nibbles(staged: Floats, words: int) -> Floats:
    """The nibble tables of a screen's features, flat, in the order of stage, word, nibble, value and lane."""
    stages, pairs, _ = staged.shape
    nibbles = words * NIBBLES_PER_WORD
    tables = _aligned_floats(stages * words * ROWS_PER_WORD * WIDTH)
    for stage in range(stages):
        for nibble in range(nibbles):
            start = (stage * nibbles + nibble) * NIBBLE_VALUES
            lanes.store(tables, start, lanes.zeros())
            # Each pair doubles the rows filled so far: one copy subtracts its features, and the other adds them.
            for bit in range(4):
                pair = 4 * nibble + bit
                features = lanes.load(staged, stage * pairs + pair) if pair < pairs else lanes.zeros()
                filled = 1 << bit
                for row in range(start, start + filled):
                    before = lanes.load(tables, row)
                    lanes.store(tables, row, lanes.subtract(before, features))
                    lanes.store(tables, row + filled, lanes.add(before, features))
    return tables


@kernel
def _aligned_floats(count: int) -> Floats:
    """An empty float32 vector that starts on a cache line, so that no row straddles two."""
    storage = np.empty(count + CACHE_LINE, np.float32)
    address = np.int64(storage.ctypes.data) // 4  # In floats.
    start = -address % CACHE_LINE
    return storage[start : start + count]


@kernel
def tabulate_bytes(nibble_tables: Floats, words: int) -> Floats:
    """The byte tables of so many words, flat, in the order of word, byte and value."""
    tables = np.empty(words * ENTRIES_PER_WORD, np.float32)
    low_sums = np.empty(NIBBLE_VALUES, np.float32)
    for byte in range(words * BYTES_PER_WORD):
        low_start = 2 * byte * NIBBLE_VALUES
        high_start = low_start + NIBBLE_VALUES
        for low in range(NIBBLE_VALUES):
            low_sums[low] = nibble_tables[(low_start + low) * WIDTH]
        for high in range(NIBBLE_VALUES):
            high_sum = nibble_tables[(high_start + high) * WIDTH]
            for low in range(NIBBLE_VALUES):
                entry = np.uint64(BYTE_VALUES * byte + NIBBLE_VALUES * high + low)
                tables[entry] = low_sums[low] + high_sum
    return tables


@step
def sum_by_nibbles(tables: Floats, bits: np.int64) -> Lanes:
    """The signed sum of 64 pairs, from tables that start at theirs. Four running sums hide the latency of addition."""
    a = _nibble_sum(tables, bits, 0)
    b = _nibble_sum(tables, bits, 1)
    c = _nibble_sum(tables, bits, 2)
    d = _nibble_sum(tables, bits, 3)
    for nibble in range(4, NIBBLES_PER_WORD, 4):
        a = lanes.add(a, _nibble_sum(tables, bits, nibble))
        b = lanes.add(b, _nibble_sum(tables, bits, nibble + 1))
        c = lanes.add(c, _nibble_sum(tables, bits, nibble + 2))
        d = lanes.add(d, _nibble_sum(tables, bits, nibble + 3))
    return lanes.add(lanes.add(a, b), lanes.add(c, d))


@step
def _nibble_sum(tables: Floats, bits: np.int64, nibble: int) -> Lanes:
    value = (bits >> (4 * nibble)) & 0xF
    return lanes.load(tables, NIBBLE_VALUES * nibble + value)


@step
def sum_by_bytes(tables: Floats, bits: np.int64) -> np.float32:
    """The signed sum of 64 pairs' first feature, from tables that start at theirs."""
    a = _byte_sum(tables, bits, 0) + _byte_sum(tables, bits, 1)
    b = _byte_sum(tables, bits, 2) + _byte_sum(tables, bits, 3)
    c = _byte_sum(tables, bits, 4) + _byte_sum(tables, bits, 5)
    d = _byte_sum(tables, bits, 6) + _byte_sum(tables, bits, 7)
    return (a + b) + (c + d)


@step
def _byte_sum(tables: Floats, bits: np.int64, byte: int) -> np.float32:
    value = (bits >> (8 * byte)) & 0xFF
    return tables[np.uint64(BYTE_VALUES * byte + value)]
