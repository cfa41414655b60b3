"""What an AP hears of a slot over a channel of several paths."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nodes.air.noise import add_noise
from nodes.arrays import Array


@dataclass(frozen=True)
class Multipath:
    """All that decides one AP's grid in a slot, besides what the UEs send.

    The channel acts on each resource element alone. That holds while the paths lie within the cyclic prefix,
    and the Doppler shift is far below the subcarrier spacing.
    """

    gains: Array
    """Each path's gain in each OFDM symbol, [14, N, K, paths], or [1, N, K, paths] if nothing moves."""

    delays: Array
    """Each path's delay times the subcarrier spacing, [paths]."""

    key: Array
    """The key to the AP's noise."""

    def response(self, symbol: int, subcarriers: int) -> Array:
        """Return the channel in one OFDM symbol, [N, K, subcarriers]."""
        gains = self.gains[symbol % len(self.gains)]
        response = gains.reshape(-1, len(self.delays)) @ _phases(tuple(self.delays), subcarriers)
        of_links: Array = response.reshape(*gains.shape[:2], subcarriers)
        return of_links

    def heard(self, sent: Array) -> Array:
        """Return the AP's grid [N, 14, subcarriers] in noise of variance 1, from the UEs' [K, 14, …]."""
        _, symbols, subcarriers = sent.shape
        grid = np.empty((self.gains.shape[1], symbols, subcarriers), complex)
        for symbol in range(symbols):
            if symbol < len(self.gains):
                response = self.response(symbol, subcarriers)
            grid[:, symbol] = (response * sent[:, symbol]).sum(axis=1)
        add_noise(self.key, grid.reshape(len(grid), -1))
        return grid


@lru_cache(maxsize=2)
def _phases(delays: tuple[float, ...], subcarriers: int) -> Array:
    """Return each path's phase factor on each subcarrier, [paths, subcarriers]."""
    phases: Array = np.exp(-2j * np.pi * np.outer(delays, np.arange(subcarriers) - subcarriers // 2))
    return phases
