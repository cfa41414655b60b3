"""The array type, and matrix operations that respect leading batch axes."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose of the last two axes."""
    return matrix.conj().swapaxes(-1, -2)


def hermitian_part(matrix: Array) -> Array:
    part: Array = (matrix + adjoint(matrix)) / 2
    return part


@cache
def identity(size: int) -> Array:
    matrix = np.eye(size, dtype=complex)
    matrix.flags.writeable = False
    return matrix


def diagonal(matrix: Array) -> Array:
    """[..., K, K] to [..., K]."""
    return np.diagonal(matrix, axis1=-2, axis2=-1)


def diagonal_matrix(entries: Array) -> Array:
    """[..., K] to [..., K, K]."""
    matrix: Array = entries[..., None] * np.eye(entries.shape[-1])
    return matrix


def squared(values: Array) -> Array:
    """|x|² of each entry."""
    squares: Array = values.real**2 + values.imag**2
    return squares


def with_eigenvalues_within(matrix: Array, low: Array | float, high: float) -> Array:
    """The nearest Hermitian matrix whose eigenvalues lie in that range."""
    values, vectors = np.linalg.eigh(matrix)
    return hermitian_part((vectors * np.clip(values, low, high)[..., None, :]) @ adjoint(vectors))


def ratio(numerator: Array, denominator: Array) -> Array:
    """numerator / denominator, and 0 where the denominator is 0, as it is for a UE without a path."""
    if denominator.all():
        quotient: Array = numerator / denominator
        return quotient
    silent = denominator == 0
    return np.where(silent, 0, numerator / np.where(silent, 1, denominator))
