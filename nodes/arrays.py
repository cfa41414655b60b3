"""The array type, and matrix operations that respect leading batch axes."""

import copy
from collections import deque
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_COPYING = (np.ndarray, set, deque)


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose of the last two axes."""
    return matrix.conj().swapaxes(-1, -2)


def hermitian_part(matrix: Array) -> Array:
    part: Array = (matrix + adjoint(matrix)) * 0.5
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


def mean_square(values: Array) -> Array:
    """Of |x|, along the last axis."""
    mean: Array = np.vecdot(values, values).real / values.shape[-1]
    return mean


def with_eigenvalues_within(matrix: Array, low: Array | float, high: float) -> Array:
    """The nearest Hermitian matrix whose eigenvalues lie in that range."""
    values, vectors = np.linalg.eigh(matrix)
    return hermitian_part((vectors * np.clip(values, low, high)[..., None, :]) @ adjoint(vectors))


def is_hermitian(matrix: Array) -> bool:
    """But for rounding, even that of single precision."""
    return not abs(matrix - adjoint(matrix)).max() > 1e-6 * abs(matrix).max()


def copied(value: Any) -> Any:
    """With copies of the arrays, lists, tuples, sets and dicts in it. Other objects are shared."""
    if isinstance(value, _COPYING):
        return value.copy()
    if isinstance(value, dict):
        twin = copy.copy(value)  # of the same kind, such as a defaultdict
        for name, entry in value.items():
            twin[name] = copied(entry)
        return twin
    return type(value)(map(copied, value)) if type(value) in (list, tuple) else value


def ratio(numerator: Array, denominator: Array) -> Array:
    """numerator / denominator, and 0 where the denominator is 0, as it is for a UE without a path."""
    if denominator.all():
        quotient: Array = numerator / denominator
        return quotient
    silent = denominator == 0
    return np.where(silent, 0, numerator / np.where(silent, 1, denominator))
