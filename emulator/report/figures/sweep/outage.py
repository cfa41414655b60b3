"""The share of the UEs that fall below a target SE."""

from collections.abc import Sequence

import numpy as np

from emulator.measure import statistics
from emulator.report.charts.chart import Axis, Chart, Rule, Series
from emulator.report.charts.curves import numbered_style
from emulator.report.figures.registry import declare_figure
from emulator.report.figures.sweep.cdf import MOST_CURVES
from emulator.report.labels import exact, shared_label
from emulator.report.plots import chart_against
from emulator.report.quantities import quantity
from emulator.report.sweep import Sweep, pairs_of, sweep_plot_data, swept_numbers
from emulator.report.sweep_rows import Pair, choice, heading, se_label, varied_keys

_POINTS = 120


def _has_target(sweep: Sweep) -> bool:
    """Tell whether the sweep was given a target SE."""
    return sweep.results[0].target_se is not None


@declare_figure("outage", when=_has_target, rank=5)
def outage(sweep: Sweep) -> Chart:
    """Return the outage against the swept number, or else against the target if the curves are few."""
    pairs = pairs_of(sweep)
    if swept_numbers(sweep.results) or not 0 < len(pairs) <= MOST_CURVES:
        return chart_against(sweep_plot_data(sweep.results), None, "outage")
    return _against_the_target(pairs)


def _against_the_target(pairs: Sequence[Pair]) -> Chart:
    """Return the lower tail of each row's CDF on a logarithmic axis, with the interval of the outage."""
    rows = [row for row, _ in pairs]
    target_se, varied = rows[0].target_se or 0.0, varied_keys(rows)
    right = max(1.1 * target_se, *(float(np.quantile(values.se, 0.9)) for _, values in pairs))
    targets = np.union1d(np.linspace(0, right, _POINTS + 1)[1:], [target_se])
    lowest = 0.5 / max(values.se.size for _, values in pairs)
    series = []
    for number, (row, values) in enumerate(pairs):
        shares = {x: statistics.share(values.se < x) for x in targets.tolist()}
        shares = {x: share for x, share in shares.items() if share.value}
        style, x = numbered_style(number), list(shares)
        if x and row.drops > 1:
            low = [max(share.low or 0, lowest) for share in shares.values()]
            series.append(
                Series("band", "", x, [share.high for share in shares.values()], style.colour, low=low)
            )
        marked = range(3 * number % 20, len(x), 20)
        series.append(style.line(choice(row, varied), x, [share.value for share in shares.values()], marked))
    method = shared_label(map(se_label, rows))
    return Chart(
        heading(rows),
        Axis(f"target {quantity('se').title(method)}", range=(0, right)),
        Axis("share of UEs below the target", log=True, range=(lowest, 1)),
        series,
        rules=[Rule(target_se, f"{exact(target_se)} bit/s/Hz")],
    )
