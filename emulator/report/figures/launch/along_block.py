"""The SINR and the BER against the place in the block, on a channel that moves."""

from emulator.report.charts.chart import BLUE, PALE, PINK, Axis, Chart, Series
from emulator.report.figures.registry import declare_figure
from emulator.report.records import RunRecord
from emulator.report.sections.config import radio_of
from emulator.report.view import View

_MOST_UES = 40


def _tracks_motion(view: View) -> bool:
    """Tell whether the run was given a speed or a drift."""
    return radio_of(view.report.config).measures_along_block


@declare_figure("block-sinr", when=_tracks_motion, rank=30)
def sinr_along_the_block(view: View) -> Chart:
    """Return the measured SINR of each stretch of the block."""
    return _chart(view.report, "sinr_measured_db", "SINR along the block", Axis("measured SINR (dB)"))


@declare_figure(
    "block-ber",
    when=lambda view: _tracks_motion(view) and view.report.config.modulation != "gaussian",
    rank=31,
)
def ber_along_the_block(view: View) -> Chart:
    """Return the BER of each stretch of the block."""
    return _chart(view.report, "ber", "BER along the block", Axis("BER", log=True))


def _chart(report: RunRecord, key: str, title: str, y_axis: Axis) -> Chart:
    """Return a stretch's `key` as the mean of each direction, over pale lines for the first UEs."""

    def drawable(value: float | None) -> float | None:
        return None if y_axis.log and not value else value

    series = []
    ue_x: list[float | None] = []
    ue_y: list[float | None] = []
    for link, colour in (("uplink", BLUE), ("downlink", PINK)):
        stretches = [stretch for stretch in report.within_block if stretch.link == link]
        x = [stretch.first_symbol + (stretch.symbols - 1) / 2 for stretch in stretches]
        y = [drawable(getattr(stretch, key)) for stretch in stretches]
        if all(value is None for value in y):
            continue
        series += [Series("line", "", x, y, colour), Series("points", f"{link}, mean", x, y, colour, size=5)]
        for k in range(min(len(report.ues), _MOST_UES)):
            ue_x += [*x, None]
            ue_y += [*(drawable(getattr(stretch, f"ue_{key}")[k]) for stretch in stretches), None]
    x_axis = Axis("symbol in the block")
    if not series:
        empty = "No bit was wrong." if y_axis.log and report.within_block else "Nothing has been measured."
        return Chart(title, x_axis, Axis(y_axis.title), [], empty=empty)
    return Chart(title, x_axis, y_axis, [Series("line", "each UE", ue_x, ue_y, PALE, size=1), *series])
