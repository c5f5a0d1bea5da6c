"""One seed, and a separate random stream for each use of it."""

import hashlib

import numpy as np


def stream(seed: int, *use: str) -> np.random.Generator:
    """Returns a generator that gives the same numbers for the same seed and use, whatever else the run draws."""
    digest = hashlib.sha256(repr((seed, use)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "big"))
