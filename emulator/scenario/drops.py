"""A drop of the UEs with its channel statistics, what the APs know of it, and a run's series of drops."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from emulator.inputs.settings import Csi
from nodes.arrays import Array, diagonal, identity
from nodes.estimation import ChannelEstimator
from nodes.transport.messages import Statistics

CSI_NOTES = {
    "perfect": "each AP is handed its true channel; the pilots still take τp of each block",
    "gains": "each AP knows only its mean gains, and estimates as if its antennas faded independently; the "
    "predicted SE and MSE assume that too, and the measured MSE shows how far it holds",
}


@dataclass(frozen=True)
class Drop:
    """`ues` [K, 3] in metres; `R` [L, K, N, N], divided by the noise power in W; `pilots` [K].

    From a file there may also be realisations `H` and estimates `H_hat`, [B, L, N, K], the latter with
    `R_tilde` like `R`; and `ues` may be [K, 0]. With `csi` None, the APs get those estimates if there
    are any, and otherwise know R.

    R is E{hhᴴ}. With a line of sight it is made of the `mean` [L, N, K] and the `spread` round that.
    """

    ues: Array
    R: Array
    pilots: Array
    H: Array | None = None
    H_hat: Array | None = None
    R_tilde: Array | None = None
    csi: Csi | None = None
    mean: Array | None = None
    spread: Array | None = None

    @property
    def covariance(self) -> Array:
        return self.R if self.spread is None else self.spread

    @property
    def realisations(self) -> int | None:
        samples = self.H_hat if self.H is None else self.H
        return None if samples is None else len(samples)

    @property
    def handed(self) -> bool:
        """Whether the APs are handed their estimates, and make none from the pilots."""
        return self.csi == "perfect" or (self.csi is None and self.H_hat is not None)

    @cached_property
    def known(self) -> Array:
        """What the APs are told, like `R`: the error covariance of handed estimates, or else the
        channel's.
        """
        if self.csi == "perfect":
            return np.zeros_like(self.R)
        if self.csi == "gains":
            gains: Array = diagonal(self.R).real.mean(axis=-1)[..., None, None] * identity(self.R.shape[-1])
            return gains
        return self.R_tilde if self.handed and self.R_tilde is not None else self.covariance

    @property
    def known_mean(self) -> Array | None:
        """Only an AP that knows the covariance knows the mean, and needs it."""
        return None if self.handed or self.csi == "gains" else self.mean

    def statistics(self, number: int) -> Statistics:
        """All that the APs are told of it."""
        return Statistics(number, self.pilots, self.known, self.known_mean)

    def estimator(self, p: Array, tau_p: int) -> ChannelEstimator:
        """That of all APs, with what they know."""
        return ChannelEstimator(self.R if self.handed else self.known, p, self.pilots, tau_p, self.known_mean)

    @property
    def scattered(self) -> Array:
        """The covariance of what is drawn where there is no `H`: the channel, or the error of `H_hat`."""
        return self.covariance if self.R_tilde is None else self.R_tilde


@dataclass(frozen=True)
class Move:
    """A UE is at `position_m` from `first_block` on."""

    ue: str
    position_m: tuple[float, ...]
    first_block: int


class Drops:
    """The drops of one run, which take turns: each for its realisations, or without any for `share` blocks.

    A run that is longer goes round them again. Each of the `moves` adds a drop, which holds from its block
    on.
    """

    def __init__(self, each: Sequence[Drop], share: int = 1) -> None:
        self.each = list(each)
        self.moves: list[Move] = []
        self.starts = [0, *accumulate(drop.realisations or share for drop in each)]

    def __len__(self) -> int:
        return len(self.each)

    def add(self, move: Move, drop: Drop) -> None:
        self.each.append(drop)
        self.moves.append(move)

    def locate(self, block: int) -> tuple[int, int]:
        """The number of a block's drop, and of its realisation there."""
        if moved := bisect_right(self.moves, block, key=lambda move: move.first_block):
            return moved, 0
        block %= self.starts[-1]
        number = bisect_right(self.starts, block) - 1
        return number, block - self.starts[number]
