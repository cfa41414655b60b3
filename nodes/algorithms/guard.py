"""Holds a user's receiver to the interface, and points at the line that breaks it."""

import inspect
import linecache
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import FrameType
from typing import Any, TypeVar

import numpy as np

from nodes.algorithms.base import Receiver, ReceiverError, Side, can_merge
from nodes.algorithms.plugin import describe
from nodes.algorithms.program_guard import BreachError, names_in
from nodes.arrays import Array, copied, is_hermitian

T = TypeVar("T")


def guarded(inner: Receiver, p: Array, aps: int) -> Receiver:
    """`inner`, with its every failure a ReceiverError that names the user's line."""
    return (_MergingGuard if can_merge(inner) else _Guard)(inner, p, aps)


class _Guard(Receiver):
    def __init__(self, inner: Receiver, p: Array, aps: int) -> None:
        super().__init__(p, aps)
        self._inner = inner
        self._square = (p.shape[-1], p.shape[-1])
        self._batch: tuple[int, ...] = ()
        self.batched = inner.batched  # type: ignore[misc]
        self.hermitian = tuple(sorted(names_in(inner.hermitian)))  # type: ignore[misc]
        self._prior = self._call(inner.start, (), self._first_side)

    def start(self) -> Side:
        return {name: value.copy() for name, value in self._prior.items()}

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[Array | None, Array, Side]:
        def check(result: object) -> tuple[Array | None, Array, Side]:
            A, B, sent = _parts(result, "A, B, side")
            B = checked_array("B", B, H_hat.shape[:-3:-1], "K×N", self._batch)
            return self._gain("A", A), B, self._side(sent)

        self._batch = H_hat.shape[:-2]
        return self._call(self._inner.update, (H_hat, Sigma, side), check)

    def finish(self, side: Side) -> Array | None:
        return self._call(self._inner.finish, (side,), lambda result: self._gain("the matrix", result))

    def gain(self, side: Side) -> Array | None:
        def check(result: object) -> Array | None:
            return (
                None if result is None else checked_array("the gain", result, self.p.shape, "one for each UE")
            )

        return self._call(self._inner.gain, (side,), check)

    def _call(
        self, method: Callable[..., object], arguments: tuple[Any, ...], check: Callable[[object], T]
    ) -> T:
        try:
            # On copies, so that arithmetic in place cannot change the AP's Σ_l or the harness's truth.
            result = method(*copied(arguments))
        except (Exception, SystemExit) as error:
            raise ReceiverError(f"{self._title(method)} raised {describe(error)}") from error
        try:
            return check(result)
        except BreachError as breach:
            code = getattr(inspect.unwrap(method), "__code__", None)
            filename, line = code.co_filename if code else "", _return_line(method, code, arguments)
            source = linecache.getline(filename, line).strip()
            raise ReceiverError(
                f"{self._title(method)}: {breach} ({filename}, line {line}: {source})"
            ) from None

    def _title(self, method: Callable[..., object]) -> str:
        return f"{type(self._inner).__name__}.{method.__name__}"

    def _gain(self, name: str, value: object) -> Array | None:
        return None if value is None else checked_array(name, value, self._square, "K×K", self._batch)

    def _first_side(self, side: object) -> Side:
        if not isinstance(side, dict):
            raise BreachError(f"the side information must be a dict of arrays, not {type(side).__name__}")
        prior = {name: checked_array(f"side[{name!r}]", value) for name, value in side.items()}
        for name in self.hermitian:
            shape = prior[name].shape if name in prior else ()
            if len(shape) != 2 or shape[0] != shape[1]:
                raise BreachError(f"`hermitian` lists {name!r}, which is no square matrix of start()")
            prior[name] = prior[name].astype(complex)
        return prior

    def _side(self, side: object) -> Side:
        if not isinstance(side, dict) or side.keys() != self._prior.keys():
            found = list(side) if isinstance(side, dict) else type(side).__name__
            raise BreachError(
                f"the side information must have start()'s keys {list(self._prior)}, not {found}"
            )
        checked = {}
        for name, prior in self._prior.items():
            value = checked_array(f"side[{name!r}]", side[name], prior.shape, "as in start()", self._batch)
            if value.dtype.kind == "c" and prior.dtype.kind != "c":
                raise BreachError(
                    f"side[{name!r}] is complex, but start() made it real; take .real here, or start complex"
                )
            if name in self.hermitian and not is_hermitian(value):
                raise BreachError(f"side[{name!r}] is listed in `hermitian` but is not Hermitian")
            checked[name] = value.astype(prior.dtype)
        return checked


class _MergingGuard(_Guard):
    def merge(self, sides: Sequence[Side]) -> tuple[Sequence[Array | None], Side]:
        def check(result: object) -> tuple[Sequence[Array | None], Side]:
            weights, side = _parts(result, "weights, side")
            if not isinstance(weights, list | tuple) or len(weights) != len(sides):
                raise BreachError(
                    f"the weights must be a list with one entry for each of {len(sides)} branches"
                )
            return [self._gain("a weight", W) for W in weights], self._side(side)

        for name, prior in list(self._prior.items())[:1]:
            self._batch = max((side[name].shape[: side[name].ndim - prior.ndim] for side in sides), key=len)
        return self._call(self._inner.merge, (list(sides),), check)


def _parts(result: object, names: str) -> Sequence[object]:
    if not isinstance(result, tuple | list) or len(result) != len(names.split(",")):
        raise BreachError(f"it must return ({names})")
    return result


def checked_array(
    name: str,
    value: object,
    shape: tuple[int, ...] | None = None,
    meaning: str = "",
    batch: tuple[int, ...] = (),
) -> Array:
    """A copy, since the user's code may fill the same array again in its next call."""
    try:
        array: Array = np.array(value, dtype=complex if np.iscomplexobj(value) else float)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise BreachError(f"{name} must be an array of numbers, not {type(value).__name__}") from None
    if shape is not None and array.shape not in (shape, batch + shape):
        found = "is None" if value is None else f"has shape {array.shape}"
        raise BreachError(f"{name} {found}, but must be {shape}, {meaning}")
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than `all` on a small array
        raise BreachError(f"{name} holds NaN or infinity")
    return array


def _return_line(method: Callable[..., object], code: Any, arguments: tuple[Any, ...]) -> int:
    """The line at which `method` returns, found by calling it once more under a profiler."""
    line: int = code.co_firstlineno if code else 0

    def watch(frame: FrameType, event: str, _: object) -> None:
        nonlocal line
        if event == "return" and frame.f_code is code:
            line = frame.f_lineno

    before = sys.getprofile()
    sys.setprofile(watch)
    with suppress(Exception):
        method(*copied(arguments))
    sys.setprofile(before)
    return line
