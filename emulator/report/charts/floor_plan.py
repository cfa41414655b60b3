"""A topology from above."""

import emulator.report.charts.matplotlib_import  # noqa: F401

# isort: split

from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from emulator.report.charts.chart import BLACK, BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY
from emulator.report.charts.printing import plain
from emulator.scenario.network import CPU
from emulator.scenario.scenario import Scenario
from emulator.wording.text import plural
from nodes.arrays import Array

_MOST_LABELS = 48
_MOST_LEGEND_STRIPES = 8


def floor_plan(scenario: Scenario) -> Figure:
    """Return a map of a scenario's APs, cables, CPU, UEs and interferers."""
    layout = scenario.layout
    ues = scenario.ue_positions()[:, :2]
    interferers = scenario.interferer_positions()[:, :2]
    nodes = np.vstack([layout.aps[:, :2], layout.cpu])  # the CPU's number, −1, finds the last row
    extent = np.ptp(np.vstack([nodes, ues, interferers]), axis=0) + 1
    figure = Figure(
        figsize=(9, float(np.clip(1.6 + 7 * extent[1] / extent[0], 3.2, 7.5))), layout="constrained"
    )
    axes = figure.subplots()
    entries: dict[str, Artist] = {}
    for group in layout.ue_groups:
        if group.area_m:
            size = group.high[0, :2] - group.low[0, :2]
            box = Rectangle(
                tuple(group.low[0, :2]), *size, facecolor="#F2F2F2", edgecolor="#CCCCCC", zorder=0
            )
            entries["UE area"] = axes.add_patch(box)
    area = 46 if scenario.aps <= 60 else 12
    for (name, aps), colour in zip(layout.stripes.items(), cycle((BLUE, ORANGE, GREEN, PINK, SKY))):
        _draw_links(
            axes,
            nodes[aps],
            nodes[[scenario.network.next_hop[ap] for ap in aps]],
            colour,
            scenario.aps <= 120,
        )
        marks = axes.scatter(
            nodes[aps, 0],
            nodes[aps, 1],
            s=area,
            marker="s",
            color=colour,
            edgecolor="white",
            linewidth=0.5,
            zorder=3,
        )
        if len(entries) <= _MOST_LEGEND_STRIPES:
            entries[f"{plain(name[:30])} ({plural(len(aps), 'AP')})"] = marks
    for ap in scenario.network.spares:
        [entries["spare cable"]] = axes.plot(*nodes[[ap, CPU]].T, color=GREY, linestyle="--", zorder=1)
    entries["CPU"] = axes.scatter(nodes[CPU, 0], nodes[CPU, 1], s=110, marker="D", color=BLACK, zorder=4)
    entries[plural(scenario.ues, "UE")] = axes.scatter(
        ues[:, 0], ues[:, 1], s=30, marker="^", color=RED, zorder=2
    )
    if scenario.interferers:
        entries[plural(scenario.interferers, "interferer")] = axes.scatter(
            interferers[:, 0], interferers[:, 1], s=130, marker="*", color=PINK, zorder=2
        )
    label_points(axes, nodes[:-1], "", BLACK)
    label_points(axes, ues, "ue", GREY)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.margins(0.06, max(0.06, 0.04 * extent[0] / extent[1]))
    axes.set_title(
        f"{plain(scenario.topology.name)}: {plural(scenario.aps, 'AP')}, depth {scenario.network.depth}"
    )
    axes.legend(entries.values(), entries, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return figure


def _draw_links(axes: Axes, starts: Array, ends: Array, colour: str, arrows: bool) -> None:
    """Draw a cable from each start to its end, with `arrows` towards the CPU if there is room."""
    for start, end in zip(starts, ends, strict=True):
        axes.plot(*np.transpose([start, end]), color=colour, linewidth=1.2, zorder=1)
        if arrows:
            head = {
                "arrowstyle": "-|>,head_length=0.55,head_width=0.28",
                "color": colour,
                "linewidth": 0,
                "shrinkA": 0,
                "shrinkB": 0,
            }
            axes.annotate("", tuple(start + 0.68 * (end - start)), tuple(start), arrowprops=head, zorder=1)


def label_points(axes: Axes, points: Array, prefix: str, colour: str) -> None:
    """Number the points from 1. Of many points, only every few are numbered."""
    step = -(-len(points) // _MOST_LABELS)
    for index in range(0, len(points), step):
        axes.annotate(
            f"{prefix}{index + 1}",
            tuple(points[index]),
            (4, 4),
            textcoords="offset points",
            fontsize=7,
            color=colour,
        )
