"""Random streams named by what they are for, so that no result depends on the order of work."""

import hashlib

import numpy as np


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """An independent generator for each (seed, purpose). The parts of a purpose are ints or strings."""
    name = "\x1f".join(map(str, (seed, *purpose))).encode()
    return np.random.default_rng(np.frombuffer(hashlib.blake2b(name, digest_size=16).digest(), "<u4"))
