"""A drop of the UEs with its channel statistics, what the APs know of it, and a run's series of drops."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from emulator.inputs.settings import Csi
from emulator.scenario.interferers import Interferers
from emulator.scenario.mmse import ChannelEstimator
from nodes.algorithms.view import ApView
from nodes.arrays import Array, adjoint, diagonal, identity
from nodes.datapath.ap_view import view_of
from nodes.transport.messages import Statistics

CSI_NOTES = {
    "perfect": "each AP is handed its true channel; the pilots still take τp of each block",
    "gains": "each AP knows only its mean gains, and estimates as if its antennas faded independently; the "
    "predicted SE and MSE assume that too, and the measured MSE shows how far it holds",
}
IGNORED_CORRELATION = "the correlation that the APs' estimates ignore"


@dataclass(frozen=True)
class Drop:
    """One placement of the UEs, with the statistics of their channels and any realisations from a file."""

    ues: Array
    """The UEs' positions [K, 3] in metres. It is [K, 0] if a channel file gives none."""
    R: Array
    """The correlation matrices E{hhᴴ}, [L, K, N, N], divided by the noise power in W."""
    pilots: Array
    """Each UE's pilot [K], numbered from 0."""
    H: Array | None = None
    """A file's realisations of the channel, [B, L, N, K]."""
    H_hat: Array | None = None
    """A file's channel estimates, [B, L, N, K]."""
    R_tilde: Array | None = None
    """The error covariance of `H_hat`, [L, K, N, N]."""
    csi: Csi | None = None
    """What the APs know. With None they get `H_hat` if there is one, and otherwise know `R`."""
    mean: Array | None = None
    """The line of sight [L, N, K], if there is one."""
    spread: Array | None = None
    """The covariance round `mean`, [L, K, N, N]. The two together make up `R`."""
    unmodelled: str | None = None
    """What the predicted SE would leave out of a file's realisations, as far as a look at them has shown."""
    p: Array | None = None
    """The UEs' powers [K] in W, if power control has given each drop of a launch its own."""
    sampled: Array | None = None
    """The sample covariance [L, K, N, N] that the APs take for `covariance`, if they know no better."""
    interferers: Interferers | None = None
    """The transmitters from outside, of which the APs are told nothing."""
    serves: Array | None = None
    """Whether each AP serves each UE, [L, K], or None if the run has no clusters."""
    is_widened: bool = False
    """The clusters have been widened for a receiver that works on a window."""

    @property
    def covariance(self) -> Array:
        """The channel's covariance [L, K, N, N], which is `R` without the line of sight."""
        return self.R if self.spread is None else self.spread

    @property
    def realisations(self) -> int | None:
        """The number of realisations that a file gave, or None if the channels are drawn."""
        samples = self.H_hat if self.H is None else self.H
        return None if samples is None else len(samples)

    @property
    def has_given_estimates(self) -> bool:
        """Whether the APs are handed their estimates, and make none from the pilots."""
        return self.csi == "perfect" or (self.csi is None and self.H_hat is not None)

    @cached_property
    def known_covariance(self) -> Array:
        """The covariance [L, K, N, N] that the APs are told.

        It is that of the error if they are handed their estimates, and otherwise that of the channel.
        """
        if self.csi == "perfect":
            return np.zeros_like(self.R)
        if self.csi == "gains":
            R = self.R if self.sampled is None else self.R - self.covariance + self.sampled
            gains: Array = diagonal(R).real.mean(axis=-1)[..., None, None] * identity(R.shape[-1])
            return gains
        if self.has_given_estimates and self.R_tilde is not None:
            return self.R_tilde
        return self.covariance if self.sampled is None else self.sampled

    @property
    def known_mean(self) -> Array | None:
        """The line of sight [L, N, K] that the APs are told, if any.

        Only an AP that knows the covariance knows the mean, and needs it.
        """
        return None if self.has_given_estimates or self.csi == "gains" else self.mean

    @cached_property
    def known_correlation(self) -> Array | None:
        """The E{hhᴴ} [L, K, N, N] that the APs assume, or None if that is `known_covariance`."""
        if self.has_given_estimates:
            return self.R
        if self.known_mean is None:
            return None
        columns = self.known_mean.mT[..., None]
        correlation: Array = self.known_covariance + columns @ adjoint(columns)
        return correlation

    @property
    def views(self) -> ApView:
        """What all APs show their algorithms of this drop."""
        return view_of(self.statistics(0))

    def without(self, silent: Array) -> "Drop":
        """Return the drop with no channel between any AP and the UEs that `silent` [K] marks.

        They keep their places and their pilots, and the other UEs keep their channels.
        """
        if not silent.any():
            return self

        def vectors(array: Array | None) -> Array | None:
            return None if array is None else np.where(silent, 0, array)

        def matrices(array: Array) -> Array:
            return np.where(silent[:, None, None], 0, array)

        return replace(
            self,
            R=matrices(self.R),
            H=vectors(self.H),
            H_hat=vectors(self.H_hat),
            R_tilde=None if self.R_tilde is None else matrices(self.R_tilde),
            mean=vectors(self.mean),
            sampled=None if self.sampled is None else matrices(self.sampled),
            spread=None if self.spread is None else matrices(self.spread),
        )

    def statistics(self, number: int) -> Statistics:
        """Return all that the APs are told of this drop, which has that `number` in its run."""
        serves = None if self.serves is None else self.serves.astype(np.uint8)
        return Statistics(
            drop=number,
            pilots=self.pilots,
            covariance=self.known_covariance,
            mean=self.known_mean,
            correlation=self.known_correlation,
            serves=serves,
            clusters=np.packbits(serves, axis=1) if serves is not None and self.is_widened else None,
        )

    def estimator(self, p: Array, tau_p: int) -> ChannelEstimator:
        """Return the MMSE estimator of all APs, built from the statistics that they are given.

        `p` [K] has the UEs' powers in W.
        """
        R = self.R if self.has_given_estimates else self.known_covariance
        return ChannelEstimator(R, p, self.pilots, tau_p, self.known_mean)

    @property
    def drawn_covariance(self) -> Array:
        """The covariance [L, K, N, N] of the random part that is drawn where there is no `H`.

        That part is the error of `H_hat` if there are estimates, and otherwise the channel round its mean.
        """
        return self.covariance if self.R_tilde is None else self.R_tilde


