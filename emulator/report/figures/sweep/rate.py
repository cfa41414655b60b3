"""The mean rate against the number that was swept."""

from emulator.report.charts.chart import Chart
from emulator.report.figures.registry import declare_figure
from emulator.report.figures.sweep.cdf import MOST_CURVES
from emulator.report.figures.sweep.motion import motion_setting
from emulator.report.plots import chart_against
from emulator.report.sweep import Sweep, sweep_plot_data, swept_numbers


def _runs_over_a_number(sweep: Sweep) -> bool:
    """Tell whether one number was swept, or several with too many rows for one chart of CDFs.

    The figure "motion" takes this one's place where there is one.
    """
    numbers = swept_numbers(sweep.results)
    if not numbers or motion_setting(sweep):
        return False
    return len(numbers) == 1 or len(sweep.results) > MOST_CURVES


@declare_figure("rate", when=_runs_over_a_number, rank=30)
def rate_against_the_number(sweep: Sweep) -> Chart:
    """Return NR's decoded rate, the GMI of other bits, or else the mean SE."""
    return chart_against(sweep_plot_data(sweep.results), None, None)
