"""The interface that every precoder implements, built in or not."""

from abc import ABC, abstractmethod
from typing import ClassVar

from nodes.algorithms.costed import Costed
from nodes.algorithms.long_term import LongTermStep
from nodes.algorithms.long_term import Named as Named
from nodes.algorithms.view import InAnAp
from nodes.arrays import Array


class Precoder(InAnAp, LongTermStep, Costed, ABC):
    """A sequential linear precoder. The CPU sends a vector u of K symbols outward, and each AP does

        x_l = T_l u,    u ← A_l u,

    radiating x_l and sending u on. UE k hears Σ_l h_klᴴ x_l, in noise of variance 1. The emulator scales each
    UE's symbols, so the length of a column of T_l matters only beside that of the other APs, unless the class
    sets `normalize = False`.

    `self.p` [K] holds the uplink powers in W, and `self.aps` is L. Keep no state between calls. If `batched`
    is true, arrays may have leading batch axes, written "..." below. Parameters are as in a `Receiver`,
    and so are an AP's `self.ap`, `self.R`, `self.pilots` and `self.serves`.
    """

    hermitian: ClassVar[tuple[str, ...]] = ()
    """The names of the long-term or gathered matrices that are Hermitian, and so count as K² reals."""

    batched: ClassVar[bool] = False
    """True promises that every method treats the entries of the batch axes apart, which is quicker."""

    normalize: ClassVar[bool] = True
    """False radiates the matrices as they are given, in √W, on symbols of unit power."""

    def __init__(self, p: Array, aps: int) -> None:
        self.p = p
        self.aps = aps

    @abstractmethod
    def precode(self, H_hat: Array, Sigma: Array, known: Named) -> tuple[Array, Array | None]:
        """Return T_l [..., N, K] and A_l [..., K, K], where None is the identity.

        H_hat: [..., N, K] and Sigma: [N, N] are this AP's own, and `known` is its long-term share.
        """

    def gather(self, H_hat: Array, Sigma: Array, known: Named) -> Named:
        """Return this AP's arrays for an inward pass that comes first and sums them over the APs.

        A precoder that does not define this method has no such pass.
        """
        raise NotImplementedError

    def cpu(self, gathered: Named) -> Array | None:
        """Return the matrix [..., K, K] that the CPU applies to u before it sends it, or None for none."""
        return None
