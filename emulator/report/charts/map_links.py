"""The links on a floor plan: their paths, their states, and what each needs in real time."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from emulator.report.charts.chart import BLUE, GREEN, ORANGE, PALE, PINK, RED, SKY, Dash, Series
from emulator.report.history import LinkNeeds, gigabits
from emulator.report.seen_faults import active_faults
from emulator.report.view import View

Path = list[Sequence[float]]
Places = dict[str, tuple[float, ...]]

_WIDTHS = 3


def link_series(view: View, places: Places) -> list[Series]:
    """Return the idle, working, bypassing and cut links, and the points at which a link is clicked."""
    states, faults, nodes = view.traces.links, active_faults(view), view.report.nodes
    spares = [f"{node.name}-{node.spare}" for node in nodes if node.spare]
    cables = [*(f"{node.name}-{node.next}" for node in nodes if node.next), *spares]
    on_a_cable = {*cables, *map(_reversed, cables)}
    links = [*cables, *states, *(target for target in faults if target not in places)]
    paths = _paths(links, places, on_a_cable, view.outward_links)
    working = [link for link in paths if states.get(link) == "working"]
    cut = [link for link in paths if states.get(link) == "cut"]
    drawn = {name for link in (*working, *cut) for name in (link, _reversed(link))}
    idle = [link for link in paths if link not in drawn]

    def lines(name: str, members: list[str], colour: str, width: float, dash: Dash = "solid") -> list[Series]:
        return [_lines(name, [paths[link] for link in members], colour, width, dash)] if members else []

    series = lines("idle", [link for link in idle if link not in spares], PALE, 1.5)
    series += lines("spare", [link for link in idle if link in spares], PALE, 2.5, "dash")
    series += lines("bypass", [link for link in working if link not in on_a_cable], ORANGE, 9)
    turned = [link for link in working if link in on_a_cable and _has_turned(view, link)]
    series += lines("turned round", turned, GREEN, 9)
    series += _need_series(view, {link: paths[link] for link in working})
    series += lines("cut", cut, RED, 4, "dot")
    notes = {
        link: [_need_note(view, link), *(fault.text for fault in faults.get(link, ()))] for link in paths
    }
    series.append(_middles("", paths, notes, BLUE, size=1))
    if impaired := {link: path for link, path in paths.items() if link in faults}:
        series.append(_middles("link fault", impaired, notes, PINK, size=13))
    return series


def extent(places: Places) -> float:
    """Return the longer side of the box round all nodes."""
    return float(np.ptp(list(places.values()), axis=0).max())


def _has_turned(view: View, link: str) -> bool:
    """Tell whether a link leads inward from an AP of a ring that has turned round."""
    return link not in view.outward_links and link.partition("-")[0] in view.traces.turned


def _reversed(link: str) -> str:
    """Return the name of the link between the same nodes in the other direction."""
    return "-".join(link.split("-")[::-1])


def _paths(links: list[str], places: Places, on_a_cable: set[str], outward: set[str]) -> dict[str, Path]:
    """Return each link's path: along its cable, beside that if it leads outward, or in an arc as a bypass."""
    size = extent(places)
    paths: dict[str, Path] = {}
    for link in links:
        start, end = (places[name] for name in link.split("-"))
        if link not in on_a_cable:
            paths[link] = _arc(start, end, size)
        else:
            paths[link] = _beside(start, end, size) if link in outward else [start, end]
    return paths


def _lines(name: str, paths: list[Path], colour: str, width: float, dash: Dash = "solid") -> Series:
    """Return one series that draws all these paths."""
    x = [value for path in paths for value in (*(point[0] for point in path), None)]
    y = [value for path in paths for value in (*(point[1] for point in path), None)]
    return Series("line", name, x, y, colour, width, dash=dash)


def _need_series(view: View, working: dict[str, Path]) -> list[Series]:
    """Return the working links in up to four widths, apart by direction, with the overloaded ones in red."""
    needs, outward = view.needs, view.outward_links
    most = max((needs.of(link) or 0.0 for link in working), default=0.0) or 1.0
    classes: dict[tuple[bool, bool, int], list[str]] = defaultdict(list)
    for link in working:
        is_overloaded = (needs.load(link) or 0.0) > 1
        classes[link in outward, is_overloaded, round(_WIDTHS * (needs.of(link) or 0.0) / most)].append(link)
    thickest = 5 if len(view.report.nodes) <= 60 else 3
    series = []
    for (leads_outward, is_overloaded, width), links in sorted(classes.items()):
        name, colour = _class_name(needs, links), BLUE
        if leads_outward:
            name, colour = f"{name} outward", SKY
        if is_overloaded:
            colour = RED
        paths = [working[link] for link in links]
        series.append(_lines(name, paths, colour, max(1.5, thickest * width / _WIDTHS)))
    return series


def _class_name(needs: LinkNeeds, links: list[str]) -> str:
    """Return the range of some links' needs, with their highest load if they have capacities."""
    known = [need for link in links if (need := needs.of(link)) is not None]
    if not known:
        return "working"
    name = "–".join(dict.fromkeys(gigabits(need, digits=3) for need in (min(known), max(known))))
    loads = [load for link in links if (load := needs.load(link)) is not None]
    return f"{name} Gbit/s, {max(loads):,.0%}" if loads else f"{name} Gbit/s"


def _need_note(view: View, link: str) -> str:
    """Return what the pointer shows of a link: its need and its load, or that it carries nothing."""
    needs, state = view.needs, view.traces.links.get(link, "idle")
    if state != "working" or needs.of(link) is None:
        return f"{link}: {state}"
    note = f"{link} needs {gigabits(needs.of(link))} Gbit/s in real time"
    load = needs.load(link)
    return note if load is None else f"{note}, {load:.0%} of {needs.capacity_gbit[link]:g} Gbit/s"


def _middles(
    name: str, paths: dict[str, Path], notes: dict[str, list[str]], colour: str, size: float
) -> Series:
    """Return a point in the middle of each link. Two links on one path share their notes."""
    x, y = np.transpose([np.mean(path, axis=0) for path in paths.values()]).tolist()
    texts = []
    for link, path in paths.items():
        twin = _reversed(link)
        texts.append("\n".join(notes[link] + (notes[twin] if paths.get(twin) == path[::-1] else [])))
    return Series("points", name, x, y, colour, size, "diamond", notes=texts, targets=list(paths))


def _beside(start: Sequence[float], end: Sequence[float], size: float) -> Path:
    """Return the path of an outward link, which runs beside the inward one on a plan of this `size`."""
    chord = complex(*end) - complex(*start)
    shift = 0.028j * size * chord / (abs(chord) or 1)
    return [(point[0] + shift.real, point[1] + shift.imag) for point in (start, end)]


def _arc(start: Sequence[float], end: Sequence[float], size: float) -> Path:
    """Return the path of a bypass, which bows out so that it does not hide under the cable beside it."""
    chord = complex(*end) - complex(*start)
    bow = 1j * chord / (abs(chord) or 1) * max(0.05 * size, 0.12 * abs(chord))
    points = [complex(*start) + t * chord + 4 * t * (1 - t) * bow for t in np.linspace(0, 1, 13)]
    return [(float(point.real), float(point.imag)) for point in points]
