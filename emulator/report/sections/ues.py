"""The report's `ues` and `overall`: the uplink's figures of each UE, and their means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from emulator.inputs.limits import FEWEST_SYMBOLS
from emulator.measure.intervals import Interval
from emulator.plan.se_method import few_channels
from emulator.report.columns import (
    Column,
    Scope,
    Table,
    all_of,
    any_of,
    controls_power,
    loses_blocks,
    none_of,
    quantised,
    se_is_measured,
    se_is_predicted,
    sends_bits,
    tracks_motion,
)
from emulator.report.labels import LOST_AS_ZERO, method_label, method_notes
from emulator.report.run_state import RunState, finite
from emulator.report.sections.stages import stage_report
from emulator.scenario.network import CPU
from emulator.wording.text import plural, some_ues
from nodes.modulation import GAUSSIAN

if TYPE_CHECKING:
    from emulator.report.records import RunRecord


@dataclass(frozen=True)
class UeReport:
    """One UE's means over the delivered blocks, or None without any.

    `_low` and `_high` bound 95% intervals.
    """

    name: str
    position_m: tuple[float, ...]
    power_mw: float
    pilot: int
    se: float | None
    """In bit/s/Hz, by the report's `se_method`."""
    sinr_db: float | None
    """By the propositions, for ideal links and a still channel. A program has none."""
    mse: float | None
    """In W, by the propositions. All the figures below are measured, but for the interval of `se`."""
    mse_measured: float | None
    sinr_measured_db: float | None
    wire_loss_db: float | None
    evm: float | None
    ber: float | None
    bits: int
    se_low: float | None = None
    se_high: float | None = None
    mse_measured_low: float | None = None
    mse_measured_high: float | None = None
    sinr_measured_db_low: float | None = None
    sinr_measured_db_high: float | None = None
    wire_loss_db_low: float | None = None
    wire_loss_db_high: float | None = None
    evm_low: float | None = None
    evm_high: float | None = None
    ber_low: float | None = None
    ber_high: float | None = None
    sinr_measured_p1_db: float | None = None
    """The first percentile over the blocks."""
    gmi: float | None = None
    gmi_low: float | None = None
    gmi_high: float | None = None
    se_measured: float | None = None
    """The SE by the method `measured`, if that is the run's method or a speed or a drift was given."""
    se_measured_low: float | None = None
    se_measured_high: float | None = None
    se_with_lost: float | None = None
    """The `se` over all blocks that were sent, in which a lost one counts as 0."""


@dataclass(frozen=True)
class Overall:
    """The means over the UEs and the delivered blocks, with their 95% intervals."""

    se: float | None
    se_low: float | None
    se_high: float | None
    mse_measured: float | None
    mse_measured_low: float | None
    mse_measured_high: float | None
    ber: float | None
    ber_low: float | None
    ber_high: float | None
    gmi: float | None = None
    gmi_low: float | None = None
    gmi_high: float | None = None
    se_measured: float | None = None
    se_measured_low: float | None = None
    se_measured_high: float | None = None
    se_with_lost: float | None = None
    """The `se` over all blocks that were sent, in which a lost one counts as 0."""


def with_bounds(**intervals: Interval) -> dict[str, tuple[float | None, ...]]:
    """Return each figure, its `_low` and its `_high` by their keys: for each UE, and last for their mean."""
    figures = {}
    for key, interval in intervals.items():
        figures[key] = finite(interval.value)
        figures[f"{key}_low"] = finite(interval.low)
        figures[f"{key}_high"] = finite(interval.high)
    return figures


def with_lost(se: Sequence[float | None], delivered: int, sent: int) -> tuple[float | None, ...]:
    """Return the means over all `sent` blocks of SEs that are means over the `delivered` ones."""
    if not delivered:
        return (0.0 if sent else None,) * len(se)
    return tuple(None if value is None else value * (delivered / sent) for value in se)


def ue_reports(run: RunState) -> tuple[tuple[UeReport, ...], Overall]:
    """Return each UE's figures, and their means."""
    drop, totals = run.plan.drop, run.ledger.uplink.totals
    predicted = stage_report(run, CPU)
    averaged = with_bounds(
        se=totals.se(),
        se_measured=totals.se_measured(),
        mse_measured=totals.mse(),
        ber=totals.ber(),
        gmi=totals.gmi(),
    )
    tally = run.ledger.tally
    averaged["se_with_lost"] = with_lost(averaged["se"], tally.delivered, tally.settled)
    figures = averaged | with_bounds(
        sinr_measured_db=totals.sinr_db(), wire_loss_db=totals.wire_loss_db(), evm=totals.evm()
    )
    figures["sinr_db"] = predicted.sinr_db
    figures["mse"] = predicted.mse
    figures["sinr_measured_p1_db"] = finite(totals.sinr_percentile_db(0.01))
    ues = tuple(
        UeReport(
            name=f"ue{k + 1}",
            position_m=tuple(drop.ues[k].tolist()),
            power_mw=power_mw,
            pilot=int(drop.pilots[k]) + 1,
            bits=totals.bits,
            **{key: values[k] for key, values in figures.items()},
        )
        for k, power_mw in enumerate(_mean_powers_mw(run))
    )
    ues = tuple(ue if ue.power_mw else _as_silent(ue) for ue in ues)
    return ues, Overall(**{key: values[-1] for key, values in averaged.items()})


