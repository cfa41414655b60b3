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
from emulator.report.records import made_moves
from emulator.report.view import View

_MOST_LABELS = 40
_NODE_STYLES: dict[str, tuple[str, str, Marker, float]] = {
    "working": ("AP", BLUE, "square", 1),
    "cut off": ("cut off", BLACK, "frame", 1),
    "down": ("down", RED, "cross", 1.7),
}

Path = list[Sequence[float]]


def network_map(view: View) -> Chart:
    report = view.report
    spots = {node.name: node.position_m[:2] for node in report.nodes}
    size = 11 if len(spots) <= 60 else 5
    series = [*_links(view, spots), *_nodes(view, spots, size)]
    moved = {move.ue: move.position_m for move in made_moves(report)}
    ues = [replace(ue, position_m=moved.get(ue.name, ue.position_m)) for ue in report.ues if ue.position_m]
    series.append(
        Series(
            "points",
            "UE" if ues else "",
            [ue.position_m[0] for ue in ues],
            [ue.position_m[1] for ue in ues],
            GREEN,
            10,
            "triangle",
            labels=[ue.name for ue in ues] if len(ues) <= 16 else (),
            targets=[ue.name for ue in ues],
            notes=[f"{ue.name}: {ue.power_mw:g} mW, pilot {ue.pilot}" for ue in ues],
        )
    )
    return Chart(
        "Floor plan; a link's width is its traffic", Axis("x (m)"), Axis("y (m)"), series, to_scale=True
    )


def _lines(name: str, paths: list[Path], colour: str, width: float, dash: Dash = "solid") -> Series:
    x, y = (
        [value for path in paths for value in (*(point[axis] for point in path), None)] for axis in (0, 1)
    )
    return Series("line", name, x, y, colour, width, dash=dash)


def _links(view: View, spots: dict[str, tuple[float, ...]]) -> list[Series]:
    wired = {f"{node.name}-{node.next}" for node in view.report.nodes if node.next}
    outward = {f"{link.src}-{link.dst}" for link in view.report.links if link.direction == "outward"}
    outward |= {link for link in view.traces.links if outward and _leads_outward(view, link)}
    wired |= {link for link in outward if "-".join(link.split("-")[::-1]) in wired}
    states, rates, faults = view.traces.links, view.bytes_per_s(), view.active_faults
    extent = float(np.ptp(list(spots.values()), axis=0).max())
    paths: dict[str, Path] = {}
    for link in sorted(wired | states.keys()):
        start, end = (spots[name] for name in link.split("-"))
        if link not in wired:
            paths[link] = _arc(start, end, extent)
        else:
            paths[link] = _beside(start, end, extent) if link in outward else [start, end]
    working = {link: rates.get(link, 0.0) for link in paths if states.get(link) == "working"}
    top = max(working.values(), default=0.0) or 1.0
    classes: dict[tuple[bool, int], list[str]] = defaultdict(list)
    for link, rate in working.items():
        if link in wired:
            classes[link in outward, round(3 * rate / top)].append(link)
    series = []
    if idle := [paths[link] for link in paths if states.get(link, "idle") == "idle"]:
        series.append(_lines("idle", idle, PALE, 1.5))
    thickest = 5 if len(spots) <= 60 else 3
    for (out, third), links in sorted(classes.items()):
        name = f"{np.mean([working[link] for link in links]) / 1e6:.2g} MB/s" + " outward" * out
        width = max(1, thickest * third / 3)
        series.append(_lines(name, [paths[link] for link in links], SKY if out else BLUE, width))
    if bypasses := [paths[link] for link in working if link not in wired]:
        series.append(_lines("bypass", bypasses, ORANGE, 4))
    if cut := [paths[link] for link in paths if states.get(link) == "cut"]:
        series.append(_lines("cut", cut, RED, 4, "dot"))
    impaired = [link for link in paths if link in faults]
    for name, links, colour, size in (("", list(paths), BLUE, 1), ("link fault", impaired, PINK, 13)):
        if links:
            x, y = np.transpose([np.mean(paths[link], axis=0) for link in links]).tolist()
            notes = [
                "\n".join([f"{link}: {rates.get(link, 0) / 1e6:.3g} MB/s", *faults.get(link, ())])
                for link in links
            ]
            series.append(Series("points", name, x, y, colour, size, "diamond", notes=notes, targets=links))
    return series


def _leads_outward(view: View, link: str) -> bool:
    next_hop = {node.name: node.next for node in view.report.nodes}
    sender, node = link.split("-")
    while node and node != sender:
        node = next_hop[node] or ""
    return node == sender


def _beside(start: Sequence[float], end: Sequence[float], extent: float) -> Path:
    """An outward link runs beside the inward one."""
    chord = complex(*end) - complex(*start)
    shift = 0.028j * extent * chord / (abs(chord) or 1)
    return [(point[0] + shift.real, point[1] + shift.imag) for point in (start, end)]


def _arc(start: Sequence[float], end: Sequence[float], extent: float) -> Path:
    """A bypass bows out, so that it does not hide under the cable that it runs along."""
    chord = complex(*end) - complex(*start)
    bow = 1j * chord / (abs(chord) or 1) * max(0.05 * extent, 0.12 * abs(chord))
    points = [complex(*start) + t * chord + 4 * t * (1 - t) * bow for t in np.linspace(0, 1, 13)]
    return [(float(point.real), float(point.imag)) for point in points]


def _nodes(view: View, spots: dict[str, tuple[float, ...]], size: float) -> list[Series]:
    states, faults = view.traces.nodes, view.active_faults
    stripes = {node.name: f" on {node.stripe}" if node.stripe else "" for node in view.report.nodes}
    every = 1 if len(spots) <= _MOST_LABELS else 10 * math.ceil(len(spots) / 10 / 16)
    groups = [
        (*style, [name for name in spots if states[name] == state and (name != "cpu" or state == "down")])
        for state, style in _NODE_STYLES.items()
    ]
    groups.append(("CPU", BLACK, "diamond", 1.4, ["cpu"] * (states["cpu"] != "down")))
    series = []
    for title, colour, marker, scale, names in groups:
        few = len(names) <= 12 and title != "AP"
        if title == "AP":
            labels = [name[2:] if int(name[2:]) % every == 0 else "" for name in names]
        else:
            labels = _spaced_labels(names, spots) if title != "CPU" else []
        notes = [
            "\n".join([f"{name}{stripes[name]}: {states[name]}", *faults.get(name, ())]) for name in names
        ]
        if names:
            x, y = ([spots[name][axis] for name in names] for axis in (0, 1))
            width = scale * (11 if few else size)
            series.append(
                Series(
                    "points", title, x, y, colour, width, marker, labels=labels, notes=notes, targets=names
                )
            )
    return series


def _spaced_labels(names: list[str], spots: dict[str, tuple[float, ...]]) -> list[str]:
    """Neighbours share one label, as in "ap100 +3"."""
    room = float(np.ptp(list(spots.values()), axis=0).max()) / 10
    shared: dict[str, int] = {}
    for name in names:
        near = next((other for other in shared if math.dist(spots[name], spots[other]) < room), name)
        shared[near] = shared.get(near, -1) + 1
    return [f"{name} +{shared[name]}" if shared.get(name) else name * (name in shared) for name in names]
