"""The power that each AP radiates in the downlink."""

from emulator.report.charts.chart import BLACK, ORANGE, RED, Axis, Chart, Series, numbered_axis
from emulator.report.figures.registry import declare_figure
from emulator.report.view import View


@declare_figure("powers", when=lambda view: view.report.downlink, rank=11)
def radiated_powers(view: View) -> Chart:
    """Return the measured powers as bars and the predicted ones as points, with any binding limit."""
    downlink, limit_mw = view.report.downlink, view.report.config.ap_power_mw
    assert downlink is not None
    aps = downlink.aps
    x = list(range(1, len(aps) + 1))
    series = []
    if any(ap.blocks for ap in aps):
        notes = [f"{ap.name}: {ap.power_mw or 0:.3g} mW over {ap.blocks:,} blocks" for ap in aps]
        measured, predicted = [ap.power_mw for ap in aps], [ap.predicted_power_mw for ap in aps]
        series = [
            Series("bars", "measured", x, measured, ORANGE, notes=notes, targets=[ap.name for ap in aps]),
            Series("points", "predicted", x, predicted, BLACK, 6 if len(x) < 60 else 2, "diamond"),
        ]
        if limit_mw is not None and downlink.long_term.back_off_db:
            series.append(
                Series("line", "limit", [0.5, len(x) + 0.5], [limit_mw, limit_mw], RED, 1.5, dash="dash")
            )
    return Chart("Radiated power", numbered_axis("AP", len(aps), most_ticks=8), Axis("mW"), series)
