"""A run on the virtual clock: one block's way along the stripe, and the load of each link and node."""

from dataclasses import replace

import numpy as np

from emulator.report.charts.chart import BLUE, GREEN, ORANGE, PALE, PINK, RED, SKY, Axis, Chart, Rule, Series
from emulator.report.timing_records import Timing
from emulator.report.timing_summary import microseconds, percent
from emulator.report.view import View
from emulator.timing.schedule import Activity

_COLOURS: dict[Activity, str] = {"waiting": PALE, "cable": GREEN, "sending": BLUE, "arithmetic": ORANGE}


def timing_charts(view: View) -> dict[str, Chart]:
    if (timing := view.report.timing) is None:
        return {}
    return {"virtual-time": _pipeline(view, timing), "loads": _loads(timing)}


def _rows(timing: Timing) -> tuple[dict[str, int], dict[float, str]]:
    """Each node's place from 1, and some of them as ticks."""
    names, step = [node.name for node in timing.nodes], -(-len(timing.nodes) // 6)
    ticks = {at + 1.0: names[at].removeprefix("ap") for at in range(len(names) - 1, -1, -step)}
    return {name: at for at, name in enumerate(names, 1)}, ticks


def _pipeline(view: View, timing: Timing) -> Chart:
    """A link is drawn just beside its sender's row, on the side of its receiver."""
    rows, ticks = _rows(timing)
    x: dict[Activity, list[float | None]] = {activity: [] for activity in _COLOURS}
    y: dict[Activity, list[float | None]] = {activity: [] for activity in _COLOURS}
    for each in view.traces.activities:
        sender, _, receiver = each.place.partition("-")
        side = np.sign(rows[receiver] - rows[sender]) if receiver else 0
        row = rows[sender] + float(side) * (0.6 if each.activity == "cable" else 0.3)
        for begun, ended in zip(each.spans_us[::2], each.spans_us[1::2], strict=True):
            x[each.activity] += begun, ended, None
            y[each.activity] += row, row, None
    size = float(np.clip(50 / len(rows), 1, 7))
    series = [
        Series("line", name, x[name], y[name], colour, size) for name, colour in _COLOURS.items() if x[name]
    ]
    chart = Chart("The first block in virtual time", Axis("µs after its last pilot"), Axis("node"), series)
    if not series:
        return replace(chart, empty="No block has been timed yet.")
    config = view.report.config
    last_sample_us = config.tau_u / config.bandwidth_mhz
    rules = [Rule(last_sample_us, "last sample")]
    if timing.deadline_us is not None and timing.deadline_us < 3 * (timing.tail_us or 0):
        rules.append(Rule(last_sample_us + timing.deadline_us, "deadline", RED))
    return replace(
        chart,
        title=f"{chart.title}: a tail of {'≥ ' * bool(timing.uncounted)}{microseconds(timing.tail_us)} µs",
        y=Axis("node", range=(len(rows) + 1.0, 0.0), ticks=ticks),
        rules=rules,
    )


def _loads(timing: Timing) -> Chart:
    rows, ticks = _rows(timing)
    size, series = 7 if len(rows) < 60 else 3, []
    used = [link for link in timing.links if link.load is not None]
    for name, outward in (("inward link", False), ("outward link", True)):
        if links := [link for link in used if (rows[link.src] > rows[link.dst]) == outward]:
            notes = [
                f"{k.src}-{k.dst}: {k.gbit_per_s:,.1f} of {k.link_gbit:g} Gbit/s, a load of {percent(k.load)}"
                for k in links
            ]
            x, y = [min(rows[k.src], rows[k.dst]) for k in links], [100 * (k.load or 0) for k in links]
            series.append(
                Series("points", name, x, y, PINK, size, "triangle", notes=notes)
                if outward
                else Series("bars", name, x, y, SKY, notes=notes)
            )
    if nodes := [node for node in timing.nodes if node.load is not None]:
        notes = [
            f"{node.name}: {node.macs:,.0f} multiply-adds a block, a load of {percent(node.load)}"
            for node in nodes
        ]
        x, y = [rows[node.name] for node in nodes], [100 * (node.load or 0) for node in nodes]
        series.append(Series("points", "arithmetic", x, y, ORANGE, size, "diamond", notes=notes))
        series.append(Series("line", "capacity", [0.5, len(rows) + 0.5], [100, 100], RED, 1.5, dash="dash"))
    top = 110 * max(1, timing.load or 0)
    return Chart(
        "Loads" + f": {percent(timing.load)} on {timing.bottleneck}" * bool(timing.bottleneck),
        Axis("node, and link by its outer AP", ticks=ticks),
        Axis("load (%)", range=(-0.04 * top, top)),
        series,
        empty="No block has been timed yet.",
    )
