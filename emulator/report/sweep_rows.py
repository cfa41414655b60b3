"""A sweep's rows, the values behind them, and the words that tell them apart."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from emulator.inputs.nr_keys import KEYS
from emulator.inputs.settings import BITS, DECLARED, RADIO, ScenarioSettings, names_in
from emulator.measure import statistics
from emulator.measure.drop_figures import UNKNOWN, Figure
from emulator.plan.se_method import SeMethod, is_predicted
from emulator.report.labels import (
    MEASURED,
    UATF_AT_THE_UES,
    method_label,
    settings_label,
)
from nodes.arrays import Array

FAILURE_SETTINGS = ("ap_failure", "cable_failure", "bypass")

NR_SETTINGS = (
    *("prbs", "scs_khz", "mcs", "mcs_table", "dmrs_type", "dmrs_length", "dmrs_extra", "tile"),
    "delay_spread_ns",
)
"""The keys of --nr that a sweep can run over."""

_SET_BY_NR = ("tau_c", "tau_p", "modulation", "block_ms")

SETTINGS = [
    declared.name
    for declared in fields(ScenarioSettings)
    if declared.name not in ("algo", "params", "precoder")
] + [*NR_SETTINGS, *names_in(BITS), *FAILURE_SETTINGS]
"""The settings that a row records, beside its algorithm."""

FORMATS = ("wire", "side_wire", "rounding")

PERCENTILES = {"se_p5": 0.05, "se_p10": 0.1, "se_median": 0.5, "se_p90": 0.9}


@dataclass(frozen=True)
class PartLoss:
    """What the loss of one AP or one cable costs, while every other part works."""

    part: str
    aps_lost: int
    """The APs that then do not reach the CPU."""
    drops: int
    """The figures are over so many of the sweep's first drops."""
    se_loss: float
    """By how much the mean SE falls, in bit/s/Hz."""
    se_loss_low: float | None
    se_loss_high: float | None
    outage: float | None
    """The share of the UEs that are then below the target SE, if there is one."""


@dataclass(frozen=True, kw_only=True)
class SweepRow(ScenarioSettings):
    """One algorithm under one combination of settings: the SE over its UEs and drops, with 95% intervals."""

    algo: str = field()
    precoder: str | None = None
    """In a row of the downlink, both this and `algo` name the precoder."""
    estimator: str | None = None
    channels: str | None = None
    nr: str | None = None
    clusters: str | None = None
    pilots: str | None = None
    power_control: str | None = None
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
    """The mean of MSE / power over the UEs that send. It is predicted if the SE is, and else measured."""
    se_method: SeMethod = "propositions"
    ap_failure: float | None = None
    """It is None unless the sweep draws failures, and so are `cable_failure` and `bypass`."""
    cable_failure: float | None = None
    bypass: bool | None = None
    prbs: int | None = None
    """It is None without NR, and so are the other keys of `nr` below."""
    scs_khz: int | None = None
    mcs: int | None = None
    mcs_table: int | None = None
    dmrs_type: int | None = None
    dmrs_length: int | None = None
    dmrs_extra: int | None = None
    tile: int | None = None
    delay_spread_ns: float | None = None
    modulation: str | None = None
    """It is None unless the sweep sends bits, and so are the fields up to `cheapest` but `gbit_per_s`."""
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
    """What the busiest link needs."""
    clipped: int | None = None
    cheapest: bool | None = None
    se_measured: float | None = None
    """The mean by the method `measured`, if that is the method or a speed or a drift was given.

    For a precoder it is the use-and-then-forget bound of the UEs, as in a launch.
    """
    se_measured_low: float | None = None
    se_measured_high: float | None = None
    bler: float | None = None
    """Under NR, the share of the `transport_blocks` of all UEs and drops that are wrong."""
    bler_low: float | None = None
    bler_high: float | None = None
    transport_blocks: int | None = None
    mbit_per_s: float | None = None
    """The rate of the right ones, summed over the UEs."""
    target_se: float | None = None
    outage: float | None = None
    """The share of the UEs whose SE is below `target_se`, over all drops."""
    outage_low: float | None = None
    outage_high: float | None = None
    worst_ue_outage: float | None = None
    """The share of the drops in which some UE's is."""
    worst_ue_outage_low: float | None = None
    worst_ue_outage_high: float | None = None
    parts: tuple[PartLoss, ...] | None = field(default=None, repr=False)
    """Each part that may fail, the costliest first."""
    symbols: float | None = None
    """The busiest link's real symbols for one block."""
    se_p5: float | None = None
    se_p5_low: float | None = None
    se_p5_high: float | None = None

    @property
    def quantised(self) -> bool:
        """Whether the data or the side information travels in a format of fewer bits than a double's."""
        return not {self.wire, self.side_wire} <= {None, "f64"}


