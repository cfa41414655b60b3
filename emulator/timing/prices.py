"""What each NumPy operation costs, in complex multiply-adds. docs/timing.md states the same."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Price = Callable[[Sequence[Any], Any], float]
"""Returns an operation's cost on complex numbers, from its plain arguments and its result."""

SLOW = 4
"""The cost of a division, a root or any other function of one entry."""

_FREE = """append array_split astype atleast_1d atleast_2d atleast_3d block broadcast_arrays broadcast_to
    column_stack concat concatenate conj conjugate copy copyto delete diag diagflat diagonal dstack empty_like
    expand_dims fill fill_diagonal flatten flip fliplr flipud full_like getitem hsplit hstack imag insert
    iscomplexobj isrealobj matrix_transpose moveaxis ndim negative ones_like pad permute_dims positive put
    put_along_axis ravel real repeat reshape resize result_type roll setitem shape size split squeeze stack
    swapaxes take take_along_axis tile transpose tril triu unstack view vsplit vstack zeros_like"""
_SIMPLE = """add around bitwise_and bitwise_or bitwise_xor ceil copysign diff equal fabs floor fmax fmin frexp
    greater greater_equal invert isclose isfinite isinf isnan kron ldexp left_shift less less_equal
    logical_and logical_not logical_or logical_xor maximum minimum multiply nan_to_num not_equal outer
    right_shift rint round signbit square subtract trunc where"""
_REDUCTIONS = """all allclose amax amin any argmax argmin array_equal average count_nonzero cumprod cumsum
    flatnonzero max mean min nanmax nanmean nanmin nansum nonzero prod sum vdot vector_norm"""


def price(name: str, arguments: Sequence[Any], result: Any, *, is_ufunc: bool) -> float | None:
    """Return the cost of the NumPy operation of this name, or None if it has no price.

    An operation on real numbers alone costs a quarter.
    """
    if (rule := _PRICES.get(name, _per_result_entry(SLOW) if is_ufunc else None)) is None:
        return None
    numbers = [x for x in (*arguments, _first(result)) if np.isscalar(x) or isinstance(x, np.ndarray)]
    is_real = not any(map(np.iscomplexobj, numbers))
    return rule(arguments, result) / (4 if is_real else 1)


def _first(result: Any) -> Any:
    """Return the main result of an operation that may return several."""
    return result[0] if isinstance(result, tuple) and result else result


def _per_result_entry(cost: float) -> Price:
    """Return the rule that charges `cost` for each entry of the result."""
    return lambda _, result: cost * np.size(_first(result))


def _per_input_entry(cost: float) -> Price:
    """Return the rule that charges `cost` for each entry of the first argument."""
    return lambda arguments, _: cost * np.size(arguments[0])


def _product(arguments: Sequence[Any], result: Any) -> float:
    """Price a matrix product: one inner product for each entry of the result."""
    left, right = map(np.shape, arguments[:2])
    return float(np.size(result) * (left[-1] if left and right else 1))


def _broadcast(arguments: Sequence[Any], _: Any) -> float:
    """Price an operation that takes one product for each pair of entries of two broadcast arrays."""
    return math.prod(np.broadcast_shapes(*map(np.shape, arguments[:2])))


def _contraction(arguments: Sequence[Any], result: Any) -> float:
    """Price `tensordot`, whose count of products follows from the sizes of its operands and result."""
    return math.sqrt(np.size(arguments[0]) * np.size(arguments[1]) * np.size(result))


def _einsum(arguments: Sequence[Any], _: Any) -> float:
    """Price `einsum` as it is written: one loop over all indices, with a product for each further operand."""
    subscripts, *operands = arguments
    sizes: dict[str, int] = {}
    batches = []
    for term, operand in zip(
        subscripts.replace(" ", "").partition("->")[0].split(","), operands, strict=True
    ):
        before, after = re.split(r"\.\.\.|$", term, maxsplit=1)
        shape = np.shape(operand)
        end = len(shape) - len(after)
        batches.append(shape[len(before) : end])
        for letter, size in zip(before + after, shape[: len(before)] + shape[end:], strict=True):
            sizes[letter] = max(size, sizes.get(letter, 1))
    return math.prod((*sizes.values(), *np.broadcast_shapes(*batches))) * max(1, len(operands) - 1)


