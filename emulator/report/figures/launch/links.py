"""The symbols that each link carried, beside Table I and centralised processing."""

from collections.abc import Sequence
from dataclasses import replace

from emulator.report.charts.chart import (
    BLACK,
    BLUE,
    ORANGE,
    PINK,
    RED,
    SKY,
    Axis,
    Chart,
    Series,
    sparse_ticks,
)
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.sections.links import LinkReport, formula_name
from emulator.report.view import View


@declare_figure("links", rank=7, panel=Panel(area="5 / 2 / 7 / 5"))
def symbols_by_link(view: View) -> Chart:
    """Return bars for the inward links, and a point for each link's outward direction.

    A running stripe shows what its links carry now, and an ended one their means over the run.
    """
    report = view.report
    used = [link for link in report.links if link.blocks]
    if view.is_live and used:
        used = _present_links(view)
    inward = [link for link in used if link.direction == "inward"]
    outward = {(link.dst, link.src): link for link in used if link.direction == "outward"}
    series = _bars(inward, "inward" if outward else "data") if inward else []
    if inward and (view.is_whole or not view.is_live):  # the marks are for the fullest routes
        series += _marks(inward, formula_name(report))
    opposite = {
        place: outward[link.src, link.dst]
        for place, link in enumerate(inward, 1)
        if (link.src, link.dst) in outward
    }
    if opposite:
        symbols = [sum(link.a_block) for link in opposite.values()]
        notes = list(map(_note, opposite.values()))
        size = 7 if len(inward) < 60 else 3
        series.append(
            Series("points", "outward", list(opposite), symbols, PINK, size, "triangle", notes=notes)
        )
    values = [value for line in series for value in line.y if value]
    lowest = min(values, default=10)
    if silent := {place: link for place, link in enumerate(inward, 1) if not _is_working(view, link)}:
        notes = [f"{link.src}-{link.dst} carries nothing" for link in silent.values()]
        y = [lowest / 2] * len(silent)
        series.append(Series("points", "silent", list(silent), y, RED, 7, "cross", notes=notes))
    wired = {(node.name, node.next) for node in report.nodes}
    names = [
        link.src.removeprefix("ap") if view.is_live or (link.src, link.dst) in wired else "detour"
        for link in inward
    ]
    return Chart(
        "Symbols counted on each link" + (" now" if view.is_live else ""),
        Axis(f"link, by its {'outer' if outward else 'sending'} AP", ticks=sparse_ticks(names, 8)),
        Axis(
            "real symbols a block",
            log=True,
            range=(lowest / 4, max(values, default=100) * 2),
        ),
        series,
    )


def _is_working(view: View, link: LinkReport) -> bool:
    """Tell whether a link carries blocks in its row's direction. An ended run's have all done so."""
    name = f"{link.src}-{link.dst}"
    is_its_direction = (name in view.outward_links) == (link.direction == "outward")
    return not view.is_live or (view.traces.links.get(name) == "working" and is_its_direction)


def _present_links(view: View) -> list[LinkReport]:
    """Return the working links with their present symbols, and an empty link for each AP that sends none."""
    working = []
    for link in view.report.links:
        if _is_working(view, link):
            data, side = view.traces.link_symbols.get(f"{link.src}-{link.dst}", (0.0, 0.0))
            working.append(replace(link, block_data_symbols=data, block_side_symbols=side))
    inward = {link.src: link for link in working if link.direction == "inward"}
    wired = view.report.links[: view.report.config.aps]
    silent = (replace(link, block_data_symbols=0.0, block_side_symbols=0.0) for link in wired)
    outward = [link for link in working if link.direction == "outward"]
    return [*(inward.get(link.src, link) for link in silent), *outward]


def _bars(links: Sequence[LinkReport], data_name: str) -> list[Series]:
    """Return the counted data and side symbols."""
    x, notes = list(range(1, len(links) + 1)), list(map(_note, links))
    data, side = [link.a_block[0] for link in links], [link.a_block[1] for link in links]
    series = [Series("bars", data_name, x, data, SKY, notes=notes)]
    if any(side):
        series.append(Series("bars", "side", x, side, BLUE, notes=notes))
    return series


def _marks(links: Sequence[LinkReport], formula: str) -> list[Series]:
    """Return the symbols that the `formula` gives, and those that raw samples would need."""
    x = list(range(1, len(links) + 1))
    marks = [
        (place, symbols)
        for place, link in enumerate(links, 1)
        for symbols in (link.table_data_symbols, link.table_side_symbols)
        if symbols
    ]
    places, expected = [place for place, _ in marks], [symbols for _, symbols in marks]
    centralized = [link.centralized_symbols for link in links]
    return [
        Series("points", formula if marks else "", places, expected, BLACK, size=9, marker="dash"),
        Series("points", "centralised", x, centralized, ORANGE, size=6 if len(x) < 60 else 3),
    ]


def _note(link: LinkReport) -> str:
    """Return a link's name with its data and side symbols."""
    data, side = link.a_block
    return f"{link.src}-{link.dst}: {data:,.0f} + {side:,.0f}"
