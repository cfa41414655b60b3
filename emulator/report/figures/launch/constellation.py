"""One UE's symbols in the last block, as they were sent and as the CPU estimated them."""

import math

import numpy as np

from emulator.report.charts.chart import BLUE, ORANGE, Axis, Chart, Series
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.view import LatestBlock, View
from nodes.arrays import Array
from nodes.modulation import qam

_MOST_GAUSSIAN_SYMBOLS = 40


@declare_figure("constellation", rank=6, panel=Panel(area="3 / 6 / 5 / 8", per_ue=True))
def constellation(view: View) -> Chart:
    """Return the chosen UE's symbols in the complex plane."""
    latest = view.traces.latest
    title = f"Symbols of ue{view.ue + 1}"
    series = []
    reach = 1.0
    if latest is not None:
        grid, received = _shown(latest, view.ue, view.report.config.modulation)
        title += f", block {latest.number:,}"
        reach = math.ceil(2.2 * max(np.abs(received).max(), np.abs(grid).max())) / 2
        size = 10 if grid.shape[1] <= 64 else 5
        series = [
            Series("points", "sent", grid[0].tolist(), grid[1].tolist(), ORANGE, size, "ring"),
            Series("points", "at the CPU", received[0].tolist(), received[1].tolist(), BLUE, size=3.5),
        ]
    span = (-0.96 * reach, 0.96 * reach)  # a tick on the very edge would have its label cut
    return Chart(
        title, Axis("in-phase / √p", range=span), Axis("quadrature / √p", range=span), series, to_scale=True
    )


def _shown(latest: LatestBlock, ue: int, modulation: str) -> tuple[Array, Array]:
    """Return a UE's distinct sent symbols and its estimates, each as [real or imaginary part, symbol].

    A recording does not say what was sent, so there the whole alphabet stands in.
    """
    received, alphabet = np.array(latest.received[ue]), qam(modulation)
    if alphabet and not latest.sent:
        return np.array([alphabet.points.real, alphabet.points.imag]), received
    sent = np.array(latest.sent[ue])
    grid = np.unique(sent, axis=1)
    if grid.shape[1] < sent.shape[1]:
        return grid, received
    # Gaussian symbols have no grid. A few of them show each estimate beside its symbol.
    return sent[:, :_MOST_GAUSSIAN_SYMBOLS], received[:, :_MOST_GAUSSIAN_SYMBOLS]
