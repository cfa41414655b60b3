"""The account of an NR uplink's transport blocks, slot by slot."""

from typing import NamedTuple

import numpy as np

from emulator.measure.intervals import Interval
from emulator.scenario.radio import Tile
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import RunError
from nodes.arrays import Array
from nodes.transport.messages import BlockResult


class DecodedBlocks(NamedTuple):
    """What the CPU has made of one slot. A slot that it never decoded has zeros."""

    bits: Array
    """[K, transport block bits]."""

    crc_ok: Array
    """[K]."""


class TransportBlocks:
    """Counts each UE's transport blocks and those of them that did not arrive right.

    One is wrong if its slot was lost, if it fails the CRC, or if it passes with other bits than were sent.
    A UE with the power 0 sends none.
    """

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.nr is not None
        self._pusch, self._tiles = scenario.nr.pusch, scenario.blocks_a_slot
        self.sends = ~scenario.silent
        self.slots = 0
        self.lost_slots = 0
        """The slots that the CPU never decoded."""
        self.wrong = np.zeros(scenario.ues, int)
        self.undetected: tuple[int, int] | None = None
        """The slot and the UE of the first block that passed the CRC with wrong bits."""
        self._snr_sum = np.zeros((scenario.aps, scenario.ues))

    def add(self, number: int, tile: Tile, result: BlockResult | None) -> DecodedBlocks | None:
        """Take the run's block of this number. If it ends a slot, enter that slot and return it."""
        if (number + 1) % self._tiles:
            return None
        decoded = self._decoded(number, result)
        is_right = decoded.crc_ok
        if tile.slot_bits is not None:
            is_right = decoded.crc_ok & (decoded.bits == tile.slot_bits).all(axis=1)
        if self.undetected is None and (passed := np.flatnonzero(decoded.crc_ok & ~is_right)).size:
            self.undetected = number // self._tiles, int(passed[0])
        self.slots += 1
        self.lost_slots += result is None or result.bits is None
        self.wrong += self.sends & ~is_right
        self._snr_sum += tile.dmrs_snr
        return decoded

    @property
    def sent(self) -> Array:
        """[K], each UE's transport blocks."""
        sent: Array = self.slots * self.sends
        return sent

    def bler(self) -> Interval:
        """Return the share of wrong blocks, with Clopper and Pearson's interval.

        The UEs of a slot share its fate, so their mean gets the mean of their bounds.
        """
        wrong = self.wrong
        low, high = binomial_bounds(wrong, self.sent)
        by_ue = np.where(self.sent > 0, [wrong / max(self.slots, 1), low, high], np.nan)
        return Interval(*np.column_stack([by_ue, by_ue[:, self.sends].mean(axis=1)]))

    def mbit_per_s(self) -> Array:
        """Return the rate [K] of the right blocks, for a carrier whose every slot is an uplink one."""
        if not self.slots:
            return np.full(len(self.wrong), np.nan)
        bits = (self.sent - self.wrong) * self._pusch.transport_block_bits
        rate: Array = bits / (self.slots * self._pusch.slot_s) / 1e6
        return rate

    def dmrs_snr(self) -> Array:
        """Return the mean SNR [K] that the DMRS show at an antenna of each UE's best AP."""
        snr: Array = self._snr_sum.max(axis=0) / max(self.slots, 1)
        return snr

    def _decoded(self, number: int, result: BlockResult | None) -> DecodedBlocks:
        """Return the transport blocks in the result of a slot's last tile."""
        ues, size = self._pusch.ues, self._pusch.transport_block_bits
        if result is None or result.bits is None or result.crc_ok is None:
            return DecodedBlocks(np.zeros((ues, size), np.uint8), np.zeros(ues, bool))
        shapes = result.bits.shape, result.crc_ok.shape
        if shapes != ((ues, -(-size // 8)), (ues,)) or result.bits.dtype != np.uint8:
            raise RunError(
                f"block {number}: the cpu's transport blocks do not have {size:,} bits for each UE"
            )
        return DecodedBlocks(np.unpackbits(result.bits, axis=1, count=size), result.crc_ok.astype(bool))


def binomial_bounds(wrong: Array, sent: Array) -> tuple[Array, Array]:
    """Return Clopper and Pearson's 95% bounds on the share of wrong blocks among those that were sent."""
    from scipy.special import betaincinv

    right = sent - wrong
    low = np.where(wrong > 0, betaincinv(wrong, right + 1, 0.025), 0)
    high = np.where(right > 0, betaincinv(wrong + 1, right, 0.975), 1)
    return low, high
