"""A sweep's rows, and the words that tell them apart."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from emulator.inputs.settings import BITS, DECLARED, RADIO, ScenarioSettings, names_in
from emulator.measure import statistics
from emulator.measure.drop_figures import UNKNOWN, Figure
from emulator.report.radio_summary import RADIO_UNITS
from emulator.report.records import SeMethod
from nodes.arrays import Array

SYMBOLS = {"aps": "L", "antennas": "N", "ues": "K", "tau_c": "τc", "tau_p": "τp", "tau_d": "τd"}
_UNITS = {
    "power_mw": "{} mW",
    "noise_dbm": "{} dBm",
    "snr_db": "SNR {} dB",
    "gain_db": "gain {} dB",
    "ap_power_mw": "{} mW an AP",
    "side_wire": "side {}",
    **RADIO_UNITS,
    **dict.fromkeys(("modulation", "wire", "rounding"), "{}"),
}
SETTINGS = [
    known.name for known in fields(ScenarioSettings) if known.name not in ("algo", "params", "precoder")
] + names_in(BITS)
FORMATS = ("wire", "side_wire", "rounding")


@dataclass(frozen=True, kw_only=True)
class SweepRow(ScenarioSettings):
    """One receiver under one combination of settings: the SE over its UEs and drops, with 95% intervals.

    `power_mw` is None if a file's powers differ among the UEs, and `nmse_db` is the mean of MSE / power. In a
    row of the downlink, `precoder` and `algo` both name the precoder. The keys from `wire` on are for a
    sweep that sends bits, and `se_measured` is the mean on a channel that moves.
    """

    algo: str = field()
    precoder: str | None = None
    channels: str | None = field()
    drops: int
    realizations: int
    se_p10: float
    se_p10_low: float | None
    se_p10_high: float | None
    se_median: float
    se_median_low: float | None
    se_median_high: float | None
    se_p90: float
    se_p90_low: float | None
    se_p90_high: float | None
    se_mean: float
    se_mean_low: float | None
    se_mean_high: float | None
    nmse_db: float
    se_method: SeMethod = "propositions"
    modulation: str | None = None
    wire: str | None = None
    side_wire: str | None = None
    rounding: str | None = None
    ber: float | None = None
    ber_low: float | None = None
    ber_high: float | None = None
    bit_errors: int | None = None
    bits: int | None = None
    gmi: float | None = None
    gmi_low: float | None = None
    gmi_high: float | None = None
    sinr_measured_db: float | None = None
    gbit_per_s: float | None = None
    clipped: int | None = None
    cheapest: bool | None = None
    se_measured: float | None = None
    se_measured_low: float | None = None
    se_measured_high: float | None = None
    symbols: float | None = None


@dataclass(frozen=True, eq=False)
class SweptValues:
    """A row's `figures`, [drop, Figure, UE], and which of a channel file's UEs those are."""

    figures: Array
    file_ues: Array | None

    @property
    def se(self) -> Array:
        return self.figures[:, Figure.SE]

    @property
    def se_measured(self) -> Array | None:
        measured = self.figures[:, Figure.SE_MEASURED : Figure.SE_MEASURED + 1]
        return measured[:, 0] if measured.size and (measured != UNKNOWN).all() else None

    def row(self, **settings: Any) -> SweepRow:
        found = {
            name: statistics.percentile(self.se, share)
            for name, share in (("p10", 0.1), ("median", 0.5), ("p90", 0.9))
        }
        found |= {} if self.se_measured is None else {"measured": statistics.mean(self.se_measured)}
        for name, one in (found | {"mean": statistics.mean(self.se)}).items():
            settings |= {f"se_{name}": one.value, f"se_{name}_low": one.low, f"se_{name}_high": one.high}
        return SweepRow(
            **settings, drops=len(self.se), nmse_db=float(10 * np.log10(self.figures[:, Figure.NMSE].mean()))
        )


def row_name(row: SweepRow) -> str:
    return f"{row.algo} (downlink)" if row.precoder else row.algo


def setting_of(row: SweepRow, key: str) -> Any:
    return getattr(row, key) if key in SETTINGS else (row.params or {}).get(key.removeprefix("params."))


def varied_keys(rows: Sequence[SweepRow]) -> list[str]:
    """The settings that differ among the rows, and the parameters that differ within one receiver's."""
    keys = [
        key for key in SETTINGS if not DECLARED[key].param and len({getattr(row, key) for row in rows}) > 1
    ]
    firsts = {row_name(row): row.params or {} for row in reversed(rows)}
    params = {
        name: None
        for row in rows
        for name, value in (row.params or {}).items()
        if value != firsts[row_name(row)][name]
    }
    return [*keys, *(f"params.{name}" if name in SETTINGS else name for name in params)]


def label(row: SweepRow, keys: Sequence[str]) -> str:
    return ", ".join(
        _UNITS.get(key, SYMBOLS.get(key, key) + "={}").format(exact(value))
        for key in keys
        if (value := setting_of(row, key)) is not None
    )


def exact(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else "–" if value is None else str(value)


def heading(rows: Sequence[SweepRow], more: Sequence[str] = ()) -> str:
    row, varied = rows[0], varied_keys(rows)
    noise = ["noise_dbm"] * (row.channels is None or row.gains == "physical")
    rare = [key for key in ("seed", "order") if getattr(row, key)]
    rare += [key for key in names_in(RADIO, BITS) if getattr(row, key) not in ("gaussian", "f64", "nearest")]
    shown = dict.fromkeys(
        (
            "aps",
            "antennas",
            "ues",
            "tau_c",
            "tau_d",
            "power_mw",
            "ap_power_mw",
            *noise,
            "snr_db",
            "gain_db",
            "csi",
            *rare,
            *more,
        )
    )
    source = (
        Path(row.channels).name
        if row.channels
        else "several topologies"
        if "topology" in varied
        else row.topology
    )
    return f"{source}: {label(row, [key for key in shown if key not in varied])}"


Pair = tuple[SweepRow, SweptValues]


def grouped(pairs: Sequence[Pair], keys: Sequence[str]) -> dict[str, list[Pair]]:
    """By their values of these keys, in words."""
    groups: dict[str, list[Pair]] = {}
    for pair in pairs:
        groups.setdefault(label(pair[0], keys), []).append(pair)
    return groups


def choice(row: SweepRow, keys: Sequence[str]) -> str:
    return ", ".join(filter(None, [row_name(row), label(row, keys)]))
