"""All that the page shows, as JSON. The script in the page only puts it in place."""

import json
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from pathlib import Path

from emulator.plan.se_method import is_predicted
from emulator.report.charts.chart import Chart
from emulator.report.columns import Scope
from emulator.report.figures.registry import Panel, declared_figures
from emulator.report.labels import MEASURED
from emulator.report.page.plotly_json import Json, plotly_figure
from emulator.report.quantities import microseconds
from emulator.report.records import RunRecord
from emulator.report.sections.config import radio_of, receiver_name, run_line
from emulator.report.sections.downlink import (
    DOWNLINK_UE_TABLE,
    downlink_scope,
    downlink_se_label,
    precoder_name,
)
from emulator.report.sections.drops import averaging_note, drop_lines
from emulator.report.sections.faults import EVENT_TABLE
from emulator.report.sections.timing import Timing, timing_lines
from emulator.report.sections.ues import UE_TABLE, for_one_screen, se_label, se_notes, sign_notes, ue_scope
from emulator.report.view import View
from emulator.wording.text import count_text, figure_text, mean

_HERE = Path(__file__).parent
_MOST_EVENTS = 200
_MOST_STORED_UES = 40
_IN_PROCESS_NOTE = "This run was in process: every node ran in the caller's process, with no sockets."


def assets() -> dict[str, Path]:
    """Return the page's files by name. Plotly's script comes from its package, which is never imported."""
    plotly = find_spec("plotly")
    assert plotly is not None and plotly.origin is not None
    files = {name: _HERE / name for name in ("page.html", "page.css", "page.js")}
    return files | {"plotly.js": Path(plotly.origin).parent / "package_data" / "plotly.min.js"}


def page_state(view: View) -> Json:
    """Return all that the page shows of a view. It is what /state serves."""
    report = view.report
    algorithms = receiver_name(report.config)
    if report.downlink:
        algorithms += f" up, {precoder_name(report)} down,"
    event_headings, *events = EVENT_TABLE.cells(Scope(report.events[-_MOST_EVENTS:][::-1]))
    return {
        "status": report.status,
        "heading": f"{algorithms} on {run_line(report.config)}",
        "problems": [*filter(None, [report.error]), *report.warnings],
        "notes": _notes(report),
        "tiles": list(map(asdict, _tiles(view))),
        "charts": {
            name: _chart_state(chart, declared.panel)
            for declared in declared_figures("launch")
            for name, chart in declared.charts(view).items()
        },
        "tables": _tables(report),
        "event_headings": event_headings,
        "events": events,
        "choices": _choices(report),
        "faults": [spec for specs in view.active_faults.values() for spec in specs],
    }


def stored_page(view: View) -> str:
    """Return report.html, which needs no other file and no server."""
    state = page_state(view)
    state["choices"]["ue"] = state["choices"]["ue"][:_MOST_STORED_UES]
    per_ue = [declared for declared in declared_figures("launch") if declared.panel.per_ue]
    state["charts_by_ue"] = {
        ue: {
            name: _chart_state(chart, declared.panel)
            for declared in per_ue
            for name, chart in declared.charts(replace(view, ue=k)).items()
        }
        for k, ue in enumerate(state["choices"]["ue"])
    }
    files = {name: path.read_text(encoding="utf-8") for name, path in assets().items()}
    # With every "<" escaped, no name can close the script element.
    data = json.dumps(state).replace("<", "\\u003c")
    head, _, rest = files["page.html"].partition("<!-- linked -->")
    inlined = (
        f"<style>{files['page.css']}</style><script>{files['plotly.js']}</script>"
        f'<script id="stored" type="application/json">{data}</script><script>{files["page.js"]}</script>'
    )
    return head + inlined + rest.partition("<!-- /linked -->")[2]


def _chart_state(chart: Chart, panel: Panel) -> Json:
    """Return a chart for Plotly, with its place on the page."""
    return plotly_figure(chart) | {"panel": asdict(panel)}


def _notes(report: RunRecord) -> list[str]:
    """Return the notes above the tiles. Only the first shows until they are unfolded."""
    notes = [*report.understood, *drop_lines(report), *se_notes([report]), *timing_lines(report)[:2]]
    if report.config.in_process:
        notes.insert(0, _IN_PROCESS_NOTE)
    return [*notes, averaging_note(report)]


