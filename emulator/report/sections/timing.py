"""The report's `timing`: the run on the virtual clock. Times are in µs. Under NR, blocks are slots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from emulator.plan.faults import place_name
from emulator.plan.hardware import Hardware, LinkSpeed
from emulator.report.columns import Column, Scope, Table, none_of
from emulator.report.quantities import gigabits, microseconds, percent
from emulator.report.run_state import RunState
from emulator.report.sections.config import Config
from emulator.report.sections.links import listed_links
from emulator.scenario.network import CPU, Link, node_name
from emulator.timing.clock import VirtualClock
from emulator.timing.phases import LoadPhase, Peak
from emulator.wording.text import plural

if TYPE_CHECKING:
    from emulator.report.records import RunRecord

_MOST_UNCOUNTED = 10
_MOST_PHASES = 8


@dataclass(frozen=True)
class TimedLink:
    """One link on the virtual clock."""

    src: str
    dst: str
    cable_m: float
    load: float | None
    """Its busy time over the air time, in the phase in which that is highest."""
    link_gbit: float
    gbit_per_s: float | None
    """The mean rate that it needs, in the phase in which that is highest."""
    blocks: int
    peak_gbit_per_s: float | None = None
    """Under NR, the most bits that the end of one OFDM symbol lets go, over a symbol's time."""


@dataclass(frozen=True)
class TimedNode:
    """One node on the virtual clock."""

    name: str
    macs: float | None
    """The complex multiply-adds of a block."""
    load: float | None
    gmacs: float
    blocks: int
    buffer_samples: int | None = None
    """Under NR, the most data samples that an AP holds, over all its antennas."""


@dataclass(frozen=True)
class TailSplit:
    """What held the first block's last estimate up."""

    waiting_us: float
    arithmetic_us: float
    sending_us: float
    cable_us: float
    """With the hops and any injected delay."""


@dataclass(frozen=True)
class TimedPhase:
    """Delivered blocks that ran one after another over the same routes, with links of the same speeds."""

    first_block: int
    blocks: int
    aps: int
    """The APs that reached the CPU."""
    bottleneck: str
    load: float
    keeps_up: bool | None
    worst_tail_us: float | None


@dataclass(frozen=True)
class DeadlineBlocks:
    """The blocks by how they stand to the deadline."""

    met: int
    late: int
    overloaded: int
    """Those that were in time, but in a phase whose tails grow without bound. They count as late."""
    lost: int
    """Those that an outage or a link's fault lost. They miss the deadline."""
    lost_in_flight: int
    """Those in flight when a failure was found. `--window` sets their number, so they are left out."""

    @property
    def judged(self) -> int:
        """The blocks that `deadline_share` is a share of."""
        return self.met + self.late + self.overloaded + self.lost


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
    phases: tuple[TimedPhase, ...] = ()
    """`keeps_up`, `bottleneck` and `load` are those of the worst."""
    deadline_blocks: DeadlineBlocks | None = None


def timing_report(run: RunState) -> Timing | None:
    """Return what the virtual clock has found, or None if it is off."""
    clock, hardware, scenario = run.clock, run.plan.hardware, run.plan.scenario
    if clock is None or hardware is None:
        return None
    peaks = clock.loads.peaks()
    links = tuple(
        _timed_link(link, peaks.get(link), hardware.link(link, run.ledger.routes.turned(link)), clock)
        for link in dict(listed_links(run))
    )
    nodes = tuple(
        _timed_node(node, peaks.get(node), hardware, clock) for node in (*scenario.network.order, CPU)
    )
    phases = tuple(_timed_phase(phase, fully_counted=not clock.uncounted) for phase in clock.loads.phases)
    worst = _worst_phase(phases)
    first, deadline_us = clock.first, hardware.settled["deadline_us"]
    deadline = None if deadline_us is None else _deadline_blocks(run, clock)
    return Timing(
        blocks=clock.fates["timed"],
        first_us=first.first_us if first else None,
        tail_us=first.tail_us if first else None,
        worst_tail_us=clock.worst.get("tail_us"),
        tail_split=TailSplit(*first.split.values()) if first else None,
        keeps_up=worst.keeps_up if worst else None,
        bottleneck=worst.bottleneck if worst else None,
        load=worst.load if worst else None,
        deadline_us=deadline_us,
        deadline_share=deadline.met / deadline.judged if deadline and deadline.judged else None,
        downlink_us=first.downlink_us if first else None,
        worst_downlink_us=clock.worst.get("downlink_us"),
        downlink_late_us=clock.worst.get("downlink_late_us"),
        uncounted=tuple(clock.uncounted)[:_MOST_UNCOUNTED],
        links=links,
        nodes=nodes,
        phases=phases,
        deadline_blocks=deadline,
    )


