"""Random bits inside kernels: Blackman and Vigna's xoshiro256++, seeded from a NumPy generator."""

import numpy as np

from simstudy.arrays import Ints
from simstudy.jit import step


def seed_states(rng: np.random.Generator, count: int) -> Ints:
    """A row for each draw: the four 64-bit words that it starts from. So a batch gives what single draws would."""
    return rng.bit_generator.random_raw(4 * count).reshape(count, 4)


@step
def fill(state: Ints, words: Ints) -> None:
    """Fill a uint64 vector with random bits, and advance the state."""
    s0 = state[0]
    s1 = state[1]
    s2 = state[2]
    s3 = state[3]
    for i in range(len(words)):
        words[i] = _rotate_left(s0 + s3, 23) + s0
        shifted = s1 << np.uint64(17)
        s2 ^= s0
        s3 ^= s1
        s1 ^= s2
        s0 ^= s3
        s2 ^= shifted
        s3 = _rotate_left(s3, 45)
    state[0] = s0
    state[1] = s1
    state[2] = s2
    state[3] = s3


@step
def _rotate_left(word: np.uint64, distance: int) -> np.uint64:
    return (word << np.uint64(distance)) | (word >> np.uint64(64 - distance))
