"""Tables that turn random bits into signed sums of the pairs' features.

Each pair has one bit: 1 adds its row of features, and 0 subtracts it. So a 64-bit word covers 64 pairs, a byte 8 and
a nibble 4. A nibble table holds all 16 signed sums of its pairs, for one stage of features. A byte table holds all
256, for four int16 features that share a word.

Reading a byte from memory takes fewer instructions than shifting it out of a word. So the words are read as bytes,
lowest first, and their nibbles are spread out into bytes beforehand.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import simstudy.lanes as lanes
from simstudy.arrays import Ints
from simstudy.jit import kernel, step
from simstudy.lanes import Lanes

Rows = NDArray[Any]  # Of float32 or of int16 lanes.

NIBBLES_PER_WORD = 16
NIBBLE_VALUES = 16
ROWS_PER_WORD = NIBBLES_PER_WORD * NIBBLE_VALUES  # Of the nibble tables. Each row is one value of lanes.

BYTES_PER_WORD = 8
BYTE_VALUES = 256
ENTRIES_PER_WORD = BYTES_PER_WORD * BYTE_VALUES  # Of the byte tables.
IN_A_WORD = 4  # The features of one entry, with 16 bits each.

CACHE_LINE = 64  # In bytes.
QUARTERS = 4  # A spread nibble counts quarters of a row, as 8 bytes is the longest step that an address can scale by.
_EVERY_SPREAD_NIBBLE = np.uint64(0x3C3C3C3C3C3C3C3C)


@kernel
def tabulate_nibbles(staged: Rows, words: int) -> Rows:
    """The nibble tables of float32 or int16 features, flat, in the order of stage, word, nibble, value and lane."""
    stages, pairs, width = staged.shape
    nibbles = words * NIBBLES_PER_WORD
    tables = _aligned_like(staged, stages * words * ROWS_PER_WORD * width)
    zeros = lanes.spread(staged.dtype.type(0))
    for stage in range(stages):
        for nibble in range(nibbles):
            start = (stage * nibbles + nibble) * NIBBLE_VALUES
            lanes.store(tables, start, zeros)
            # Each pair doubles the rows filled so far: one copy subtracts its features, and the other adds them.
            for bit in range(4):
                pair = 4 * nibble + bit
                features = lanes.load(staged, stage * pairs + pair) if pair < pairs else zeros
                filled = 1 << bit
                for row in range(start, start + filled):
                    before = lanes.load(tables, row)
                    lanes.store(tables, row, before - features)
                    lanes.store(tables, row + filled, before + features)
    return tables


@kernel
def _aligned_like(array: Rows, count: int) -> Rows:
    """An empty vector of the array's type that starts on a cache line, so that no row straddles two."""
    storage = np.empty(count + CACHE_LINE, array.dtype)
    start = -np.int64(storage.ctypes.data) % CACHE_LINE // array.itemsize
    return storage[start : start + count]


@kernel
def tabulate_bytes(features: Ints, words: int) -> Ints:
    """The byte tables of the first int16 features, flat, in the order of word, byte and value."""
    tables = np.empty(words * ENTRIES_PER_WORD, np.int64)
    halves = np.empty((2, NIBBLE_VALUES), np.int64)  # The sums of a byte's low nibble, and of its high one.
    for byte in range(words * BYTES_PER_WORD):
        for half in range(2):
            halves[half, 0] = 0
            for bit in range(4):  # As in `tabulate_nibbles`.
                row = _in_one_word(features, 8 * byte + 4 * half + bit)
                filled = 1 << bit
                for value in range(filled):
                    halves[half, value + filled] = halves[half, value] + row
                    halves[half, value] -= row
        for high in range(NIBBLE_VALUES):
            high_sum = halves[1, high]
            for low in range(NIBBLE_VALUES):
                tables[np.uint64(BYTE_VALUES * byte + NIBBLE_VALUES * high + low)] = halves[0, low] + high_sum
    return tables


@step
def _in_one_word(features: Ints, pair: int) -> np.int64:
    word = np.int64(0)
    if pair < len(features):
        for j in range(IN_A_WORD):
            word += np.int64(features[pair, j]) << (16 * j)
    return word


@step
def squared_length_of(word: np.int64) -> np.float32:
    """Of the four int16 numbers in a word. A loop over this vectorizes."""
    total = np.float32(0)
    for j in range(IN_A_WORD):
        number = np.float32(np.int16(word >> (16 * j)))
        total += number * number
    return total


@step
def spread_nibbles(bits: np.uint64, spread: Ints, place: int) -> None:
    """Write two words from `2 * place` on. Their bytes are the low and then the high nibbles, times QUARTERS."""
    spread[np.uint64(2 * place)] = (bits << np.uint64(2)) & _EVERY_SPREAD_NIBBLE
    spread[np.uint64(2 * place + 1)] = (bits >> np.uint64(2)) & _EVERY_SPREAD_NIBBLE


@step
def sum_by_nibbles(tables: Rows, nibbles: Ints, place: int) -> Lanes:
    """The signed sum of 64 pairs, from tables that start at theirs and the bytes that `spread_nibbles` wrote.

    Two running sums hide the latency of addition.
    """
    first = place * NIBBLES_PER_WORD
    low = _nibble_sum(tables, 0, nibbles[np.uint64(first)])
    high = _nibble_sum(tables, 1, nibbles[np.uint64(first + BYTES_PER_WORD)])
    for byte in range(1, BYTES_PER_WORD):
        low += _nibble_sum(tables, 2 * byte, nibbles[np.uint64(first + byte)])
        high += _nibble_sum(tables, 2 * byte + 1, nibbles[np.uint64(first + BYTES_PER_WORD + byte)])
    return low + high


@step
def _nibble_sum(tables: Rows, nibble: int, quarters: np.uint8) -> Lanes:
    quarter = lanes.count(tables) // QUARTERS
    return lanes.load_from(tables, (nibble * NIBBLE_VALUES * QUARTERS + np.int64(quarters)) * quarter)


@step
def sum_by_bytes(tables: Ints, values: Ints, place: int) -> np.int64:
    """The signed sum of 64 pairs, from tables that start at theirs and the bytes of word `place`."""
    total = np.int64(0)
    for byte in range(BYTES_PER_WORD):
        value = values[np.uint64(place * BYTES_PER_WORD + byte)]
        total += tables[np.uint64(BYTE_VALUES * byte + np.int64(value))]
    return total
