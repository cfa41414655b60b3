"""All that the page shows, as JSON. The script in the page only puts it in place."""

import json
from importlib.util import find_spec
from pathlib import Path

from emulator.report.charts.run_charts import constellation, run_charts
from emulator.report.downlink_summary import precoder_name
from emulator.report.page.plotly_json import Json, plotly_figure
from emulator.report.summary import drop_lines, measured_lines, receiver_name, scenario_line, scope_line
from emulator.report.timing_summary import microseconds, timing_lines
from emulator.report.view import View
from emulator.wording.text import count, figure, mean

_HERE = Path(__file__).parent
_MOST_EVENTS = 200
_MOST_STORED_UES = 40


def assets() -> dict[str, Path]:
    """The page's files by name. Plotly's script comes from its Python package, which is never imported."""
    plotly = find_spec("plotly")
    assert plotly is not None and plotly.origin is not None
    own = {name: _HERE / name for name in ("page.html", "page.css", "page.js")}
    return own | {"plotly.js": Path(plotly.origin).parent / "package_data" / "plotly.min.js"}


def page_state(view: View, ue: int = 0, link: str | None = None) -> Json:
    report = view.report
    wired = [(node.name, node.next) for node in report.nodes if node.next]
    precoder = f" up, {precoder_name(report)} down," * bool(report.downlink)
    two_way = any(link.direction == "outward" for link in report.links)
    return {
        "status": report.status,
        "heading": f"{receiver_name(report.config)}{precoder} on {scenario_line(report.config)}",
        "problems": [*filter(None, [report.error]), *report.warnings],
        "notes": [
            *report.understood,
            *drop_lines(report),
            *measured_lines([report]),
            *timing_lines(report)[:2],
            scope_line(report),
        ],
        "tiles": _tiles(view),
        "charts": {name: plotly_figure(chart) for name, chart in run_charts(view, ue, link).items()},
        "events": [
            [f"{event.time_s:.2f}", f"{event.block:,}", event.kind, event.target, event.detail]
            for event in reversed(report.events[-_MOST_EVENTS:])
        ],
        "choices": {
            "ue": [ue.name for ue in report.ues],
            "mover": [ue.name for ue in report.ues if report.config.channels is None],
            "node": [node.name for node in report.nodes],
            "link": [*map("-".join, wired), *(f"{near}-{far}" for far, near in wired if two_way)],
        },
        "faults": [spec for specs in view.active_faults.values() for spec in specs],
    }


def stored_page(view: View) -> str:
    """One file that needs nothing else."""
    state = page_state(view)
    ues = state["choices"]["ue"] = state["choices"]["ue"][:_MOST_STORED_UES]
    state["constellations"] = {name: plotly_figure(constellation(view, k)) for k, name in enumerate(ues)}
    files = {name: path.read_text(encoding="utf-8") for name, path in assets().items()}
    # With every "<" escaped, no name can close the script element.
    data = json.dumps(state).replace("<", "\\u003c")
    head, _, rest = files["page.html"].partition("<!-- linked -->")
    inlined = (
        f"<style>{files['page.css']}</style><script>{files['plotly.js']}</script>"
        f'<script id="stored" type="application/json">{data}</script><script>{files["page.js"]}</script>'
    )
    return head + inlined + rest.partition("<!-- /linked -->")[2]


def _tiles(view: View) -> list[dict[str, str | bool]]:
    report = view.report
    blocks, link, check = report.blocks, report.fronthaul, report.check
    working = sum(state == "working" for name, state in view.traces.nodes.items() if name != "cpu")
    rate = report.speed.blocks_per_s
    if report.status == "running" and (pair := view.recent()):
        rate = (pair[1].blocks - pair[0].blocks) / (pair[1].time_s - pair[0].time_s)
    verdict = (
        "–" if check.passed is None else f"{check.max_error:.0e} {'passed' if check.passed else 'FAILED'}"
    )
    ideal = ", measured" if report.se_method == "measured" else ", ideal link" * report.config.quantised
    way = "both ways" if link and link.outward_symbols else "busiest link"
    up = "uplink " * bool(report.downlink)
    spread = None if report.moves else report.drops and report.drops.se_std
    moving = report.overall.se_measured if report.overall else None
    mean_se = figure(mean(ue.se for ue in report.ues), ".2f") + (f" ± {spread:.2f}" if spread else "")
    se_label = "mean SE" + (" ± s.d. of drops" if spread else ", bit/s/Hz") + ideal
    if moving is not None:
        mean_se, se_label = f"{moving:.2f}", "mean SE, measured in motion"
    tiles = [
        ("sent", f"{blocks.sent:,}", f"blocks, {figure(rate, ',.1f')} a second", False),
        ("fates", f"{blocks.degraded:,} / {blocks.lost:,}", "degraded / lost", blocks.complete < blocks.sent),
        ("aps", f"{working} of {report.config.aps}", "APs reach the CPU", working < report.config.aps),
        ("symbols", count(link.symbols if link else None), f"{up}symbols a block, {way}", False),
        ("saving", figure(link.saving if link else None, "z.1%"), f"{up}saved against centralised", False),
        ("mean-se", mean_se, se_label, False),
        ("check", verdict, f"against {check.reference}", check.passed is False),
    ]
    if downlink := report.downlink:
        measured, failed = mean(ue.se_measured for ue in downlink.ues), downlink.check.passed is False
        label = "downlink check FAILED" if failed else "downlink SE, measured"
        tiles.insert(-1, ("downlink-se", figure(measured, ".2f"), label, failed))
    if timing := report.timing:
        late = timing.deadline_share is not None and timing.deadline_share < 1
        tail = f"{'≥ ' * bool(timing.uncounted)}{microseconds(timing.worst_tail_us)} µs"
        label = "worst tail" + ", falling behind" * (timing.keeps_up is False)
        tiles.insert(-1, ("tail", tail, label, late or timing.keeps_up is False))
    return [{"id": key, "value": value, "label": label, "alarm": alarm} for key, value, label, alarm in tiles]
