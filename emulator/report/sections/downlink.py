"""The report's `downlink`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from emulator.measure.downlink.ledger import DownlinkLedger
from emulator.measure.downlink.power import excess_text
from emulator.measure.link_counts import block_traffic, busiest_downlink
from emulator.measure.reference import TOLERANCE
from emulator.measure.table import model_slots
from emulator.plan.plan import Downlink
from emulator.plan.se_method import SeMethod
from emulator.report.columns import Column, Scope, Table, loses_blocks, se_is_uatf, sends_bits
from emulator.report.labels import LOST_AS_ZERO, UATF_AT_THE_UES, method_label
from emulator.report.run_state import RunState, finite
from emulator.report.sections.config import radio_of
from emulator.report.sections.links import Direction, listed_links
from emulator.report.sections.ues import for_one_screen, with_bounds, with_lost
from emulator.report.sections.verdicts import (
    BlockCounts,
    Check,
    Latency,
    check_report,
    check_text,
    counted_text,
)
from emulator.scenario.network import Link, node_name
from emulator.wording.text import assigned, count_text, figure_text, plural
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.lanes import Lane

if TYPE_CHECKING:
    from emulator.report.records import RunRecord

FEW_REALISATIONS = 20


@dataclass(frozen=True)
class DownlinkUe:
    """One UE's figures in the downlink. `_low` and `_high` bound 95% intervals."""

    name: str
    power_mw: float | None
    """The power that the APs spend on this UE."""
    se: float | None
    """In bit/s/Hz, by the downlink's `se_method`."""
    sinr_db: float | None
    """That of the hardening bound, for ideal links."""
    se_measured: float | None
    """The use-and-then-forget bound for Gaussian symbols, as the UE measures it."""
    se_measured_low: float | None
    se_measured_high: float | None
    ber: float | None
    ber_low: float | None
    ber_high: float | None
    gmi: float | None
    gmi_low: float | None
    gmi_high: float | None
    bits: int
    se_with_lost: float | None = None
    """The `se` over all blocks that were sent, in which one that no AP radiated counts as 0."""


@dataclass(frozen=True)
class DownlinkAp:
    """One AP's mean power over the `blocks` in which it radiated."""

    name: str
    blocks: int
    power_mw: float | None
    predicted_power_mw: float | None
    """By the long-term quantities."""
    long_term_symbols: int
    """The real symbols of channel statistics that it received."""


@dataclass(frozen=True)
class DownlinkLink:
    """The downlink's part of a `LinkReport`."""

    src: str
    dst: str
    blocks: int
    data_symbols: int
    side_symbols: int
    bytes: int
    messages: int
    block_data_symbols: float | None
    block_side_symbols: float | None
    direction: Direction


@dataclass(frozen=True)
class DownlinkSpan:
    """Consecutive blocks in which all APs radiated but the `silent` ones."""

    first_block: int
    blocks: int
    silent: tuple[str, ...]
    stale: bool
    """Whether the long-term quantities were still those of another set of APs."""


@dataclass(frozen=True)
class LongTermReport:
    """The long-term quantities, which the precoder needs beside each block's estimates."""

    realizations: int
    computed: int
    """How often they were worked out."""
    symbols: int
    """The real symbols that all APs received of them."""
    back_off_db: float


@dataclass(frozen=True)
class DownlinkReport:
    """All that a run measured of its downlink."""

    params: dict[str, bool | int | float | str | None]
    blocks: BlockCounts
    stale_blocks: int
    spans: tuple[DownlinkSpan, ...]
    ues: tuple[DownlinkUe, ...]
    aps: tuple[DownlinkAp, ...]
    links: tuple[DownlinkLink, ...]
    symbols: float | None
    """Those of one block on the busiest link, in both directions together. So is `gbit_per_s`."""
    gbit_per_s: float | None
    long_term: LongTermReport
    latency: Latency
    check: Check
    se_method: SeMethod = "propositions"


def downlink_report(run: RunState) -> DownlinkReport | None:
    """Return all that the run has measured of its downlink, or None if it has none."""
    downlink, ledger, scenario = run.plan.downlink, run.ledger.downlink, run.plan.scenario
    if ledger is None or downlink is None:
        return None
    fates = {fate: ledger.fates[fate] for fate in ("complete", "degraded", "lost")}
    all_aps = set(range(scenario.aps))
    links = [
        _link_report(run, link, direction)
        for link, direction in listed_links(run)
        if downlink.precoder.gathers or direction == "outward"
    ]
    busiest = busiest_downlink(run.lanes)
    return DownlinkReport(
        params=downlink.algorithm.config_values()["params"],
        blocks=BlockCounts(sent=sum(fates.values()), **fates),
        stale_blocks=ledger.fates["stale"],
        spans=tuple(
            DownlinkSpan(
                first_block=span.first,
                blocks=span.blocks,
                silent=tuple(map(node_name, sorted(all_aps.difference(span.aps)))),
                stale=span.stale,
            )
            for span in ledger.spans
        ),
        ues=_ue_reports(ledger),
        aps=_ap_reports(ledger),
        links=tuple(links),
        symbols=busiest.symbols if busiest else None,
        gbit_per_s=scenario.gbit_per_s(busiest.bytes) if busiest else None,
        long_term=LongTermReport(
            realizations=ledger.long_term.realisations,
            computed=ledger.long_term.computed,
            symbols=ledger.long_term.symbols.total(),
            back_off_db=abs(float(10 * np.log10(ledger.long_term.back_off))),
        ),
        latency=_latency(run, downlink),
        check=check_report(ledger.check),
        se_method=downlink.se_method,
    )


