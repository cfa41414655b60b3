"""One block's gain, error and SINR, from the symbols that were sent and their estimates.

An estimate is read as ŝ_k = g_k s_k + disturbance. The gain g_k is the one that the signal really has,
whatever the receiver takes it to be, and nothing is assumed of the algorithm that made the estimate.
"""

from dataclasses import dataclass

import numpy as np

from emulator.inputs.limits import FEWEST_SYMBOLS
from nodes.arrays import Array, adjoint, diagonal, ratio, squared

NO_ERROR = 1e-20
"""The share of the signal's power that rounding leaves as an error, where all decisions are right."""

_WORST_CONDITION = 1e6  # of the symbols' Gram matrix; beyond it some UEs send nearly the same symbols


@dataclass(frozen=True)
class Gain:
    """Each UE's gain in one block, as a least-squares fit gives it."""

    value: Array
    """[K]."""

    variance: Array
    """[K], that of the fit's own error."""


@dataclass(frozen=True)
class SymbolError:
    """Each UE's error in one block. The arrays are [K], or [K, stretches] for the parts of a block."""

    power: Array
    """The mean squared error of the unbiased estimate, over the signal's power."""

    sinr: Array
    """An unbiased estimate. It is 0 for a UE that is not heard, and NaN where it cannot be measured."""

    heard: Array
    """Whether any of the UE's signal is in its estimate."""


def fitted_gain(s: Array, s_hat: Array) -> Gain:
    """Fit each UE's gain to its own symbols `s` [K, n], with all else counting as disturbance."""
    energy = np.vecdot(s, s).real
    gain = ratio(np.vecdot(s, s_hat), energy)
    residual = s_hat - gain[:, None] * s
    disturbance = np.vecdot(residual, residual).real / max(s.shape[1] - 1, 1)
    return Gain(gain, ratio(disturbance, energy))


def jointly_fitted_gain(s: Array, s_hat: Array) -> Gain:
    """Fit each estimate to the symbols of all UEs at once, so that interference does not disturb the fit.

    A block that is too short to tell the UEs apart gets the fit of `fitted_gain`.
    """
    ues, symbols = s.shape
    if symbols < 2 * ues + 2:
        return fitted_gain(s, s_hat)
    lengths = np.sqrt(np.vecdot(s, s).real)
    directions = ratio(s, lengths[:, None])
    gram = directions @ adjoint(directions)
    if not np.linalg.cond(gram) < _WORST_CONDITION:
        return fitted_gain(s, s_hat)
    inverse = np.linalg.inv(gram)
    mixing = s_hat @ adjoint(directions) @ inverse
    residual = s_hat - mixing @ directions
    disturbance = np.vecdot(residual, residual).real / (symbols - ues)
    return Gain(diagonal(mixing) / lengths, disturbance * diagonal(inverse).real / lengths**2)


def fitted_error(s: Array, s_hat: Array, p: Array) -> tuple[Array, SymbolError]:
    """Return the gain [K] that is fitted to the estimate itself, and the error that this fit leaves.

    The fit takes up one symbol's worth of the disturbance, and that is put back. The SINR is then unbiased
    for a Gaussian disturbance. It is NaN where an estimate is the symbols themselves.
    """
    symbols, energy = s.shape[-1], np.vecdot(s, s).real
    gain = ratio(np.vecdot(s, s_hat), energy)
    heard = gain != 0
    error = ratio(np.ones(1), gain)[:, None] * s_hat
    error -= s
    residual = np.vecdot(error, error).real / p
    sinr = np.where(heard, ratio(np.full(1, symbols - 2.0), residual) - p / energy, 0)
    sinr[heard & (residual <= symbols * NO_ERROR)] = np.nan
    if symbols < FEWEST_SYMBOLS:
        sinr[:] = np.nan
    # A fit to a single symbol leaves nothing of its error to be seen.
    freedom = np.where(heard, symbols - 1 if symbols > 1 else np.nan, symbols)
    return gain, SymbolError(residual / freedom, sinr, heard)


class ErrorsAgainstGain:
    """The error of each symbol of a block, against a gain that was found apart from the estimate.

    `coherence` [n] is the share of that gain which is left at each symbol: 1 on a still channel.
    """

    def __init__(self, s: Array, s_hat: Array, p: Array, gain: Gain, coherence: Array) -> None:
        self._heard = gain.value != 0
        self._coherence = coherence
        self.unbiased: Array = ratio(np.ones(1), gain.value * np.sqrt(p))[:, None] * s_hat
        """[K, n], the estimates for symbols of unit power."""
        self.squares: Array = squared(self.unbiased - s * (coherence / np.sqrt(p)[:, None]))
        """[K, n], the squared errors of those."""
        self._fit_error = ratio(gain.variance, squared(gain.value))[:, None]

    def over(self, starts: Array) -> SymbolError:
        """Return the error [K, stretches] in the stretches that begin at these symbols."""
        sizes = np.diff(starts, append=len(self._coherence))
        signal = np.add.reduceat(self._coherence**2, starts)
        total = np.add.reduceat(self.squares, starts, axis=-1)
        factor = reciprocal_correction(total, np.add.reduceat(self.squares**2, starts, axis=-1), sizes)
        # An imperfect fit has taken up some of the disturbance, and passes it off as signal.
        taken_up = np.minimum(self._fit_error * signal, total / max(len(self._coherence) - 1, 1))
        disturbance = total + taken_up
        heard = np.broadcast_to(self._heard[:, None], total.shape)
        sinr = heard * factor * ratio(signal * (1 - self._fit_error), disturbance)
        sinr[heard & (total <= sizes * NO_ERROR)] = np.nan
        sinr[:, sizes < FEWEST_SYMBOLS] = np.nan
        return SymbolError(np.where(heard, disturbance / signal, 1), sinr, heard)

    def whole(self) -> SymbolError:
        """Return the error [K] of the whole block."""
        error = self.over(np.zeros(1, int))
        return SymbolError(error.power[:, 0], error.sinr[:, 0], self._heard)


def reciprocal_correction(total: Array, squares: Array, count: Array) -> Array:
    """Return the factor that removes the bias from the reciprocal of a mean of `count` squared errors.

    That reciprocal is too large, and the more so the more the errors scatter, which their `total` and the
    total of their `squares` show. For a Gaussian disturbance the factor is independent of the mean and
    averages (n − 1)/n, which is exact. For one of constant modulus, such as another UE's QPSK, it is 1, which
    is exact too.
    """
    n = np.maximum(count, 2)
    scatter = n * ratio(ratio(squares, total), total) - 1
    factor: Array = np.clip(1 - scatter * (n + 1) / (n * (n - 1)), 0, 1)
    return factor
