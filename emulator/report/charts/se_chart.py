"""Each UE's spectral efficiency."""

from emulator.report.charts.chart import BLACK, SKY, Axis, Chart, Series, Values, error_bars, sparse_ticks
from emulator.report.records import RunRecord


def se_chart(report: RunRecord, latest: Values | None = None) -> Chart:
    """With the `latest` block's beside the means, or else with their intervals."""
    ues, series = report.ues, []
    x, names = list(range(1, len(ues) + 1)), [ue.name for ue in ues]
    if ues[0].se is not None:
        notes = [f"{ue.name}: {ue.se or 0:.2f} bit/s/Hz" for ue in ues]
        series.append(Series("bars", "run's mean", x, [ue.se for ue in ues], SKY, notes=notes, targets=names))
    if latest is not None:
        series.append(
            Series(
                "points", "last block", x, latest, BLACK, 7 if len(x) < 40 else 3, "diamond", targets=names
            )
        )
    elif ues[0].se_low is not None:
        series.append(error_bars(x, [(ue.se_low, ue.se_high) for ue in ues]))
    return Chart(
        ("Uplink SE" if report.downlink else "Spectral efficiency")
        + ", measured" * (report.se_method == "measured"),
        Axis("UE", ticks=sparse_ticks(list(map(str, x)), 10)),
        Axis("bit/s/Hz"),
        series,
    )
