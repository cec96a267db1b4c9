"""Random bits inside kernels: Blackman and Vigna's xoshiro256++, seeded from a NumPy generator."""

import numpy as np

from simstudy.arrays import Ints
from simstudy.jit import step


def seed_state(rng: np.random.Generator) -> Ints:
    return rng.bit_generator.random_raw(4)


@step
def fill(state: Ints, words: Ints) -> None:
    """Fill a uint64 vector with random bits."""
    a, b, c, d = state[0], state[1], state[2], state[3]
    for i in range(len(words)):
        mixed = a + d
        words[i] = ((mixed << np.uint64(23)) | (mixed >> np.uint64(41))) + a
        shifted = b << np.uint64(17)
        c ^= a
        d ^= b
        b ^= c
        a ^= d
        c ^= shifted
        d = (d << np.uint64(45)) | (d >> np.uint64(19))
    state[0], state[1], state[2], state[3] = a, b, c, d


@step
def shuffle_picks(state: Ints, words: Ints, halves: Ints, units: Ints, places: Ints, spans: Ints, picked: Ints) -> None:
    """Fisher-Yates steps: swap each place with one of the `span` entries from it on, and note the unit picked.

    `halves` is `words` viewed as uint32, and `words` has a spare last entry. Lemire's method rejects the
    few 32-bit values that would bias the choice. The result is uniform whatever order `units` starts in.
    """
    fill(state, words)
    for pick in range(np.uint64(len(places))):
        span = np.uint64(spans[pick])
        product = np.uint64(halves[pick]) * span
        if np.uint32(product) < span:
            product = _unbiased(state, words, product, span)
        here = np.uint64(places[pick])
        there = here + (product >> np.uint64(32))
        unit = units[there]
        units[there] = units[here]
        units[here] = picked[pick] = unit


@step
def _unbiased(state: Ints, words: Ints, product: np.uint64, span: np.uint64) -> np.uint64:
    while np.uint32(product) < np.uint64(2**32) % span:
        fill(state, words[-1:])
        product = (words[-1] >> np.uint64(32)) * span
    return product
