"""What a sweep keeps of one algorithm in one drop, and what many drops say of the bits."""

from enum import IntEnum
from typing import Any

import numpy as np

from emulator.measure import statistics
from emulator.measure.bit_counts import BitCounts
from emulator.measure.signal_quality import SymbolSums
from emulator.measure.symbol_error import SymbolError
from emulator.scenario.scenario import Scenario
from nodes.arrays import Array
from nodes.modulation import GAUSSIAN, Qam

UNKNOWN = -1.0
"""For a figure that cannot be negative, since NaN marks a drop that is not done."""

SPREAD = 5
"""Errors come in bursts, so `--min-errors` also wants them in this many drops, or blocks of a single drop."""


class Figure(IntEnum):
    """The rows of a drop's values, each over the UEs, of which a sweep has the first `figure_count`.

    From `BITS` on a row repeats one number. The bounds are over the drop's blocks.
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
    GBIT_PER_S = 10
    CLIPPED = 11
    BER_LOW = 12
    BER_HIGH = 13
    GMI_LOW = 14
    GMI_HIGH = 15


def figure_count(scenario: Scenario, modulation: str) -> int:
    if modulation != GAUSSIAN:
        return len(Figure)
    return Figure.BER if scenario.radio.tracked or scenario.radio.power_control else Figure.POWER_MW


def bit_figures(sums: SymbolSums, share: float, gbit_per_s: float, clipped: int) -> Array:
    """The rows from `BER` on."""
    ber, gmi = sums.ber(), sums.gmi(share)
    each = ber.value, gmi.value, sums.evm().value ** 2, 10 ** (sums.sinr_db().value / 10)
    once = sums.bits, sums.blocks, gbit_per_s, clipped, ber.low[-1], ber.high[-1], gmi.low[-1], gmi.high[-1]
    rows = np.array([*(row[:-1] for row in each), *(np.full(len(ber.value) - 1, x) for x in once)], float)
    return np.where(np.isfinite(rows), rows, UNKNOWN)


def bit_errors(values: Array) -> Array:
    """Of each drop in [drops, figures, K]."""
    errors: Array = np.rint(values[:, Figure.BER] * values[:, Figure.BITS]).sum(axis=-1)
    return errors


def enough(errors: Array, least: int) -> int | None:
    """How many of these drops it takes, from the first on, to have `least` errors. None if all fall short."""
    reached = (errors.cumsum() >= least) & ((errors > 0).cumsum() >= SPREAD)
    return int(reached.argmax()) + 1 if reached.any() else None


def over_drops(values: Array, qam: Qam) -> dict[str, Any]:
    """The keys of a sweep's row. The drop is the unit of an interval, unless there is only one."""
    once, gmi = values[:, :, 0], statistics.mean(values[:, Figure.GMI])
    bounds = [None if x == UNKNOWN else x for x in once[0, Figure.BER_LOW :].tolist()]
    if len(values) > 1:
        sums, zero = SymbolSums(values.shape[-1], qam), np.zeros(values.shape[-1])
        for drop in values:
            bits, error = int(drop[Figure.BITS, 0]), SymbolError(drop[Figure.ERROR], zero, zero == 0)
            sums.add(zero, zero, error, None, BitCounts(drop[Figure.BER] * bits, bits, zero))
        with np.errstate(all="ignore"):
            ber = sums.ber(of_drops=True)
        bounds = [float(ber.low[-1]), float(ber.high[-1]), max(gmi.low or 0, 0), gmi.high]
    sinr = values[:, Figure.SINR]
    return dict(zip(("ber_low", "ber_high", "gmi_low", "gmi_high"), bounds, strict=True)) | {
        "ber": float(values[:, Figure.BER].mean()),
        "bit_errors": int(bit_errors(values).sum()),
        "bits": int(values[:, Figure.BITS].sum()),
        "gmi": gmi.value,
        "sinr_measured_db": float(10 * np.log10(sinr).mean()) if (sinr > 0).all() else None,
        "gbit_per_s": float(once[:, Figure.GBIT_PER_S].mean()),
        "clipped": int(once[:, Figure.CLIPPED].sum()),
        "realizations": int(once[:, Figure.BLOCKS].max()),
    }