def _factored(cost: Callable[[int, int], float]) -> Price:
    """Return the rule for a factorisation. `cost` takes the longer and the shorter side of each matrix."""

    def rule(arguments: Sequence[Any], _: Any) -> float:
        *batch, rows, columns = np.shape(arguments[0])
        return float(math.prod(batch) * cost(max(rows, columns), min(rows, columns)))

    return rule


_LU = _factored(lambda _, n: n**3 / 3)
_SVD = _factored(lambda m, n: 3 * m * n**2 + 4 * n**3)


def _solve(arguments: Sequence[Any], result: Any) -> float:
    """Price `solve`: an LU factorisation, and a substitution for each right-hand side."""
    return float(_LU(arguments, result) + np.shape(arguments[0])[-1] * np.size(result))


def _norm(arguments: Sequence[Any], result: Any) -> float:
    """Price `norm`: an SVD for a spectral or nuclear norm, and otherwise a sum of squares and a root."""
    matrix = arguments[0]
    order = arguments[1] if len(arguments) > 1 else None
    if order in (2, -2, "nuc") and np.ndim(matrix) > 1 and np.ndim(result) == np.ndim(matrix) - 2:
        return _SVD(arguments, result)
    return np.size(matrix) + SLOW * np.size(result)


def _sorting(arguments: Sequence[Any], _: Any) -> float:
    """Price an operation that takes n log₂ n steps along its longest axis."""
    return np.size(arguments[0]) * math.log2(max((2, *np.shape(arguments[0]))))


def _power(arguments: Sequence[Any], result: Any) -> float:
    """Price `power`: one product for a square, and a slow function for any other exponent."""
    return np.size(result) * (1 if np.isscalar(arguments[1]) and arguments[1] == 2 else SLOW)


def _divide(arguments: Sequence[Any], result: Any) -> float:
    """Price a division: a reciprocal for each entry of an array divisor, and a product for each result."""
    divisor = arguments[1]
    reciprocals = 0 if isinstance(divisor, int | float) else np.size(divisor)
    return np.size(result) + (SLOW - 1) * reciprocals


_PRICES: dict[str, Price] = {
    **dict.fromkeys(_FREE.split(), lambda *_: 0),
    **dict.fromkeys(_SIMPLE.split(), _per_result_entry(1)),
    **dict.fromkeys(_REDUCTIONS.split(), _per_input_entry(1)),
    **dict.fromkeys(("matmul", "dot", "inner", "matvec", "vecmat"), _product),
    **dict.fromkeys(("det", "slogdet"), _LU),
    **dict.fromkeys(("svd", "svdvals", "cond", "matrix_rank"), _SVD),
    **dict.fromkeys(("sort", "argsort", "unique", "median", "partition", "argpartition"), _sorting),
    **dict.fromkeys(("fft", "ifft"), _sorting),
    **dict.fromkeys(("var", "std"), _per_input_entry(3)),
    "absolute": lambda arguments, result: np.size(result) * (SLOW if np.iscomplexobj(arguments[0]) else 1),
    "sign": lambda arguments, result: np.size(result) * (SLOW if np.iscomplexobj(arguments[0]) else 1),
    "angle": _per_result_entry(SLOW),
    "clip": _per_result_entry(2),
    "divide": _divide,
    "power": _power,
    "vecdot": _broadcast,
    "tensordot": _contraction,
    "einsum": _einsum,
    "trace": lambda arguments, result: np.size(result) * min(np.shape(arguments[0])[-2:]),
    "norm": _norm,
    "solve": _solve,
    "inv": _factored(lambda _, n: n**3),
    "cholesky": _factored(lambda _, n: n**3 / 6),
    "qr": _factored(lambda m, n: 2 * m * n**2),
    "eigvalsh": _factored(lambda _, n: n**3),
    "eigh": _factored(lambda _, n: 5 * n**3),
    "eig": _factored(lambda _, n: 13 * n**3),
    "eigvals": _factored(lambda _, n: 5 * n**3),
    "pinv": _factored(lambda m, n: 4 * m * n**2 + 4 * n**3),
    "lstsq": lambda given, result: _SVD(given, result) + np.shape(given[0])[0] * np.size(result[0]),
}
