"""The report's `timing`: the run on the virtual clock. Times are in µs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from emulator.plan.hardware import Hardware, LinkSpeed
from emulator.report.columns import Column, Scope, Table
from emulator.report.quantities import microseconds, percent
from emulator.report.run_state import RunState
from emulator.report.sections.config import Config
from emulator.report.sections.links import listed_links
from emulator.scenario.network import CPU, Link, node_name
from emulator.timing.clock import Demand
from emulator.wording.text import plural

if TYPE_CHECKING:
    from emulator.report.records import RunRecord

_MOST_UNCOUNTED = 10
_ROUNDING = 1e-12


@dataclass(frozen=True)
class TimedLink:
    """One link on the virtual clock."""

    src: str
    dst: str
    cable_m: float
    load: float | None
    """Its busy time over the air time of the delivered `blocks` that used it."""
    link_gbit: float
    gbit_per_s: float | None
    """The rate that it needs."""
    blocks: int


@dataclass(frozen=True)
class TimedNode:
    """One node on the virtual clock."""

    name: str
    macs: float | None
    """The complex multiply-adds of a block."""
    load: float | None
    gmacs: float
    blocks: int


@dataclass(frozen=True)
class TailSplit:
    """What held the first block's last estimate up."""

    waiting_us: float
    arithmetic_us: float
    sending_us: float
    cable_us: float
    """With the hops and any injected delay."""


@dataclass(frozen=True)
class Timing:
    """A run's latencies and loads on the hardware that its settings describe."""

    blocks: int
    first_us: float | None
    tail_us: float | None
    worst_tail_us: float | None
    tail_split: TailSplit | None
    keeps_up: bool | None
    """None if some work is uncounted, unless the stripe is overloaded even so."""
    bottleneck: str | None
    load: float | None
    deadline_us: float | None
    deadline_share: float | None
    downlink_us: float | None
    worst_downlink_us: float | None
    downlink_late_us: float | None
    uncounted: tuple[str, ...]
    """The operations that could not be counted.

    With any, every time and every node's load is a lower bound.
    """
    links: tuple[TimedLink, ...]
    nodes: tuple[TimedNode, ...]


def timing_report(run: RunState) -> Timing | None:
    """Return what the virtual clock has found, or None if it is off."""
    clock, hardware, scenario = run.clock, run.plan.hardware, run.plan.scenario
    if clock is None or hardware is None:
        return None
    links = tuple(
        _timed_link(
            link,
            clock.links.get(link, Demand()),
            hardware.link(link, run.ledger.routes.turned(link)),
            scenario.block_s,
        )
        for link in dict(listed_links(run))
    )
    nodes = tuple(
        _timed_node(node, clock.nodes.get(node, Demand()), hardware, scenario.block_s)
        for node in (*scenario.network.order, CPU)
    )
    loads = {f"{link.src}-{link.dst}": link.load for link in links if link.load is not None}
    loads |= {node.name: node.load for node in nodes if node.load is not None}
    bottleneck = max(loads, key=loads.__getitem__, default=None)
    load = None if bottleneck is None else loads[bottleneck]
    first, deadline_us = clock.first, hardware.settled["deadline_us"]
    judged_blocks = clock.fates["timed"] + clock.fates["lost"] + clock.fates["too far behind"]
    return Timing(
        blocks=clock.fates["timed"],
        first_us=first.first_us if first else None,
        tail_us=first.tail_us if first else None,
        worst_tail_us=clock.worst.get("tail_us"),
        tail_split=TailSplit(*first.split.values()) if first else None,
        keeps_up=_keeps_up(load, fully_counted=not clock.uncounted),
        bottleneck=bottleneck,
        load=load,
        deadline_us=deadline_us,
        deadline_share=clock.fates["met"] / judged_blocks
        if deadline_us is not None and judged_blocks
        else None,
        downlink_us=first.downlink_us if first else None,
        worst_downlink_us=clock.worst.get("downlink_us"),
        downlink_late_us=clock.worst.get("downlink_late_us"),
        uncounted=tuple(clock.uncounted)[:_MOST_UNCOUNTED],
        links=links,
        nodes=nodes,
    )


def _load(demand: Demand, block_s: float) -> float | None:
    """Return a link's or a node's busy time over the air time of its blocks."""
    return demand.busy_us / (1e6 * block_s * demand.blocks) if demand.blocks else None


def _timed_link(link: Link, demand: Demand, speed: LinkSpeed, block_s: float) -> TimedLink:
    """Return one link's record. The amount of its demand is in bits."""
    return TimedLink(
        src=node_name(link[0]),
        dst=node_name(link[1]),
        cable_m=speed.cable_m,
        load=_load(demand, block_s),
        link_gbit=speed.gbit,
        gbit_per_s=demand.amount / demand.blocks / (1e9 * block_s) if demand.blocks else None,
        blocks=demand.blocks,
    )


def _timed_node(node: int, demand: Demand, hardware: Hardware, block_s: float) -> TimedNode:
    """Return one node's record. The amount of its demand is in multiply-adds."""
    return TimedNode(
        name=node_name(node),
        macs=demand.amount / demand.blocks if demand.blocks else None,
        load=_load(demand, block_s),
        gmacs=hardware.gmacs(node),
        blocks=demand.blocks,
    )


def _keeps_up(highest_load: float | None, fully_counted: bool) -> bool | None:
    """Tell whether the stripe keeps up, or return None if that is not known."""
    if highest_load is None:
        return None
    if highest_load > 1 + _ROUNDING:
        return False
    return True if fully_counted else None


