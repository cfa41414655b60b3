"""The report's `check`, `latency`, `blocks` and `speed`: whether a run went as it should."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from emulator.measure.check import Check as RunningCheck
from emulator.measure.reference import TOLERANCE
from emulator.measure.table import model_slots
from emulator.report.run_state import RunState
from emulator.wording.text import figure_text

if TYPE_CHECKING:
    from emulator.report.records import RunRecord


@dataclass(frozen=True)
class BlockCounts:
    """The blocks by their fate. `sent` is the sum of the others."""

    sent: int
    complete: int
    degraded: int
    lost: int


@dataclass(frozen=True)
class Check:
    """How the delivered blocks compare with their reference."""

    reference: str
    blocks: int
    max_error: float | None
    """None if no block was checked, and so is `passed`."""
    tolerance: float
    """The widest of any block."""
    passed: bool | None


@dataclass(frozen=True)
class Latency:
    """A block's latency in slots: by the model, as the probe counted it, and by the wall clock."""

    model_slots: int
    counted_slots: int | None
    wall_slots: float | None
    depth: int
    passes: int = 1
    """Those of the probe, or without it the most of any block."""
    pipelined: bool = True
    """False for a program whose APs wait for whole messages."""


@dataclass(frozen=True)
class Speed:
    """How fast the emulator ran on its host."""

    startup_s: float
    blocks_per_s: float | None


def check_report(check: RunningCheck[Any]) -> Check:
    """Return what one direction's check has found."""
    return Check(
        reference=check.oracle.name,
        blocks=check.blocks,
        max_error=min(check.max_error, 1e308) if check.blocks else None,  # JSON has no infinity
        tolerance=check.tolerance,
        passed=not check.failure if check.blocks else None,
    )


def latency_report(run: RunState) -> Latency:
    """Return the uplink's latency by the model, and as far as the probe measured it."""
    scenario, probed, slot_ms = run.plan.scenario, run.probed, run.plan.settings.slot_ms
    rounds = probed.rounds if probed else max(run.ledger.uplink.rounds, default=0)
    passes = 1 + 2 * rounds
    return Latency(
        model_slots=model_slots(scenario.tau_u, scenario.network.depth, passes, run.plan.pipelined),
        counted_slots=probed.counted_slots if probed else None,
        wall_slots=1000 * probed.elapsed_s / slot_ms if probed and slot_ms else None,
        depth=scenario.network.depth,
        passes=passes,
        pipelined=run.plan.pipelined,
    )


def check_text(check: Check) -> str:
    """Return a check's outcome in words."""
    if check.passed is None:
        return "not run"
    text = f"{'passed' if check.passed else 'FAILED'}: at most {check.max_error:.1e} from {check.reference}"
    if check.tolerance > TOLERANCE:
        text += f"; tolerance widened to {check.tolerance:.1e}"
    return text


def counted_text(latency: Latency) -> str:
    """Return the slots that the probe counted, in words."""
    return "not measured" if latency.counted_slots is None else f"{latency.counted_slots:,} slots counted"


def latency_model(report: RunRecord, pipelined: bool) -> str:
    """Return the formula of the uplink's latency, such as "τu+L−1"."""
    passes = report.latency.passes
    length, twice = ("L", "2L") if report.latency.depth == report.config.aps else ("depth", "2·depth")
    if not pipelined:
        return f"{passes}·τu·{length}" if passes > 1 else f"τu·{length}"
    if passes > 1:
        return f"τu+{length}−1 + {passes // 2}(τu+{twice}−1)"
    return f"τu+{length}−1"


def verdict_lines(report: RunRecord) -> list[str]:
    """Return the summary's three lines on the uplink's check, latency and blocks."""
    return [
        f"check    {check_text(report.check)}",
        f"latency  {_latency_text(report)}",
        f"blocks   {_blocks_text(report)}",
    ]


def _latency_text(report: RunRecord) -> str:
    """Return the measured latency beside the model's."""
    latency = report.latency
    if report.nr:
        return (
            "on the virtual clock, above" if report.timing else "not measured; --link-gbit 25 gives it in µs"
        )
    text = counted_text(latency)
    if latency.wall_slots is not None:
        text += f", {latency.wall_slots:,.1f} by the clock"
    text += f"; model {latency_model(report, latency.pipelined)} = {latency.model_slots:,}"
    if report.config.store_and_forward and latency.pipelined:
        stored = model_slots(report.config.tau_u, latency.depth, latency.passes, pipelined=False)
        text += f", stored {latency_model(report, pipelined=False)} = {stored:,}"
    if report.blocks.degraded:
        text += ", with every AP"
    return text


def _blocks_text(report: RunRecord) -> str:
    """Return the blocks' fates and their rate."""
    blocks = report.blocks
    ending = "" if report.status == "finished" else f" ({report.status})"
    if not blocks.sent:
        return f"none sent{ending}"
    fates = "all complete"
    if blocks.complete < blocks.sent:
        fates = f"{blocks.complete:,} complete, {blocks.degraded:,} degraded, {blocks.lost:,} lost"
    return f"{blocks.sent:,} sent{ending}, {fates}; {figure_text(report.speed.blocks_per_s, ',.1f')} a second"
