"""The physical layer from end to end in one process, with OSLP's sums between the APs and the CPU."""

import json
from pathlib import Path

import numpy as np

from emulator.inputs.nr_keys import nr_uplink
from emulator.nr.channel import SlotFading
from emulator.nr.transmitter import Transmitter
from nodes.algorithms.builtin.oslp_alt import OslpAlt
from nodes.nr.decoder import SlotDecoder
from nodes.nr.front_end import SlotFrontEnd
from nodes.soft_bits import soft_bits

SLOTS = Path(__file__).parent / "slots"
CASES = json.loads((SLOTS / "cases.json").read_text())


def pusch_of(keys="", ues=2):
    return nr_uplink(keys, ues).pusch


def stored(name):
    """A stored case's PUSCH, its received grids, its sent bits and its sent grids."""
    with np.load(SLOTS / f"{name}_sent.npz") as sent:
        pusch = pusch_of(CASES[name]["nr"], CASES[name]["ues"])
        return pusch, np.load(SLOTS / f"{name}.npy"), sent["bits"], sent["grid"]


def white(gains, antennas):
    """The covariances [L, K, N, N] of antennas that fade independently, with the gains [L, K]."""
    return np.asarray(gains)[..., None, None] * np.eye(antennas, dtype=complex)


def drawn(pusch, gains, antennas, slot=0, seed=0, delay_spread_ns=100, **motion):
    """One slot's random bits, and the APs' grids [L, N, 14, subcarriers]."""
    transmitter = Transmitter(pusch)
    bits = transmitter.random_bits(np.random.default_rng([seed, slot]))
    return bits, heard(
        pusch, transmitter.grid(slot, bits), gains, antennas, slot, seed, delay_spread_ns, **motion
    )


def heard(pusch, sent, gains, antennas, slot=0, seed=0, delay_spread_ns=100, **motion):
    fading = SlotFading(pusch, white(gains, antennas), seed=seed, delay_spread_ns=delay_spread_ns, **motion)
    return np.array([paths.heard(sent) for paths in fading.draw((slot,))])


class Chain:
    """The APs' front ends, the sums and the decoder, for UEs of power 1."""

    def __init__(self, pusch, estimator=None):
        self.pusch = pusch
        self.front_end = SlotFrontEnd(pusch, np.ones(pusch.ues), estimator)
        self.decoder = SlotDecoder(pusch)

    def equalised(self, slot, grids):
        """For each run of tiles, the unbiased estimates [tiles, K, τu] and their variances [tiles, K, 1]."""
        receiver = OslpAlt(np.ones(self.pusch.ues), len(grids))
        side, sums = receiver.start(), [0, 0]
        spans = slice(self.pusch.subcarriers // self.pusch.tile), slice(-1, None)
        for grid in grids:
            estimates = self.front_end.estimate(slot, grid[:, self.pusch.dmrs.symbols])
            _, B, side = receiver.update(estimates.H_hat, estimates.Sigma, side)
            runs = self.front_end.tiling.data(grid * estimates.correction)
            sums = [total + B[span] @ y for total, span, y in zip(sums, spans, runs, strict=False)]
        last, gain = receiver.finish(side), receiver.gain(side).clip(1e-30, 1)[..., None]
        return [
            (last[span] @ total / gain[span], 1 / gain[span] - 1)
            for total, span in zip(sums, spans, strict=False)
        ]

    def llrs(self, slot, grids):
        """Each tile's LLRs [K, τu, bits]."""
        tiles = []
        for unit, variance in self.equalised(slot, grids):
            rows = unit.reshape(-1, unit.shape[-1])
            llrs = soft_bits(self.pusch.qam, rows, variance.reshape(-1, 1), unbiased=True, trusted=True)
            tiles += list(llrs.reshape(*unit.shape, -1))
        return tiles

    def decode(self, slot, grids):
        return self.decoder.decode(self.llrs(slot, grids))
