"""The transport blocks of an NR uplink: their rate over the run, each UE's BLER, and its DMRS."""

from itertools import pairwise

from emulator.report.charts.chart import (
    BLACK,
    BLUE,
    GREY,
    SKY,
    Axis,
    Chart,
    Series,
    error_bars,
    numbered_axis,
)
from emulator.report.charts.time_axis import TimeAxis
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.view import View
from emulator.wording.text import figure_text, plural

_NO_SLOT = "No slot has ended yet."


@declare_figure("rate-over-time", when=lambda view: view.report.nr, rank=3, panel=Panel(area="1 / 5 / 3 / 8"))
def rate_over_time(view: View) -> Chart:
    """Return the summed rate of the transport blocks that arrived right, beside that of all sent ones."""
    points, time = view.traces.slots, TimeAxis(view)
    places = [time.place(point.time_s, point.blocks) for point in points]
    rates = [
        (later.mbit_per_s_sum - earlier.mbit_per_s_sum) / (later.slots - earlier.slots)
        for earlier, later in pairwise(points)
    ]
    sent = view.traces.sent_mbit_per_s or 1.0
    series = [
        Series("line", "sent", [time.start, time.end], [sent, sent], GREY, size=1.5, dash="dash"),
        Series("line", "decoded", *time.steps(places, rates), BLUE),
    ]
    return Chart(
        "Rate of all UEs over time; a lost slot is 0",
        time.axis,
        Axis("Mbit/s", range=(-0.06 * sent, 1.15 * sent)),
        series if rates else [],
        time.rules(),
        empty=_NO_SLOT,
    )


@declare_figure("bler", when=lambda view: view.report.nr, rank=4, panel=Panel(area="3 / 2 / 5 / 4"))
def bler_by_ue(view: View) -> Chart:
    """Return each UE's BLER over the run with its interval, and in a running stripe over the last slots."""
    nr, recent = view.report.nr, view.traces.recent_slots
    assert nr is not None
    x, names = list(range(1, len(nr.ues) + 1)), [ue.name for ue in nr.ues]
    series = []
    if view.is_live and recent:
        notes = [
            f"{name}: BLER {figure_text(bler, '.2f')}, {rate:,.2f} Mbit/s"
            for name, bler, rate in zip(names, recent.bler, recent.mbit_per_s, strict=True)
        ]
        series.append(
            Series(
                "bars",
                f"last {plural(recent.slots, 'slot')}",
                x,
                recent.bler,
                SKY,
                notes=notes,
                targets=names,
            )
        )
    if nr.slots:
        series.append(error_bars(x, [(ue.bler_low, ue.bler_high) for ue in nr.ues], GREY))
        series.append(
            Series("points", "run", x, [ue.bler for ue in nr.ues], BLACK, 7, "diamond", targets=names)
        )
    y = Axis("BLER", range=(-0.05, 1.05))
    return Chart("Block error rate", numbered_axis("UE", len(x)), y, series, empty=_NO_SLOT)


@declare_figure(
    "dmrs-snr", when=lambda view: view.report.config.iq, rank=5, panel=Panel(area="3 / 4 / 5 / 6")
)
def dmrs_snr_by_ue(view: View) -> Chart:
    """Return how well each UE is heard in a recording, which has no SE to show."""
    nr = view.report.nr
    assert nr is not None
    x, names = list(range(1, len(nr.ues) + 1)), [ue.name for ue in nr.ues]
    series = (
        [Series("bars", "", x, [ue.dmrs_snr_db for ue in nr.ues], SKY, targets=names)] if nr.slots else []
    )
    y = Axis("SNR at an antenna (dB)")
    return Chart("DMRS at each UE's best AP", numbered_axis("UE", len(x)), y, series, empty=_NO_SLOT)
