"""The downlink's part of the report, and what to know before trusting it."""

import numpy as np

from emulator.measure.downlink.ledger import DownlinkLedger
from emulator.measure.link_counts import block_traffic, busiest_downlink
from emulator.measure.reference import TOLERANCE
from emulator.measure.table import model_slots
from emulator.plan.plan import Downlink
from emulator.report import downlink_records, records
from emulator.report.assembly.run_state import RunState
from emulator.report.assembly.traffic import listed_links
from emulator.report.assembly.verdict import checked, finite
from emulator.scenario.network import node_name
from emulator.wording.text import plural
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.lanes import DOWNLINK, Lane

FEW_REALISATIONS = 20


def downlink_report(found: RunState) -> downlink_records.DownlinkReport | None:
    plan, ledger = found.plan, found.ledger.downlink
    if ledger is None or plan.downlink is None:
        return None
    fates, everyone = ledger.fates, range(plan.scenario.aps)
    counts = [fates[fate] for fate in ("complete", "degraded", "lost")]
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
                *(
                    finite(1000 * watts / ledger.radiated)
                    for watts in (ledger.power, ledger.long_term.ap_power)
                ),
                map(ledger.long_term.symbols.__getitem__, everyone),
            )
        ),
        _links(found, plan.downlink),
        *_busiest(found),
        downlink_records.LongTermReport(
            ledger.long_term.realisations,
            ledger.long_term.computed,
            ledger.long_term.symbols.total(),
            abs(float(10 * np.log10(ledger.long_term.back_off))),
        ),
        _latency(found, plan.downlink),
        checked(ledger.check),
        plan.downlink.se_method,
    )


def downlink_warnings(found: RunState) -> list[str]:
    ledger, warnings = found.ledger.downlink, []
    if ledger is None or not ledger.fates:
        return []
    blocks = ledger.totals.blocks
    if not blocks:
        return ["no AP radiated in any block, so the downlink has no figures"]
    if ledger.long_term.realisations < FEW_REALISATIONS:
        warnings.append(few_realisations(ledger.long_term.realisations))
    elif ledger.totals.mean_gains > 1 and blocks < FEW_REALISATIONS * ledger.totals.mean_gains / 2:
        warnings.append(
            f"the downlink's {blocks:,} blocks are spread over {ledger.totals.mean_gains} sets of long-term "
            "quantities, too few for each to show its fading, which flatters the measured SE; raise --blocks"
        )
    if unserved := [f"ue{k + 1}" for k in np.flatnonzero(ledger.long_term.ue_power == 0)]:
        warnings.append(f"the precoder sends nothing to {', '.join(unserved[:10])}, whose power goes unused")
    if ledger.check.mismatched_block is not None:
        warnings.append(
            f"the APs did not radiate in block {ledger.check.mismatched_block} what the precoder gives in "
            "the harness, so the downlink's prediction is not for the code that they ran"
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
    totals, blocks = ledger.totals, np.float64(ledger.totals.blocks)
    measured, ber, gmi = totals.uatf(), totals.ber(), totals.gmi()
    figures = (
        1000 * ledger.long_term.ue_power / blocks,
        totals.se().value[:-1],
        10 * np.log10(ledger.long_term.sinr / blocks),
        *(bound[:-1] for figure in (measured, ber, gmi) for bound in (figure.value, figure.low, figure.high)),
    )
    return tuple(
        downlink_records.DownlinkUe(f"ue{k + 1}", *own, bits=totals.bits)  # type: ignore[misc]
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
    load = busiest_downlink(found.plan.scenario.network, found.lanes)
    if load is None:
        return None, None
    return load.symbols, found.plan.scenario.gbit_per_s(load.bytes)


def _latency(found: RunState, downlink: Downlink) -> records.Latency:
    """Until the farthest AP has the last symbol. A gathering pass takes a slot for each hop."""
    depth, gathers = found.plan.scenario.network.depth, downlink.precoder.gathers
    model = model_slots(downlink.tau_d, depth, 1, pipelined=True) + depth * gathers
    return records.Latency(
        model, found.probed.downlink_slots if found.probed else None, None, depth, 1 + gathers
    )
