"""Random numbers. Each purpose and each block has its own stream, so that none shifts another."""

import hashlib
from enum import IntEnum

import numpy as np

from nodes.arrays import Array


class Stream(IntEnum):
    """The purposes of random numbers. The values are part of every seed's meaning, and must never change."""

    DROP = 0
    SHADOWING = 1
    ORDER = 2
    CHANNEL = 3
    SYMBOLS = 4
    NOISE = 5
    SWEEP = 6
    PICK = 7
    DOWNLINK = 8
    LONG_TERM = 9
    AGEING = 10
    HEADING = 11
    DRIFT = 12
    POWER_CONTROL = 13
    DATA_NOISE = 14
    COVARIANCE = 20
    FAILURES = 27
    INTERFERER_DROP = 30
    INTERFERER_SHADOWING = 31
    INTERFERENCE = 32


def generator(seed: int, stream: Stream, *index: int) -> np.random.Generator:
    """Return the generator for one purpose. `index` names the drop, block or AP that it serves."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream, *index))))


def rng_key(seed: int, node: int) -> bytes:
    """Return the key to a program's random numbers in one node. It is a hash, so no node is told the seed."""
    return hashlib.sha256(f"program {seed} {node}".encode()).digest()[:16]


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw an array of independent CN(0, 1) entries."""
    values = np.empty(shape, dtype=complex)
    parts = rng.standard_normal(out=values.view(float))
    parts *= np.sqrt(0.5)
    return values
