"""The BLER of an NR uplink against what was swept."""

from dataclasses import replace

from emulator.report.charts.chart import Axis, Chart
from emulator.report.figures.registry import declare_figure
from emulator.report.figures.sweep.ber import swept_level
from emulator.report.labels import BLER_TITLE
from emulator.report.plots import chart_against
from emulator.report.sweep import Sweep, sweep_plot_data
from emulator.report.sweep_rows import varied_keys


@declare_figure("bler", when=lambda sweep: all(row.bler is not None for row in sweep.results), rank=8)
def bler_against_what_was_swept(sweep: Sweep) -> Chart:
    """Return the BLER against a swept power, or else the wire's bits, or else whatever else was swept.

    The axis is linear, since a row without a wrong block is what one looks for.
    """
    data, x = sweep_plot_data(sweep.results), swept_level(sweep)
    if x is None and "wire" in varied_keys(sweep.results):
        x = "wire"
        if all(str(row.wire).startswith("bfp") for row in sweep.results):
            x = "mantissa_bits"
            rows = [
                replace(row, values={**row.values, x: int(row.values["wire"].removeprefix("bfp"))})
                for row in data.rows
            ]
            varied = [key for key in data.varied if key != "wire"]
            data = replace(data, rows=rows, settings=[*data.settings, x], varied=varied)
    return replace(chart_against(data, x, "bler"), y=Axis(BLER_TITLE, range=(-0.03, 1.03)))
