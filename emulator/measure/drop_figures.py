"""What a sweep keeps of one algorithm in one drop, and what many drops say of the bits."""

from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from emulator.measure import statistics
from emulator.measure.rates import BitCounts
from emulator.measure.scorer import BlockScore, Direction
from emulator.measure.symbol_error import SymbolError
from emulator.measure.totals import Totals
from emulator.measure.transport_blocks import binomial_bounds
from emulator.scenario.scenario import Scenario
from nodes.arrays import Array
from nodes.modulation import Qam

UNKNOWN = -1.0
"""Stands for a figure that a drop lacks. No figure is negative, and NaN marks a drop that is not done."""

SPREAD = 5
"""Errors come in bursts, so `--min-errors` also wants them in this many drops, or blocks of a single drop."""


class Figure(IntEnum):
    """The rows of a drop's values, each over the UEs, of which a sweep has the first `figure_count`.

    From `BITS` to `SYMBOLS`, a row repeats one number for all UEs. The bounds are those over the drop's
    blocks, and the bytes and the symbols are those of one block on the busiest link.
    """

    SE = 0
    NMSE = 1
    POWER_MW = 2
    SE_MEASURED = 3
    BER = 4
    GMI = 5
    ERROR = 6
    SINR = 7
    BITS = 8
    BLOCKS = 9
    BYTES = 10
    CLIPPED = 11
    BER_LOW = 12
    BER_HIGH = 13
    GMI_LOW = 14
    GMI_HIGH = 15
    SYMBOLS = 16
    LLR_SCALE = 17
    """The factor at which the GMI took each UE's LLRs."""
    EXCESS_POWER = 18
    """The power in W of an AP that radiates well above its prediction, or unknown if none does."""
    PREDICTED_POWER = 19
    """That AP's prediction."""
    BLER = 20
    """Under NR, where `BLOCKS` counts the slots."""
    MBIT_PER_S = 21


def figure_count(scenario: Scenario, sends_symbols: bool) -> int:
    """Return how many rows the values of a drop have. A closed form fills only the first few.

    Under clusters each drop has its own traffic, and so keeps that too.
    """
    if sends_symbols:
        return len(Figure) if scenario.nr else Figure.BLER
    if scenario.clusters is not None:
        return Figure.SYMBOLS + 1
    return Figure.BER if scenario.radio.power_control else Figure.POWER_MW


def measured_figures(totals: Totals) -> dict[Figure, Array | float]:
    """Return what a drop's blocks have shown. NaN is unknown."""
    ber, gmi = totals.ber(), totals.gmi()
    # As in a launch, the downlink's is what UEs get who know only their mean gain.
    se_measured = totals.uatf() if totals.direction.mean_gain_only else totals.se_measured()
    return {
        Figure.SE: totals.se().value[:-1],
        Figure.NMSE: totals.mse().value[:-1] / totals.direction.p,
        Figure.SE_MEASURED: se_measured.value[:-1],
        Figure.BER: ber.value[:-1],
        Figure.GMI: gmi.value[:-1],
        Figure.ERROR: totals.evm().value[:-1] ** 2,
        Figure.SINR: 10 ** (totals.sinr_db().value[:-1] / 10),
        Figure.LLR_SCALE: totals.llr_scales(),
        Figure.BITS: totals.bits,
        Figure.BLOCKS: totals.blocks,
        Figure.BER_LOW: ber.low[-1],
        Figure.BER_HIGH: ber.high[-1],
        Figure.GMI_LOW: gmi.low[-1],
        Figure.GMI_HIGH: gmi.high[-1],
    }


def bit_errors(values: Array) -> Array:
    """Return the number of wrong bits in each drop of `values` [drops, Figure, K]."""
    errors: Array = np.rint(np.maximum(values[:, Figure.BER], 0) * values[:, Figure.BITS]).sum(axis=-1)
    return errors


def counted_errors(values: Array) -> Array:
    """Return the errors that `--min-errors` counts in each drop: wrong bits, or wrong transport blocks."""
    if values.shape[1] <= Figure.BLER:
        return bit_errors(values)
    errors: Array = np.rint(np.maximum(values[:, Figure.BLER], 0) * values[:, Figure.BLOCKS]).sum(axis=-1)
    return errors


