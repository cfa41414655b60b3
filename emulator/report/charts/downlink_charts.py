"""Each UE's downlink SE, and each AP's power."""

from emulator.report.charts.chart import (
    BLACK,
    ORANGE,
    PINK,
    RED,
    Axis,
    Chart,
    Series,
    error_bars,
    sparse_ticks,
)
from emulator.report.radio_summary import predicted_for
from emulator.report.records import DownlinkReport, RunRecord


def downlink_charts(report: RunRecord) -> dict[str, Chart]:
    if (downlink := report.downlink) is None:
        return {}
    return {
        "downlink": _se(downlink, predicted_for(report.config)),
        "powers": _powers(downlink, report.config.ap_power_mw),
    }


def _se(downlink: DownlinkReport, predicted: str) -> Chart:
    ues, series = downlink.ues, []
    x = list(range(1, len(ues) + 1))
    if ues[0].se is not None:
        notes = [f"{ue.name}: {ue.se_measured or 0:.2f} bit/s/Hz" for ue in ues]
        series = [
            Series("bars", "measured", x, [ue.se_measured for ue in ues], PINK, notes=notes),
            Series("points", predicted, x, [ue.se for ue in ues], BLACK, 7 if len(x) < 40 else 3, "diamond"),
        ]
        if ues[0].se_measured_low is not None:
            series.append(error_bars(x, [(ue.se_measured_low, ue.se_measured_high) for ue in ues]))
    ticks = sparse_ticks(list(map(str, x)), 10)
    return Chart("Downlink spectral efficiency", Axis("UE", ticks=ticks), Axis("bit/s/Hz"), series)


def _powers(downlink: DownlinkReport, limit_mw: float | None) -> Chart:
    aps, series = downlink.aps, []
    x, names = list(range(1, len(aps) + 1)), [ap.name for ap in aps]
    if any(ap.blocks for ap in aps):
        notes = [f"{ap.name}: {ap.power_mw or 0:.3g} mW over {ap.blocks:,} blocks" for ap in aps]
        predicted = [ap.predicted_power_mw for ap in aps]
        series = [
            Series("bars", "measured", x, [ap.power_mw for ap in aps], ORANGE, notes=notes, targets=names),
            Series("points", "predicted", x, predicted, BLACK, 6 if len(x) < 60 else 2, "diamond"),
        ]
        if limit_mw is not None and downlink.long_term.back_off_db:
            series.append(Series("line", "limit", [0.5, len(x) + 0.5], [limit_mw] * 2, RED, 1.5, dash="dash"))
    return Chart("Radiated power", Axis("AP", ticks=sparse_ticks(list(map(str, x)), 8)), Axis("mW"), series)
