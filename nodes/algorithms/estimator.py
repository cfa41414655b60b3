"""The interface that every channel estimator implements, built in or not."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from nodes.algorithms.costed import Costed
from nodes.algorithms.view import InAnAp
from nodes.arrays import Array


class Estimator(Costed, InAnAp, ABC):
    """An AP's channel estimator. Once a block, it turns the samples of the pilots into Ĥ_l and Σ_l.

    The pilots arrive as Y = H X + noise, with noise of variance 1. Every AP has an instance of its own, and a
    new one in each drop of the UEs. Keep no state from block to block. Parameters are as in a `Receiver`.

    `self.p` [K] holds the transmit powers in W. From `prepare` on, it also has `self.ap`, `self.R`,
    `self.pilots` and `self.serves`, as an algorithm does, and the attributes below.
    """

    if TYPE_CHECKING:
        mean: Array | None
        """The line of sight [N, K], or None if the AP knows of none."""
        covariance: Array
        """The part [K, N, N] of `R` that is scattered round the line of sight."""
        adc_error: float
        """The share ρ of a sample's power that the ADC's error has, or 0 without an ADC."""

    def __init__(self, p: Array, aps: int) -> None:
        self.p = p
        self.aps = aps

    def prepare(self) -> None:
        """Work out whatever follows from the statistics alone, before the first block of a drop."""

    @abstractmethod
    def estimate(self, Y: Array, X: Array) -> tuple[Array, Array]:
        """Return Ĥ_l [N, K], and Σ_l [N, N], the covariance of all in a data sample that Ĥ_l s is not.

        Y: [N, τp], the pilots as the AP has heard them.
        X: [K, τp], the pilots as the UEs have sent them, with their powers.
        """
