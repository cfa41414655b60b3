"""On a channel that moves, the rate against the block's length, the speed or the drift."""

from emulator.report.charts.chart import Chart
from emulator.report.figures.registry import declare_figure
from emulator.report.plots import chart_against
from emulator.report.sweep import Sweep, sweep_plot_data
from emulator.report.sweep_rows import moves_or_drifts, varied_keys


def motion_setting(sweep: Sweep) -> str | None:
    """Return the setting that the figure runs over, or None if the sweep has no such figure."""
    if not all(map(moves_or_drifts, sweep.results)):
        return None
    varied = varied_keys(sweep.results)
    return next((key for key in ("tau_c", "speed_kmh", "phase_drift_deg") if key in varied), None)


@declare_figure("motion", when=motion_setting, rank=10)
def rate_in_motion(sweep: Sweep) -> Chart:
    """Return NR's decoded rate, the GMI of other bits, or else the mean SE."""
    return chart_against(sweep_plot_data(sweep.results), motion_setting(sweep), None)
