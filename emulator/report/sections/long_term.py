"""The report's `long_term`: what the APs were told by the long-term step of the uplink's receiver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from emulator.plan.capacity import long_term_realisations
from emulator.report.run_state import RunState
from emulator.report.sections.downlink import FEW_REALISATIONS
from emulator.wording.text import plural

if TYPE_CHECKING:
    from emulator.report.records import RunRecord


@dataclass(frozen=True)
class ReceiversLongTerm:
    """The cost of a receiver's long-term step. Its shares cross no fronthaul link, so no link counts them."""

    realizations: int
    """The fewest realisations of a drop that the means were taken over."""
    computed: int
    """How often the shares of the delivered blocks changed, with the APs or with the drop."""
    symbols: int
    """The real symbols of all those shares."""


def long_term_report(run: RunState) -> ReceiversLongTerm | None:
    """Return the cost of the receiver's long-term step, or None if it has none."""
    plan, account = run.plan, run.ledger.uplink.long_term
    if not plan.algorithm.traits.has_long_term:
        return None
    fewest = min(long_term_realisations(plan.scenario, drop.realisations) for drop in plan.drops.drops)
    return ReceiversLongTerm(realizations=fewest, computed=account.computed, symbols=account.symbols)


def long_term_warnings(run: RunState) -> list[str]:
    """Return a warning if the receiver's long-term means rest on only a few realisations of a file."""
    report = long_term_report(run)
    return few_for_a_receiver(run.plan.algo, report.realizations) if report else []


def few_for_a_receiver(algo: str, realisations: int) -> list[str]:
    """Return a warning if a receiver's long-term means are fitted to too few realisations."""
    if realisations >= FEW_REALISATIONS:
        return []
    return [
        f"the long-term means of {algo} are fitted to the same {plural(realisations, 'channel realisation')} "
        f"that it is scored on, so its SE is not that of the true means; give it {FEW_REALISATIONS} or more"
    ]


def long_term_lines(report: RunRecord) -> list[str]:
    """Return the summary's sentence on what the APs were told."""
    long_term = report.long_term
    if long_term is None:
        return []
    sets = f", for {long_term.computed} sets of APs or drops" if long_term.computed > 1 else ""
    return [
        f"The APs received {plural(long_term.symbols, 'real symbol')} of channel statistics{sets}, "
        f"from {plural(long_term.realizations, 'realisation')}."
    ]
