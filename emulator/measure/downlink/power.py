"""What the APs radiate, and whether that is well above what was predicted.

The prediction is a long-term mean, and is never above `--ap-power-mw`. A block's power scatters widely round
it, so an AP counts as too strong only where the fading cannot be the cause. That is so if exact links would
have given far less in the very same blocks, or if the excess is more than a few of the strongest blocks make.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from emulator.measure.downlink.long_term import LongTerm
from nodes.arrays import Array, ratio, squared

WELL_ABOVE = 1.5
"""The factor over its prediction from which an AP's mean power is too high."""

_NEGLIGIBLE = 0.1  # of the strongest AP's prediction; an AP that radiates less than this breaks no budget
_PEAK_BLOCKS = 2  # that a run may have beyond its share
_SYMBOL_SCATTER = 8  # over τd, the share by which a block's own symbols may raise its power


class Excess(NamedTuple):
    """An AP that radiates well above its prediction. The powers are means in W."""

    ap: int
    power: float
    predicted: float


class ApPowers:
    """The powers in W of `aps` APs, summed over the blocks of `tau_d` symbols in which each radiated."""

    def __init__(self, aps: int, tau_d: int) -> None:
        self._tau_d = tau_d
        self.blocks = np.zeros(aps, int)
        self.measured = np.zeros(aps)
        self.predicted = np.zeros(aps)
        self._from_rounding = np.zeros(aps)
        """The part of `measured` that exact links would not have given, in the blocks that were compared."""
        self._strongest_block = np.zeros(aps)
        self._predicted_peak = np.zeros(aps)

    def add(
        self,
        x: Mapping[int, Array],
        terms: LongTerm,
        over_exact_links: Callable[[], Mapping[int, Array]] | None,
    ) -> None:
        """Enter what each AP radiated in a block.

        Where the links round, `over_exact_links` gives the same without that. It takes time, and so is called
        only while some AP is too strong.
        """
        aps = list(x)
        power = self._block_powers(x, aps)
        self.blocks[aps] += 1
        self.measured[aps] += power
        self.predicted[aps] += [terms.ap_power[ap] for ap in aps]
        peaks = [terms.ap_peak_power[ap] for ap in aps]
        self._predicted_peak[aps] = np.maximum(self._predicted_peak[aps], peaks)
        self._strongest_block[aps] = np.maximum(self._strongest_block[aps], power)
        if over_exact_links is not None and self._too_strong().any():
            self._from_rounding[aps] += power - self._block_powers(over_exact_links(), aps)

    def excess(self) -> Excess | None:
        """Return the strongest AP that radiates well above its prediction, unless fading explains that."""
        by_rounding = self.measured > WELL_ABOVE * (self.measured - self._from_rounding)
        # The strongest block is left out, since it may be rarer than any that the prediction has seen.
        allowance = _PEAK_BLOCKS * (1 + _SYMBOL_SCATTER / self._tau_d) * self._predicted_peak
        beyond_fading = self.measured - self._strongest_block > WELL_ABOVE * self.predicted + allowance
        at_fault = self._too_strong() & (by_rounding | beyond_fading)
        if not at_fault.any():
            return None
        power = ratio(self.measured, self.blocks)
        ap = int(np.where(at_fault, power, 0).argmax())
        return Excess(ap, float(power[ap]), float(self.predicted[ap] / self.blocks[ap]))

    def _too_strong(self) -> Array:
        """Return whether each AP is well above its prediction so far, for whatever reason."""
        least = _NEGLIGIBLE * ratio(self.predicted, self.blocks).max() * self.blocks
        too_strong: Array = self.measured > np.maximum(WELL_ABOVE * self.predicted, least)
        return too_strong

    def _block_powers(self, x: Mapping[int, Array], aps: list[int]) -> Array:
        """Return the mean power of each of these APs over the symbols of one block."""
        return np.array([squared(x[ap]).sum() / self._tau_d for ap in aps])


def excess_text(power_w: float, predicted_w: float, limit_mw: float | None, quantised: bool) -> str:
    """Return the part of a warning that follows "radiates": how much too much, and what to do."""
    text = f"{1000 * power_w:,.4g} mW, where {1000 * predicted_w:,.4g} mW were predicted"
    if limit_mw is not None and 1000 * power_w > limit_mw:
        text += f" and --ap-power-mw allows {limit_mw:g}"
    if quantised:
        cure = "the precoder may magnify the links' rounding, so try more bits in --wire and --side-wire"
    else:
        cure = "the long-term means do not hold for what the precoder does in these blocks"
    return f"{text}, so the downlink's figures are not those of that power; {cure}"
