"""The symbols that each link carried, beside Table I and centralised processing."""

from collections.abc import Sequence

from emulator.report.charts.chart import BLACK, BLUE, ORANGE, PINK, SKY, Axis, Chart, Series, sparse_ticks
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.sections.links import LinkReport, formula_name
from emulator.report.view import View


@declare_figure("links", rank=2, panel=Panel(area="1 / 2 / 3 / 5"))
def symbols_by_link(view: View) -> Chart:
    """Return bars for the inward links, and a point for each link's outward direction."""
    report = view.report
    used = [link for link in report.links if link.blocks]
    inward = [link for link in used if link.direction == "inward"]
    outward = {(link.dst, link.src): link for link in used if link.direction == "outward"}
    series = _inward_series(inward, formula_name(report), "inward" if outward else "data") if inward else []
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
    wired = {(node.name, node.next) for node in report.nodes}
    names = [link.src.removeprefix("ap") if (link.src, link.dst) in wired else "bypass" for link in inward]
    values = [value for line in series for value in line.y if value]
    return Chart(
        "Symbols counted on each link",
        Axis(f"link, by its {'outer' if outward else 'sending'} AP", ticks=sparse_ticks(names, 8)),
        Axis(
            "real symbols a block",
            log=True,
            range=(min(values, default=10) / 4, max(values, default=100) * 2),
        ),
        series,
    )


def _inward_series(links: Sequence[LinkReport], formula: str, data_name: str) -> list[Series]:
    """Return the counted data and side symbols, what the `formula` gives, and what raw samples would need."""
    x, notes = list(range(1, len(links) + 1)), list(map(_note, links))
    data, side = [link.a_block[0] for link in links], [link.a_block[1] for link in links]
    series = [Series("bars", data_name, x, data, SKY, notes=notes)]
    if any(side):
        series.append(Series("bars", "side", x, side, BLUE, notes=notes))
    marks = [
        (place, symbols)
        for place, link in enumerate(links, 1)
        for symbols in (link.table_data_symbols, link.table_side_symbols)
        if symbols
    ]
    places, expected = [place for place, _ in marks], [symbols for _, symbols in marks]
    series.append(Series("points", formula if marks else "", places, expected, BLACK, size=9, marker="dash"))
    centralized = [link.centralized_symbols for link in links]
    series.append(Series("points", "centralised", x, centralized, ORANGE, size=6 if len(x) < 60 else 3))
    return series


def _note(link: LinkReport) -> str:
    """Return a link's name with its data and side symbols."""
    data, side = link.a_block
    return f"{link.src}-{link.dst}: {data:,.0f} + {side:,.0f}"
