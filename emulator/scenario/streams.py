"""Random numbers. Each purpose and each block has its own stream, so that none shifts another."""

import math
from enum import IntEnum

import numpy as np

from nodes.arrays import Array


class Stream(IntEnum):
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


def generator(seed: int, stream: Stream, *index: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(stream, *index))))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Independent CN(0, 1) entries."""
    values = np.empty(shape, dtype=complex)
    parts = rng.standard_normal(out=values.view(float))
    parts *= np.sqrt(0.5)
    return values


def quick_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Independent CN(0, 1) entries in single precision.

    This is the Box–Muller transform, which NumPy vectorises, and takes under half the time of
    `complex_normal`. With 32 bits for the radius, it lacks only a tail of probability 1e-10.
    """
    count = math.prod(shape)
    noise = rng.bit_generator.random_raw(count).view(np.uint32).astype(np.float32).reshape(2, count)
    radius, angle = noise[0] + 0.5, noise[1]
    radius *= 2.0**-32
    np.sqrt(np.negative(np.log(radius, out=radius), out=radius), out=radius)
    angle *= 2 * np.pi * 2.0**-32
    np.cos(angle, out=noise[0])
    np.sin(angle, out=angle)
    noise *= radius
    return noise.reshape(-1).view(np.complex64).reshape(shape)


def add_noise(rng: np.random.Generator, samples: Array) -> None:
    """To contiguous complex `samples`."""
    parts = samples.view(float)
    parts += quick_noise(rng, samples.shape).view(np.float32)