def _tables(report: RunRecord) -> list[Json]:
    """Return the summary's tables of the UEs, each with its title. The first row of cells is the headings."""
    signs = " ".join(["Rates are in bit/s/Hz.", *sign_notes(report)])
    tables = {"Uplink" if report.downlink else "UEs": UE_TABLE.cells(for_one_screen(ue_scope(report)))}
    if report.downlink:
        tables["Downlink"] = DOWNLINK_UE_TABLE.cells(for_one_screen(downlink_scope(report)))
    return [{"title": title, "cells": cells, "note": signs} for title, cells in tables.items()]


def _choices(report: RunRecord) -> dict[str, list[str]]:
    """Return the entries of the page's menus. The UEs of a channel file cannot be moved."""
    ues = [ue.name for ue in report.ues]
    links = [f"{node.name}-{node.next}" for node in report.nodes if node.next]
    if any(link.direction == "outward" for link in report.links):
        links += [f"{node.next}-{node.name}" for node in report.nodes if node.next]
    return {
        "ue": ues,
        "mover": ues if report.config.channels is None else [],
        "node": [node.name for node in report.nodes],
        "link": links,
    }


@dataclass(frozen=True)
class _Tile:
    """One of the figures at the top of the page."""

    id: str
    value: str
    label: str
    alarm: bool = False


def _tiles(view: View) -> list[_Tile]:
    """Return the tiles from left to right."""
    report = view.report
    blocks, busiest, check = report.blocks, report.fronthaul, report.check
    working = sum(state == "working" for name, state in view.traces.nodes.items() if name != "cpu")
    uplink = "uplink " if report.downlink else ""
    where = "both ways" if busiest and busiest.outward_symbols else "busiest link"
    tiles = [
        _Tile("sent", f"{blocks.sent:,}", f"blocks, {figure_text(_blocks_per_s(view), ',.1f')} a second"),
        _Tile(
            "fates",
            f"{blocks.degraded:,} / {blocks.lost:,}",
            "degraded / lost",
            blocks.complete < blocks.sent,
        ),
        _Tile("aps", f"{working} of {report.config.aps}", "APs reach the CPU", working < report.config.aps),
        _Tile(
            "symbols", count_text(busiest.symbols if busiest else None), f"{uplink}symbols a block, {where}"
        ),
        _Tile(
            "saving",
            figure_text(busiest.saving if busiest else None, "z.1%"),
            f"{uplink}saved against centralised",
        ),
        _se_tile(report),
    ]
    if report.downlink:
        failed = report.downlink.check.passed is False
        label = "downlink check FAILED" if failed else f"downlink SE, {downlink_se_label(report)}"
        tiles.append(
            _Tile("downlink-se", figure_text(mean(ue.se for ue in report.downlink.ues), ".2f"), label, failed)
        )
    if report.timing:
        tiles.append(_tail_tile(report.timing))
    verdict = (
        "–" if check.passed is None else f"{check.max_error:.0e} {'passed' if check.passed else 'FAILED'}"
    )
    return [*tiles, _Tile("check", verdict, f"against {check.reference}", check.passed is False)]


def _blocks_per_s(view: View) -> float | None:
    """Return a running stripe's present rate of blocks, or an ended run's mean."""
    samples = view.recent()
    if view.report.status != "running" or samples is None:
        return view.report.speed.blocks_per_s
    earlier, latest = samples
    return (latest.blocks - earlier.blocks) / (latest.time_s - earlier.time_s)


def _se_tile(report: RunRecord) -> _Tile:
    """Return the tile of the uplink's mean SE.

    A prediction knows no motion, so there it is the measured one.
    """
    in_motion = (
        report.overall.se_measured
        if report.overall and radio_of(report.config).measures_along_block
        else None
    )
    if in_motion is not None and is_predicted(report.se_method):
        return _Tile("mean-se", f"{in_motion:.2f}", f"mean SE, {MEASURED} in motion")
    value = figure_text(mean(ue.se for ue in report.ues), ".2f")
    if report.drops and report.drops.se_std and not report.moves:
        return _Tile(
            "mean-se", f"{value} ± {report.drops.se_std:.2f}", f"SE, {se_label(report)}, ± s.d. of drops"
        )
    return _Tile("mean-se", value, f"mean SE, {se_label(report)}")


def _tail_tile(timing: Timing) -> _Tile:
    """Return the tile of the worst tail on the virtual clock."""
    late = timing.deadline_share is not None and timing.deadline_share < 1
    behind = timing.keeps_up is False
    tail = f"{microseconds(timing.worst_tail_us)} µs"
    label = "worst tail, falling behind" if behind else "worst tail"
    return _Tile("tail", f"≥ {tail}" if timing.uncounted else tail, label, late or behind)
