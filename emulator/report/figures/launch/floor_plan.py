"""A run's floor plan, with its present routes and traffic."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulator.report.charts.chart import (
    BLACK,
    BLUE,
    GREEN,
    ORANGE,
    PALE,
    PINK,
    RED,
    SKY,
    Axis,
    Chart,
    Dash,
    Marker,
    Series,
)
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.sections.drops import made_moves
from emulator.report.view import View

_MOST_LABELS = 40
_NODE_STYLES: dict[str, tuple[str, str, Marker, float]] = {
    "working": ("AP", BLUE, "square", 1),
    "cut off": ("cut off", BLACK, "frame", 1),
    "down": ("down", RED, "cross", 1.7),
}
"""By a node's state: its name in the legend, its colour, its marker, and a factor on its size."""

Path = list[Sequence[float]]
Places = dict[str, tuple[float, ...]]


@declare_figure("floor-plan", rank=1, panel=Panel(area="1 / 1 / var(--plan-end) / 2", draggable=True))
def floor_plan(view: View) -> Chart:
    """Return the links, the nodes and the UEs from above."""
    report = view.report
    places = {node.name: node.position_m[:2] for node in report.nodes}
    moved = {move.ue: move.position_m for move in made_moves(report)}
    ues = [replace(ue, position_m=moved.get(ue.name, ue.position_m)) for ue in report.ues if ue.position_m]
    ue_series = Series(
        "points",
        "UE" if ues else "",
        [ue.position_m[0] for ue in ues],
        [ue.position_m[1] for ue in ues],
        GREEN,
        size=10,
        marker="triangle",
        labels=[ue.name for ue in ues] if len(ues) <= 16 else (),
        targets=[ue.name for ue in ues],
        notes=[f"{ue.name}: {ue.power_mw:g} mW, pilot {ue.pilot}" for ue in ues],
    )
    series = [*_link_series(view, places), *_node_series(view, places), ue_series]
    return Chart(
        "Floor plan; a link's width is its traffic", Axis("x (m)"), Axis("y (m)"), series, to_scale=True
    )


def _lines(name: str, paths: list[Path], colour: str, width: float, dash: Dash = "solid") -> Series:
    """Return one series that draws all these paths."""
    x = [value for path in paths for value in (*(point[0] for point in path), None)]
    y = [value for path in paths for value in (*(point[1] for point in path), None)]
    return Series("line", name, x, y, colour, width, dash=dash)


def _link_series(view: View, places: Places) -> list[Series]:
    """Return the idle, working, bypassing and cut links, and the points at which a link is clicked."""
    outward = {f"{link.src}-{link.dst}" for link in view.report.links if link.direction == "outward"}
    outward |= {link for link in view.traces.links if outward and _leads_outward(view, link)}
    wired = {f"{node.name}-{node.next}" for node in view.report.nodes if node.next}
    wired |= {link for link in outward if "-".join(link.split("-")[::-1]) in wired}
    states = view.traces.links
    extent = _extent(places)
    paths: dict[str, Path] = {}
    for link in sorted(wired | states.keys()):
        start, end = (places[name] for name in link.split("-"))
        if link not in wired:
            paths[link] = _arc(start, end, extent)
        else:
            paths[link] = _beside(start, end, extent) if link in outward else [start, end]
    working = [link for link in paths if states.get(link) == "working"]
    idle = [paths[link] for link in paths if states.get(link, "idle") == "idle"]
    bypasses = [paths[link] for link in working if link not in wired]
    cut = [paths[link] for link in paths if states.get(link) == "cut"]
    series = [_lines("idle", idle, PALE, 1.5)] if idle else []
    series += _traffic_series(view, {link: paths[link] for link in working}, wired, outward)
    if bypasses:
        series.append(_lines("bypass", bypasses, ORANGE, 4))
    if cut:
        series.append(_lines("cut", cut, RED, 4, "dot"))
    series.append(_middles(view, "", paths, BLUE, size=1))
    impaired = {link: path for link, path in paths.items() if link in view.active_faults}
    if impaired:
        series.append(_middles(view, "link fault", impaired, PINK, size=13))
    return series


def _traffic(view: View) -> dict[str, float]:
    """Return each link's MB/s. A run in one process has no pace of its own, so there it is the kB a block."""
    if view.report.config.in_process:
        links = [link for link in view.report.links if link.blocks]
        return {f"{link.src}-{link.dst}": link.bytes / link.blocks / 1e3 for link in links}
    return {link: rate / 1e6 for link, rate in view.bytes_per_s().items()}


def _traffic_unit(view: View) -> str:
    """Return the unit of `_traffic`."""
    return "kB a block" if view.report.config.in_process else "MB/s"


