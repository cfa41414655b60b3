"""The tables and the sentences on a run's time on real hardware."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from emulator.report.columns import Column, Scope, Table, none_of
from emulator.report.quantities import gigabits, microseconds, percent
from emulator.report.sections.config import Config
from emulator.report.sections.timing import TailSplit, TimedPhase, Timing, worst_phase
from emulator.wording.text import plural

if TYPE_CHECKING:
    from emulator.report.records import RunRecord


_MOST_PHASES = 8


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
    if len(timing.phases) > 1 and (worst := worst_phase(timing.phases)):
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
