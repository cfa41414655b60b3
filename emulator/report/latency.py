"""The latency of several stripes, as rows. latency.json has format version 1."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from emulator.report.records import Report
from emulator.text import columns, count, figure

FORMAT_VERSION = 1


@dataclass(frozen=True)
class LatencyRow:
    """`model_slots` is τu + depth − 1, or τu·depth for store-and-forward."""

    aps: int
    depth: int
    tau_u: int
    store_and_forward: bool
    model_slots: int
    counted_slots: int | None
    wall_slots: float | None


def point(report: Report) -> LatencyRow:
    config, latency = report.config, report.latency
    tau_u = config.tau_c - config.tau_p
    model = tau_u * latency.depth if config.store_and_forward else latency.model_slots
    return LatencyRow(
        config.aps,
        latency.depth,
        tau_u,
        config.store_and_forward,
        model,
        latency.counted_slots,
        latency.wall_slots,
    )


def latency_table(points: Sequence[LatencyRow]) -> str:
    rows = [
        [
            "store and forward" if p.store_and_forward else "pipelined",
            *map(count, (p.aps, p.tau_u, p.model_slots, p.counted_slots)),
            figure(p.wall_slots, ",.1f"),
        ]
        for p in points
    ]
    return "\n".join(columns([["slots", "L", "τu", "model", "counted", "by the clock"], *rows]))


def latency_json(points: Sequence[LatencyRow], status: str) -> str:
    document = {"format_version": FORMAT_VERSION, "status": status, "results": list(map(asdict, points))}
    return json.dumps(document, indent=2)
