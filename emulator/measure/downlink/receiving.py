"""What the UEs make of QAM symbols, knowing only their mean gain and their predicted SINR."""

import numpy as np

from emulator.measure.bit_counts import BitCounts, bit_counts
from emulator.measure.downlink.long_term import LongTerm
from emulator.measure.symbol_error import SymbolError
from emulator.scenario.radio import DownlinkBlock
from nodes.arrays import Array, ratio, squared
from nodes.modulation import Qam
from nodes.soft_bits import soft_bits


def received(qam: Qam, block: DownlinkBlock, y: Array, terms: LongTerm) -> tuple[SymbolError, BitCounts]:
    assert block.labels is not None
    unit = ratio(y, terms.gain[:, None])
    llr = soft_bits(qam, unit, ratio(np.ones(1), terms.sinr)[:, None], unbiased=True, trusted=False)
    power = squared(unit - block.s).mean(axis=1)
    return SymbolError(power, 1 / power, terms.gain != 0), bit_counts(
        qam, block.labels, qam.decide(unit), llr
    )
