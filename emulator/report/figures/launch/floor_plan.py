"""A run's floor plan, with its present routes and what they need."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulator.report.charts.chart import (
    BLACK,
    BLUE,
    GREEN,
    PINK,
    RED,
    Axis,
    Chart,
    Marker,
    Series,
    Values,
)
from emulator.report.charts.map_links import Places, extent, link_series
from emulator.report.figures.launch.cluster_map import cluster_series
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.sections.drops import made_moves
from emulator.report.sections.interferers import InterfererReport
from emulator.report.seen_faults import active_faults
from emulator.report.view import View

_MOST_LABELS = 40
_NARROW = 10  # the length of a site over its width, above which its map is not to scale
_NODE_STYLES: dict[str, tuple[str, str, Marker, float]] = {
    "working": ("AP", BLUE, "square", 1),
    "cut off": ("cut off", BLACK, "frame", 1),
    "down": ("down", RED, "cross", 1.7),
}
"""By a node's state: its name in the legend, its colour, its marker, and a factor on its size."""


@declare_figure("floor-plan", rank=1, panel=Panel(area="1 / 1 / var(--plan-end) / 2", draggable=True))
def floor_plan(view: View) -> Chart:
    """Return the links, the nodes and the UEs from above, over the cluster of the chosen UE."""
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
    stretch = _stretch([*places.values(), *(ue.position_m[:2] for ue in ues)])
    series = [
        *cluster_series(view),
        *_stretched_links(view, places, stretch),
        *_node_series(view, places),
        ue_series,
    ]
    if report.interferers:
        series.append(_interferer_series(report.interferers))
    title = "Floor plan, with each link's need in real time"
    if view.needs.capacity_gbit:
        title = "Floor plan, with each link's real-time need and load"
    x, y = (
        Axis(f"{name} (m)" if factor == 1 else f"{name} (m), stretched")
        for name, factor in zip("xy", stretch, strict=True)
    )
    return Chart(title, x, y, series, to_scale=stretch == (1, 1))


def _stretch(points: Sequence[Sequence[float]]) -> tuple[float, float]:
    """Return the factors on x and y that make a very narrow site square. To scale it would be a line."""
    width, height = np.ptp(points, axis=0).tolist()
    if not 0 < _NARROW * min(width, height) < max(width, height):
        return 1, 1
    return max(1, height / width), max(1, width / height)


def _stretched_links(view: View, places: Places, stretch: tuple[float, float]) -> list[Series]:
    """Return the links, with their arcs and offsets as large on the screen as on a map to scale."""

    def shrunk(values: Values, factor: float) -> Values:
        return [None if value is None else value / factor for value in values]

    on_screen: Places = {name: (x * stretch[0], y * stretch[1]) for name, (x, y) in places.items()}
    return [
        replace(series, x=shrunk(series.x, stretch[0]), y=shrunk(series.y, stretch[1]))
        for series in link_series(view, on_screen)
    ]


def _interferer_series(interferers: Sequence[InterfererReport]) -> Series:
    """Return the interferers, which cannot be clicked or dragged."""
    x, y = ([each.position_m[axis] for each in interferers] for axis in (0, 1))
    notes = [f"{each.name}: {each.power_mw:g} mW" for each in interferers]
    return Series("points", "interferer", x, y, PINK, size=15, marker="star", notes=notes)


def _node_series(view: View, places: Places) -> list[Series]:
    """Return the nodes of each state, and the CPU unless it is down."""
    states, faults = view.traces.nodes, active_faults(view)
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
            "\n".join(
                [f"{name}{stripes[name]}: {states[name]}", *(fault.text for fault in faults.get(name, ()))]
            )
            for name in names
        ]
        x, y = [places[name][0] for name in names], [places[name][1] for name in names]
        size = scale * (11 if len(names) <= 12 and title != "AP" else usual_size)
        series.append(
            Series("points", title, x, y, colour, size, marker, labels=labels, notes=notes, targets=names)
        )
    return series


def _spaced_labels(names: list[str], places: Places) -> list[str]:
    """Return a label for each node. Neighbours share the first one's, as in "ap100 +3"."""
    room = extent(places) / 10
    neighbours: dict[str, int] = {}
    for name in names:
        first = next((other for other in neighbours if math.dist(places[name], places[other]) < room), name)
        neighbours[first] = neighbours.get(first, -1) + 1
    labels = {name: f"{name} +{count}" if count else name for name, count in neighbours.items()}
    return [labels.get(name, "") for name in names]
