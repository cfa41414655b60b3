"""The report's account of the links: their counts beside Table I, and the busiest one."""

from emulator.measure.link_counts import BlockTraffic, block_traffic
from emulator.measure.table import centralized_symbols, table_symbols
from emulator.report import records
from emulator.report.assembly.faults import irregular
from emulator.report.assembly.run_state import RunState
from emulator.scenario.network import CPU, Link, link_name, node_name, reverse
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.lanes import UPLINK, Lane
from nodes.transport.fronthaul.wire import SENDER_BYTES


def listed_links(found: RunState) -> list[Link]:
    """The wired links in their order, then the bypasses that carried anything; then the same outward."""
    network = found.plan.scenario.network
    used = {network.inward(link) for link, counted in found.counters.items() if counted.messages}
    inward = network.links + sorted(used.difference(network.links))
    return [*inward, *map(reverse, inward)] if found.plan.two_way else inward


def link_reports(found: RunState) -> tuple[records.LinkReport, ...]:
    scenario, network = found.plan.scenario, found.plan.scenario.network
    links = []
    for link in listed_links(found):
        c, outward = found.counters.get(link, LinkCounters(link[0])), network.is_outward(link)
        lanes = [counted for lane in Lane if (counted := found.lanes.get((link, lane)))]
        each, aps = (
            block_traffic(found.lanes, link, Lane, found.ledger.mean_rounds),
            network.carried[network.inward(link)[0]],
        )
        links.append(
            records.LinkReport(
                node_name(link[0]),
                node_name(link[1]),
                max((counted.blocks for counted in lanes), default=0),
                c.data_symbols,
                c.side_symbols,
                c.bytes,
                c.messages,
                c.clipped,
                irregular(c),
                *table_symbols(found.plan, aps, outward),
                0 if outward else centralized_symbols(scenario, aps),
                each.data_symbols if each else None,
                each.side_symbols if each else None,
                "outward" if outward else "inward",
            )
        )
    return tuple(links)


def busiest_link(found: RunState) -> records.Fronthaul | None:
    """What the uplink needs, in both directions together, whatever was lost.

    Only passes that arrived whole count. What grows with the APs in a block, which is their names and any raw
    samples, is counted for one AP and taken for all that are wired to the link. If faults let no block over
    that link, the link that carried the most stands in for it.
    """
    plan, scenario, network = found.plan, found.plan.scenario, found.plan.scenario.network
    used = {
        link: each
        for link in found.counters
        if not network.is_outward(link) and (each := _traffic(found, link))
    }
    if not used or not found.ledger.tally.delivered:
        return None
    last = max((ap for ap, to in network.links if to == CPU), key=network.carried.__getitem__)
    link = (last, CPU)
    if plan.is_program:  # whose messages may be largest anywhere
        link = max(
            filter(used.__contains__, [link, *network.links]),
            key=lambda link: used[link].body_bytes + _outward(found, link)[2],
            default=link,
        )
    aps, counted = network.carried[link[0]], link if link in used else max(used, key=lambda x: used[x].names)
    inward, (outward_symbols, outward_bytes, _) = used[counted], _outward(found, counted)
    symbols, body_bytes = inward.symbols, inward.body_bytes
    if plan.is_central:
        raw = found.lanes[counted, Lane.OPENING]
        symbols, body_bytes = (
            x * aps / raw.whole_aps for x in (raw.whole_data_symbols, raw.whole_body_bytes)
        )
    symbols += outward_symbols
    names = SENDER_BYTES * (aps * inward.passes - inward.names)
    block_bytes = body_bytes + inward.header_bytes + names + outward_bytes
    centralized = float(centralized_symbols(scenario, network.carried[last]))
    return records.Fronthaul(
        link_name(link),
        symbols,
        centralized,
        1 - symbols / centralized,
        scenario.gbit_per_s(block_bytes),
        8 * block_bytes / max(symbols, 1),
        outward_symbols,
        scenario.gbit_per_s(outward_bytes),
    )


def _traffic(found: RunState, link: Link) -> BlockTraffic | None:
    return block_traffic(found.lanes, link, UPLINK, found.ledger.mean_rounds)


def _outward(found: RunState, link: Link) -> tuple[float, float, float]:
    """A block's symbols, bytes, and bytes without headers, in the other direction."""
    each = _traffic(found, reverse(link))
    return (each.symbols, each.header_bytes + each.body_bytes, each.body_bytes) if each else (0.0, 0.0, 0.0)
