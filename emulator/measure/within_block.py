"""The SINR and the bit errors against the place in the block, for a channel that moves.

Given its estimates, a receiver's mean gain at a symbol is its gain on a still channel, times the channel's
correlation with that of the pilots. All else is disturbance, since no receiver here tracks the channel.
"""

from dataclasses import dataclass

import numpy as np

from emulator.inputs.limits import FEWEST_SYMBOLS
from emulator.measure.symbol_error import correction
from emulator.scenario.motion import coherence
from emulator.scenario.scenario import Scenario
from nodes.arrays import Array, ratio, squared

_MOST_STRETCHES, _FEWEST_IN_A_STRETCH = 20, 10


@dataclass(frozen=True)
class Faded:
    """The part of the symbols that still comes through, as `level` times `s`, which has their mean power."""

    s: Array
    level: float


class BlockProfile:
    """Sums over the blocks, [K, stretches], for the uplink's symbols or the downlink's."""

    def __init__(self, scenario: Scenario, *, downlink: bool = False) -> None:
        self.first_symbol = scenario.tau_p + scenario.tau_u * downlink
        self._coherence = np.split(coherence(scenario), [scenario.tau_u])[downlink]
        self._downlink, n = downlink, len(self._coherence)
        count = min(max(n // _FEWEST_IN_A_STRETCH, 1), _MOST_STRETCHES)
        self.starts = np.arange(count) * n // count
        self.sizes = np.diff(self.starts, append=n)
        self._signal = self._summed(self._coherence**2)
        self._level = float(np.sqrt(self._signal.sum() / n))
        self.blocks = 0
        self._sinr, self._error, self._wrong = np.zeros((3, scenario.ues, count))

    @classmethod
    def of(cls, scenario: Scenario, *, downlink: bool = False) -> "BlockProfile | None":
        measured = scenario.radio.tracked and (scenario.tau_d or not downlink)
        return cls(scenario, downlink=downlink) if measured else None

    def add(
        self, s: Array, s_hat: Array, p: Array, gain: Array, sent: Array | None, decided: Array | None
    ) -> Array:
        """Return the block's rate [K] in bits a symbol: the mean of log2(1 + SINR), or NaN if it is too
        short.

        `gain` [K] is that on a still channel, and `sent` and `decided` are the labels under QAM.
        """
        errors = squared(ratio(np.ones(1), gain)[:, None] * s_hat - self._coherence * s) / p[:, None]
        error = self._summed(errors)
        factor = correction(error, self._summed(errors**2), np.maximum(self.sizes, 2))
        sinr = ratio((gain != 0)[:, None] * self._signal, error)
        sinr[:, self.sizes < FEWEST_SYMBOLS] = np.nan
        self.blocks += 1
        self._sinr += factor * sinr
        self._error += np.where(gain[:, None] != 0, error, np.inf)
        if sent is not None and decided is not None:
            self._wrong += self._summed(np.bitwise_count(sent ^ decided).astype(float))
        # The logarithm of a mean of errors has half the bias of its reciprocal.
        rate: Array = np.log2(1 + np.sqrt(factor) * sinr) @ self.sizes / self.sizes.sum()
        return rate

    def sinr(self) -> Array:
        """The blocks' mean or, since a UE knows only its mean gain, in the downlink that of all together."""
        sinr: Array = self._signal * self.blocks / self._error if self._downlink else self._sinr / self.blocks
        return sinr

    def ber(self, bits: int) -> Array:
        ber: Array = self._wrong / (self.blocks * self.sizes * bits)
        return ber

    def faded(self, s: Array) -> Faded:
        return Faded(s * (self._coherence / self._level), self._level) if self._level else Faded(s, 0.0)

    def _summed(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=-1)


def faded(profile: BlockProfile | None, s: Array) -> Faded:
    return profile.faded(s) if profile else Faded(s, 1.0)
