"""An AP's front end under NR: from a slot's DMRS to Ĥ_l and Σ_l of each tile."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array, adjoint, hermitian_part, identity, squared
from nodes.nr.delay import common_turn
from nodes.nr.dmrs_fit import FittedChannel, dmrs_fit
from nodes.nr.pusch import Pusch
from nodes.nr.tiles import Tiling

TileEstimator = Callable[[Array, Array], tuple[Array, Array]]
"""An `Estimator`'s method `estimate`: from a tile's pilots Y [N, τp] and X [K, τp] to Ĥ and Σ."""


@dataclass(frozen=True)
class SlotEstimates:
    """What an AP has learnt from one slot's DMRS."""

    correction: Array
    """The factors [subcarriers] that take the common delay off the grid, and give its noise the variance 1.

    The estimates are those of the grid times these.
    """

    H_hat: Array
    """Each tile's channel, [tiles, N, K]."""

    Sigma: Array
    """The covariance [tiles, N, N] of all in a data sample that Ĥ s is not."""

    snr: Array
    """Each UE's power over the noise at an antenna, [K]. It is near 0 if the DMRS are not those expected."""

    delay_s: float
    """The common delay, from the start of the slot as the AP has it."""


class SlotFrontEnd:
    """The front end of one AP, for UEs with the powers `p` [K] in W.

    It needs only the DMRS symbols, and keeps nothing from slot to slot. Its own estimates are those of
    `DmrsFit`, in which the UEs that the AP does not `serve` [K] count as noise. An `estimator` takes their
    place, and gets one tile at a time.
    """

    def __init__(
        self, pusch: Pusch, p: Array, estimator: TileEstimator | None = None, serves: Array | None = None
    ) -> None:
        self._pusch = pusch
        self._amplitudes = np.sqrt(p)
        self._estimator = estimator
        self._serves = np.ones(pusch.ues, bool) if serves is None else serves.astype(bool)
        self._fit = dmrs_fit(pusch)
        self.tiling = Tiling(pusch)

    def sent_dmrs(self, slot: int) -> Array:
        """Return the UEs' DMRS with their powers, [K, DMRS symbols, subcarriers], whose tiles are the X."""
        sent: Array = self._amplitudes[:, None, None] * self._pusch.sent_dmrs(slot)
        return sent

    def estimate(self, slot: int, dmrs: Array) -> SlotEstimates:
        """Return the estimates from a slot's DMRS symbols [N, DMRS symbols, subcarriers], on any scale."""
        pusch = self._pusch
        peak = float(np.abs(dmrs).max()) or 1.0
        sequence = pusch.dmrs.sequence(pusch.cell_id, pusch.slot_number(slot), pusch.subcarriers)
        heard = dmrs * (sequence.conj() / peak)
        turn = common_turn(pusch, heard)
        alignment = np.exp(-1j * turn * (np.arange(pusch.subcarriers) - pusch.subcarriers // 2))
        fitted = self._fit.fit(heard * alignment)
        if not fitted.noise.any():  # the AP has heard nothing but zeros
            fitted = fitted._replace(noise=identity(len(dmrs)))
        variance = np.trace(fitted.noise).real / len(dmrs)
        fitted = FittedChannel(
            fitted.terms / math.sqrt(variance), fitted.errors / variance, fitted.noise / variance
        )
        correction = alignment / (peak * math.sqrt(variance))
        if self._estimator is None:
            H_hat, Sigma = self._of_tiles(fitted)
        else:
            H_hat, Sigma = self._from_estimator(self._estimator, dmrs * correction, self.sent_dmrs(slot))
        return SlotEstimates(
            correction=correction,
            H_hat=H_hat,
            Sigma=Sigma,
            snr=squared(fitted.terms[..., 0]).mean(axis=(0, 1)),
            delay_s=-turn / (2e3 * math.pi * pusch.scs_khz),
        )

    def _of_tiles(self, fitted: FittedChannel) -> tuple[Array, Array]:
        """Return each tile's mean channel Ĥ, and a Σ that also holds the channel's change within the tile."""
        subcarriers, antennas = fitted.terms.shape[:2]
        means = self.tiling.means(fitted.terms[..., 0]) * self._serves
        missed = fitted.terms.copy()
        missed[..., 0] -= means.repeat(self.tiling.widths, axis=0)
        missed = missed.reshape(subcarriers, antennas, -1)
        change = hermitian_part(self.tiling.means(missed @ adjoint(missed)))
        return means / self._amplitudes, (1 + fitted.errors.sum()) * fitted.noise + change

    def _from_estimator(self, estimator: TileEstimator, heard: Array, sent: Array) -> tuple[Array, Array]:
        """Return an estimator's Ĥ and Σ for each tile, from the DMRS as they were heard and sent."""
        antennas, tiles = len(heard), len(self.tiling)
        H_hat = np.empty((tiles, antennas, len(sent)), complex)
        Sigma = np.empty((tiles, antennas, antennas), complex)
        for tile in range(tiles):
            # Copies, since neighbouring tiles may share pilots, and an estimator may write to its own.
            Y, X = self.tiling.pilots(heard, tile).copy(), self.tiling.pilots(sent, tile).copy()
            H_hat[tile], Sigma[tile] = estimator(Y, X)
        return H_hat, Sigma
