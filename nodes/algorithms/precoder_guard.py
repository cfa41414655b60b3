"""What the guard demands of a precoder."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from nodes.algorithms.base import ReceiverError, RepairsRounding
from nodes.algorithms.guard import (
    Guard,
    checked_copy,
    checked_tuple,
    names_in,
    overrides,
    require_initialised,
    square_or_identity,
)
from nodes.algorithms.long_term import share_symbols
from nodes.algorithms.long_term_guard import checked_arrays, checked_shares
from nodes.algorithms.precoder import Named, Precoder
from nodes.arrays import Array

T = TypeVar("T")


class GuardedPrecoder:
    """Stands in for a precoder, `inner`, and returns checked copies of its results."""

    def __init__(self, inner: Precoder) -> None:
        require_initialised(inner)
        self.inner = inner
        self.name = type(inner).__name__
        self.p = inner.p.copy()
        self.aps = inner.aps
        self.batched = inner.batched
        self.hermitian = names_in(inner.hermitian)
        # Only a truth value counts, since a class may have a method of this name.
        self.keeps_powers = isinstance(inner.normalize, int | np.bool_) and not inner.normalize
        """Whether its matrices are radiated as it gives them."""

        self.gathers = overrides(type(inner), Precoder.gather)
        """Whether an inward pass comes before the outward one."""

        self.mends = self.gathers and isinstance(inner, RepairsRounding)
        """Whether it repairs the sums of that pass where the links have rounded them."""

        self._guard = Guard(stateless=True, hint=self._likely_cause)

    def long_term(self, H_hat: Array, Sigma: Array, next_hop: Sequence[int]) -> list[Named]:
        """Return each AP's long-term share, as `Precoder.long_term` does."""
        check = partial(checked_shares, aps=len(next_hop), hermitian=self.hermitian)
        return self._call("long_term", (H_hat, Sigma, list(next_hop)), check)

    def precode(self, H_hat: Array, Sigma: Array, known: Named) -> tuple[Array, Array | None]:
        """Return an AP's T_l and A_l, as `Precoder.precode` does."""

        def check(result: object) -> tuple[Array, Array | None]:
            T_l, A_l = checked_tuple(result, 2, "(T, A), with None for an A that is the identity")
            batch = H_hat.shape[:-2]
            return (
                checked_copy("T", T_l, H_hat.shape[-2:], "N×K", batch),
                square_or_identity("A", A_l, len(self.p), batch),
            )

        return self._call("precode", (H_hat, Sigma, known), check)

    def gather(self, H_hat: Array, Sigma: Array, known: Named) -> Named:
        """Return an AP's terms of the inward sums, as `Precoder.gather` does."""
        return self._call("gather", (H_hat, Sigma, known), self._checked_arrays)

    def mend(self, gathered: Named, error: Named) -> Named:
        """Return the rounded sums as `RepairsRounding.mend` repairs them."""
        return self._call("mend", (gathered, error), self._checked_arrays)

    def cpu(self, gathered: Named, batch: tuple[int, ...] = ()) -> Array | None:
        """Return the CPU's matrix, as `Precoder.cpu` does. It may have the `batch` axes in front."""
        if self.gathers and not overrides(type(self.inner), Precoder.cpu):
            raise ReceiverError(f"{self.name} has gather(), but no cpu(gathered) to use what it sums")
        return self._call(
            "cpu", (gathered,), lambda result: square_or_identity("the matrix", result, len(self.p), batch)
        )

    def symbols(self, share: Named) -> int:
        """Return the number of real symbols that it takes to tell an AP its long-term share."""
        return share_symbols(share, self.hermitian)

    def _call(self, method: str, arguments: tuple[Any, ...], check: Callable[[object], T]) -> T:
        """Call a method of the precoder through the guard."""
        return self._guard.call(f"{self.name}.{method}", self.inner, method, arguments, check)

    def _likely_cause(self, error: BaseException, method: str) -> str | None:
        """Return the usual mistake behind an exception in a method of the precoder, if there is one."""
        if isinstance(error, KeyError) and method == "cpu" and not self.gathers:
            return "without a gather() in the class, it is given an empty dict"
        return None

    def _checked_arrays(self, value: object) -> Named:
        """Return a copy of a dict of arrays that is to cross a link."""
        return checked_arrays(value, self.hermitian)
