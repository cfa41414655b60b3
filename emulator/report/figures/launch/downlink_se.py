"""Each UE's spectral efficiency in the downlink."""

from emulator.report.charts.chart import BLACK, PINK, Axis, Chart, Series, error_bars, numbered_axis
from emulator.report.figures.registry import declare_figure
from emulator.report.labels import UATF_AT_THE_UES
from emulator.report.sections.downlink import bound_is_another_figure, downlink_scope, downlink_se_label
from emulator.report.view import View


@declare_figure("downlink", when=lambda view: view.report.downlink, rank=10)
def downlink_se(view: View) -> Chart:
    """Return the bound that each UE measures as a bar, and its SE by the run's method as a point."""
    downlink = view.report.downlink
    assert downlink is not None
    ues = downlink.ues
    x = list(range(1, len(ues) + 1))
    series = []
    if ues[0].se is not None:
        notes = [f"{ue.name}: {ue.se_measured or 0:.2f} bit/s/Hz" for ue in ues]
        series.append(Series("bars", UATF_AT_THE_UES, x, [ue.se_measured for ue in ues], PINK, notes=notes))
        if bound_is_another_figure(downlink_scope(view.report)):
            size = 7 if len(x) < 40 else 3
            series.append(
                Series(
                    "points", downlink_se_label(view.report), x, [ue.se for ue in ues], BLACK, size, "diamond"
                )
            )
        if ues[0].se_measured_low is not None:
            series.append(error_bars(x, [(ue.se_measured_low, ue.se_measured_high) for ue in ues]))
    return Chart("Downlink spectral efficiency", numbered_axis("UE", len(ues)), Axis("bit/s/Hz"), series)
