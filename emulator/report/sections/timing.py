"""The report's `timing`: the run on the virtual clock. Times are in µs. Under NR, blocks are slots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from emulator.plan.faults import place_name
from emulator.plan.hardware import Hardware, LinkSpeed
from emulator.report.run_state import RunState
from emulator.report.sections.links import listed_links
from emulator.scenario.network import CPU, Link, node_name
from emulator.timing.clock import VirtualClock
from emulator.timing.phases import LoadPhase, Peak
from emulator.wording.text import plural

if TYPE_CHECKING:
    pass

_MOST_UNCOUNTED = 10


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
    worst = worst_phase(phases)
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


def worst_phase(phases: Sequence[TimedPhase]) -> TimedPhase | None:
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
