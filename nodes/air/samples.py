"""What a group of APs hears in one block."""

from collections.abc import Iterator

import numpy as np

from nodes.air.noise import add_noise
from nodes.arrays import Array
from nodes.transport.air_records import Paths

PIECE_ENTRIES = 1 << 20

_CACHED_ENTRIES = 1 << 15  # APs are served a few at a time, while their samples are in the cache


def pieces(aps: int, entries_each: int) -> Iterator[slice]:
    step = max(1, _CACHED_ENTRIES // entries_each)
    return (slice(first, min(first + step, aps)) for first in range(0, aps, step))


def turned(phase: Array) -> Array:
    """exp(j phase), from single precision."""
    unit = np.empty(phase.shape, complex)
    unit.real, unit.imag = np.cos(phase), np.sin(phase)
    return unit


def group_samples(paths: Paths, shapes: Array | None, s: Array, out: Array | None = None) -> Array:
    """[A, N, τp + τu], for the symbols `s` [K, τu] and, if the channel ages, its `shapes` [M, τu].

    A product's last digit depends on its size, so whoever wants the same samples asks for the same group.
    """
    (A, N, M, K), tau_p = paths.terms.shape, paths.pilots.shape[-1]
    tau_c = tau_p + s.shape[1]
    samples = np.empty((A, N, tau_c), complex) if out is None else out
    samples[..., :tau_p] = 0
    if shapes is not None:
        step = max(1, PIECE_ENTRIES // (M * K))
        for some in (slice(at, at + step) for at in range(0, s.shape[1], step)):
            shaped = (shapes[:, None, some] * s[:, some]).reshape(M * K, -1)
            np.matmul(
                paths.terms.reshape(A * N, -1), shaped, out=samples.reshape(A * N, -1)[:, tau_p:][:, some]
            )
    for piece in pieces(A, N * tau_c):
        own = samples[piece]
        if shapes is None:
            np.matmul(paths.terms[piece].reshape(-1, K), s, out=own.reshape(-1, tau_c)[:, tau_p:])
        if paths.phase is not None:
            own[..., tau_p:] *= turned(paths.phase[piece, None])
        add_noise(paths.keys[piece], own)
    samples[..., :tau_p] = paths.pilots
    return samples
