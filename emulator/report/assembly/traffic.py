"""The report's account of the links: their counts beside Table I, and the busiest one."""

from emulator.measure.link_counts import block_traffic, busiest_uplink, fullest_last_link
from emulator.measure.table import centralized_symbols, table_symbols
from emulator.report import records
from emulator.report.assembly.faults import irregular
from emulator.report.assembly.run_state import RunState
from emulator.scenario.network import Link, link_name, node_name, reverse
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.lanes import Lane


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
            block_traffic(found.lanes, link, Lane, found.ledger.uplink.mean_rounds),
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
    """Return what the uplink needs on its busiest link, against centralised processing."""
    scenario, network = found.plan.scenario, found.plan.scenario.network
    load = busiest_uplink(found.plan, found.lanes, found.ledger.uplink.mean_rounds)
    if load is None or not found.ledger.tally.delivered:
        return None
    centralized = float(centralized_symbols(scenario, network.carried[fullest_last_link(network)[0]]))
    return records.Fronthaul(
        link=link_name(load.link),
        symbols=load.symbols,
        centralized_symbols=centralized,
        saving=1 - load.symbols / centralized,
        gbit_per_s=scenario.gbit_per_s(load.bytes),
        bits_per_symbol=8 * load.bytes / max(load.symbols, 1),
        outward_symbols=load.outward.symbols,
        outward_gbit_per_s=scenario.gbit_per_s(load.outward.bytes),
    )
