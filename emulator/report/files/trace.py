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
# The trace has a "process" for each of its three clocks.
_RUN, _PROBE, _VIRTUAL = 1, 2, 3

TraceEvent = dict[str, Any]


def chrome_trace(view: View, blocks_csv: Path) -> str:
    """Return trace.json, given a stored launch and the path of its blocks.csv."""
    try:
        events = [
            *_blocks(blocks_csv, view.report.config.window),
            *_faults(view),
            *_traffic(view),
            *_probe_slot_events(view),
            *_virtual_time(view),
        ]
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(f"cannot read {blocks_csv}: {error}") from None
    return json.dumps({"traceEvents": [_name("process", _RUN, 0, "run"), *events], "displayTimeUnit": "ms"})


def _name(what: str, pid: int, tid: int, name: str) -> TraceEvent:
    """Return the event that names a "process" or a "thread" of the trace."""
    return {"ph": "M", "name": f"{what}_name", "pid": pid, "tid": tid, "args": {"name": name}}


def _span(pid: int, tid: int, name: str, start_s: float, end_s: float, **details: object) -> TraceEvent:
    """Return the event of something that lasts from `start_s` to `end_s`."""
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
    """Yield the blocks in flight, with a lane for each place in the window so that none overlap."""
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
    """Yield the run's events, and each fault's span in a lane of its own."""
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
    """Yield the rate of all links together, as a counter."""
    for then, now in pairwise(view.traces.samples):
        rate = (sum(now.bytes.values()) - sum(then.bytes.values())) / (now.time_s - then.time_s) / 1e6
        yield {"ph": "C", "pid": _RUN, "name": "all links", "ts": 1e6 * then.time_s, "args": {"MB/s": rate}}


def _probe_slot_events(view: View) -> Iterator[TraceEvent]:
    """Yield each AP's slots in the latency probe. Slots are logical, and drawn as a millisecond each."""
    yield _name("process", _PROBE, 0, "latency probe (1 slot = 1 ms)")
    for lane, (ap, spans) in enumerate(view.traces.probe.items(), 2_000_001):
        yield _name("thread", _PROBE, lane, ap)
        for begun, ended in zip(spans[::2], spans[1::2], strict=True):
            yield _span(_PROBE, lane, f"slots {begun}–{ended}", (begun - 1) / 1000, ended / 1000)


def _virtual_time(view: View) -> Iterator[TraceEvent]:
    """Yield the first block's activities. A cable has its own lane, as it overlaps with the sending."""
    # An NR slot has work before its last pilot, and a viewer drops what has a negative time.
    origin_us = min([0.0, *(record.spans_us[0] for record in view.traces.activities)])
    if view.traces.activities:
        what = "slot in virtual time, from its first FFT"
        if not view.report.config.nr:
            what = "block in virtual time, from its last pilot"
        yield _name("process", _VIRTUAL, 0, f"the first {what}")
    lanes: dict[str, int] = {}
    for record in view.traces.activities:
        row = f"{record.place} cable" if record.activity == "cable" else record.place
        if row not in lanes:
            yield _name("thread", _VIRTUAL, lanes.setdefault(row, 3_000_001 + len(lanes)), row)
        for begun, ended in zip(record.spans_us[::2], record.spans_us[1::2], strict=True):
            begun_s, ended_s = (begun - origin_us) / 1e6, (ended - origin_us) / 1e6
            yield _span(_VIRTUAL, lanes[row], record.activity, begun_s, ended_s)
