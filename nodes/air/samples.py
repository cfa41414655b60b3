"""What a group of APs hears in one block."""

from collections.abc import Iterable, Sequence

import numpy as np

from nodes.adc import quantise
from nodes.air.noise import add_noise
from nodes.arrays import Array
from nodes.products import multiply
from nodes.transport.air_records import Paths

PIECE_ENTRIES = 1 << 20
"""The most entries of a temporary array. Longer work is done in pieces."""


def phasor(phase: Array) -> Array:
    """Return exp(j·phase) in double precision, with the sine and cosine taken in that of the phase."""
    unit = np.empty(phase.shape, complex)
    unit.real = np.cos(phase)
    unit.imag = np.sin(phase)
    return unit


def group_samples(paths: Paths, shapes: Array | None, s: Array, out: Sequence[Array] | Array) -> None:
    """Write each AP's samples of one block to its array [N, τp + τu] in `out`.

    `s` [K + I, τu] has the symbols of the UEs and then of any interferers, and `shapes` [M, τu] the weights
    of the channel's terms if it ages. A product's last digit may depend on its size, so whoever wants the
    same samples asks for the same group.
    """
    A, N, M, K = paths.terms.shape
    tau_p = paths.pilots.shape[-1]
    s, interfering = s[:K], s[K:]
    aged = None
    if shapes is not None:
        aged = _through_ageing_channel(paths.terms.reshape(A * N, M * K), shapes, s).reshape(A, N, -1)
    for ap, samples in enumerate(out):
        data = samples[:, tau_p:]
        if aged is None:
            multiply(paths.terms[ap, :, 0], s[None], data[None])
        else:
            data[...] = aged[ap]
        if paths.interferers is not None:
            multiply(paths.interferers[ap], interfering[None], data[None], add=True)
        if paths.phase is not None:
            data *= phasor(paths.phase[ap])
        samples[:, :tau_p] = 0
        add_noise(paths.keys[ap], samples)
        if paths.adc_bits and paths.adc_steps is not None:
            quantise(data, paths.adc_steps[ap], paths.adc_bits)
        samples[:, :tau_p] = paths.pilots[ap]


def _through_ageing_channel(terms: Array, shapes: Array, s: Array) -> Array:
    """Return the signal [antennas, τu] of the symbols s [K, τu], without noise.

    At each symbol, the channel is its `terms` [antennas, M·K] weighed by the `shapes` [M, τu].
    """
    tau_u = s.shape[1]
    signal = np.empty((len(terms), tau_u), complex)
    piece_symbols = max(1, PIECE_ENTRIES // terms.shape[1])
    for start in range(0, tau_u, piece_symbols):
        span = slice(start, start + piece_symbols)
        weighed_symbols = (shapes[:, None, span] * s[:, span]).reshape(terms.shape[1], -1)
        np.matmul(terms, weighed_symbols, out=signal[:, span])
    return signal


def apply_to_data(V: Array, samples: Iterable[Array], tau_p: int) -> Array:
    """Return the product [K, τu] of the matrix V [K, A, N] with the data samples of A APs.

    `samples` has arrays [antennas, τp + τu] in the APs' order, each of one AP or of several.
    """
    V = V.reshape(len(V), -1)
    total = None
    first_antenna = 0
    for piece in samples:
        columns = V[:, first_antenna : first_antenna + len(piece)]
        total = multiply(columns, piece[None, :, tau_p:], total, add=total is not None)
        first_antenna += len(piece)
    assert total is not None
    combined: Array = total[0]
    return combined
