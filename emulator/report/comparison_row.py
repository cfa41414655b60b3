"""One run among several, in a few figures."""

import statistics
from dataclasses import dataclass
from typing import Any

from emulator.plan.se_method import SeMethod
from emulator.report.records import RunRecord
from emulator.report.sections.downlink import downlink_se_method
from emulator.wording.text import assigned, mean

HARMLESS_LOSS_DB = 0.5
DESTROYED_SINR_DB = -10
DESTROYED_BER = 0.4

TIMING_KEYS = ("first_us", "worst_tail_us", "keeps_up", "bottleneck", "load", "deadline_share")

_HEDGE = 2  # times the interval's upper side, which a true loss can pass when the blocks are few


@dataclass(frozen=True)
class ComparisonRow:
    """One row of compare.csv. Figures are means over the UEs, unless their names say otherwise."""

    algo: str
    wire: str
    status: str
    blocks: int
    """The delivered blocks."""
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
    """The busiest link's real symbols for one block."""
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
    """The lowest of any UE."""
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
    downlink_se_method: SeMethod | None = None
    downlink_ap_power_mw: float | None = None
    """The mean power that the strongest AP radiated."""
    se_with_lost: float | None = None
    """The mean SE over all blocks that were sent, in which a lost one counts as 0."""
    downlink_se_with_lost: float | None = None
    bler: float | None = None
    bler_low: float | None = None
    bler_high: float | None = None
    mbit_per_s: float | None = None
    """Under NR, the rate of the right transport blocks, summed over the UEs."""

    @property
    def trusted(self) -> bool:
        """Whether the run finished, and no check of it failed."""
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
        """Whether no UE loses `HARMLESS_LOSS_DB` to the number format."""
        loss = self.worst_wire_loss_db
        return loss is not None and loss < HARMLESS_LOSS_DB and not self.destroyed


def comparison_row(report: RunRecord) -> ComparisonRow:
    """Return the row that stands for one run."""
    config, ues, busiest = report.config, report.ues, report.fronthaul
    se = [ue.se for ue in ues if ue.se is not None]
    percentiles = [ue.sinr_measured_p1_db for ue in ues if ue.sinr_measured_p1_db is not None]

    def overall(key: str) -> Any:
        return getattr(report.overall, key, None)  # the first release stored no `overall`

    return ComparisonRow(
        algo=config.algo,
        params=", ".join(assigned(config.params)),
        precoder=config.precoder,
        wire=config.wire,
        side_wire=config.side_wire,
        status=report.status,
        blocks=report.blocks.complete + report.blocks.degraded,
        lost=report.blocks.lost,
        se_method=report.se_method,
        se_mean=mean(se),
        se_mean_low=overall("se_low"),
        se_mean_high=overall("se_high"),
        se_with_lost=overall("se_with_lost"),
        se_median=statistics.median(se) if se else None,
        se_min=min(se, default=None),
        se_measured=overall("se_measured"),
        se_measured_low=overall("se_measured_low"),
        se_measured_high=overall("se_measured_high"),
        mse=mean(ue.mse for ue in ues),
        mse_measured=mean(ue.mse_measured for ue in ues),
        mse_measured_low=overall("mse_measured_low"),
        mse_measured_high=overall("mse_measured_high"),
        sinr_measured_db=mean(ue.sinr_measured_db for ue in ues),
        sinr_measured_p1_db=min(percentiles, default=None),
        worst_wire_loss_db=_worst_loss(report, "wire_loss_db"),
        worst_wire_loss_db_low=_worst_loss(report, "wire_loss_db_low"),
        worst_wire_loss_db_high=_worst_loss(report, "wire_loss_db_high"),
        ber=mean(ue.ber for ue in ues),
        ber_low=overall("ber_low"),
        ber_high=overall("ber_high"),
        gmi=overall("gmi"),
        gmi_low=overall("gmi_low"),
        gmi_high=overall("gmi_high"),
        symbols=busiest.symbols if busiest else None,
        gbit_per_s=busiest.gbit_per_s if busiest else None,
        counted_slots=report.latency.counted_slots,
        check_passed=report.check.passed,
        **_downlink_values(report),
        **{key: getattr(report.nr, key, None) for key in ("bler", "bler_low", "bler_high", "mbit_per_s")},
        **{key: getattr(report.timing, key, None) for key in TIMING_KEYS},
    )


def _downlink_values(report: RunRecord) -> dict[str, Any]:
    """Return the row's keys for the downlink, or none if the run has no downlink."""
    downlink = report.downlink
    if downlink is None:
        return {}
    return {
        "downlink_se_method": downlink_se_method(report),
        "downlink_se_mean": mean(ue.se for ue in downlink.ues),
        "downlink_se_with_lost": mean(ue.se_with_lost for ue in downlink.ues),
        "downlink_se_min": min((ue.se for ue in downlink.ues if ue.se is not None), default=None),
        "downlink_se_measured": mean(ue.se_measured for ue in downlink.ues),
        "downlink_ber": mean(ue.ber for ue in downlink.ues),
        "downlink_ber_high": mean(ue.ber_high for ue in downlink.ues),
        "downlink_ap_power_mw": max((ap.power_mw for ap in downlink.aps if ap.power_mw), default=None),
        "downlink_lost": downlink.blocks.lost,
        "downlink_degraded": downlink.blocks.degraded,
        "downlink_symbols": downlink.symbols,
        "downlink_gbit_per_s": downlink.gbit_per_s,
        "downlink_check_passed": downlink.check.passed,
    }


def _worst_loss(report: RunRecord, key: str) -> float | None:
    """Return the highest `key` of any UE, or None if the wire silenced a UE that has a signal."""
    if not report.config.quantised:
        return 0.0
    # A measured SE is 0 for a UE that the wire silenced, so the prediction decides where there is one.
    losses = [getattr(ue, key) for ue in report.ues if ue.se or ue.sinr_db is not None]
    return None if None in losses else max(losses, default=None)


class ComparedRun:
    """One run as the tables of a comparison read it.

    It has the attributes of its `row`. Any other figure of a UE, such as `evm` or `downlink_gmi`, is the mean
    over the UEs, so that a table can show it with no further code.
    """

    def __init__(self, report: RunRecord) -> None:
        self.report = report
        self.row = comparison_row(report)
        self.uncounted = report.timing.uncounted if report.timing else ()

    def __getattr__(self, key: str) -> Any:
        if hasattr(self.row, key):
            return getattr(self.row, key)
        if key.endswith(("_low", "_high")):
            return None  # the mean of the UEs' bounds does not bound their mean
        if key.startswith("downlink_"):
            ues = self.report.downlink.ues if self.report.downlink else ()
            return mean(getattr(ue, key.removeprefix("downlink_")) for ue in ues)
        return mean(getattr(ue, key) for ue in self.report.ues)
