"""The charts of one run, live or stored."""

import math
from dataclasses import replace

import numpy as np

from emulator.report.charts.chart import BLACK, BLUE, ORANGE, PINK, SKY, Axis, Chart, Series, sparse_ticks
from emulator.report.charts.downlink_charts import downlink_charts
from emulator.report.charts.motion_charts import motion_charts
from emulator.report.charts.network_map import network_map
from emulator.report.charts.pipeline import pipeline
from emulator.report.charts.se_chart import se_chart
from emulator.report.charts.timing_charts import timing_charts
from emulator.report.charts.traffic_chart import traffic_chart
from emulator.report.summary import NO_STAGES, formula_name, stages_differ
from emulator.report.view import View
from emulator.wording.text import plural


def run_charts(view: View, ue: int = 0, link: str | None = None) -> dict[str, Chart]:
    """By name. `ue`, from 0, and `link` are the chosen ones."""
    return (
        {
            "floor-plan": network_map(view),
            "links": _links(view),
            "traffic": traffic_chart(view, link),
            "mse": _mse(view),
            "se": se_chart(view.report, view.traces.latest.se if view.traces.latest else None),
            "constellation": constellation(view, ue),
            "pipeline": pipeline(view),
        }
        | downlink_charts(view.report)
        | timing_charts(view)
        | motion_charts(view.report)
    )


def _links(view: View) -> Chart:
    used = [link for link in view.report.links if link.blocks]
    links = [link for link in used if link.direction == "inward"]
    outward = {(link.dst, link.src): link for link in used if link.direction == "outward"}
    x = list(range(1, len(links) + 1))
    data, side = ([link.a_block[kind] for link in links] for kind in (0, 1))
    notes = [
        f"{link.src}-{link.dst}: {d:,.0f} + {s:,.0f}" for link, d, s in zip(links, data, side, strict=True)
    ]
    table = [
        (at, n)
        for at, link in zip(x, links, strict=True)
        for n in (link.table_data_symbols, link.table_side_symbols)
        if n
    ]
    series, formula = [], formula_name(view.report)
    if links:
        series = [
            Series("bars", "inward" if outward else "data", x, data, SKY, notes=notes),
            *([Series("bars", "side", x, side, BLUE, notes=notes)] if any(side) else []),
            Series(
                "points",
                formula if table else "",
                [at for at, _ in table],
                [n for _, n in table],
                BLACK,
                9,
                "dash",
            ),
            Series(
                "points",
                "centralised",
                x,
                [link.centralized_symbols for link in links],
                ORANGE,
                6 if len(x) < 60 else 3,
            ),
        ]
    back = {
        at: outward[ends] for at, link in enumerate(links, 1) if (ends := (link.src, link.dst)) in outward
    }
    sent_back = [sum(link.a_block) for link in back.values()]
    if back:
        notes = [f"{k.src}-{k.dst}: {k.a_block[0]:,.0f} + {k.a_block[1]:,.0f}" for k in back.values()]
        size = 7 if len(x) < 60 else 3
        series.append(Series("points", "outward", list(back), sent_back, PINK, size, "triangle", notes=notes))
    wired = {(node.name, node.next) for node in view.report.nodes}
    names = [link.src[2:] if (link.src, link.dst) in wired else "bypass" for link in links]
    least = min((n for n in (*data, *side, *sent_back) if n), default=10)
    most = max((*data, *side, *sent_back, *(link.centralized_symbols for link in links)), default=100)
    return Chart(
        "Symbols counted on each link",
        Axis(f"link, by its {'outer' if outward else 'sending'} AP", ticks=sparse_ticks(names, 8)),
        Axis("real symbols a block", log=True, range=(least / 4, most * 2)),
        series,
    )


def _mse(view: View) -> Chart:
    report = view.report
    p = np.array([ue.power_mw for ue in report.ues]) / 1000
    next_hop = {node.name: node.next for node in report.nodes}
    branches: list[list[tuple[int, float, float, float]]] = [[]]
    for at, stage in enumerate(report.stages):
        if None not in stage.mse:
            db = 10 * np.log10(np.maximum(np.array(stage.mse) / p, 1e-300))
            branches[-1].append((at + 1, float(db.min()), float(db.mean()), float(db.max())))
        if at + 1 < len(report.stages) and next_hop[stage.ap] != report.stages[at + 1].ap:
            branches.append([])
    series = []
    rows: list[tuple[int, float, float, float]] = []
    for branch in filter(None, branches):
        x, best, mean, worst = zip(*branch, strict=True)
        name = "" if rows else "best to worst UE"
        if len(branch) > 1:
            series.append(Series("band", name, x, worst, BLUE, low=best))
            series.append(Series("line", "", x, mean, BLUE))
        rows += branch
    title = "MSE along the stripe"
    if rows:
        stages = [report.stages[row[0] - 1] for row in rows]
        notes = [
            f"after {stage.ap}: {row[2]:.1f} dB over {plural(stage.blocks, 'block')}"
            for stage, row in zip(stages, rows, strict=True)
        ]
        labels = []
        if stages_differ(report):
            delivered = report.blocks.complete + report.blocks.degraded
            title += f"\n(APs average different blocks: all {delivered:,}, or as labelled)"
            labels = [f"{stage.blocks:,}" * (stage.blocks < delivered) for stage in stages]
        size = 5 if len(rows) < 60 else 2
        places, means = [row[0] for row in rows], [row[2] for row in rows]
        series.append(Series("points", "mean", places, means, BLUE, size, labels=labels, notes=notes))
    ticks = sparse_ticks([stage.ap[2:] for stage in report.stages], 6)
    chart = Chart(title, Axis("after AP", ticks=ticks), Axis("MSE / power (dB)"), series)
    return replace(chart, empty=NO_STAGES) if report.se_method == "measured" else chart


def constellation(view: View, ue: int) -> Chart:
    latest = view.traces.latest
    title, series, reach = f"Symbols of ue{ue + 1}", [], 1.0
    if latest is not None:
        sent, received = np.array(latest.sent[ue]), np.array(latest.received[ue])
        grid = np.unique(sent, axis=1)
        if grid.shape[1] == sent.shape[1]:
            # Gaussian symbols have no grid. A few of them show each estimate beside its symbol.
            grid, received = sent[:, :40], received[:, :40]
        title += f", block {latest.number:,}"
        reach = math.ceil(2.2 * max(np.abs(received).max(), np.abs(grid).max())) / 2
        series = [
            Series(
                "points",
                "sent",
                grid[0].tolist(),
                grid[1].tolist(),
                ORANGE,
                10 if grid.shape[1] <= 64 else 5,
                "ring",
            ),
            Series("points", "at the CPU", received[0].tolist(), received[1].tolist(), BLUE, 3.5),
        ]
    span = (-0.96 * reach, 0.96 * reach)  # a tick on the very edge would have its label cut
    return Chart(
        title, Axis("in-phase / √p", range=span), Axis("quadrature / √p", range=span), series, to_scale=True
    )
