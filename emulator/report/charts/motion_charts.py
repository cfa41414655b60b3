"""The SINR and the BER against the place in the block."""

from emulator.report.charts.chart import BLUE, PALE, PINK, Axis, Chart, Series
from emulator.report.radio_summary import radio_of
from emulator.report.records import RunRecord

_MOST_UES = 40


def motion_charts(report: RunRecord) -> dict[str, Chart]:
    if not radio_of(report.config).tracked:
        return {}
    charts = {"block-sinr": _along(report, "sinr_measured_db", "SINR along the block", Axis("dB"))}
    if report.config.modulation != "gaussian":
        charts["block-ber"] = _along(report, "ber", "BER along the block", Axis("BER", log=True))
    return charts


def _along(report: RunRecord, key: str, title: str, axis: Axis) -> Chart:
    def shown(value: float | None) -> float | None:
        return None if axis.log and not value else value

    means, each = [], []
    for link, colour in (("uplink", BLUE), ("downlink", PINK)):
        own = [stretch for stretch in report.within_block if stretch.link == link]
        x, y = [s.first_symbol + (s.symbols - 1) / 2 for s in own], [shown(getattr(s, key)) for s in own]
        if all(value is None for value in y):
            continue
        means += [Series("line", "", x, y, colour), Series("points", f"{link}, mean", x, y, colour, 5)]
        for k in range(min(len(report.ues), _MOST_UES)):
            each += [
                *((at, shown(getattr(s, f"ue_{key}")[k])) for at, s in zip(x, own, strict=True)),
                (None, None),
            ]
    ues = [Series("line", "each UE", [at for at, _ in each], [value for _, value in each], PALE, 1)] * bool(
        each
    )
    empty = "No bit was wrong." if axis.log and report.within_block else "Nothing has been measured."
    return Chart(
        title, Axis("symbol in the block"), axis if means else Axis(axis.title), [*ues, *means], empty=empty
    )
