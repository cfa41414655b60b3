"""Which receiver, at how many bits: the measured SINR and the BER against the busiest link's rate."""

from collections.abc import Sequence

from emulator.report.charts.chart import Axis, Chart, Series
from emulator.report.charts.curves import distinct_styles
from emulator.report.comparison import Comparison
from emulator.report.comparison_row import ComparisonRow
from emulator.report.figures.registry import declare_figure
from emulator.report.labels import BLER_TITLE

_MOST_LABELS = 7


def _compares_wires(comparison: Comparison) -> bool:
    """Tell whether the runs have several number formats."""
    return len({report.config.wire for report in comparison}) > 1


def _compares_wires_with_bits(comparison: Comparison) -> bool:
    """Tell whether the runs have several number formats, and a BER."""
    return _compares_wires(comparison) and any(row.ber is not None for row in comparison.results)


def _compares_wires_by_sinr(comparison: Comparison) -> bool:
    """Tell whether the runs have several number formats, and know what was sent."""
    return _compares_wires(comparison) and comparison[0].config.iq is None


@declare_figure("bler", when=lambda comparison: _compares_wires(comparison) and comparison[0].nr, rank=15)
def bler_against_link_rate(comparison: Comparison) -> Chart:
    """Return a curve of the BLER for each receiver."""
    y_axis = Axis(BLER_TITLE, range=(-0.03, 1.1))
    return Chart(_title(comparison), _x_axis(comparison), y_axis, _series(comparison.results, "bler"))


@declare_figure("sinr", when=_compares_wires_by_sinr, rank=20)
def sinr_against_link_rate(comparison: Comparison) -> Chart:
    """Return a curve of the SINR for each receiver."""
    y_axis = Axis("measured SINR, mean over UEs (dB)")
    return Chart(
        _title(comparison), _x_axis(comparison), y_axis, _series(comparison.results, "sinr_measured_db")
    )


@declare_figure("ber", when=_compares_wires_with_bits)
def ber_against_link_rate(comparison: Comparison) -> Chart:
    """Return a curve of the BER for each receiver."""
    series = _series(comparison.results, "ber")
    y_axis = Axis("bit error rate (runs without an error are left out)", log=bool(series))
    return Chart(_title(comparison), _x_axis(comparison), y_axis, series, empty="No bit was wrong.")


def _title(comparison: Comparison) -> str:
    """Return the title, which explains the labels and names any format of the side information."""
    title = "Labels give the mantissa bits of block floating point"
    side_wire = comparison[0].config.side_wire
    return title if side_wire == "f64" else f"{title}\nSide information travels as {side_wire}"


def _x_axis(comparison: Comparison) -> Axis:
    """Return the axis of the busiest link's Gbit/s."""
    return Axis(f"busiest link at {comparison[0].config.bandwidth_mhz:g} MHz (Gbit/s)", log=True)


def _series(rows: Sequence[ComparisonRow], key: str) -> list[Series]:
    """Return each receiver's trusted runs as points, with a line through those of block floating point."""
    algos = list(dict.fromkeys(row.algo for row in rows))
    series = []
    for algo, style in zip(algos, distinct_styles([(algo, "") for algo in algos]), strict=True):
        runs = [row for row in rows if row.algo == algo and row.trusted and row.gbit_per_s]
        runs = [row for row in runs if getattr(row, key) or (key == "bler" and row.bler == 0)]
        if not runs:
            continue
        runs.sort(key=lambda row: row.gbit_per_s or 0)
        packed = [row for row in runs if row.wire.startswith("bfp")]
        # Beyond the first harmless format the points lie level, and their labels would collide.
        unlabelled = [row for row in packed if row.harmless][1:]
        if len(packed) > _MOST_LABELS:
            unlabelled += packed[1::2]
        labels = ["" if row in unlabelled else row.wire.removeprefix("bfp") for row in runs]
        series.append(
            style.thin_line([row.gbit_per_s for row in packed], [getattr(row, key) for row in packed])
        )
        series.append(
            style.points(algo, [row.gbit_per_s for row in runs], [getattr(row, key) for row in runs], labels)
        )
    return series