def _traffic_series(view: View, working: dict[str, Path], wired: set[str], outward: set[str]) -> list[Series]:
    """Return the working cables, in up to four widths for each direction."""
    traffic = _traffic(view)
    most = max((traffic.get(link, 0.0) for link in working), default=0.0) or 1.0
    classes: dict[tuple[bool, int], list[str]] = defaultdict(list)
    for link in working:
        if link in wired:
            classes[link in outward, round(3 * traffic.get(link, 0.0) / most)].append(link)
    thickest = 5 if len(view.report.nodes) <= 60 else 3
    series = []
    for (leads_outward, thirds), links in sorted(classes.items()):
        mean = float(f"{np.mean([traffic.get(link, 0.0) for link in links]):.2g}")
        name = f"{mean:,g} {_traffic_unit(view)}"
        if leads_outward:
            name += " outward"
        paths = [working[link] for link in links]
        series.append(_lines(name, paths, SKY if leads_outward else BLUE, max(1, thickest * thirds / 3)))
    return series


def _middles(view: View, name: str, paths: dict[str, Path], colour: str, size: float) -> Series:
    """Return a point in the middle of each link, whose note gives its traffic and its faults."""
    traffic, faults = _traffic(view), view.active_faults
    x, y = np.transpose([np.mean(path, axis=0) for path in paths.values()]).tolist()
    notes = [
        "\n".join([f"{link}: {traffic.get(link, 0):.3g} {_traffic_unit(view)}", *faults.get(link, ())])
        for link in paths
    ]
    return Series("points", name, x, y, colour, size, "diamond", notes=notes, targets=list(paths))


def _extent(places: Places) -> float:
    """Return the longer side of the box round all nodes."""
    return float(np.ptp(list(places.values()), axis=0).max())


def _leads_outward(view: View, link: str) -> bool:
    """Tell whether a link's sender lies on the way from its receiver to the CPU."""
    next_hop = {node.name: node.next for node in view.report.nodes}
    sender, node = link.split("-")
    while node and node != sender:
        node = next_hop[node] or ""
    return node == sender


def _beside(start: Sequence[float], end: Sequence[float], extent: float) -> Path:
    """Return the path of an outward link, which runs beside the inward one."""
    chord = complex(*end) - complex(*start)
    shift = 0.028j * extent * chord / (abs(chord) or 1)
    return [(point[0] + shift.real, point[1] + shift.imag) for point in (start, end)]


def _arc(start: Sequence[float], end: Sequence[float], extent: float) -> Path:
    """Return the path of a bypass, which bows out so that it does not hide under the cable beside it."""
    chord = complex(*end) - complex(*start)
    bow = 1j * chord / (abs(chord) or 1) * max(0.05 * extent, 0.12 * abs(chord))
    points = [complex(*start) + t * chord + 4 * t * (1 - t) * bow for t in np.linspace(0, 1, 13)]
    return [(float(point.real), float(point.imag)) for point in points]


def _node_series(view: View, places: Places) -> list[Series]:
    """Return the nodes of each state, and the CPU unless it is down."""
    states, faults = view.traces.nodes, view.active_faults
    stripes = {node.name: f" on {node.stripe}" if node.stripe else "" for node in view.report.nodes}
    usual_size = 11 if len(places) <= 60 else 5
    label_step = 1 if len(places) <= _MOST_LABELS else 10 * math.ceil(len(places) / 10 / 16)
    groups = [
        (style, [name for name in places if states[name] == state and (name != "cpu" or state == "down")])
        for state, style in _NODE_STYLES.items()
    ]
    if states["cpu"] != "down":
        groups.append((("CPU", BLACK, "diamond", 1.4), ["cpu"]))
    series = []
    for (title, colour, marker, scale), names in groups:
        if not names:
            continue
        if title == "AP":
            labels = [name[2:] if int(name[2:]) % label_step == 0 else "" for name in names]
        else:
            labels = [] if title == "CPU" else _spaced_labels(names, places)
        notes = [
            "\n".join([f"{name}{stripes[name]}: {states[name]}", *faults.get(name, ())]) for name in names
        ]
        x, y = [places[name][0] for name in names], [places[name][1] for name in names]
        size = scale * (11 if len(names) <= 12 and title != "AP" else usual_size)
        series.append(
            Series("points", title, x, y, colour, size, marker, labels=labels, notes=notes, targets=names)
        )
    return series


def _spaced_labels(names: list[str], places: Places) -> list[str]:
    """Return a label for each node. Neighbours share the first one's, as in "ap100 +3"."""
    room = _extent(places) / 10
    neighbours: dict[str, int] = {}
    for name in names:
        first = next((other for other in neighbours if math.dist(places[name], places[other]) < room), name)
        neighbours[first] = neighbours.get(first, -1) + 1
    labels = {name: f"{name} +{count}" if count else name for name, count in neighbours.items()}
    return [labels.get(name, "") for name in names]