def _as_silent(ue: UeReport) -> UeReport:
    """Return the figures of a UE with the power 0, which sends no bit and leaves no error."""
    errors = ("mse", "mse_measured", "mse_measured_low", "mse_measured_high")
    zeros: dict[str, Any] = {key: 0.0 for key in errors if getattr(ue, key) is not None}
    return replace(ue, bits=0, evm=None, evm_low=None, evm_high=None, **zeros)


def _mean_powers_mw(run: RunState) -> tuple[float, ...]:
    """Return each UE's power or, where every drop has its own, their mean over the delivered blocks."""
    plan, totals = run.plan, run.ledger.uplink.totals
    if plan.drop.p is None or not totals.blocks:
        return plan.scenario.powers_mw
    powers_mw = [plan.scenario.in_drop(plan.drops.drops[number]).powers_mw for number in totals.by_drop]
    blocks = [drop.blocks for drop in totals.by_drop.values()]
    return tuple(np.average(powers_mw, axis=0, weights=blocks).tolist())


def score_warnings(run: RunState) -> list[str]:
    """Return warnings if the blocks are too short or too few for the figures that the summary shows."""
    plan, totals = run.plan, run.ledger.uplink.totals
    warnings = []
    shows_sinr = (
        not plan.formats.exact
        or plan.settings.modulation != GAUSSIAN
        or plan.scenario.radio.measures_along_block
    )
    if shows_sinr and plan.scenario.tau_u < FEWEST_SYMBOLS:
        warnings.append(
            f"a block of {plural(plan.scenario.tau_u, 'data symbol')} is too short to measure "
            f"the SINR or the wire loss, which takes {FEWEST_SYMBOLS}; raise --tau-c"
        )
    if plan.se_method == "uatf" and totals.blocks:
        warnings += few_channels((totals.realisations or totals.blocks) // totals.mean_gains)
    return warnings


def repeat_notes(run: RunState) -> list[str]:
    """Return a note for `understood` if some channel realisation served several blocks."""
    totals = run.ledger.uplink.totals
    if not totals.repeats or run.plan.scenario.nr:
        return []
    realisations = plural(totals.realisations, "channel realisation")
    return [f"the blocks go round {realisations}, and the intervals count each only once"]


# Where the propositions describe the whole run, the table sets their MSE beside the measured one.
_fully_predicted = all_of(se_is_predicted, none_of(tracks_motion, quantised, sends_bits))
_shows_symbols = none_of(_fully_predicted)
_shows_predicted_sinr = all_of(se_is_predicted, none_of(tracks_motion))

UE_TABLE = Table(
    [
        Column("name", "UE", "s"),
        Column("power_mw", when=controls_power),
        Column("se", when=_fully_predicted),
        Column("se", "SE, {method}", when=_shows_symbols),
        Column("se_with_lost", LOST_AS_ZERO, when=loses_blocks),
        Column("se_measured", "SE, measured", when=all_of(tracks_motion, none_of(se_is_measured))),
        Column("sinr_db", "SINR (dB)", when=all_of(_shows_predicted_sinr, none_of(quantised))),
        Column("sinr_db", "SINR, ideal", when=all_of(_shows_predicted_sinr, quantised)),
        Column(
            "sinr_measured_db", "measured", when=all_of(_shows_predicted_sinr, any_of(quantised, sends_bits))
        ),
        Column("sinr_measured_db", when=none_of(_shows_predicted_sinr)),
        Column("sinr_measured_p1_db", "worst 1%", when=_shows_symbols),
        Column("wire_loss_db", "wire loss", when=quantised),
        Column("evm", when=_shows_symbols),
        Column("ber", when=sends_bits),
        Column("gmi", "GMI", when=sends_bits),
        Column("mse", "MSE (W)", when=_fully_predicted),
        Column("mse_measured", when=_fully_predicted),
    ]
)
"""The UEs of a launch: in the summary, on the page, in ues.csv and in `to_pandas()`."""


def se_label(report: RunRecord) -> str:
    """Return what headings call the method of the uplink's `se`."""
    return method_label(report.se_method, report.config.quantised)


def ue_scope(report: RunRecord) -> Scope:
    """Return the scope of the table of all UEs."""
    return Scope(report.ues, [report.config], [se_label(report)])


def for_one_screen(scope: Scope) -> Scope:
    """Return a scope of UEs for the screen. Of more than ten, it has those at some ranks of the SE."""
    rows: Sequence[Any] = [replace(ue, name=name) for name, ue in some_ues(scope.rows)]
    return replace(scope, rows=rows)


def ue_lines(report: RunRecord) -> list[str]:
    """Return the summary's table of the UEs, or nothing if no block was delivered."""
    if report.blocks.complete + report.blocks.degraded == 0:
        return []
    scope = for_one_screen(ue_scope(report))
    lines = UE_TABLE.lines(scope)
    if _shows_symbols(scope):
        lines.append("Rates are in bit/s/Hz, and the measured SINR, its worst 1% and any loss in dB.")
    if loses_blocks(scope):
        lines.append(f'Only "{LOST_AS_ZERO}" counts the lost blocks. The other means leave them out.')
    return lines


def se_notes(reports: Sequence[RunRecord]) -> list[str]:
    """Return the sentences that explain how the uplink's SE of these runs was found."""
    methods = [(report.config.algo, report.se_method) for report in reports]
    return method_notes(methods, reports[0].config.modulation)


def sign_notes(report: RunRecord) -> list[str]:
    """Return the sentence that explains the signs in a table. The first release stored no intervals."""
    if report.overall is None:
        return []
    if report.config.modulation == "gaussian":
        return ["± is the wider side of a 95% interval."]
    return ["± is the wider side of a 95% interval, and < gives a BER's upper bound."]
