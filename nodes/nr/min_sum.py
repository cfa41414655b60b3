"""A layered min-sum decoder for the LDPC codes, with an early stop."""

from typing import NamedTuple

import numpy as np

from nodes.arrays import Array
from nodes.kernel import KERNEL, Kernel
from nodes.nr.ldpc import CORE_ROWS, LdpcCode

MOST_ITERATIONS = 25

CERTAIN = 1e9
"""The LLR of a bit that is known to be 0. No sum of messages outweighs it."""

_LARGEST_MESSAGE = np.float32(1e6)
_DAMPING = np.float32(0.75)  # the least size among its other bits overstates what a check knows


class DecodedWords(NamedTuple):
    """What the decoder made of some code blocks."""

    messages: Array
    """The message bits, [blocks, bits]."""

    found: Array
    """Whether each block ended in a word that meets the core's checks, with no message bit left open.

    Erased bits read as zeros, which meet every check and every CRC. So a CRC counts only where this is true.
    """

    iterations: Array
    """The passes over the rows that each block took."""


def decode(code: LdpcCode, llrs: Array, kernel: Kernel | None = KERNEL) -> DecodedWords:
    """Decode the finite ln P(0)/P(1) [blocks, columns, Z] of the words' first columns.

    The rows whose own parity lies beyond those columns know nothing, and are left out.
    """
    beliefs = np.array(llrs, np.float32, order="C")
    edges = code.edges(llrs.shape[1] - code.message_columns)
    degrees = np.bincount(edges[:, 0])
    # The bits that each row's checks take, [degree, Z], as indices into a flat word.
    taken = edges[:, 1:2] * code.lifting + (edges[:, 2:] + np.arange(code.lifting)) % code.lifting
    layers = np.split(taken, degrees.cumsum()[:-1])
    words = beliefs.reshape(len(beliefs), -1)
    if kernel:
        iterations = kernel.min_sum(beliefs, edges[:, 1:], degrees, MOST_ITERATIONS)
    else:
        iterations = _iterate(words, layers)
    message_beliefs = words[:, : code.message_columns * code.lifting]
    found = _meet_checks(words, layers[:CORE_ROWS]) & message_beliefs.all(axis=1)
    return DecodedWords((message_beliefs < 0).view(np.uint8), found, iterations)


def _iterate(words: Array, layers: list[Array]) -> Array:
    """Update the beliefs [blocks, bits] in place, each until it meets all checks. Return the passes taken."""
    iterations = np.zeros(len(words), np.int32)
    open_blocks = np.arange(len(words))
    messages = [np.zeros((len(words), *layer.shape), np.float32) for layer in layers]
    core_bits = 1 + max(layer.max() for layer in layers[:CORE_ROWS])
    for _ in range(MOST_ITERATIONS):
        beliefs = words[open_blocks]
        for row, layer in enumerate(layers):
            incoming = beliefs[:, layer] - messages[row]
            messages[row] = _check_messages(incoming)
            beliefs[:, layer] = incoming + messages[row]
        words[open_blocks] = beliefs
        iterations[open_blocks] += 1
        goes_on = ~(_meet_checks(beliefs, layers) & beliefs[:, :core_bits].all(axis=1))
        if not goes_on.any():
            break
        open_blocks = open_blocks[goes_on]
        messages = [of_row[goes_on] for of_row in messages]
    return iterations


def _check_messages(incoming: Array) -> Array:
    """Return what checks tell each of their bits, [blocks, degree, Z]: the others' sign and least size."""
    sizes = np.minimum(np.abs(incoming), _LARGEST_MESSAGE)
    ordered = np.sort(sizes, axis=1)
    least, second = ordered[:, :1], ordered[:, 1:2]
    is_negative = incoming < 0
    others_are_odd = is_negative ^ np.logical_xor.reduce(is_negative, axis=1, keepdims=True)
    size = _DAMPING * np.where(sizes == least, second, least)
    return np.where(others_are_odd, -size, size)


def _meet_checks(words: Array, layers: list[Array]) -> Array:
    """Return whether the decisions on each word's beliefs meet all checks of these rows."""
    bits = words < 0
    failures = [np.logical_xor.reduce(bits[:, layer], axis=1).any(axis=1) for layer in layers]
    met: Array = ~np.any(failures, axis=0)
    return met
