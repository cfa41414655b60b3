"""An AP's end of an NR uplink: from a slot's samples to the tiles that its algorithm takes as blocks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodes.adc import adc_steps, quantise
from nodes.arrays import Array
from nodes.datapath.role import Reception
from nodes.front_end import FrontEnd, FrontEndSetup
from nodes.nr.dmrs import SLOT_SYMBOLS
from nodes.nr.front_end import SlotEstimates, SlotFrontEnd
from nodes.nr.ofdm import Ofdm
from nodes.transport.messages import Configure, Statistics


class HeardSlot(NamedTuple):
    """What an AP has made of one slot."""

    tiles: list[Reception]
    """Each tile's data samples, pilots and estimates, on a scale at which the noise has the variance 1."""

    estimates: SlotEstimates


class SlotListener:
    """One AP's ADCs, FFT and channel estimator. The harness runs the same for its check.

    The estimator is the fit to the whole slot's DMRS, unless the run names another.
    """

    def __init__(self, config: Configure) -> None:
        assert config.pusch is not None
        self._config = config
        self._pusch = config.pusch
        self._ofdm = None if config.fft_size is None else Ofdm(config.pusch, config.fft_size)
        self._learn(config.statistics, config.p)
        self.tiles_a_slot = len(self._front_end.tiling)

    def hear(
        self, slot: int, samples: Array, statistics: Statistics | None = None, p: Array | None = None
    ) -> HeardSlot:
        """Return the tiles in a slot's time samples [N, samples], or in its grid [N, 14, subcarriers].

        The AP's `statistics` and the powers `p` are those of the slot's drop, in a run where they change.
        """
        if statistics and statistics.drop != self._drop:
            self._learn(statistics, self._config.p if p is None else p)
        front_end, tiling = self._front_end, self._front_end.tiling
        grid = self._grid(slot, samples)
        estimates = front_end.estimate(slot, grid[:, self._pusch.dmrs.symbols])
        grid = grid * estimates.correction
        heard_dmrs, sent_dmrs = grid[:, self._pusch.dmrs.symbols], front_end.sent_dmrs(slot)
        data = [of_tile for run in tiling.data(grid) for of_tile in np.ascontiguousarray(run)]
        tiles = [
            Reception(
                samples=data[tile],
                H_hat=estimates.H_hat[tile],
                Sigma=estimates.Sigma[tile],
                y_pilots=tiling.pilots(heard_dmrs, tile),
                x_pilots=tiling.pilots(sent_dmrs, tile),
                statistics=statistics,
                p=p,
            )
            for tile in range(len(tiling))
        ]
        return HeardSlot(tiles, estimates)

    def _grid(self, slot: int, samples: Array) -> Array:
        """Return the slot's grid [N, 14, subcarriers], behind the ADCs and the FFT if it came in time."""
        if self._ofdm is None:
            return np.asarray(samples, complex).reshape(len(samples), SLOT_SYMBOLS, -1)
        if bits := self._config.adc_bits:
            samples = np.array(samples, complex, order="C")
            steps = adc_steps(samples, bits)
            quantise(samples, np.where(steps > 0, steps, 1), bits)
            samples[steps == 0] = 0
        return self._ofdm.demodulate(slot, samples)

    def _learn(self, statistics: Statistics, p: Array) -> None:
        """Take up a drop's statistics and powers."""
        config = self._config
        self._drop = statistics.drop
        # It has no ADC, since the noise that is measured on the DMRS holds that of the ADC.
        setup = FrontEndSetup(
            estimator=config.estimator, statistics=statistics, ap=config.ap, aps=config.aps, p=p, tau_p=0
        )
        estimator = _TileEstimator(setup).estimate if config.estimator and config.estimator.is_named else None
        self._front_end = SlotFrontEnd(self._pusch, p, estimator, setup.serves)


class _TileEstimator:
    """A run's `Estimator` on tiles. It has an instance for each number of pilots that a tile can have."""

    def __init__(self, setup: FrontEndSetup) -> None:
        self._setup = setup
        self._by_pilots: dict[int, FrontEnd] = {}

    def estimate(self, Y: Array, X: Array) -> tuple[Array, Array]:
        """Return Ĥ and Σ of a tile, from its pilots as they were heard and as they were sent."""
        tau_p = X.shape[-1]
        if tau_p not in self._by_pilots:
            self._by_pilots[tau_p] = FrontEnd(replace(self._setup, tau_p=tau_p))
        return self._by_pilots[tau_p].of_tile(Y, X)
