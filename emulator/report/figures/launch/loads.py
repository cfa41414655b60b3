"""The load of each link and node, on the virtual clock."""

from emulator.report.charts.chart import ORANGE, PINK, RED, SKY, Axis, Chart, Series, sparse_ticks
from emulator.report.figures.registry import declare_figure
from emulator.report.quantities import percent
from emulator.report.sections.timing import Timing
from emulator.report.sections.timing_text import clock_unit
from emulator.report.view import View


@declare_figure("loads", when=lambda view: view.report.timing, rank=21)
def loads(view: View) -> Chart:
    """Return each load in per cent, beside the capacity."""
    timing = view.report.timing
    assert timing is not None
    block = clock_unit(view.report.config)
    places = {node.name: place for place, node in enumerate(timing.nodes, 1)}
    size = 7 if len(places) < 60 else 3
    series = _link_series(timing, places, size)
    nodes = [node for node in timing.nodes if node.load is not None]
    if nodes:
        notes = [
            f"{node.name}: {node.macs:,.0f} multiply-adds a {block}, a load of {percent(node.load)}"
            for node in nodes
        ]
        x, y = [places[node.name] for node in nodes], [100 * (node.load or 0) for node in nodes]
        series.append(Series("points", "arithmetic", x, y, ORANGE, size, "diamond", notes=notes))
        series.append(Series("line", "capacity", [0.5, len(places) + 0.5], [100, 100], RED, 1.5, dash="dash"))
    top = 110 * max(1, timing.load or 0)
    title = "Loads at their worst" if len(timing.phases) > 1 else "Loads"
    return Chart(
        f"{title}: {percent(timing.load)} on {timing.bottleneck}" if timing.bottleneck else title,
        Axis(
            "node, and link by its outer AP",
            ticks=sparse_ticks([name.removeprefix("ap") for name in places], 6),
        ),
        Axis("load (%)", range=(-0.04 * top, top)),
        series,
        empty=f"No {block} has been timed yet.",
    )


def _link_series(timing: Timing, places: dict[str, int], size: float) -> list[Series]:
    """Return bars for the inward links and points for the outward ones, each at the place of its outer AP."""
    used = [link for link in timing.links if link.load is not None]
    series = []
    for outward in (False, True):
        links = [link for link in used if (places[link.src] > places[link.dst]) == outward]
        x = [min(places[link.src], places[link.dst]) for link in links]
        y = [100 * (link.load or 0) for link in links]
        notes = [
            f"{link.src}-{link.dst}: {link.gbit_per_s:,.1f} of {link.link_gbit:g} Gbit/s, "
            f"a load of {percent(link.load)}"
            for link in links
        ]
        if links and outward:
            series.append(Series("points", "outward link", x, y, PINK, size, "triangle", notes=notes))
        elif links:
            series.append(Series("bars", "inward link", x, y, SKY, notes=notes))
    return series
