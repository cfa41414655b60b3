"""Distributions of the SE over UEs and drops."""

from collections.abc import Mapping, Sequence

import numpy as np

from emulator.measure import statistics
from emulator.report.charts.chart import Axis, Chart, Series, style
from nodes.arrays import Array


def cdf_chart(title: str, curves: Mapping[str, Array], styles: Sequence[int] = ()) -> Chart:
    """Curves that coincide stay visible, since each has its markers at other places."""
    series = []
    for at, (name, se) in zip(styles or range(len(curves)), curves.items(), strict=True):
        colour, dash, marker = style(at)
        x, share, width = statistics.cdf(se)
        low, high = (np.clip(share + sign * width, 0, 1).tolist() for sign in (-1, 1))
        series.append(Series("band", "", x.tolist(), high, colour, low=low))
        marked = range(8 + 11 * at % 40, len(x) - 3, 40)
        series.append(
            Series("line", name, x.tolist(), share.tolist(), colour, 2, marker, dash, marked=marked)
        )
    right = max(float(np.quantile(se, 0.998)) for se in curves.values()) or 1
    return Chart(
        title, Axis("spectral efficiency (bit/s/Hz)", range=(0, right)), Axis("CDF", range=(0, 1)), series
    )
