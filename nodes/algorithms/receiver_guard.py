"""What the guard demands of a user's receiver."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar, get_args

from nodes.algorithms.base import Receiver, ReceiverError, Side, WorksOn
from nodes.algorithms.guard import (
    BreachError,
    Guard,
    checked_copy,
    checked_tuple,
    names_in,
    overrides,
    require_hermitian,
    square_or_identity,
    type_name,
)
from nodes.algorithms.long_term import Named
from nodes.algorithms.long_term_guard import checked_shares
from nodes.arrays import Array

T = TypeVar("T")


def _declared_scope(kind: type[Receiver], works_on: WorksOn) -> WorksOn:
    """Return a receiver's `works_on`, or raise a ReceiverError if it cannot hold."""
    choices = get_args(WorksOn)
    if not isinstance(works_on, str) or works_on not in choices:
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise ReceiverError(f"{kind.__name__}.works_on must be one of {listed}, not {works_on!r}")
    if works_on != kind.works_on:
        raise ReceiverError(f"{kind.__name__} sets works_on in __init__; set it in the body of the class")
    if works_on == "window" and overrides(kind, Receiver.finish):
        raise ReceiverError(
            f"{kind.__name__} works on a window, whose side information does not reach finish() in the CPU; "
            'leave that method out, or set works_on = "served" or "so far"'
        )
    return works_on


class GuardedReceiver(Receiver):
    """Stands in for a user's receiver, `inner`, and returns checked copies of its results."""

    def __init__(self, inner: Receiver, p: Array, aps: int) -> None:
        super().__init__(p, aps)
        self.inner = inner
        self.batched = inner.batched  # type: ignore[misc]
        self.hermitian = tuple(sorted(names_in(inner.hermitian)))  # type: ignore[misc]
        self.works_on = _declared_scope(type(inner), inner.works_on)  # type: ignore[misc]
        self._guard = Guard(stateless=True)
        self._ues = p.shape[-1]
        self._batch: tuple[int, ...] = ()
        """The batch axes of the last `update` or `merge`, which the results may have in front."""

        self._prior = self._call("start", (), self._checked_prior)

    def start(self) -> Side:
        return {name: value.copy() for name, value in self._prior.items()}

    def long_term(self, H_hat: Array, Sigma: Array, next_hop: Sequence[int]) -> list[Named]:
        check = partial(checked_shares, aps=len(next_hop), hermitian=())
        return self._call("long_term", (H_hat, Sigma, list(next_hop)), check)

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[Array | None, Array, Side]:
        def check(result: object) -> tuple[Array | None, Array, Side]:
            A, B, next_side = checked_tuple(result, 3, "(A, B, side)")
            B = checked_copy("B", B, (H_hat.shape[-1], H_hat.shape[-2]), "K×N", self._batch)
            return self._checked_matrix("A", A), B, self._checked_side(next_side)

        self._batch = H_hat.shape[:-2]
        return self._call("update", (H_hat, Sigma, side), check)

    def merge(self, sides: Sequence[Side]) -> tuple[Sequence[Array | None], Side]:
        def check(result: object) -> tuple[Sequence[Array | None], Side]:
            weights, side = checked_tuple(result, 2, "(weights, side)")
            if not isinstance(weights, list | tuple) or len(weights) != len(sides):
                raise BreachError(
                    f"the weights must be a list with one entry for each of {len(sides)} branches"
                )
            return [self._checked_matrix("a weight", W) for W in weights], self._checked_side(side)

        if self._prior:
            name, prior = next(iter(self._prior.items()))
            self._batch = max((side[name].shape[: side[name].ndim - prior.ndim] for side in sides), key=len)
        return self._call("merge", (list(sides),), check)

    def finish(self, side: Side) -> Array | None:
        return self._call("finish", (side,), lambda result: self._checked_matrix("the matrix", result))

    def gain(self, side: Side) -> Array | None:
        def check(result: object) -> Array | None:
            if result is None:
                return None
            return checked_copy("the gain", result, self.p.shape, "one for each UE")

        return self._call("gain", (side,), check)

    def _call(self, method: str, arguments: tuple[Any, ...], check: Callable[[object], T]) -> T:
        """Call a method of the user's receiver through the guard."""
        return self._guard.call(f"{type(self.inner).__name__}.{method}", self.inner, method, arguments, check)

    def _checked_matrix(self, name: str, value: object) -> Array | None:
        """Return a copy of a K×K matrix, or None for the identity."""
        return square_or_identity(name, value, self._ues, self._batch)

    def _checked_prior(self, side: object) -> Side:
        """Return a copy of what `start` returned, which fixes the layout of all later side information."""
        if not isinstance(side, dict):
            raise BreachError(f"the side information must be a dict of arrays, not {type_name(side)}")
        prior = {name: checked_copy(f"side[{name!r}]", value) for name, value in side.items()}
        for name in self.hermitian:
            shape = prior[name].shape if name in prior else ()
            if len(shape) != 2 or shape[0] != shape[1]:
                raise BreachError(f"`hermitian` lists {name!r}, which is no square matrix of start()")
            prior[name] = prior[name].astype(complex)
        for name, value in prior.items():
            if self.works_on != "all" and value.shape not in ((self._ues,), (self._ues, self._ues)):
                raise BreachError(
                    f"side[{name!r}] has shape {value.shape} for {self._ues} UEs, but with works_on = "
                    f'"{self.works_on}" it must be [K] or [K, K], where K is len(self.p)'
                )
        return prior

    def _checked_side(self, side: object) -> Side:
        """Return a copy of side information, which must have the names, shapes and types of `start`'s."""
        if not isinstance(side, dict) or side.keys() != self._prior.keys():
            returned = list(side) if isinstance(side, dict) else type_name(side)
            raise BreachError(
                f"the side information must have start()'s keys {list(self._prior)}, not {returned}"
            )
        copies = {}
        for name, prior in self._prior.items():
            label = f"side[{name!r}]"
            value = checked_copy(label, side[name], prior.shape, "as in start()", self._batch)
            if value.dtype.kind == "c" and prior.dtype.kind != "c":
                raise BreachError(
                    f"{label} is complex, but start() made it real; take .real here, or start complex"
                )
            if name in self.hermitian:
                require_hermitian(label, value)
            copies[name] = value.astype(prior.dtype, copy=False)
        return copies
