"""Each precoder's mean SE."""

from emulator.report.charts.chart import BLACK, Axis, Chart, Series
from emulator.report.comparison import Comparison, downlink_runs
from emulator.report.comparison_row import comparison_row
from emulator.report.figures.comparison.mean_se import algorithm_bars
from emulator.report.figures.registry import declare_figure
from emulator.report.labels import UATF_AT_THE_UES, shared_label
from emulator.report.quantities import quantity
from emulator.report.sections.config import run_line
from emulator.report.sections.downlink import bound_is_another_figure, downlink_scope, downlink_se_label


def _compares_precoders(comparison: Comparison) -> bool:
    """Tell whether the runs have several precoders."""
    return len({report.config.precoder for report in comparison}) > 1


@declare_figure("downlink", when=_compares_precoders, rank=10, under_out=False)
def downlink_se(comparison: Comparison) -> Chart:
    """Return the SE by the runs' method as bars, and the bound that the UEs measure as points."""
    runs = downlink_runs(comparison)
    rows = list(map(comparison_row, runs))
    several_wires = len({row.wire for row in rows}) > 1
    ticks: dict[float, str] = {}
    for place, row in enumerate(rows):
        ticks[place] = str(row.precoder).rpartition(":")[2]
        if several_wires:
            ticks[place] += f"\n{row.wire}"
        if not row.trusted:
            ticks[place] += "\n(failed)"
    method = shared_label(map(downlink_se_label, runs))
    series = algorithm_bars([str(row.precoder) for row in rows], [row.downlink_se_mean for row in rows])
    if bound_is_another_figure(downlink_scope(runs[0])):
        bounds = [row.downlink_se_measured for row in rows]
        series.append(Series("points", UATF_AT_THE_UES, list(ticks), bounds, BLACK, size=7, marker="diamond"))
    y_axis = Axis(quantity("downlink_se_mean").title(method))
    return Chart(run_line(runs[0].config), Axis("", ticks=ticks, of_names=True), y_axis, series)
