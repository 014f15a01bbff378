"""One recorded seed per result, and independent random streams from it."""

import secrets
import zlib
from typing import TypeAlias

import numpy as np

from hclimits._utils.options import whole

Seed: TypeAlias = int | np.integer | np.random.Generator | None


def recorded_seed(rng: Seed) -> int:
    """An integer that repeats the result when it is given as `rng`."""
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**32))
    return whole(rng, "The seed (rng)", 0, 2**128)


def stream(seed: int, purpose: str, *keys: int) -> np.random.Generator:
    """The stream for one purpose, which no other use of the seed disturbs."""
    spawn_key = (zlib.crc32(purpose.encode()), *keys)
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=spawn_key)))
