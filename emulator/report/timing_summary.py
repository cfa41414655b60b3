"""The virtual clock's verdict in words."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

from emulator.report.records import Config, RunRecord
from emulator.report.timing_records import Timing
from emulator.wording.text import columns


def microseconds(value: float | None) -> str:
    return "–" if value is None else f"{value:,.{1 if value >= 10 else 2}f}"


def percent(share: float | None) -> str:
    """Never rounded to 100%, on whose two sides the verdict differs."""
    if share is None:
        return "–"
    near = 0 < abs(share - 1) < 0.005
    return (
        f"{share:,.{min(10, math.ceil(-math.log10(abs(share - 1))) - 1) if near else int(0 < share < 0.1)}%}"
    )


def hardware_line(config: Config) -> str:
    return (
        f"{config.link_gbit:g} Gbit/s, {config.hop_ns:g} ns a hop, "
        f"{config.ap_gmacs:g} GMAC/s in an AP and {config.cpu_gmacs:g} in the CPU"
    )


def verdict(timing: Timing) -> str:
    if timing.bottleneck is None:
        return "No block has been timed."
    state = {
        True: "The stripe keeps up",
        False: "The stripe does not keep up",
        None: "Whether the stripe keeps up is not known, since some arithmetic is not counted",
    }[timing.keeps_up]
    kind = "the link " if "-" in timing.bottleneck else ""
    return f"{state}: its bottleneck is {kind}{timing.bottleneck}, at a load of {percent(timing.load)}."


def timing_lines(report: RunRecord) -> list[str]:
    if (timing := report.timing) is None:
        return []
    config = report.config
    special = any(link.link_gbit != config.link_gbit for link in timing.links) or any(
        node.gmacs != (config.cpu_gmacs if node.name == "cpu" else config.ap_gmacs) for node in timing.nodes
    )
    lines = [
        f"On hardware with {hardware_line(config)}{', but for those in the file' * special}:",
        verdict(timing),
    ]
    least = "at least " * bool(timing.uncounted)
    if timing.tail_split is not None:
        waiting, arithmetic, sending, cable = map(microseconds, astuple(timing.tail_split))
        growing = ", and it grows with every block" * (timing.keeps_up is False)
        lines += [
            f"The first estimate comes {least}{microseconds(timing.first_us)} µs after the pilots, and the "
            f"last {microseconds(timing.tail_us)} µs after the last sample",
            f"({sending} µs sending, {cable} cables and hops, {arithmetic} arithmetic, {waiting} waiting). "
            f"In the worst block that is {microseconds(timing.worst_tail_us)} µs{growing}.",
        ]
    if timing.downlink_late_us is not None:
        late = "perhaps in time" if timing.uncounted else "in time"
        if timing.downlink_late_us:
            late = f"{least or 'up to '}{microseconds(timing.downlink_late_us)} µs too late"
        lines.append(
            f"The APs have the downlink {least}{microseconds(timing.worst_downlink_us)} µs after the pilots "
            f"at worst, which is {late} for its place in the block."
        )
    if timing.deadline_share is not None:
        lost = f", with the {report.blocks.lost:,} lost counted as late" * bool(report.blocks.lost)
        lines.append(
            f"{'At most ' * bool(timing.uncounted)}{percent(timing.deadline_share)} of the blocks meet the "
            f"deadline of {timing.deadline_us:,g} µs{lost}."
        )
    return lines


def timing_table(headings: Sequence[str], rows: Sequence[tuple[Sequence[str], Any]]) -> list[str]:
    """Each row has its own cells, and a record with the keys of a `Timing`."""
    deadline = any(timing.deadline_share is not None for _, timing in rows)
    cells = [
        [*[""] * len(headings), "first estimate", "worst tail", "", "", "", *["meet the"] * deadline],
        [*headings, "µs", "µs", "keeps up", "bottleneck", "load", *["deadline"] * deadline],
    ]
    for own, timing in rows:
        partly = timing.keeps_up is None or bool(getattr(timing, "uncounted", ()))
        least = "≥ " * (partly and timing.first_us is not None)
        cells.append(
            [
                *own,
                *(least + microseconds(time_us) for time_us in (timing.first_us, timing.worst_tail_us)),
                {True: "yes", False: "no", None: "not known"}[timing.keeps_up],
                timing.bottleneck or "–",
                percent(timing.load),
                *[percent(timing.deadline_share)] * deadline,
            ]
        )
    return columns(cells)
