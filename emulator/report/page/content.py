"""All that the page shows, as JSON. The script in the page only puts it in place."""

import json
from dataclasses import asdict, replace
from importlib.util import find_spec
from itertools import accumulate
from pathlib import Path

from emulator.report.charts.chart import Chart
from emulator.report.columns import Scope
from emulator.report.figures.launch.cluster_map import cluster_series
from emulator.report.figures.registry import Panel, declared_figures
from emulator.report.page.plotly_json import Json, plotly_figure, plotly_trace
from emulator.report.page.tiles import tiles
from emulator.report.records import RunRecord
from emulator.report.sections.clusters import cluster_lines
from emulator.report.sections.config import receiver_name, run_line
from emulator.report.sections.downlink import (
    DOWNLINK_UE_TABLE,
    downlink_scope,
    precoder_name,
)
from emulator.report.sections.drops import averaging_note, drop_lines
from emulator.report.sections.faults import EVENT_TABLE, MOST_FAULTS, fault_tables, overlap_notes
from emulator.report.sections.nr import NR_TABLE
from emulator.report.sections.timing_text import PHASE_TABLE, phase_scope, verdict_lines
from emulator.report.sections.ues import UE_TABLE, for_one_screen, se_notes, sign_notes, ue_scope
from emulator.report.seen_faults import seen_faults
from emulator.report.view import View

_HERE = Path(__file__).parent
_MOST_EVENTS = 200
_MOST_STORED_UES = 40
_MOST_STORED_CLUSTER_POINTS = 50_000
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
        "tiles": list(map(asdict, tiles(view))),
        "charts": {
            name: _chart_state(chart, declared.panel)
            for declared in declared_figures("launch")
            for name, chart in declared.charts(view).items()
        },
        "tables": [*_transport_tables(report), *_tables(report), *_fault_tables(report)],
        "event_headings": event_headings,
        "events": events,
        "choices": _choices(report),
        "faults": [fault.text for fault in seen_faults(view) if fault.is_on],
        "health": _health(view),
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
    state["cluster_by_ue"] = _stored_clusters(view)
    files = {name: path.read_text(encoding="utf-8") for name, path in assets().items()}
    # With every "<" escaped, no name can close the script element.
    data = json.dumps(state).replace("<", "\\u003c")
    head, _, rest = files["page.html"].partition("<!-- linked -->")
    inlined = (
        f"<style>{files['page.css']}</style><script>{files['plotly.js']}</script>"
        f'<script id="stored" type="application/json">{data}</script><script>{files["page.js"]}</script>'
    )
    return head + inlined + rest.partition("<!-- /linked -->")[2]


def _stored_clusters(view: View) -> dict[str, list[Json]]:
    """Return the first traces of the floor plan for each UE, as far as the page has room for them."""
    report = view.report
    if report.clusters is None:
        return {}
    points = accumulate(map(len, report.clusters.aps))
    return {
        ue.name: list(map(plotly_trace, cluster_series(replace(view, ue=k))))
        for k, (ue, points_so_far) in enumerate(zip(report.ues, points, strict=True))
        if k < _MOST_STORED_UES or points_so_far <= _MOST_STORED_CLUSTER_POINTS
    }


def _health(view: View) -> str:
    """Return "outage" if no AP reaches the CPU, "degraded" if some do not, and otherwise "sound"."""
    if not view.working_aps:
        return "outage"
    return "degraded" if view.working_aps < view.report.config.aps else "sound"


def _chart_state(chart: Chart, panel: Panel) -> Json:
    """Return a chart for Plotly, with its place on the page."""
    return plotly_figure(chart) | {"panel": asdict(panel)}


def _notes(report: RunRecord) -> list[str]:
    """Return the notes above the tiles. Only the first shows until they are unfolded."""
    notes = [
        *report.understood,
        *cluster_lines(report),
        *drop_lines(report),
        *([] if report.config.iq else se_notes([report])),
        *verdict_lines(report),
    ]
    if report.config.in_process:
        notes.insert(0, _IN_PROCESS_NOTE)
    if report.nr:
        notes.append(f"A block on this page is a tile, and a slot has {report.nr.tiles:,}.")
    return notes if report.config.iq else [*notes, averaging_note(report)]


def _tables(report: RunRecord) -> list[Json]:
    """Return the summary's tables of the UEs, each with its title. The first row of cells is the headings."""
    signs = " ".join(["Rates are in bit/s/Hz.", *sign_notes(report)])
    tables = {}
    if not report.config.iq:
        tables["Uplink" if report.downlink else "UEs"] = UE_TABLE.cells(for_one_screen(ue_scope(report)))
    if report.downlink:
        tables["Downlink"] = DOWNLINK_UE_TABLE.cells(for_one_screen(downlink_scope(report)))
    return [{"title": title, "cells": cells, "note": signs} for title, cells in tables.items()]


def _transport_tables(report: RunRecord) -> list[Json]:
    """Return the summary's table of the transport blocks, under NR."""
    if report.nr is None or not report.nr.slots:
        return []
    note = f"A transport block has {report.nr.transport_block_bits:,} bits."
    return [{"title": "Transport blocks", "cells": NR_TABLE.cells(Scope(report.nr.ues)), "note": note}]


def _fault_tables(report: RunRecord) -> list[Json]:
    """Return the summary's tables of the latest faults, and of the virtual clock's phases."""
    tables: list[Json] = []
    if report.faults:
        latest, note = Scope(report.faults[-MOST_FAULTS:]), " ".join(overlap_notes(report))
        for title, table in fault_tables(report).items():
            tables.append({"title": title, "cells": table.cells(latest), "note": note})
    if report.timing and len(report.timing.phases) > 1:
        cells = PHASE_TABLE.cells(phase_scope(report.timing.phases, report.config))
        tables.append({"title": "Loads by phase", "cells": cells, "note": "The run is judged by the worst."})
    return tables


def _choices(report: RunRecord) -> dict[str, list[str]]:
    """Return the entries of the page's menus. The UEs of a channel file or a recording cannot be moved."""
    ues = [ue.name for ue in report.ues]
    cables = [(node.name, end) for node in report.nodes for end in (node.next, node.spare) if end]
    links = [f"{far}-{near}" for far, near in cables]
    if any(link.direction == "outward" for link in report.links):
        links += [f"{near}-{far}" for far, near in cables]
    links += [f"{link.src}-{link.dst}" for link in report.links if (link.dst, link.src) in cables]
    return {
        "ue": ues,
        "mover": ues if report.config.channels is None and report.config.iq is None else [],
        "node": [node.name for node in report.nodes],
        "link": list(dict.fromkeys(links)),
    }