@dataclass(frozen=True, eq=False)
class SweptValues:
    """What one row is made of."""

    figures: Array
    """[drop, Figure, UE]"""
    file_ues: Array | None
    """Which of a channel file's UEs those are, [drop, UE]."""
    failed: Sequence[str] | None = None
    """The names of the parts that have failed in each drop, with spaces between them."""

    @property
    def se(self) -> Array:
        """Each UE's SE by the row's method, [drop, UE]."""
        return self.figures[:, Figure.SE]

    @property
    def se_measured(self) -> Array | None:
        """Each UE's `se_measured`, [drop, UE], or None unless all of them are known."""
        if self.figures.shape[1] <= Figure.SE_MEASURED:
            return None
        measured = self.figures[:, Figure.SE_MEASURED]
        return measured if (measured != UNKNOWN).all() else None

    def outage(self, target_se: float | None) -> dict[str, Any]:
        """Return the row's keys on the outage below a target, or none without one."""
        if target_se is None:
            return {}
        below = self.se < target_se
        values: dict[str, Any] = {"target_se": target_se}
        for key, hits in {"outage": below, "worst_ue_outage": below.max(axis=1)[:, None]}.items():
            share = statistics.share(hits)
            values |= {key: share.value, f"{key}_low": share.low, f"{key}_high": share.high}
        return values

    def se_statistics(self, parts_fail: bool = False) -> dict[str, Any]:
        """Return the row's percentiles and means of the SE, each with `_low` and `_high`.

        No SE is negative, so a lower bound stops at 0. If `parts_fail`, a percentile's bounds allow for
        drops whose UEs all fail together.
        """
        estimates = {
            key: statistics.percentile(self.se, share, parts_fail) for key, share in PERCENTILES.items()
        }
        estimates["se_mean"] = statistics.mean(self.se)
        if self.se_measured is not None:
            estimates["se_measured"] = statistics.mean(self.se_measured)
        values: dict[str, float | None] = {}
        for key, estimate in estimates.items():
            low = None if estimate.low is None else max(estimate.low, 0.0)
            values |= {key: estimate.value, f"{key}_low": low, f"{key}_high": estimate.high}
        return values

    def row(self, **other_fields: Any) -> SweepRow:
        """Return the row of these values. `other_fields` are its settings, and the figures that they lack."""
        nmse = self.figures[:, Figure.NMSE]
        nmse_db = float(10 * np.log10(nmse[nmse != UNKNOWN].mean()))
        parts_fail = bool(other_fields.get("ap_failure") or other_fields.get("cable_failure"))
        return SweepRow(**other_fields | self.se_statistics(parts_fail), drops=len(self.se), nmse_db=nmse_db)


Pair = tuple[SweepRow, SweptValues]


def row_name(row: SweepRow) -> str:
    """Return a row's algorithm, and say so if it is a precoder."""
    return f"{row.algo} (downlink)" if row.precoder else row.algo


def moves_or_drifts(row: SweepRow) -> bool:
    """Tell whether a speed or a drift was given, even one of 0."""
    return row.speed_kmh is not None or row.phase_drift_deg is not None


def se_label(row: SweepRow, key: str = "se_mean") -> str:
    """Return what headings call the method of a row's `se_measured`, or of any of its other SEs."""
    if key == "se_measured":
        return UATF_AT_THE_UES if row.precoder else MEASURED
    if row.se_method == "propositions" and (row.speed_kmh or row.phase_drift_deg):
        return method_label("still-channel")
    return method_label(row.se_method, row.quantised)


