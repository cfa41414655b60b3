"""The SE over a run, in which a lost block counts as 0."""

from collections.abc import Sequence
from itertools import pairwise

from emulator.report.charts.chart import BLUE, ORANGE, PINK, Axis, Chart, Series
from emulator.report.charts.time_axis import TimeAxis
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.history import RECENT_BLOCKS, SePoint
from emulator.report.sections.downlink import downlink_se_label
from emulator.report.sections.ues import se_label
from emulator.report.view import View


@declare_figure(
    "se-over-time",
    when=lambda view: view.traces.needs and not view.report.nr,
    rank=3,
    panel=Panel(area="1 / 5 / 3 / 8"),
)
def se_over_time(view: View) -> Chart:
    """Return the UEs' mean in each direction, and the worst UE's uplink over the recent blocks."""
    report, points, time = view.report, view.traces.se, TimeAxis(view)
    places = [time.place(point.time_s, point.blocks) for point in points]

    def mean_line(name: str, sums: Sequence[float], colour: str) -> Series:
        # The last start has no mean, so the line ends with the last settled block.
        return Series("line", name, *time.steps(places, _means(points, sums)), colour)

    series = []
    if points:
        name = "uplink mean" if report.downlink else "mean of the UEs"
        series.append(mean_line(name, [point.uplink_sum for point in points], BLUE))
        shown = [
            (x, point) for x, point in zip(places, points, strict=True) if point.blocks and x >= time.start
        ]
        x, worst = [x for x, _ in shown], [point.worst_recent for _, point in shown]
        series.append(Series("line", f"worst UE over {RECENT_BLOCKS} blocks", x, worst, ORANGE))
    if points and report.downlink:
        name = f"downlink mean, {downlink_se_label(report)}"
        series.append(mean_line(name, [point.downlink_sum or 0.0 for point in points], PINK))
    top = max((value or 0 for line in series for value in line.y), default=0) or 1
    return Chart(
        f"SE over time, {se_label(report)}; a lost block is 0",
        time.axis,
        Axis("bit/s/Hz", range=(-0.06 * top, 1.15 * top)),
        series,
        time.rules(),
    )


def _means(points: Sequence[SePoint], sums: Sequence[float]) -> list[float]:
    """Return the mean over the blocks between each point and the next, from the running `sums`."""
    return [
        (later_sum - earlier_sum) / (later.blocks - earlier.blocks)
        for (earlier, earlier_sum), (later, later_sum) in pairwise(zip(points, sums, strict=True))
    ]
