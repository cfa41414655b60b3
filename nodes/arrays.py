"""The array type, and matrix operations that respect leading batch axes."""

import copy
from collections import deque
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_TYPES_WITH_COPY = (np.ndarray, set, deque)


def adjoint(matrix: Array) -> Array:
    """Return the conjugate transpose over the last two axes."""
    return matrix.conj().swapaxes(-1, -2)


def hermitian_part(matrix: Array) -> Array:
    """Return (M + Mᴴ) / 2 over the last two axes."""
    part: Array = (matrix + adjoint(matrix)) * 0.5
    return part


@cache
def identity(size: int) -> Array:
    """Return the complex identity matrix, which is shared and so cannot be written to."""
    matrix = np.eye(size, dtype=complex)
    matrix.flags.writeable = False
    return matrix


def diagonal(matrix: Array) -> Array:
    """Return the diagonals [..., K] of matrices [..., K, K]."""
    return np.diagonal(matrix, axis1=-2, axis2=-1)


def diagonal_matrix(entries: Array) -> Array:
    """Return the matrices [..., K, K] that have the diagonals [..., K]."""
    matrix: Array = entries[..., None] * np.eye(entries.shape[-1])
    return matrix


def squared(values: Array) -> Array:
    """Return |x|² of each entry."""
    squares: Array = values.real**2 + values.imag**2
    return squares


def mean_square(values: Array) -> Array:
    """Return the mean of |x|² along the last axis."""
    mean: Array = np.vecdot(values, values).real / values.shape[-1]
    return mean


def with_eigenvalues_within(matrix: Array, low: Array | float, high: float) -> Array:
    """Return the nearest Hermitian matrix whose eigenvalues lie between `low` and `high`."""
    values, vectors = np.linalg.eigh(matrix)
    return hermitian_part((vectors * np.clip(values, low, high)[..., None, :]) @ adjoint(vectors))


def is_hermitian(matrix: Array) -> bool:
    """Return whether a matrix is Hermitian but for rounding, even that of single precision."""
    return not abs(matrix - adjoint(matrix)).max() > 1e-6 * abs(matrix).max()


def copied(value: Any) -> Any:
    """Return a copy of the arrays, lists, tuples, sets and dicts in a value. Other objects are shared."""
    if isinstance(value, _TYPES_WITH_COPY):
        return value.copy()
    if isinstance(value, dict):
        duplicate = copy.copy(value)  # of the same kind, such as a defaultdict
        for name, entry in value.items():
            duplicate[name] = copied(entry)
        return duplicate
    return type(value)(map(copied, value)) if type(value) in (list, tuple) else value


def ratio(numerator: Array, denominator: Array) -> Array:
    """Return numerator / denominator, and 0 where the denominator is 0, as for a UE without a path."""
    if denominator.all():
        quotient: Array = numerator / denominator
        return quotient
    is_zero = denominator == 0
    return np.where(is_zero, 0, numerator / np.where(is_zero, 1, denominator))
