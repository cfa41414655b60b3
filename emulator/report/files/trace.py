"""A stored run in the Chrome trace format, which Perfetto opens."""

import csv
import json
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from emulator.report.view import View
from emulator.wording.errors import InputError

_MOST_BLOCKS = 100_000
_RUN, _PROBE, _VIRTUAL = 1, 2, 3

TraceEvent = dict[str, Any]


def chrome_trace(view: View, blocks_csv: Path) -> str:
    try:
        events = [
            *_blocks(blocks_csv, view.report.config.window),
            *_faults(view),
            *_traffic(view),
            *_probe(view),
            *_virtual_time(view),
        ]
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(f"cannot read {blocks_csv}: {error}") from None
    return json.dumps({"traceEvents": [_name("process", _RUN, 0, "run"), *events], "displayTimeUnit": "ms"})


def _name(what: str, pid: int, tid: int, name: str) -> TraceEvent:
    return {"ph": "M", "name": f"{what}_name", "pid": pid, "tid": tid, "args": {"name": name}}


def _span(pid: int, tid: int, name: str, start_s: float, end_s: float, **details: object) -> TraceEvent:
    return {
        "ph": "X",
        "pid": pid,
        "tid": tid,
        "name": name,
        "ts": 1e6 * start_s,
        "dur": 1e6 * (end_s - start_s),
        "args": details,
    }


def _blocks(path: Path, window: int) -> Iterator[TraceEvent]:
    """A lane for each place in the window, so that no two blocks in a lane overlap."""
    for lane in range(window):
        yield _name("thread", _RUN, 1 + lane, f"blocks, lane {lane + 1}")
    with path.open(newline="", encoding="utf-8") as file:
        for row in islice(csv.DictReader(file), _MOST_BLOCKS):
            times = float(row["sent_s"]), float(row["settled_s"])
            yield _span(
                _RUN,
                1 + int(row["block"]) % window,
                row["status"],
                *times,
                block=row["block"],
                missing=row["missing"],
            )


def _faults(view: View) -> Iterator[TraceEvent]:
    report = view.report
    end_s = max(
        [*(event.time_s for event in report.events), *(s.time_s for s in view.traces.samples)], default=0.0
    )
    yield _name("thread", _RUN, 1000, "events")
    for event in report.events:
        yield {
            "ph": "i",
            "s": "t",
            "pid": _RUN,
            "tid": 1000,
            "name": f"{event.kind} {event.target}",
            "ts": 1e6 * event.time_s,
            "args": {"block": event.block, "detail": event.detail},
        }
    for lane, fault in enumerate(report.faults, 1001):
        yield _name("thread", _RUN, lane, f"fault on {fault.target}")
        start_s = fault.injected_s or fault.detected_s or 0.0
        yield _span(
            _RUN, lane, fault.spec or "not injected", start_s, fault.rejoined_s or fault.lifted_s or end_s
        )


def _traffic(view: View) -> Iterator[TraceEvent]:
    for then, now in pairwise(view.traces.samples):
        rate = (sum(now.bytes.values()) - sum(then.bytes.values())) / (now.time_s - then.time_s) / 1e6
        yield {"ph": "C", "pid": _RUN, "name": "all links", "ts": 1e6 * then.time_s, "args": {"MB/s": rate}}


def _probe(view: View) -> Iterator[TraceEvent]:
    """Slots are logical, so they get a process of their own, at a millisecond each."""
    yield _name("process", _PROBE, 0, "latency probe (1 slot = 1 ms)")
    for lane, (ap, spans) in enumerate(view.traces.probe.items(), 2_000_001):
        yield _name("thread", _PROBE, lane, ap)
        for begun, ended in zip(spans[::2], spans[1::2], strict=True):
            yield _span(_PROBE, lane, f"slots {begun}–{ended}", (begun - 1) / 1000, ended / 1000)


def _virtual_time(view: View) -> Iterator[TraceEvent]:
    """A link's cable has a row of its own, since one message is on it while the next is being sent."""
    if view.traces.activities:
        yield _name("process", _VIRTUAL, 0, "the first block in virtual time, from its last pilot")
    lanes: dict[str, int] = {}
    for each in view.traces.activities:
        if (row := each.place + " cable" * (each.activity == "cable")) not in lanes:
            yield _name("thread", _VIRTUAL, lanes.setdefault(row, 3_000_001 + len(lanes)), row)
        for begun, ended in zip(each.spans_us[::2], each.spans_us[1::2], strict=True):
            yield _span(_VIRTUAL, lanes[row], each.activity, begun / 1e6, ended / 1e6)