def timing_warnings(run: RunState) -> list[str]:
    """Return what to know before trusting the virtual clock's figures."""
    clock = run.clock
    if clock is None:
        return []
    warnings = []
    if clock.uncounted:
        warnings.append(
            f"some arithmetic could not be counted, so the times and the nodes' loads are lower bounds: "
            f"{'; '.join(list(clock.uncounted)[:3])}. Keep to NumPy's own functions, or declare the cost "
            "with multiply_adds() in the class"
        )
    if clock.fates["unseen"]:
        warnings.append(
            f"the virtual clock leaves out {plural(clock.fates['unseen'], 'delivered block')}, "
            "since a node went down before it had told of its messages"
        )
    if clock.fates["too far behind"]:
        warnings.append(
            "the stripe fell too far behind for the virtual clock to hold its queues, so the last "
            f"{plural(clock.fates['too far behind'], 'block')} have no times and count as late; "
            "the worst tail is that of the others"
        )
    return warnings


def _time_text(row: Any, time_us: float | None) -> str:
    """Return one of a row's times, marked as a lower bound if some of its arithmetic was not counted."""
    is_bound = row.keeps_up is None or bool(getattr(row, "uncounted", ()))
    return f"≥ {microseconds(time_us)}" if is_bound and time_us is not None else microseconds(time_us)


def _has_deadline(scope: Scope) -> bool:
    """Tell whether a deadline was given."""
    return any(row.deadline_share is not None for row in scope.rows)


TIMING_TABLE = Table(
    [
        Column("first_us", cell=lambda row: _time_text(row, row.first_us)),
        Column("worst_tail_us", cell=lambda row: _time_text(row, row.worst_tail_us)),
        Column("keeps_up", "keeps up", {True: "yes", False: "no", None: "not known"}.__getitem__),
        Column("bottleneck", form="s"),
        Column("load"),
        Column("deadline_share", "meet the\ndeadline", when=_has_deadline),
    ],
    two_lines=True,
)
"""Several runs on the virtual clock, in a comparison or a latency study."""


def hardware_line(config: Config) -> str:
    """Return the virtual clock's hardware in words."""
    return (
        f"{config.link_gbit:g} Gbit/s, {config.hop_ns:g} ns a hop, "
        f"{config.ap_gmacs:g} GMAC/s in an AP and {config.cpu_gmacs:g} in the CPU"
    )


def timing_lines(report: RunRecord) -> list[str]:
    """Return the virtual clock's part of the summary.

    The first two lines are the hardware and the verdict.
    """
    timing = report.timing
    if timing is None:
        return []
    hardware = hardware_line(report.config)
    if _has_special_hardware(timing, report.config):
        hardware += ", but for those in the file"
    lines = [f"On hardware with {hardware}:", _verdict(timing)]
    if timing.tail_split is not None:
        lines += _tail_lines(timing, timing.tail_split)
    if timing.downlink_late_us is not None:
        lines.append(_downlink_line(timing))
    if timing.deadline_share is not None:
        lines.append(_deadline_line(timing, report.blocks.lost))
    return lines


def _has_special_hardware(timing: Timing, config: Config) -> bool:
    """Tell whether the topology gives some link or node a speed of its own."""
    return any(link.link_gbit != config.link_gbit for link in timing.links) or any(
        node.gmacs != (config.cpu_gmacs if node.name == "cpu" else config.ap_gmacs) for node in timing.nodes
    )


def _verdict(timing: Timing) -> str:
    """Return the sentence that says whether the stripe keeps up, and where its bottleneck is."""
    if timing.bottleneck is None:
        return "No block has been timed."
    state = {
        True: "The stripe keeps up",
        False: "The stripe does not keep up",
        None: "Whether the stripe keeps up is not known, since some arithmetic is not counted",
    }[timing.keeps_up]
    place = f"the link {timing.bottleneck}" if "-" in timing.bottleneck else timing.bottleneck
    return f"{state}: its bottleneck is {place}, at a load of {percent(timing.load)}."


def _tail_lines(timing: Timing, split: TailSplit) -> list[str]:
    """Return the sentences on when the first and the last estimate come, and why."""
    least = "at least " if timing.uncounted else ""
    growing = ", and it grows with every block" if timing.keeps_up is False else ""
    return [
        f"The first estimate comes {least}{microseconds(timing.first_us)} µs after the pilots, and the "
        f"last {microseconds(timing.tail_us)} µs after the last sample",
        f"({microseconds(split.sending_us)} µs sending, {microseconds(split.cable_us)} cables and hops, "
        f"{microseconds(split.arithmetic_us)} arithmetic, {microseconds(split.waiting_us)} waiting). "
        f"In the worst block that is {microseconds(timing.worst_tail_us)} µs{growing}.",
    ]


def _downlink_line(timing: Timing) -> str:
    """Return the sentence on whether the APs get the downlink in time."""
    least = "at least " if timing.uncounted else ""
    if timing.downlink_late_us:
        verdict = f"{least or 'up to '}{microseconds(timing.downlink_late_us)} µs too late"
    else:
        verdict = "perhaps in time" if timing.uncounted else "in time"
    return (
        f"The APs have the downlink {least}{microseconds(timing.worst_downlink_us)} µs after the pilots "
        f"at worst, which is {verdict} for its place in the block."
    )


def _deadline_line(timing: Timing, lost_blocks: int) -> str:
    """Return the sentence on how many blocks meet the deadline."""
    line = f"{percent(timing.deadline_share)} of the blocks meet the deadline of {timing.deadline_us:,g} µs"
    if timing.uncounted:
        line = f"At most {line}"
    if lost_blocks:
        line += f", with the {lost_blocks:,} lost counted as late"
    return f"{line}."
