"""The gain from each UE to each AP, beside their places if those are known."""

import emulator.report.charts.matplotlib_import  # noqa: F401

# isort: split

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emulator.report.charts.chart import BLUE, GREEN, GREY, PALE
from emulator.report.charts.floor_plan import label_points
from emulator.report.charts.printing import plain
from nodes.arrays import Array

_RANGE_DB = 70


def gains_figure(title: str, snr: Array, aps: Array | None, ues: Array | None) -> Figure:
    """Return a heat map of the linear `snr` [L, K], beside a map of any positions, [count, 3] in metres."""
    mapped = aps is not None or ues is not None
    figure = Figure(figsize=(12 if mapped else 7, 4.6), layout="constrained")
    axes = figure.add_subplot(1, 2 if mapped else 1, 1)
    with np.errstate(divide="ignore"):
        db = np.ma.masked_invalid(10 * np.log10(snr.T))
    L, K = snr.shape
    cut = bool(db.count() and db.min() < db.max() - _RANGE_DB)
    axes.set_facecolor(PALE)
    image = axes.imshow(
        db,
        aspect="auto",
        interpolation="nearest",
        extent=(0.5, L + 0.5, K + 0.5, 0.5),
        vmin=db.max() - _RANGE_DB if cut else None,
    )
    figure.colorbar(image, label="mean SNR at one antenna (dB)", extend="min" if cut else "neither")
    axes.set(xlabel="AP", ylabel="UE")
    if db.count() < db.size:
        title += "; grey is no path"
    axes.set_title(plain(title), fontsize=10)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    if mapped:
        _draw_places(figure.add_subplot(1, 2, 2), aps, ues)
    return figure


def _draw_places(axes: Axes, aps: Array | None, ues: Array | None) -> None:
    """Draw the APs and the UEs from above, as far as their positions are known."""
    for points, name, colour, marker, prefix in ((aps, "AP", BLUE, "s", ""), (ues, "UE", GREEN, "^", "ue")):
        if points is not None:
            axes.scatter(points[:, 0], points[:, 1], s=24, color=colour, marker=marker, label=name)
            label_points(axes, points[:, :2], prefix, GREY)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    axes.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
