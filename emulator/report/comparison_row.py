"""One run among several, in a few figures."""

import statistics
from dataclasses import dataclass
from typing import Any

from emulator.report.records import DownlinkReport, RunRecord, SeMethod
from emulator.wording.text import assigned, mean

HARMLESS_LOSS_DB = 0.5
DESTROYED_SINR_DB, DESTROYED_BER = -10, 0.4

TIMING_KEYS = ("first_us", "worst_tail_us", "keeps_up", "bottleneck", "load", "deadline_share")

_HEDGE = 2  # times the interval's upper side, which a true loss can pass when the blocks are few


@dataclass(frozen=True)
class ComparisonRow:
    """SE and MSE over the UEs, and the busiest link's real symbols for one block."""

    algo: str
    wire: str
    status: str
    blocks: int
    lost: int
    se_mean: float | None
    se_median: float | None
    se_min: float | None
    mse: float | None
    mse_measured: float | None
    sinr_measured_db: float | None
    worst_wire_loss_db: float | None
    ber: float | None
    symbols: float | None
    gbit_per_s: float | None
    counted_slots: int | None
    check_passed: bool | None
    se_mean_low: float | None
    se_mean_high: float | None
    mse_measured_low: float | None
    mse_measured_high: float | None
    worst_wire_loss_db_low: float | None
    worst_wire_loss_db_high: float | None
    ber_low: float | None
    ber_high: float | None
    sinr_measured_p1_db: float | None
    side_wire: str
    se_method: SeMethod = "propositions"
    params: str = ""
    precoder: str | None = None
    downlink_se_mean: float | None = None
    downlink_se_min: float | None = None
    downlink_se_measured: float | None = None
    downlink_ber: float | None = None
    downlink_symbols: float | None = None
    downlink_gbit_per_s: float | None = None
    downlink_check_passed: bool | None = None
    downlink_lost: int | None = None
    downlink_degraded: int | None = None
    downlink_ber_high: float | None = None
    gmi: float | None = None
    gmi_low: float | None = None
    gmi_high: float | None = None
    first_us: float | None = None
    worst_tail_us: float | None = None
    keeps_up: bool | None = None
    bottleneck: str | None = None
    load: float | None = None
    deadline_share: float | None = None
    se_measured: float | None = None
    se_measured_low: float | None = None
    se_measured_high: float | None = None

    @property
    def trusted(self) -> bool:
        return self.status == "finished" and False not in (self.check_passed, self.downlink_check_passed)

    @property
    def destroyed(self) -> bool:
        """Whether so little of the signal arrives that a small loss says nothing for the format."""
        sinr_db = self.sinr_measured_db
        return (sinr_db is not None and sinr_db < DESTROYED_SINR_DB) or (self.ber or 0) > DESTROYED_BER

    @property
    def borderline(self) -> bool:
        """Whether more blocks could put it on the other side of harmless."""
        loss, low, high = self.worst_wire_loss_db, self.worst_wire_loss_db_low, self.worst_wire_loss_db_high
        if loss is None or self.destroyed:
            return False
        return low is None or high is None or low < HARMLESS_LOSS_DB < loss + _HEDGE * (high - loss)

    @property
    def harmless(self) -> bool:
        loss = self.worst_wire_loss_db
        return loss is not None and loss < HARMLESS_LOSS_DB and not self.destroyed


def row(report: RunRecord) -> ComparisonRow:
    se, link = [ue.se for ue in report.ues if ue.se is not None], report.fronthaul
    overall = report.overall
    assert overall is not None
    loss, *loss_bounds = (_worst_loss(report, f"wire_loss_db{end}") for end in ("", "_low", "_high"))
    return ComparisonRow(
        report.config.algo,
        report.config.wire,
        report.status,
        report.blocks.complete + report.blocks.degraded,
        report.blocks.lost,
        mean(se),
        statistics.median(se) if se else None,
        min(se, default=None),
        mean(ue.mse for ue in report.ues),
        mean(ue.mse_measured for ue in report.ues),
        mean(ue.sinr_measured_db for ue in report.ues),
        loss,
        mean(ue.ber for ue in report.ues),
        link.symbols if link else None,
        link.gbit_per_s if link else None,
        report.latency.counted_slots,
        report.check.passed,
        overall.se_low,
        overall.se_high,
        overall.mse_measured_low,
        overall.mse_measured_high,
        loss_bounds[0],
        loss_bounds[1],
        overall.ber_low,
        overall.ber_high,
        min(
            (ue.sinr_measured_p1_db for ue in report.ues if ue.sinr_measured_p1_db is not None), default=None
        ),
        report.config.side_wire,
        report.se_method,
        ", ".join(assigned(report.config.params)),
        report.config.precoder,
        **_downlink(report.downlink) if report.downlink else {},
        **{
            key + end: getattr(overall, key + end)
            for key in ("gmi", "se_measured")
            for end in ("", "_low", "_high")
        },
        **{key: getattr(report.timing, key, None) for key in TIMING_KEYS},
    )


def _downlink(downlink: DownlinkReport) -> dict[str, Any]:
    return {
        "downlink_se_mean": mean(ue.se for ue in downlink.ues),
        "downlink_se_min": min((ue.se for ue in downlink.ues if ue.se is not None), default=None),
        "downlink_se_measured": mean(ue.se_measured for ue in downlink.ues),
        "downlink_ber": mean(ue.ber for ue in downlink.ues),
        "downlink_ber_high": mean(ue.ber_high for ue in downlink.ues),
        "downlink_lost": downlink.blocks.lost,
        "downlink_degraded": downlink.blocks.degraded,
        "downlink_symbols": downlink.symbols,
        "downlink_gbit_per_s": downlink.gbit_per_s,
        "downlink_check_passed": downlink.check.passed,
    }


def _worst_loss(report: RunRecord, key: str) -> float | None:
    """None also where the wire has silenced a UE that an ideal link would serve."""
    if not report.config.quantised:
        return 0.0
    losses = [getattr(ue, key) for ue in report.ues if ue.se]
    return None if None in losses else max((loss for loss in losses if loss is not None), default=None)