def main_se_key(rows: Sequence[SweepRow]) -> str:
    """Return the column whose SE the pictures show. A prediction knows no motion, so there it gives way."""
    measured_in_motion = all(moves_or_drifts(row) and row.se_measured is not None for row in rows)
    if measured_in_motion and any(is_predicted(row.se_method) for row in rows):
        return "se_measured"
    return "se_mean"


def main_rate_key(rows: Sequence[SweepRow]) -> str:
    """Return the column that says best what the UEs get: NR's Mbit/s, the GMI of other bits, or an SE."""
    if all(row.mbit_per_s is not None for row in rows):
        return "mbit_per_s"
    return "gmi" if all(row.gmi is not None for row in rows) else main_se_key(rows)


def parameter_key(name: str) -> str:
    """Return the key of a parameter, which has "params." in front if a row's own field has that name."""
    return f"params.{name}" if name in SweepRow.__dataclass_fields__ else name


def setting_of(row: SweepRow, key: str) -> Any:
    """Return a row's setting or parameter, or None if its algorithm lacks that parameter."""
    return getattr(row, key) if key in SETTINGS else (row.params or {}).get(key.removeprefix("params."))


def varied_keys(rows: Sequence[SweepRow]) -> list[str]:
    """Return the settings that differ among the rows, and the parameters that do within an algorithm."""
    aliases = [key for key, declaration in DECLARED.items() if declaration.param]
    keys = [key for key in SETTINGS if key not in aliases and len({getattr(row, key) for row in rows}) > 1]
    if any(row.nr for row in rows):
        keys = [key for key in keys if key not in _SET_BY_NR]
    if set(keys) & set(NR_SETTINGS):
        keys = [key for key in keys if key != "nr"]
    first_params = {row_name(row): row.params or {} for row in reversed(rows)}
    params = dict.fromkeys(
        parameter_key(name)
        for row in rows
        for name, value in (row.params or {}).items()
        if value != first_params[row_name(row)].get(name)
    )
    return [*keys, *params]


def label(row: SweepRow, keys: Sequence[str]) -> str:
    """Return a row's values of these settings in words, such as "L=12, 50 mW"."""
    return settings_label({key: setting_of(row, key) for key in keys})


def choice(row: SweepRow, keys: Sequence[str]) -> str:
    """Return a row's algorithm, followed by its values of these settings."""
    return ", ".join(filter(None, [row_name(row), label(row, keys)]))


def heading(rows: Sequence[SweepRow], more: Sequence[str] = ()) -> str:
    """Return the scenario that these rows share: its sizes, any unusual setting, and those in `more`."""
    row, varied = rows[0], varied_keys(rows)
    keys = ["aps", "antennas", "ues", "tau_c", "tau_d", "power_mw", "ap_power_mw"]
    if row.channels is None or row.gains == "physical":
        keys.append("noise_dbm")
    keys += [
        "snr_db",
        "gain_db",
        "csi",
        "estimator",
        "covariance_samples",
        "adc_bits",
        "clusters",
        "pilots",
        "interferers",
        "interferer_mw",
    ]
    keys += [key for key in ("seed", "order") if getattr(row, key)]
    keys += [key for key in names_in(RADIO, BITS) if getattr(row, key) not in ("gaussian", "f64", "nearest")]
    keys += FAILURE_SETTINGS
    if row.nr:
        keys = [key for key in keys if key not in _SET_BY_NR]
        keys += ["prbs", "mcs", "tile", "delay_spread_ns"]
        keys += [key for key in NR_SETTINGS if KEYS[key].default not in (None, getattr(row, key))]
    if row.channels:
        source = Path(row.channels).name
    else:
        source = "several topologies" if "topology" in varied else str(row.topology)
    return f"{source}: {label(row, [key for key in (*keys, *more) if key not in varied])}"


def grouped(rows: Sequence[SweepRow], keys: Sequence[str]) -> dict[str, list[SweepRow]]:
    """Return the rows that share their values of these settings, by those values in words."""
    groups: dict[str, list[SweepRow]] = {}
    for row in rows:
        groups.setdefault(label(row, keys), []).append(row)
    return groups