def _timed_link(link: Link, peak: Peak | None, speed: LinkSpeed, clock: VirtualClock) -> TimedLink:
    """Return one link's record. The amount of its peak is in bits."""
    return TimedLink(
        src=node_name(link[0]),
        dst=node_name(link[1]),
        cable_m=speed.cable_m,
        load=peak.load if peak else None,
        link_gbit=speed.gbit,
        gbit_per_s=peak.amount / (1e9 * clock.air_s) if peak else None,
        blocks=peak.blocks if peak else 0,
        peak_gbit_per_s=clock.peaks_gbit_per_s.get(link),
    )


def _timed_node(node: int, peak: Peak | None, hardware: Hardware, clock: VirtualClock) -> TimedNode:
    """Return one node's record. The amount of its peak is in multiply-adds."""
    return TimedNode(
        name=node_name(node),
        macs=peak.amount if peak else None,
        load=peak.load if peak else None,
        gmacs=hardware.gmacs(node),
        blocks=peak.blocks if peak else 0,
        buffer_samples=clock.buffers[node].most if node in clock.buffers else None,
    )


def _timed_phase(phase: LoadPhase, fully_counted: bool) -> TimedPhase:
    """Return one phase's record. Where some work is uncounted, only an overload is known for certain."""
    assert phase.bottleneck is not None
    return TimedPhase(
        first_block=phase.first_block,
        blocks=phase.blocks,
        aps=phase.aps,
        bottleneck=place_name(phase.bottleneck),
        load=phase.load,
        keeps_up=not phase.overloaded if fully_counted or phase.overloaded else None,
        worst_tail_us=phase.worst_tail_us,
    )


def _worst_phase(phases: Sequence[TimedPhase]) -> TimedPhase | None:
    """Return the phase with the highest load, by which the run is judged."""
    return max(phases, key=lambda phase: phase.load, default=None)


