"""Random streams named by what they are for, so that no result depends on the order of work."""

import hashlib
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence


class _Name(ISpawnableSeedSequence):
    """Seeds a generator with the hash of a name, at a fraction of the cost of NumPy's SeedSequence."""

    def __init__(self, name: bytes) -> None:
        self.name, self.children = name, 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        word = np.dtype(dtype)
        size = n_words * word.itemsize
        digest = hashlib.blake2b(self.name).digest() if size <= 64 else hashlib.shake_128(self.name).digest(size)
        return np.frombuffer(digest, word, n_words)

    def spawn(self, n_children: int) -> Any:
        self.children += n_children
        return [_Name(self.name + b"\x1e%d" % child) for child in range(self.children - n_children, self.children)]


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """An independent generator for each (seed, purpose). The parts of a purpose are ints or strings."""
    name: Any = _Name("\x1f".join(map(str, (seed, *purpose))).encode())
    return np.random.Generator(np.random.PCG64(name))
