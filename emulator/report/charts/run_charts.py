"""The charts of one run, live or stored."""

import math
from itertools import pairwise

import numpy as np

from emulator.report.charts.chart import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SKY,
    Axis,
    Chart,
    Rule,
    Series,
    sparse_ticks,
)
from emulator.report.charts.network_map import network_map
from emulator.report.charts.pipeline import pipeline
from emulator.report.charts.se_chart import se_chart
from emulator.report.view import View

_MOST_RULES = 12


def run_charts(view: View, ue: int = 0, link: str | None = None) -> dict[str, Chart]:
    """By name. `ue`, from 0, and `link` are the chosen ones."""
    return {
        "floor-plan": network_map(view),
        "links": _links(view),
        "traffic": _traffic(view, link),
        "mse": _mse(view),
        "se": se_chart(view.report, view.traces.latest.se if view.traces.latest else None),
        "constellation": constellation(view, ue),
        "pipeline": pipeline(view),
    }


def _links(view: View) -> Chart:
    links = [link for link in view.report.links if link.blocks]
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
    series = []
    if links:
        series = [
            Series("bars", "data", x, data, SKY, notes=notes),
            *([Series("bars", "side", x, side, BLUE, notes=notes)] if any(side) else []),
            Series("points", "Table I", [at for at, _ in table], [n for _, n in table], BLACK, 9, "dash"),
            Series(
                "points",
                "centralised",
                x,
                [link.centralized_symbols for link in links],
                ORANGE,
                6 if len(x) < 60 else 3,
            ),
        ]
    wired = {(node.name, node.next) for node in view.report.nodes}
    names = [link.src[2:] if (link.src, link.dst) in wired else "bypass" for link in links]
    least = min((n for n in (*data, *side) if n), default=10)
    most = max((*data, *(link.centralized_symbols for link in links)), default=100)
    return Chart(
        "Symbols counted on each link",
        Axis("link, by its sending AP", ticks=sparse_ticks(names, 8)),
        Axis("real symbols a block", log=True, range=(least / 4, most * 2)),
        series,
    )


def _traffic(view: View, link: str | None) -> Chart:
    samples, report = view.traces.samples, view.report
    link = link or f"{report.links[0].src}-{report.links[0].dst}"
    times: list[float | None] = []
    into_cpu: list[float | None] = []
    chosen: list[float | None] = []
    troubled = []
    for before, now in pairwise(samples):
        # Over a few seconds, since blocks are lumps and a short interval holds one more or one fewer.
        then = view.sample_before(now)
        rates = {name: rate / 1e6 for name, rate in now.bytes_per_s(then).items()}
        times.append(now.time_s)
        into_cpu.append(sum(rate for name, rate in rates.items() if name.endswith("-cpu")))
        chosen.append(rates.get(link, 0.0))
        if now.irregular > before.irregular:
            troubled.append((now.time_s, now.irregular - before.irregular))
    series = []
    if times:
        times, into_cpu, chosen = [samples[0].time_s, *times], into_cpu[:1] + into_cpu, chosen[:1] + chosen
        series = [
            Series("line", "into the cpu", times, into_cpu, BLUE),
            Series("line", link, times, chosen, GREEN, dash="dot"),
        ]
    if troubled:
        notes = [f"{number} lost, damaged, duplicated, reordered or stale" for _, number in troubled]
        series.append(
            Series(
                "points",
                "bad messages",
                [t for t, _ in troubled],
                [0] * len(troubled),
                RED,
                8,
                "cross",
                notes=notes,
            )
        )
    marked = [event for event in report.events if event.kind in ("injected", "lifted")][-_MOST_RULES:]
    rules = [
        Rule(
            e.time_s,
            f"{e.detail.partition(':')[0] if e.kind == 'injected' else 'heal'} {e.target}",
            RED if e.kind == "injected" else GREY,
        )
        for e in marked
    ]
    top = max((rate or 0 for rate in (*into_cpu, *chosen)), default=0) or 1
    return Chart(
        "Traffic and faults",
        Axis("time (s)"),
        Axis("MB/s, over 3 s", range=(-0.06 * top, 1.15 * top)),
        series,
        rules,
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
    if rows:
        notes = [f"after {report.stages[at - 1].ap}: {mean:.1f} dB" for at, _, mean, _ in rows]
        size = 5 if len(rows) < 60 else 2
        series.append(
            Series(
                "points", "mean", [row[0] for row in rows], [row[2] for row in rows], BLUE, size, notes=notes
            )
        )
    ticks = sparse_ticks([stage.ap[2:] for stage in report.stages], 6)
    return Chart("MSE along the stripe", Axis("after AP", ticks=ticks), Axis("MSE / power (dB)"), series)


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