def drops_for_errors(errors: Array, least: int) -> int | None:
    """Return how many of the first drops it takes to have `least` errors, or None if all fall short."""
    reached = (errors.cumsum() >= least) & ((errors > 0).cumsum() >= SPREAD)
    return int(reached.argmax()) + 1 if reached.any() else None


def over_drops(values: Array, qam: Qam, share: float) -> dict[str, Any]:
    """Return the keys of a sweep's row that speak of bits, from its `values` [drops, Figure, K].

    The drop is the unit of an interval, unless there is only one. The symbols take this `share` of a block.
    """
    sends = values[:, Figure.BER] != UNKNOWN
    sinr = values[:, Figure.SINR][sends]
    if len(values) > 1:
        totals = _drops_as_blocks(values, qam, share)
        with np.errstate(all="ignore"):
            intervals = totals.ber(of_drops=True), totals.gmi()
        bounds = [float(bound[-1]) for interval in intervals for bound in (interval.low, interval.high)]
    else:
        bounds = values[0, Figure.BER_LOW : Figure.GMI_HIGH + 1, 0].tolist()
    known_bounds = [bound if bound >= 0 else None for bound in bounds]
    return dict(zip(("ber_low", "ber_high", "gmi_low", "gmi_high"), known_bounds, strict=True)) | {
        "ber": float(values[:, Figure.BER][sends].mean()),
        "bit_errors": int(bit_errors(values).sum()),
        "bits": int(values[:, Figure.BITS][sends].sum()),
        "gmi": float(values[:, Figure.GMI].mean()),
        "sinr_measured_db": float(10 * np.log10(sinr).mean()) if (sinr > 0).all() else None,
        "clipped": int(values[:, Figure.CLIPPED, 0].sum()),
        "realizations": int(values[:, Figure.BLOCKS, 0].max()),
    }


def transport_over_drops(values: Array) -> dict[str, Any]:
    """Return the keys of a sweep's row that speak of transport blocks, from its `values` [drops, Figure, K].

    The drop is the unit of an interval. A single drop has the BLER's interval of a launch.
    """
    sends = (values[:, Figure.BLER] != UNKNOWN).all(axis=0)
    blers, slots = values[:, Figure.BLER][:, sends], values[:, Figure.BLOCKS][:, sends]
    bler = statistics.share(blers)
    if len(values) == 1:
        low, high = binomial_bounds(np.rint(blers * slots), slots)
        bler = replace(bler, low=float(low.mean()), high=float(high.mean()))
    return {
        "bler": bler.value,
        "bler_low": bler.low,
        "bler_high": bler.high,
        "transport_blocks": int(slots.sum()),
        "mbit_per_s": float(values[:, Figure.MBIT_PER_S].sum(axis=1).mean()),
    }


def qam_rate_bounds(values: Array, figure: Figure, qam: Qam, share: float) -> tuple[float, float]:
    """Return the interval of an SE over several drops, where that is the rate which a QAM carries."""
    with np.errstate(all="ignore"):
        se = _drops_as_blocks(values, qam, share, figure).se()
    return float(se.low[-1]), float(se.high[-1])


def _drops_as_blocks(values: Array, qam: Qam, share: float, se: Figure = Figure.SE) -> Totals:
    """Return totals in which each drop is entered as if it were one block."""
    zeros = np.zeros(values.shape[-1])
    silent = tuple(np.flatnonzero((values[:, Figure.BER] == UNKNOWN).all(axis=0)).tolist())
    totals = Totals(
        Direction(p=zeros + 1, qam=qam, method="measured", share=share, coherence=np.ones(1), silent=silent)
    )
    for drop in values:
        bits = int(drop[Figure.BITS, 0])
        error = SymbolError(power=np.maximum(drop[Figure.ERROR], 0), sinr=zeros, heard=zeros == 0)
        wrong = np.maximum(drop[Figure.BER], 0) * bits
        counts = BitCounts(wrong=wrong, bits=bits, information=drop[Figure.GMI] / share)
        totals.add(BlockScore(se=drop[se], mse=zeros, error=error, bits=counts))
    return totals
