"""The report's `drops` and `moves`: a run over several placements of the UEs."""

from __future__ import annotations

import statistics
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from emulator.report.run_state import RunState, finite
from emulator.report.sections.ues import se_label
from emulator.scenario.drops import Move
from emulator.wording.text import figure_text, mean, plural

if TYPE_CHECKING:
    from emulator.report.records import RunRecord


@dataclass(frozen=True)
class DropReport:
    """An entry of a file's drop axis, or the time between two moves."""

    blocks: int
    """Its delivered blocks."""
    se: tuple[float | None, ...]
    """Each UE's mean over those."""
    se_mean: float | None
    power_mw: tuple[float, ...] | None = None
    """Each UE's power, if power control has given every drop its own."""


@dataclass(frozen=True)
class DropsReport:
    """How the mean SE spreads over the drops that delivered a block."""

    se_mean: float | None
    se_std: float | None
    """The sample's standard deviation, which needs two drops."""
    se_min: float | None
    se_max: float | None
    each: tuple[DropReport, ...]


def listed_moves(run: RunState) -> tuple[Move, ...]:
    """Return the moves that the report lists. An ended run leaves out those whose block never came."""
    moves = run.plan.drops.moves
    return tuple(
        move for move in moves if run.status == "running" or move.first_block < run.ledger.tally.settled
    )


def drops_report(run: RunState) -> DropsReport | None:
    """Return the SE of each drop and its spread, or None if the run has only one."""
    count = len(run.plan.drops) - len(run.plan.drops.moves) + len(listed_moves(run))
    if count < 2:
        return None
    totals = [run.ledger.uplink.totals.by_drop[number] for number in range(count)]
    se = np.vstack([drop.se / drop.blocks for drop in totals])
    means = finite(se.mean(axis=1))
    known = [value for value in means if value is not None]
    powers_mw = [
        None if drop.p is None else run.plan.scenario.in_drop(drop).powers_mw
        for drop in run.plan.drops.drops[:count]
    ]
    return DropsReport(
        se_mean=mean(known),
        se_std=statistics.stdev(known) if len(known) > 1 else None,
        se_min=min(known, default=None),
        se_max=max(known, default=None),
        each=tuple(
            DropReport(blocks=total.blocks, se=finite(by_ue), se_mean=se_mean, power_mw=power_mw)
            for total, by_ue, se_mean, power_mw in zip(totals, se, means, powers_mw, strict=True)
        ),
    )


def move_warnings(run: RunState) -> list[str]:
    """Return a warning if UEs were moved under power control."""
    if run.plan.drops.moves and run.plan.scenario.radio.controls_power:
        return ["the UEs keep the powers that power control gave them at their first places"]
    return []


def made_moves(report: RunRecord) -> list[Move]:
    """Return the moves whose block has come."""
    return [move for move in report.moves if move.first_block < report.blocks.sent]


def drop_lines(report: RunRecord) -> list[str]:
    """Return the summary's sentences on the SE over several drops, or before and after the moves."""
    drops = report.drops
    if drops is None:
        return []
    if report.moves:
        return _move_lines(report, drops)
    if drops.se_mean is None:
        return []
    run = plural(sum(drop.blocks > 0 for drop in drops.each), "drop")
    return [
        f"Mean SE over {run}: {drops.se_mean:.2f} bit/s/Hz ({se_label(report)}), "
        f"with a standard deviation of {figure_text(drops.se_std, '.2f')}, "
        f"from {drops.se_min:.2f} to {drops.se_max:.2f}.",
        "A UE's figures are means over the drops; its position and its pilot are those of the first.",
    ]


def _move_lines(report: RunRecord, drops: DropsReport) -> list[str]:
    """Return the sentence that sets the SE since the last move beside that at the first places."""
    moves = made_moves(report)
    if not moves:
        return []
    before = figure_text(drops.each[0].se_mean, ".2f")
    since = figure_text(drops.each[len(moves)].se_mean, ".2f")
    return [
        f"After {plural(len(moves), 'move')} the mean SE is {since} bit/s/Hz ({se_label(report)}), "
        f"from block {moves[-1].first_block:,} on; at the first places it was {before}."
    ]


def averaging_note(report: RunRecord) -> str:
    """Return the sentence that says over which places of the UEs a run's figures are means."""
    if report.moves:
        return "Each UE's figures are means over all its places."
    if report.drops is not None:
        return "Each UE's figures are means over the drops."
    return "This is one drop of UEs; `stripe-emu sweep` averages many."
