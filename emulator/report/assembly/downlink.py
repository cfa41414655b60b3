"""The downlink's part of the report, and what to know before trusting it."""

import numpy as np

from emulator.measure.downlink.ledger import DownlinkLedger
from emulator.measure.link_counts import block_traffic
from emulator.measure.reference import TOLERANCE
from emulator.measure.signal_quality import half_width
from emulator.measure.table import model_slots
from emulator.plan.plan import Downlink
from emulator.report import downlink_records, records
from emulator.report.assembly.run_state import RunState
from emulator.report.assembly.traffic import listed_links
from emulator.report.assembly.verdict import QUANTISED_REFERENCE, checked, finite
from emulator.scenario.network import node_name, reverse
from emulator.wording.text import plural
from nodes.arrays import Array
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.lanes import DOWNLINK, Lane

FEW_REALISATIONS = 20


def downlink_report(found: RunState) -> downlink_records.DownlinkReport | None:
    plan, ledger = found.plan, found.ledger.downlink
    if ledger is None or plan.downlink is None:
        return None
    fates, everyone = ledger.fates, range(plan.scenario.aps)
    counts = [fates[fate] for fate in ("complete", "degraded", "lost")]
    reference = "a direct computation" if plan.formats.exact else QUANTISED_REFERENCE
    return downlink_records.DownlinkReport(
        plan.downlink.algorithm.settled()["params"],
        records.BlockCounts(sum(counts), *counts),
        fates["stale"],
        tuple(
            downlink_records.DownlinkSpan(
                s.first, s.blocks, tuple(map(node_name, sorted({*everyone} - {*s.aps}))), s.stale
            )
            for s in ledger.spans
        ),
        _ues(found, ledger),
        tuple(
            map(
                downlink_records.DownlinkAp,
                map(node_name, everyone),
                ledger.radiated.tolist(),
                *(finite(1000 * watts / ledger.radiated) for watts in (ledger.power, ledger.predicted_power)),
                map(ledger.told.__getitem__, everyone),
            )
        ),
        _links(found, plan.downlink),
        *_busiest(found),
        downlink_records.LongTermReport(
            ledger.realisations,
            ledger.computed,
            ledger.told.total(),
            abs(float(10 * np.log10(ledger.back_off))),
        ),
        _latency(found, plan.downlink),
        checked(ledger.check, reference),
    )


def downlink_warnings(found: RunState) -> list[str]:
    ledger, warnings = found.ledger.downlink, []
    if ledger is None or not ledger.fates:
        return []
    blocks = ledger.blocks
    if not blocks:
        return ["no AP radiated in any block, so the downlink has no figures"]
    if ledger.realisations < FEW_REALISATIONS:
        warnings.append(few_realisations(ledger.realisations))
    elif len(ledger.groups) > 1 and blocks < FEW_REALISATIONS * len(ledger.groups) / 2:
        warnings.append(
            f"the downlink's {blocks:,} blocks are spread over {len(ledger.groups)} sets of long-term "
            "quantities, too few for each to show its fading, which flatters the measured SE; raise --blocks"
        )
    if unserved := [f"ue{k + 1}" for k in np.flatnonzero(ledger.rho == 0)]:
        warnings.append(f"the precoder sends nothing to {', '.join(unserved[:10])}, whose power goes unused")
    if ledger.check.astray is not None:
        warnings.append(
            f"the APs did not radiate in block {ledger.check.astray} what the precoder gives in the "
            "harness, so the downlink's prediction is not for the code that they ran"
        )
    if ledger.check.tolerance > TOLERANCE and not ledger.check.failure:
        warnings.append(
            f"the downlink check's tolerance is widened to as much as {ledger.check.tolerance:.1e}, since "
            "strong, nearly dependent channels or another host's quantiser magnify rounding by that much"
        )
    return warnings


def few_realisations(count: int) -> str:
    return (
        f"the downlink's long-term means rest on {plural(count, 'realisation')}, which the precoder then all "
        "but knows, so its SE is too high"
    )


def _ues(found: RunState, ledger: DownlinkLedger) -> tuple[downlink_records.DownlinkUe, ...]:
    scenario, drops = found.plan.scenario, found.plan.drops.each
    share, blocks = scenario.downlink_share, np.float64(ledger.blocks)
    rate, variance, draws = np.zeros(scenario.ues), np.zeros(scenario.ues), 0
    for (drop, _), sums in ledger.groups.items():
        own, scatter = sums.rate()
        distinct = min(sums.blocks, drops[drop].realisations or sums.blocks)
        rate += own * sums.blocks / blocks
        variance += scatter * (sums.blocks / blocks) ** 2 / distinct
        draws += distinct
    measured: Array = share * rate if blocks else np.full(scenario.ues, np.nan)
    width, ber = share * half_width(variance * draws, np.float64(draws)), ledger.symbols.ber()
    gmi = ledger.symbols.gmi(share)
    figures = (
        1000 * ledger.rho / blocks,
        share * ledger.rate / blocks,
        10 * np.log10(ledger.sinr / blocks),
        measured,
        np.maximum(measured - width, 0),
        measured + width,
        ber.value[:-1],
        ber.low[:-1],
        ber.high[:-1],
        gmi.value[:-1],
        gmi.low[:-1],
        gmi.high[:-1],
    )
    return tuple(
        downlink_records.DownlinkUe(f"ue{k + 1}", *own, bits=ledger.symbols.bits)  # type: ignore[misc]
        for k, own in enumerate(zip(*map(finite, figures), strict=True))
    )


def _links(found: RunState, downlink: Downlink) -> tuple[downlink_records.DownlinkLink, ...]:
    rows = []
    for link in listed_links(found):
        outward = found.plan.scenario.network.is_outward(link)
        c = found.lanes.get((link, Lane.PRECODING if outward else Lane.GATHERING), LinkCounters(link[0]))
        each = block_traffic(found.lanes, link, DOWNLINK, 0)
        if outward or downlink.precoder.gathers:
            rows.append(
                downlink_records.DownlinkLink(
                    node_name(link[0]),
                    node_name(link[1]),
                    c.blocks,
                    c.data_symbols,
                    c.side_symbols,
                    c.bytes,
                    c.messages,
                    each.data_symbols if each else None,
                    each.side_symbols if each else None,
                    "outward" if outward else "inward",
                )
            )
    return tuple(rows)


def _busiest(found: RunState) -> tuple[float | None, float | None]:
    """A block's symbols, and the Gbit/s."""
    scenario, loads = found.plan.scenario, []
    for link in filter(scenario.network.is_outward, found.counters):
        if both := [
            each for way in (link, reverse(link)) if (each := block_traffic(found.lanes, way, DOWNLINK, 0))
        ]:
            loads.append((sum(x.symbols for x in both), sum(x.header_bytes + x.body_bytes for x in both)))
    if not loads:
        return None, None
    symbols, size = max(loads)
    return symbols, scenario.gbit_per_s(size)


def _latency(found: RunState, downlink: Downlink) -> records.Latency:
    """Until the farthest AP has the last symbol. A gathering pass takes a slot for each hop."""
    depth, gathers = found.plan.scenario.network.depth, downlink.precoder.gathers
    model = model_slots(downlink.tau_d, depth, 1, pipelined=True) + depth * gathers
    return records.Latency(
        model, found.probed.downlink_slots if found.probed else None, None, depth, 1 + gathers
    )
