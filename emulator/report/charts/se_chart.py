"""Each UE's spectral efficiency."""

from emulator.report.charts.chart import (
    BLACK,
    GREEN,
    RED,
    SKY,
    Axis,
    Chart,
    Marker,
    Series,
    Values,
    error_bars,
    sparse_ticks,
)
from emulator.report.records import RunRecord, made_moves


def se_chart(report: RunRecord, latest: Values | None = None) -> Chart:
    """With the `latest` block's beside the means, or else with their intervals."""
    ues, series, still = report.ues, [], report.se_method == "still-channel"
    x, names = list(range(1, len(ues) + 1)), [ue.name for ue in ues]

    def points(name: str, values: Values, colour: str, marker: Marker) -> Series:
        return Series("points", name, x, values, colour, 7 if len(x) < 40 else 3, marker, targets=names)

    means: Values = [ue.se for ue in ues]
    if since := report.drops and (made := len(made_moves(report))) and report.drops.each[made]:
        means = since.se
    if means[0] is not None:
        notes = [f"{name}: {se or 0:.2f} bit/s/Hz" for name, se in zip(names, means, strict=True)]
        name = "since the last move" if since else "still channel" if still else "run's mean"
        series.append(Series("bars", name, x, means, SKY, notes=notes, targets=names))
    if since and report.drops and report.drops.each[0].blocks:
        series.append(points("at first", report.drops.each[0].se, GREEN, "ring"))
    if ues[0].se_measured is not None:
        series.append(
            points("measured" + ", whole run" * bool(since), [ue.se_measured for ue in ues], RED, "square")
        )
    elif latest is not None:
        series.append(points("last block", latest, BLACK, "diamond"))
    if latest is None and not since and ues[0].se_low is not None:
        series.append(error_bars(x, [(ue.se_low, ue.se_high) for ue in ues]))
    return Chart(
        ("Uplink SE" if report.downlink else "Spectral efficiency")
        + ", measured" * (report.se_method == "measured")
        + ", bars for a still channel" * bool(still and since),
        Axis("UE", ticks=sparse_ticks(list(map(str, x)), 10)),
        Axis("bit/s/Hz"),
        series,
    )
