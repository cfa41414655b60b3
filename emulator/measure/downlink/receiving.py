"""What the UEs make of the downlink, knowing only their mean gain and their predicted SINR."""

import numpy as np

from emulator.measure.bit_counts import BitCounts, bit_counts
from emulator.measure.downlink.hardening import HardeningSums
from emulator.measure.downlink.long_term import LongTerm
from emulator.measure.symbol_error import SymbolError
from emulator.measure.within_block import BlockProfile, faded
from emulator.scenario.radio import DownlinkBlock
from emulator.scenario.scenario import Scenario
from nodes.arrays import Array, mean_square, ratio
from nodes.modulation import Qam
from nodes.soft_bits import soft_bits


class Listeners:
    def __init__(self, scenario: Scenario, qam: Qam | None) -> None:
        self._qam = qam
        self._moving = scenario.radio.moves
        self.profile = BlockProfile.of(scenario, downlink=True)

    def hear(
        self, block: DownlinkBlock, y: Array, terms: LongTerm, sums: HardeningSums
    ) -> tuple[SymbolError, BitCounts | None]:
        """Enter a block in `sums`, which are those of its long-term quantities."""
        qam, unit, left = self._qam, ratio(y, terms.gain[:, None]), faded(self.profile, block.s)
        sums.add(left.s, y)
        decided = counts = None
        if qam is not None and block.labels is not None:
            variance = ratio(np.ones(1), terms.sinr)[:, None]
            llr = soft_bits(qam, unit, variance, unbiased=True, trusted=False, moving=self._moving)
            counts = bit_counts(qam, block.labels, decided := qam.decide(unit), llr)
        if self.profile:
            self.profile.add(block.s, y, np.ones(len(y)), terms.gain, block.labels, decided)
        power = mean_square(unit / (left.level or np.inf) - left.s)
        heard = left.level * terms.gain != 0
        return SymbolError(power, heard / power, heard), counts
