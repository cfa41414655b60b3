"""One block's error and SINR, from the symbols that were sent and those that were delivered.

Dividing ŝ by too large a gain makes any estimate look like 0 dB, since its error is then the symbol itself.
So the gain that counts is the one that the signal has, whatever the CPU takes it to be.
"""

from dataclasses import dataclass

import numpy as np

from emulator.inputs.limits import FEWEST_SYMBOLS
from nodes.arrays import Array, ratio, squared

_BY_CHANCE = 1e-6


@dataclass(frozen=True)
class SymbolError:
    """Each [K]. `power` is the unbiased estimate's mean squared error, relative to the UE's power.

    `sinr` is an unbiased estimate. It is 0 for a UE that is not heard, and NaN in too short a block.
    """

    power: Array
    sinr: Array
    heard: Array


def symbol_error(s: Array, s_hat: Array, p: Array, *gains: Array) -> SymbolError:
    """Of ŝ [K, τu] over whichever of `gains`, each [K], leaves a UE the larger error.

    Over a gain of 0 the estimate is taken to be 0.
    """
    first, *others = (squared(ratio(np.ones(1), gain)[:, None] * s_hat - s) for gain in gains)
    errors = first
    for other in others:
        errors = np.where((other.sum(axis=-1) > errors.sum(axis=-1))[:, None], other, errors)
    power = errors.mean(axis=-1) / p
    heard = np.all(gains, axis=0)
    if s.shape[-1] < FEWEST_SYMBOLS:
        return SymbolError(power, np.full(len(p), np.nan), heard)
    factor = correction(errors.sum(axis=-1), np.vecdot(errors, errors), s.shape[-1])
    return SymbolError(power, ratio(heard * factor, power), heard)


def wire_gain(s_hat: Array, ideal: Array) -> Array:
    """[K]. The factor by which the wire has scaled the output of exact links, as clipping and underflow do.

    A fitted factor also takes up a symbol's worth of the rounding noise, and so flatters the wire. It is
    therefore 1 unless the fit explains more of the difference than it could of independent noise.
    """
    difference = s_hat - ideal
    along, energy = np.vecdot(ideal, difference), np.vecdot(ideal, ideal).real
    change = ratio(along, energy)
    explained = ratio((change * along.conj()).real, np.vecdot(difference, difference).real)
    chance = np.maximum(1 - explained, 0) ** (s_hat.shape[-1] - 1)
    return np.where(chance < _BY_CHANCE, np.where(s_hat.any(axis=-1), 1 + change, 0), 1)


def correction(total: Array, squares: Array, n: Array | int) -> Array:
    """The reciprocal of a mean of n squared errors is too large, by more the more they scatter, which their
    `total` and that of their `squares` show.

    For a Gaussian disturbance this factor is independent of that mean and averages (n − 1)/n, which is
    exact. For one of constant modulus, such as another UE's QPSK, it is 1, which is exact too.
    """
    scatter = n * ratio(ratio(squares, total), total) - 1
    factor: Array = np.clip(1 - scatter * (n + 1) / (n * (n - 1)), 0, 1)
    return factor
