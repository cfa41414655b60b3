"""The BER against a swept power or gain, or else against the busiest link's rate."""

from dataclasses import replace

from emulator.report.charts.chart import Axis, Chart
from emulator.report.figures.registry import declare_figure
from emulator.report.figures.sweep.gmi import link_rate_axis, link_rate_series
from emulator.report.plots import chart_against
from emulator.report.sweep import Sweep, sweep_plot_data
from emulator.report.sweep_rows import heading, varied_keys

_LEVELS = ("power_mw", "snr_db", "noise_dbm", "gain_db", "ap_power_mw", "interferer_mw")
_Y_TITLE = "bit error rate, where a bit was wrong"
_NO_ERROR = "No bit was wrong."


def _sent_bits(sweep: Sweep) -> bool:
    """Tell whether the rows have a BER that no decoder comes after."""
    return any(row.ber is not None and not row.nr for row in sweep.results)


def swept_level(sweep: Sweep) -> str | None:
    """Return the swept setting that sets the SNR, if there is one."""
    varied = varied_keys(sweep.results)
    return next((key for key in _LEVELS if key in varied), None)


@declare_figure("ber", when=lambda sweep: _sent_bits(sweep) and swept_level(sweep), rank=20)
def ber_against_level(sweep: Sweep) -> Chart:
    """Return the classic curves of the BER against the power."""
    chart = chart_against(sweep_plot_data(sweep.results), swept_level(sweep), "ber")
    if not any(row.ber for row in sweep.results):
        return replace(chart, y=Axis(_Y_TITLE), series=[], empty=_NO_ERROR)
    return replace(chart, y=Axis(_Y_TITLE, log=True))


@declare_figure("ber", when=lambda sweep: _sent_bits(sweep) and not swept_level(sweep), rank=50)
def ber_against_link_rate(sweep: Sweep) -> Chart:
    """Return the BER of each algorithm and format at what it costs."""
    rows = sweep.results
    series = link_rate_series(rows, "ber")
    return Chart(
        heading(rows), link_rate_axis(rows), Axis(_Y_TITLE, log=bool(series)), series, empty=_NO_ERROR
    )