def _ue_reports(ledger: DownlinkLedger) -> tuple[DownlinkUe, ...]:
    """Return each UE's means over the blocks in which some AP radiated."""
    totals = ledger.totals
    blocks = np.float64(totals.blocks)
    figures = with_bounds(se_measured=totals.uatf(), ber=totals.ber(), gmi=totals.gmi())
    figures["se"] = finite(totals.se().value)
    figures["se_with_lost"] = with_lost(figures["se"], totals.blocks, totals.blocks + ledger.fates["lost"])
    figures["power_mw"] = finite(1000 * ledger.long_term.ue_power / blocks)
    figures["sinr_db"] = finite(10 * np.log10(ledger.long_term.sinr / blocks))
    return tuple(
        DownlinkUe(
            name=f"ue{k + 1}",
            bits=0 if k in totals.direction.silent else totals.bits,
            **{key: values[k] for key, values in figures.items()},
        )
        for k in range(len(ledger.long_term.ue_power))
    )


def _ap_reports(ledger: DownlinkLedger) -> tuple[DownlinkAp, ...]:
    """Return each AP's mean powers."""
    powers = ledger.ap_powers
    measured_mw = finite(1000 * powers.measured / powers.blocks)
    predicted_mw = finite(1000 * powers.predicted / powers.blocks)
    return tuple(
        DownlinkAp(
            name=node_name(ap),
            blocks=blocks,
            power_mw=measured_mw[ap],
            predicted_power_mw=predicted_mw[ap],
            long_term_symbols=ledger.long_term.symbols[ap],
        )
        for ap, blocks in enumerate(powers.blocks.tolist())
    )


def _link_report(run: RunState, link: Link, direction: Direction) -> DownlinkLink:
    """Return the counts of the downlink's lane on one link."""
    lane = Lane.PRECODING if direction == "outward" else Lane.GATHERING
    counters = run.lanes.get((link, lane), LinkCounters(link[0]))
    one_block = block_traffic(run.lanes, link, [lane], 0)
    return DownlinkLink(
        src=node_name(link[0]),
        dst=node_name(link[1]),
        direction=direction,
        blocks=counters.blocks,
        data_symbols=counters.data_symbols,
        side_symbols=counters.side_symbols,
        bytes=counters.bytes,
        messages=counters.messages,
        block_data_symbols=one_block.data_symbols if one_block else None,
        block_side_symbols=one_block.side_symbols if one_block else None,
    )


def _latency(run: RunState, downlink: Downlink) -> Latency:
    """Return the slots until the farthest AP has the last symbol. A gathering pass takes one for each hop."""
    depth, gathers = run.plan.scenario.network.depth, downlink.precoder.gathers
    outward_slots = model_slots(downlink.tau_d, depth, 1, pipelined=True)
    return Latency(
        model_slots=outward_slots + depth if gathers else outward_slots,
        counted_slots=run.probed.downlink_slots if run.probed else None,
        wall_slots=None,
        depth=depth,
        passes=2 if gathers else 1,
    )


def downlink_warnings(run: RunState) -> list[str]:
    """Return what to know before trusting the downlink's figures."""
    ledger = run.ledger.downlink
    if ledger is None or not ledger.fates:
        return []
    blocks, mean_gains, check = ledger.totals.blocks, ledger.totals.mean_gains, ledger.check
    if not blocks:
        return ["no AP radiated in any block, so the downlink has no figures"]
    warnings = []
    if ledger.long_term.realisations < FEW_REALISATIONS:
        warnings.append(few_realisations(ledger.long_term.realisations))
    elif mean_gains > 1 and blocks < FEW_REALISATIONS * mean_gains / 2:
        warnings.append(
            f"the downlink's {blocks:,} blocks are spread over {mean_gains} sets of long-term "
            "quantities, too few for each to show its fading, which flatters the measured SE; raise --blocks"
        )
    excess = ledger.ap_powers.excess()
    if excess is not None:
        limit_mw, quantised = run.plan.scenario.ap_power_mw, not run.plan.formats.exact
        how_much = excess_text(excess.power, excess.predicted, limit_mw, quantised)
        warnings.append(f"{node_name(excess.ap)} radiates {how_much}")
    gets_nothing = ledger.long_term.ue_power == 0
    unserved = [f"ue{k + 1}" for k in np.flatnonzero(gets_nothing & ~run.plan.scenario.silent)]
    if unserved:
        warnings.append(f"the precoder sends nothing to {', '.join(unserved[:10])}, whose power goes unused")
    if check.mismatched_block is not None:
        warnings.append(
            f"the APs did not radiate in block {check.mismatched_block} what the precoder gives in "
            "the harness, so the downlink's prediction is not for the code that they ran"
        )
    if check.tolerance > TOLERANCE and not check.failure:
        warnings.append(
            f"the downlink check's tolerance is widened to as much as {check.tolerance:.1e}, since "
            "strong, nearly dependent channels or another host's quantiser magnify rounding by that much"
        )
    return warnings


