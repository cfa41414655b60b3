"""The SINR and the rate that one block's symbols show, for an algorithm that no closed form covers.

Nothing is assumed of the algorithm. Each UE's gain is fitted to the block, and all else is disturbance.
"""

import numpy as np

from emulator.measure.in_process import InProcessStripe
from emulator.measure.symbol_error import SymbolError
from emulator.scenario.network import Network
from emulator.scenario.radio import DrawnBlock
from nodes.arrays import Array, ratio
from nodes.modulation import Qam, doubt

_NO_ERROR = 1e-20  # of the signal's power: what rounding leaves of decisions that are all right
_MOST_HALVINGS = 60


def fitted_gain(s: Array, s_hat: Array) -> Array:
    """[K], by least squares."""
    return ratio(np.vecdot(s, s_hat), np.vecdot(s, s).real)


def still_gain(stripe: InProcessStripe, network: Network, block: DrawnBlock, s_hat: Array) -> Array:
    """That of a program's estimate `s_hat` or, if the channel moves, of a replay on a still one."""
    return fitted_gain(
        block.begun.s, stripe.output(network, block.unmoved().heard_by) if block.moves else s_hat
    )


def fitted_error(s: Array, s_hat: Array, p: Array) -> SymbolError:
    """A fit takes up one symbol's worth of the disturbance, and that is put back.

    The SINR is unbiased for a Gaussian disturbance. It is NaN where an estimate is the symbols themselves.
    """
    n, gain = s.shape[-1], fitted_gain(s, s_hat)
    heard = gain != 0
    error = ratio(np.ones(1), gain)[:, None] * s_hat
    error -= s
    rest = np.vecdot(error, error).real / p
    sinr = np.where(rest > n * _NO_ERROR, ratio(np.full(1, n - 2.0), rest) - p / np.vecdot(s, s).real, np.nan)
    return SymbolError(rest / np.where(heard, n - 1, n), np.where(heard, sinr, 0), heard)


def measured_rate(
    s: Array, s_hat: Array, p: Array, error: SymbolError, labels: Array | None, qam: Qam | None
) -> Array:
    """[K], in bits a data symbol: log2(1 + SINR) for Gaussian symbols, and for QAM what its bits carry.

    The first would credit an algorithm that decides with more bits than a symbol has.
    """
    if qam is None or labels is None:
        rate: Array = np.log2(1 + np.maximum(np.nan_to_num(error.sinr, nan=1 / _NO_ERROR), 0))
        return rate
    unit = ratio(np.ones(1), fitted_gain(s, s_hat) * np.sqrt(p))[:, None] * s_hat
    agreeing = qam.llrs(unit, np.maximum(error.power, _NO_ERROR)[:, None]) * (2.0 * qam.bits_of(labels) - 1)
    return np.where(error.heard, [qam.bits * _best_information(own) for own in agreeing], 0)


def _best_information(agreeing: Array) -> float:
    """A decoder may scale the LLRs. That matters where the errors are not Gaussian, as after decisions."""
    best = 1 - float(doubt(agreeing := agreeing.reshape(1, -1))[0])
    for _ in range(_MOST_HALVINGS):
        if (halved := 1 - float(doubt(agreeing := agreeing / 2)[0])) <= best:
            break
        best = halved
    return max(best, 0.0)
