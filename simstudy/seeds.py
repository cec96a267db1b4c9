"""Random streams named by what they are for, so that no result depends on the order of work."""

import hashlib
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

# Control characters, which no name holds, so that different purposes never spell the same name.
_BETWEEN_PARTS = "\x1f"
_BEFORE_CHILD = b"\x1e"


class _Name(ISpawnableSeedSequence):
    """Seeds a generator with the hash of a name, at a fraction of the cost of NumPy's SeedSequence."""

    def __init__(self, name: bytes) -> None:
        self.name = name
        self.children = 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        word = np.dtype(dtype)
        size = n_words * word.itemsize
        if size <= hashlib.blake2b.MAX_DIGEST_SIZE:
            digest = hashlib.blake2b(self.name).digest()
        else:
            digest = hashlib.shake_128(self.name).digest(size)
        return np.frombuffer(digest, word, n_words)

    def spawn(self, n_children: int) -> Any:
        first = self.children
        self.children += n_children
        return [_Name(self.name + _BEFORE_CHILD + b"%d" % child) for child in range(first, self.children)]


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """An independent generator for each (seed, purpose). The parts of a purpose are ints or strings."""
    name = _BETWEEN_PARTS.join(map(str, (seed, *purpose)))
    seed_sequence: Any = _Name(name.encode())
    return np.random.Generator(np.random.PCG64(seed_sequence))