def few_realisations(count: int) -> str:
    """Return the warning for long-term means over fewer than `FEW_REALISATIONS` channels."""
    return (
        f"the downlink's long-term means rest on {plural(count, 'realisation')}, which the precoder then all "
        "but knows, so its SE is too high"
    )


def bound_is_another_figure(scope: Scope) -> bool:
    """Tell whether `se_measured` differs from `se`.

    It is the bound for Gaussian symbols, whatever is sent.
    """
    return sends_bits(scope) or not se_is_uatf(scope)


def bound_notes(scope: Scope) -> list[str]:
    """Return a note on `se_measured` if a QAM is sent, since it may then lie above what that carries."""
    return ["The UatF bound that the UEs measure is for Gaussian symbols."] if sends_bits(scope) else []


DOWNLINK_UE_TABLE = Table(
    [
        Column("name", "UE", "s"),
        Column("se", "SE, {method}"),
        Column("se_with_lost", LOST_AS_ZERO, when=loses_blocks),
        Column("se_measured", UATF_AT_THE_UES, when=bound_is_another_figure),
        Column("power_mw", form=",.3g"),
        Column("ber", when=sends_bits),
    ]
)
"""The UEs of a downlink: in the summary, on the page, in downlink_ues.csv and in `to_pandas()`."""


def downlink_se_method(report: RunRecord) -> SeMethod:
    """Return the method of the downlink's `se`.

    Release 735a25e stored none, and predicted a still channel.
    """
    assert report.downlink is not None
    if report.downlink.se_method == "propositions" and radio_of(report.config).moves:
        return "still-channel"
    return report.downlink.se_method


def downlink_se_label(report: RunRecord) -> str:
    """Return what headings call the method of the downlink's `se`."""
    return method_label(downlink_se_method(report), report.config.quantised)


def downlink_scope(report: RunRecord) -> Scope:
    """Return the scope of the table of all UEs in the downlink."""
    assert report.downlink is not None
    return Scope(report.downlink.ues, [report.config], [downlink_se_label(report)])


def precoder_name(report: RunRecord) -> str:
    """Return the precoder's name with its parameters."""
    params = ", ".join(assigned(report.downlink.params if report.downlink else None))
    return f"{report.config.precoder} ({params})" if params else str(report.config.precoder)


def downlink_lines(report: RunRecord) -> list[str]:
    """Return the downlink's part of the summary, or nothing if no AP radiated."""
    downlink = report.downlink
    if downlink is None or downlink.blocks.complete + downlink.blocks.degraded == 0:
        return []
    return [
        f"Downlink: {precoder_name(report)}, {count_text(downlink.symbols)} symbols a block on a link, "
        f"{figure_text(downlink.gbit_per_s, ',.1f')} Gbit/s at {report.config.bandwidth_mhz:g} MHz",
        *DOWNLINK_UE_TABLE.lines(for_one_screen(downlink_scope(report))),
        *bound_notes(downlink_scope(report)),
        *_power_lines(downlink),
    ]


def _power_lines(downlink: DownlinkReport) -> list[str]:
    """Return the sentences on the strongest AP and on the long-term quantities."""
    strongest = max(downlink.aps, key=lambda ap: ap.power_mw or 0)
    long_term = downlink.long_term
    power = f"The strongest AP, {strongest.name}, radiates {figure_text(strongest.power_mw, ',.4g')} mW"
    if long_term.back_off_db:
        power += f", after a back-off of {long_term.back_off_db:.1f} dB"
    statistics = f"The APs received {plural(long_term.symbols, 'real symbol')} of channel statistics"
    if long_term.computed > 1:
        statistics += f", for {long_term.computed} sets of APs or drops"
    return [f"{power}.", f"{statistics}."]


def downlink_verdicts(report: RunRecord) -> list[str]:
    """Return the downlink's check, latency and blocks in words, to stand below those of the uplink."""
    assert report.downlink is not None
    latency, blocks = report.downlink.latency, report.downlink.blocks
    length = "L" if latency.depth == report.config.aps else "depth"
    if latency.passes > 1:
        length = f"2·{length}"
    fates = "all complete"
    if blocks.complete < blocks.sent:
        degraded = f"{blocks.degraded:,} degraded ({report.downlink.stale_blocks:,} stale)"
        fates = f"{blocks.complete:,} complete, {degraded}, {blocks.lost:,} lost"
    slots = f"{counted_text(latency)}; model τd+{length}−1 = {latency.model_slots:,}"
    return [check_text(report.downlink.check), slots, fates]
