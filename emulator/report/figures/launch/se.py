"""Each UE's spectral efficiency in the uplink."""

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
    numbered_axis,
)
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.history import RecentSe
from emulator.report.labels import MEASURED
from emulator.report.records import RunRecord
from emulator.report.sections.config import radio_of
from emulator.report.sections.drops import made_moves
from emulator.report.sections.ues import se_label
from emulator.report.view import View
from emulator.wording.text import plural


@declare_figure("se", when=lambda view: not view.report.config.iq, rank=5, panel=Panel(area="3 / 4 / 5 / 6"))
def se_by_ue(view: View) -> Chart:
    """Return the UEs' means, beside the SE of the recent blocks, or in an ended run of the last one."""
    if view.is_live and view.traces.recent_se:
        return se_chart(view.report, recent=view.traces.recent_se)
    return se_chart(view.report, view.traces.latest.se if view.traces.latest else None)


def se_chart(report: RunRecord, latest: Values | None = None, recent: RecentSe | None = None) -> Chart:
    """Return each UE's mean SE as a bar, with the SE of the `latest` block or else with its interval.

    With the SE of the `recent` blocks, those take the bars, and the means are points.
    """
    ues = report.ues
    x, names = list(range(1, len(ues) + 1)), [ue.name for ue in ues]

    def points(name: str, values: Values, colour: str, marker: Marker) -> Series:
        return Series("points", name, x, values, colour, 7 if len(x) < 40 else 3, marker, targets=names)

    moves = made_moves(report)
    drops = report.drops.each if report.drops and moves else ()
    means = drops[len(moves)].se if drops else [ue.se for ue in ues]
    also_measured = (
        radio_of(report.config).measures_along_block
        and report.se_method != "measured"
        and ues[0].se_measured is not None
    )

    def bars(name: str, values: Values) -> Series:
        notes = [f"{ue}: {se or 0:.2f} bit/s/Hz" for ue, se in zip(names, values, strict=True)]
        return Series("bars", name, x, values, SKY, notes=notes, targets=names)

    series = []
    if recent:
        series.append(bars(f"last {plural(recent.blocks, 'block')}", recent.uplink))
    if means[0] is not None:
        name = "since the last move" if drops else "run's mean"
        if also_measured:
            name += f", {se_label(report)}"
        series.append(points(name, means, BLACK, "diamond") if recent else bars(name, means))
    if drops and drops[0].blocks:
        name = f"at first, {se_label(report)}" if also_measured else "at first"
        series.append(points(name, drops[0].se, GREEN, "ring"))
    if also_measured:
        series.append(points(f"run's mean, {MEASURED}", [ue.se_measured for ue in ues], RED, "square"))
    elif latest is not None and report.se_method != "uatf":  # a single block has no such bound
        series.append(points("last block", latest, BLACK, "diamond"))
    if latest is None and not (recent or drops) and ues[0].se_low is not None:
        series.append(error_bars(x, [(ue.se_low, ue.se_high) for ue in ues]))
    title = "Uplink SE" if report.downlink else "SE"
    if not also_measured:  # or else the legend names both methods
        title += f", {se_label(report)}"
    return Chart(title, numbered_axis("UE", len(ues)), Axis("SE (bit/s/Hz)"), series)
