"""Holds a precoder to its interface."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from nodes.algorithms.base import ReceiverError
from nodes.algorithms.guard import checked_array
from nodes.algorithms.plugin import describe
from nodes.algorithms.precoder import Named, Precoder, gathers
from nodes.algorithms.program_guard import BreachError, names_in
from nodes.arrays import Array, copied, is_hermitian

T = TypeVar("T")


class GuardedPrecoder:
    """Its methods are the precoder's, on copies. Every failure is a ReceiverError that names the method."""

    def __init__(self, inner: Precoder) -> None:
        self._inner, self.name = inner, type(inner).__name__
        if not hasattr(inner, "p"):
            raise ReceiverError(f"{self.name}.__init__ must call super().__init__(p, aps)")
        self.p, self.aps, self.batched, self.gathers = (
            inner.p.copy(),
            inner.aps,
            inner.batched,
            gathers(inner),
        )
        self.hermitian = names_in(inner.hermitian)
        self._square = (len(inner.p),) * 2

    def long_term(self, H_hat: Array, Sigma: Array, next_hop: Sequence[int]) -> list[Named]:
        def check(result: object) -> list[Named]:
            if not isinstance(result, list | tuple) or len(result) != len(next_hop):
                raise BreachError(f"it must return a list with one dict for each of {len(next_hop)} APs")
            return [*map(self._named, result)]

        return self._call("long_term", check, H_hat.copy(), Sigma.copy(), list(next_hop))

    def precode(self, H_hat: Array, Sigma: Array, known: Named) -> tuple[Array, Array | None]:
        def check(result: object) -> tuple[Array, Array | None]:
            if not isinstance(result, tuple | list) or len(result) != 2:
                raise BreachError("it must return (T, A), with None for an A that is the identity")
            batch = H_hat.shape[:-2]
            return checked_array("T", result[0], H_hat.shape[-2:], "N×K", batch), self._matrix(
                "A", result[1], batch
            )

        return self._call("precode", check, H_hat.copy(), Sigma.copy(), copied(known))

    def gather(self, H_hat: Array, Sigma: Array, known: Named) -> Named:
        return self._call("gather", self._named, H_hat.copy(), Sigma.copy(), copied(known))

    def cpu(self, gathered: Named, batch: tuple[int, ...] = ()) -> Array | None:
        if self.gathers and type(self._inner).cpu is Precoder.cpu:
            raise ReceiverError(f"{self.name} has gather(), but no cpu(gathered) to use what it sums")
        return self._call("cpu", lambda result: self._matrix("the matrix", result, batch), copied(gathered))

    def symbols(self, share: Named) -> int:
        """The real symbols that it takes to tell an AP this."""
        return sum(
            x.size * (1 + (np.iscomplexobj(x) and name not in self.hermitian)) for name, x in share.items()
        )

    def _call(self, method: str, check: Callable[[Any], T], *arguments: object) -> T:
        try:
            result = getattr(self._inner, method)(*arguments)
        except (Exception, SystemExit) as error:
            empty = isinstance(error, KeyError) and method == "cpu" and not self.gathers
            hint = "; without a gather() in the class, it is given an empty dict" * empty
            raise ReceiverError(f"{self.name}.{method} raised {describe(error)}{hint}") from error
        try:
            return check(result)
        except BreachError as breach:
            raise ReceiverError(f"{self.name}.{method}: {breach}") from None

    def _matrix(self, name: str, value: object, batch: tuple[int, ...]) -> Array | None:
        return None if value is None else checked_array(name, value, self._square, "K×K", batch)

    def _named(self, value: object) -> Named:
        if not isinstance(value, dict) or not all(isinstance(name, str) for name in value):
            raise BreachError(f"expected a dict of arrays by name, not {type(value).__name__}")
        named = {name: np.asarray(checked_array(repr(name), x), order="C") for name, x in value.items()}
        for name, x in named.items():
            if not x.size or x.ndim > 7:
                raise BreachError(f"{name!r} has shape {x.shape}; it must have entries, and at most 7 axes")
            square = x.ndim > 1 and x.shape[-1] == x.shape[-2]
            if name in self.hermitian and not (square and is_hermitian(x)):
                raise BreachError(f"{name!r} is listed in `hermitian` but is not Hermitian")
        return named
