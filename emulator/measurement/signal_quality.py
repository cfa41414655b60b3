"""What the delivered symbols show: their error, their bit errors, and what the wire format cost."""

import numpy as np

from nodes.arrays import Array, ratio


class SymbolSums:
    """Sums over blocks, each [K]. Errors are those of the unbiased estimate, relative to the UE's power."""

    def __init__(self, p: Array) -> None:
        self._p = p
        self.squared_error, self.relative_error, self.sinr, self.ideal_sinr, self.bit_errors = np.zeros(
            (5, len(p))
        )
        self.bits = 0

    def add(self, s: Array, s_hat: Array, scale: Array) -> None:
        self.squared_error += _power(s_hat - s)
        error = self._error(s, s_hat, scale)
        self.relative_error += error
        self.sinr += ratio(scale != 0, error)

    def add_ideal(self, s: Array, s_hat: Array, scale: Array) -> None:
        """The same block as it would have arrived over exact links."""
        self.ideal_sinr += ratio(scale != 0, self._error(s, s_hat, scale))

    def add_decisions(self, sent: Array, decided: Array, bits: int) -> None:
        self.bit_errors += np.bitwise_count(sent ^ decided).sum(axis=1)
        self.bits += bits * sent.shape[1]

    def _error(self, s: Array, s_hat: Array, scale: Array) -> Array:
        amplitude = np.sqrt(self._p)
        return _power((scale * amplitude)[:, None] * s_hat - s) / self._p


def _power(symbols: Array) -> Array:
    power: Array = np.vecdot(symbols, symbols).real / symbols.shape[-1]
    return power
