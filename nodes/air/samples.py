"""What a group of APs hears in one block."""

from collections.abc import Iterable, Sequence

import numpy as np

from nodes.air.noise import add_noise
from nodes.arrays import Array
from nodes.products import multiply
from nodes.transport.air_records import Paths

PIECE_ENTRIES = 1 << 20


def turned(phase: Array) -> Array:
    """exp(j phase), from single precision."""
    unit = np.empty(phase.shape, complex)
    unit.real, unit.imag = np.cos(phase), np.sin(phase)
    return unit


def group_samples(paths: Paths, shapes: Array | None, s: Array, out: Sequence[Array] | Array) -> None:
    """Fill each AP's `out` [N, τp + τu], for the symbols `s` [K, τu] and, if it ages, the `shapes` [M, τu].

    A product's last digit may depend on its size, so whoever wants the same samples asks for the same group.
    """
    (A, N, M, K), tau_p = paths.terms.shape, paths.pilots.shape[-1]
    aged = None if shapes is None else _aged(paths.terms.reshape(A * N, M * K), shapes, s).reshape(A, N, -1)
    for ap, samples in enumerate(out):
        data = samples[:, tau_p:]
        if aged is None:
            multiply(paths.terms[ap, :, 0], s[None], data[None])
        else:
            data[...] = aged[ap]
        if paths.phase is not None:
            data *= turned(paths.phase[ap])
        samples[:, :tau_p] = 0
        add_noise(paths.keys[ap], samples)
        samples[:, :tau_p] = paths.pilots[ap]


def _aged(terms: Array, shapes: Array, s: Array) -> Array:
    signal, step = np.empty((len(terms), s.shape[1]), complex), max(1, PIECE_ENTRIES // terms.shape[1])
    for some in (slice(at, at + step) for at in range(0, s.shape[1], step)):
        np.matmul(
            terms, (shapes[:, None, some] * s[:, some]).reshape(terms.shape[1], -1), out=signal[:, some]
        )
    return signal


def applied(V: Array, samples: Iterable[Array], tau_p: int) -> Array:
    """V [K, A, N] on the data among the samples [antennas, τp + τu], which come for one AP or several."""
    V, total, done = V.reshape(len(V), -1), None, 0
    for some in samples:
        total = multiply(V[:, done : done + len(some)], some[None, :, tau_p:], total, add=total is not None)
        done += len(some)
    assert total is not None
    combined: Array = total[0]
    return combined