@dataclass(frozen=True)
class Move:
    """A UE's change of place during a run: it is at `position_m` from `first_block` on."""

    ue: str
    position_m: tuple[float, ...]
    first_block: int


class Drops:
    """The drops of one run, and which of them each block belongs to.

    The drops take turns. Each lasts for as many blocks as it has realisations, or for `share` blocks if it
    has none. A run that is longer goes round them again. Each of the `moves` adds a drop, which holds from
    its block on.
    """

    def __init__(self, drops: Sequence[Drop], share: int = 1) -> None:
        self.drops = list(drops)
        self.moves: list[Move] = []
        self.starts = [0, *accumulate(drop.realisations or share for drop in drops)]

    def __len__(self) -> int:
        return len(self.drops)

    def add(self, move: Move, drop: Drop) -> None:
        """Record a move, with the drop that holds from then on."""
        self.drops.append(drop)
        self.moves.append(move)

    def first_block(self, number: int) -> int:
        """Return the first block of the drop of that number."""
        return self.moves[number - 1].first_block if number and self.moves else self.starts[number]

    def locate(self, block: int) -> tuple[int, int]:
        """Return the number of a block's drop, and the number of the block's realisation in that drop."""
        past_moves = bisect_right(self.moves, block, key=lambda move: move.first_block)
        if past_moves:
            return past_moves, 0
        block %= self.starts[-1]
        number = bisect_right(self.starts, block) - 1
        return number, block - self.starts[number]
