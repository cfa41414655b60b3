"""The demodulation reference signals of a PUSCH (TS 38.211 §6.4.1.1), with mapping type A over 14 symbols."""

import math
from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array
from nodes.nr.scrambling import gold_sequences

SLOT_SYMBOLS = 14
PRB_SUBCARRIERS = 12

POSITIONS = {1: ((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11)), 2: ((2,), (2, 10))}
"""Tables 6.4.1.1.3-3 and -4: for each length and number of additional positions, where each DMRS begins."""

# Tables 6.4.1.1.3-1 and -2: the two subcarriers that each CDM group has in a period of the pattern.
_CDM_GROUPS = {1: ((0, 2), (1, 3)), 2: ((0, 1), (2, 3), (4, 5))}


@dataclass(frozen=True)
class Dmrs:
    """A pattern of DMRS: its configuration `type`, its `length` in symbols, and its `extra` positions."""

    type: int
    length: int
    extra: int

    @property
    def period(self) -> int:
        """The subcarriers after which the pattern repeats. The ports are orthogonal over each period."""
        return 2 * len(_CDM_GROUPS[self.type])

    @property
    def ports(self) -> int:
        """The most UEs that the pattern keeps apart."""
        return self.period * self.length

    @property
    def symbols(self) -> list[int]:
        """The OFDM symbols of a slot that hold DMRS, and no data."""
        return [first + step for first in POSITIONS[self.length][self.extra] for step in range(self.length)]

    def covers(self, ues: int, subcarriers: int) -> Array:
        """Return the weights β w_f w_t [K, DMRS symbols, subcarriers] of the first K ports, 0 off their own.

        β gives a DMRS symbol the mean power of a data symbol (TS 38.214 Table 6.2.2-1).
        """
        groups = _CDM_GROUPS[self.type]
        covers = np.zeros((ues, self.length, self.period))
        for port in range(ues):
            in_time = [1, 1 if port < self.period else -1][: self.length]
            in_frequency = [1, -1 if port % 2 else 1]
            covers[port][:, groups[port % self.period // 2]] = np.outer(in_time, in_frequency)
        repeats = 1, len(self.symbols) // self.length, subcarriers // self.period
        return math.sqrt(len(groups)) * np.tile(covers, repeats)

    def sequence(self, cell_id: int, slot_number: int, subcarriers: int) -> Array:
        """Return the value r that all ports share on each element, [DMRS symbols, subcarriers], with |r| = 1.

        `slot_number` counts within the frame, and n_SCID is 0.
        """
        seeds = [
            (((SLOT_SYMBOLS * slot_number + symbol + 1) * (2 * cell_id + 1) << 17) + 2 * cell_id) % (1 << 31)
            for symbol in self.symbols
        ]
        periods = subcarriers // self.period
        signs = 1.0 - 2.0 * gold_sequences(seeds, 4 * periods)
        pairs = (signs.view(complex) / math.sqrt(2)).reshape(len(seeds), periods, 2)
        r = np.empty((len(seeds), periods, self.period), complex)
        for group in _CDM_GROUPS[self.type]:
            r[..., group] = pairs
        return r.reshape(len(seeds), subcarriers)
