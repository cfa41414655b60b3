"""The SE against the busiest link's load, which shows what clusters cost and what they save."""

from emulator.report.charts.chart import Chart
from emulator.report.figures.registry import declare_figure
from emulator.report.plots import chart_against
from emulator.report.sweep import Sweep, sweep_plot_data


def _compares_under_clusters(sweep: Sweep) -> bool:
    """Tell whether several rows have a counted load, and clusters play a part in them."""
    counted = [row for row in sweep.results if row.symbols is not None]
    return len(counted) > 1 and any(row.clusters for row in counted)


@declare_figure("load", "load-p5", when=_compares_under_clusters, rank=80)
def se_against_load(sweep: Sweep) -> dict[str, Chart]:
    """Return one chart of the median SE, and one of its 5th percentile."""
    data = sweep_plot_data([row for row in sweep.results if row.symbols is not None])
    return {
        "load": chart_against(data, "symbols", "se_median"),
        "load-p5": chart_against(data, "symbols", "se_p5"),
    }
