"""Each receiver's mean SE, or its BLER."""

from collections.abc import Sequence
from dataclasses import replace

from emulator.plan.se_method import is_predicted
from emulator.report.charts.chart import Axis, Chart, Series, Values, error_bars
from emulator.report.charts.curves import distinct_styles
from emulator.report.comparison import Comparison, comparison_plot_data
from emulator.report.figures.registry import declare_figure
from emulator.report.labels import BLER_TITLE, MEASURED, shared_label
from emulator.report.plots import chart_against
from emulator.report.quantities import quantity
from emulator.report.sections.config import radio_of, run_line
from emulator.report.sections.ues import se_label


@declare_figure("mean-bler", when=lambda comparison: comparison[0].nr, rank=25, under_out=False)
def mean_bler(comparison: Comparison) -> Chart:
    """Return each run's BLER under NR."""
    chart = chart_against(comparison_plot_data(comparison), "algo", "bler")
    return replace(chart, y=Axis(BLER_TITLE, range=(-0.03, 1.03)))


@declare_figure("se", when=lambda comparison: comparison[0].config.iq is None, rank=30, under_out=False)
def mean_se(comparison: Comparison) -> Chart:
    """Return a bar for each run. A prediction knows no motion, so there the measured SE takes its place."""
    rows, config = comparison.results, comparison[0].config
    key, methods = "se_mean", list(map(se_label, comparison))
    if radio_of(config).measures_along_block and any(is_predicted(row.se_method) for row in rows):
        key, methods = "se_measured", [MEASURED for _ in rows]
    method = shared_label(methods)
    several_wires = len({row.wire for row in rows}) > 1
    ticks: dict[float, str] = {}
    for place, row in enumerate(rows):
        lines = [row.algo.rpartition(":")[2]]
        if several_wires:
            lines.append(row.wire)
        if method is None:
            lines.append(f"({methods[place]})")
        if not row.trusted:
            lines.append("(failed)")
        ticks[place] = "\n".join(lines)
    bounds = [(getattr(row, f"{key}_low"), getattr(row, f"{key}_high")) for row in rows]
    return Chart(
        run_line(config),
        Axis("", ticks=ticks, of_names=True),
        Axis(quantity("se_mean").title(method)),
        [
            *algorithm_bars([row.algo for row in rows], [getattr(row, key) for row in rows]),
            error_bars(list(ticks), bounds),
        ],
    )


def algorithm_bars(algorithms: Sequence[str], heights: Values) -> list[Series]:
    """Return a bar in each algorithm's colour, at the places 0, 1, and so on."""
    styles = distinct_styles([(algorithm, "") for algorithm in algorithms])
    return [
        Series("bars", "", [place], [height], style.colour)
        for place, (height, style) in enumerate(zip(heights, styles, strict=True))
    ]