def _deadline_blocks(run: RunState, clock: VirtualClock) -> DeadlineBlocks:
    """Return the run's blocks by how they stand to the deadline."""
    phases = clock.loads.phases
    in_flight = len({number // run.plan.blocks_a_slot for number in run.timeline.lost_in_flight})
    return DeadlineBlocks(
        met=sum(phase.in_time for phase in phases if not phase.overloaded),
        late=sum(phase.timed - phase.in_time for phase in phases) + clock.fates["too far behind"],
        overloaded=sum(phase.in_time for phase in phases if phase.overloaded),
        lost=max(0, clock.lost - in_flight),
        lost_in_flight=in_flight,
    )


def timing_warnings(run: RunState) -> list[str]:
    """Return what to know before trusting the virtual clock's figures."""
    clock = run.clock
    if clock is None:
        return []
    warnings, block = [], "slot" if run.plan.scenario.nr else "block"
    if clock.uncounted:
        warnings.append(
            f"some arithmetic could not be counted, so the times and the nodes' loads are lower bounds: "
            f"{'; '.join(list(clock.uncounted)[:3])}. Keep to NumPy's own functions, or declare the cost "
            "with multiply_adds() in the class"
        )
    if clock.fates["unseen"]:
        warnings.append(
            f"the virtual clock leaves out {plural(clock.fates['unseen'], f'delivered {block}')}, "
            "since a node went down before it had told of its messages"
        )
    if clock.fates["too far behind"]:
        warnings.append(
            "the stripe fell too far behind for the virtual clock to hold its queues, so the last "
            f"{plural(clock.fates['too far behind'], block)} have no times and count as late; "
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


def _counts_slots(scope: Scope) -> bool:
    """Tell whether the run is an NR uplink."""
    return any(config.nr for config in scope.settings)


_KEEPS_UP = Column("keeps_up", "keeps up", {True: "yes", False: "no", None: "not known"}.__getitem__)

TIMING_TABLE = Table(
    [
        Column("first_us", cell=lambda row: _time_text(row, row.first_us)),
        Column("worst_tail_us", cell=lambda row: _time_text(row, row.worst_tail_us)),
        _KEEPS_UP,
        Column("bottleneck", form="s"),
        Column("load"),
        Column("deadline_share", "meet the\ndeadline", when=_has_deadline),
    ],
    two_lines=True,
)
"""Several runs on the virtual clock, in a comparison or a latency study."""


PHASE_TABLE = Table(
    [
        Column("first_block", "from block", ",d", when=none_of(_counts_slots)),
        Column("blocks", when=none_of(_counts_slots)),
        Column("first_block", "from slot", ",d", when=_counts_slots),
        Column("blocks", "slots", when=_counts_slots),
        Column("aps", "APs"),
        Column("bottleneck", form="s"),
        Column("load"),
        _KEEPS_UP,
        Column("worst_tail_us", cell=lambda row: _time_text(row, row.worst_tail_us)),
    ]
)
"""The phases of one run."""


def hardware_line(config: Config) -> str:
    """Return the virtual clock's hardware in words."""
    frames = f" in Ethernet frames of up to {config.mtu:,} bytes" if config.mtu else ""
    return (
        f"{config.link_gbit:g} Gbit/s{frames}, {config.hop_ns:g} ns a hop, "
        f"{config.ap_gmacs:g} GMAC/s in an AP and {config.cpu_gmacs:g} in the CPU"
    )


def clock_unit(config: Config) -> str:
    """Return the noun for what the virtual clock times as one."""
    return "slot" if config.nr else "block"


def assumption_line(has_nr: bool, bandwidth_mhz: float) -> str:
    """Return what a verdict of the virtual clock rests on."""
    if has_nr:
        return (
            "Each OFDM symbol arrives as one burst, and data waits for the last DMRS. Decoding is not timed."
        )
    return (
        f"This assumes a single carrier of {bandwidth_mhz:g} MHz. Under OFDM the subcarriers arrive "
        "together, and the tail is longer; --nr times that."
    )


def verdict_lines(report: RunRecord) -> list[str]:
    """Return the virtual clock's hardware, its verdict and what that assumes."""
    timing, config = report.timing, report.config
    if timing is None:
        return []
    hardware = hardware_line(config)
    if _has_special_hardware(timing, config):
        hardware += ", but for those in the file"
    return [
        f"On hardware with {hardware}:",
        _verdict(timing, clock_unit(config)),
        assumption_line(bool(config.nr), config.bandwidth_mhz),
    ]


def timing_lines(report: RunRecord) -> list[str]:
    """Return the virtual clock's part of the summary."""
    timing, block = report.timing, clock_unit(report.config)
    if timing is None:
        return []
    lines = [*verdict_lines(report), *_phase_lines(timing.phases, report.config)]
    if timing.tail_split is not None:
        lines += _tail_lines(timing, timing.tail_split, block)
    lines += _burst_lines(timing)
    if timing.downlink_late_us is not None:
        lines.append(_downlink_line(timing))
    if timing.deadline_share is not None:
        lines += _deadline_lines(timing, block)
    return lines


def _burst_lines(timing: Timing) -> list[str]:
    """Return the sentence on the highest peak rate and the largest buffer, which only NR has."""
    link = max(timing.links, key=lambda link: link.peak_gbit_per_s or 0, default=None)
    node = max(timing.nodes, key=lambda node: node.buffer_samples or 0)
    if link is None or not link.peak_gbit_per_s or not node.buffer_samples:
        return []
    return [
        f"The link {link.src}-{link.dst} is offered {gigabits(link.gbit_per_s)} Gbit/s in the mean and "
        f"{gigabits(link.peak_gbit_per_s)} in its busiest symbol, and {node.name} holds up to "
        f"{node.buffer_samples:,} samples."
    ]


def _has_special_hardware(timing: Timing, config: Config) -> bool:
    """Tell whether the topology gives some link or node a speed of its own."""
    return any(link.link_gbit != config.link_gbit for link in timing.links) or any(
        node.gmacs != (config.cpu_gmacs if node.name == "cpu" else config.ap_gmacs) for node in timing.nodes
    )


def _verdict(timing: Timing, block: str) -> str:
    """Return the sentence that says whether the stripe keeps up, and where its bottleneck is."""
    if timing.bottleneck is None:
        return f"No {block} has been timed."
    state = {
        True: "The stripe keeps up",
        False: "The stripe does not keep up",
        None: "Whether the stripe keeps up is not known, since some arithmetic is not counted",
    }[timing.keeps_up]
    place = f"the link {timing.bottleneck}" if "-" in timing.bottleneck else timing.bottleneck
    when = ""
    if len(timing.phases) > 1 and (worst := _worst_phase(timing.phases)):
        when = f" in the phase from {block} {worst.first_block:,}"
    return f"{state}: its bottleneck is {place}, at a load of {percent(timing.load)}{when}."


def phase_scope(phases: Sequence[TimedPhase], config: Config) -> Scope:
    """Return the scope of the table of the phases. Of many, it has the most loaded ones."""
    most_loaded = sorted(phases, key=lambda phase: -phase.load)[:_MOST_PHASES]
    return Scope(sorted(most_loaded, key=lambda phase: phase.first_block), [config])


def _phase_lines(phases: Sequence[TimedPhase], config: Config) -> list[str]:
    """Return the table of the phases, if there are several."""
    if len(phases) < 2:
        return []
    lines = PHASE_TABLE.lines(phase_scope(phases, config))
    if len(phases) > _MOST_PHASES:
        lines.append(f"and {len(phases) - _MOST_PHASES:,} more in the JSON report, with no higher load")
    return lines


def _tail_lines(timing: Timing, split: TailSplit, block: str) -> list[str]:
    """Return the sentences on when the first and the last estimate come, and why."""
    least = "at least " if timing.uncounted else ""
    growing = ""
    if timing.keeps_up is False:
        growing = f", and it grows with every {block}"
        if any(phase.keeps_up is not False for phase in timing.phases):
            growing += " of an overload"
    return [
        f"The first estimate comes {least}{microseconds(timing.first_us)} µs after the pilots, and the "
        f"last {microseconds(timing.tail_us)} µs after the last sample",
        f"({microseconds(split.sending_us)} µs sending, {microseconds(split.cable_us)} cables and hops, "
        f"{microseconds(split.arithmetic_us)} arithmetic, {microseconds(split.waiting_us)} waiting). "
        f"In the worst {block} that is {microseconds(timing.worst_tail_us)} µs{growing}.",
    ]


def _downlink_line(timing: Timing) -> str:
    """Return the sentence on whether the APs get the downlink in time."""
    least = "at least " if timing.uncounted else ""
    if timing.downlink_late_us:
        verdict = f"{least or 'up to '}{microseconds(timing.downlink_late_us)} µs too late"
    elif timing.keeps_up is False:
        verdict = "so far in time"
    else:
        verdict = "perhaps in time" if timing.uncounted else "in time"
    return (
        f"The APs have the downlink {least}{microseconds(timing.worst_downlink_us)} µs after the pilots "
        f"at worst, which is {verdict} for its place in the block."
    )


def _deadline_lines(timing: Timing, block: str) -> list[str]:
    """Return the sentences on how many blocks meet the deadline, and on why the others do not."""
    line = f"{percent(timing.deadline_share)} of the {block}s meet the deadline of {timing.deadline_us:,g} µs"
    if timing.uncounted:
        line = f"At most {line}"
    blocks = timing.deadline_blocks
    if blocks is None:  # the first releases stored only the share
        return [f"{line}."]
    counts = {"met": blocks.met, "late": blocks.late + blocks.overloaded, "lost": blocks.lost}
    if blocks.met < blocks.judged:
        line += f": {', '.join(f'{count:,} {fate}' for fate, count in counts.items() if count)}"
    lines = [f"{line}."]
    if blocks.overloaded:
        lines.append(
            f"Of the late ones, {blocks.overloaded:,} came in time, but only because the overload had not "
            "lasted long."
        )
    if blocks.lost_in_flight:
        lines.append(
            f"That leaves out {plural(blocks.lost_in_flight, block)} lost in flight, "
            "a number that --window sets."
        )
    return lines
