"""The report's account of the links: their counts beside Table I, and the busiest one."""

from emulator.measure.table import centralized_symbols, table_symbols
from emulator.report import records
from emulator.report.assembly.faults import irregular
from emulator.report.assembly.run_state import RunState
from emulator.scenario.network import CPU, link_name, node_name
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.wire import SENDER_BYTES


def link_reports(found: RunState) -> tuple[records.LinkReport, ...]:
    """The wired links in their order, then the bypasses that carried anything."""
    scenario = found.plan.scenario
    wired = scenario.network.links
    bypasses = sorted(
        link
        for link, c in found.counters.items()
        if c.messages and scenario.network.next_hop[link[0]] != link[1]
    )
    links = []
    for link in wired + bypasses:
        c = found.counters.get(link, LinkCounters(link[0]))
        links.append(
            records.LinkReport(
                node_name(link[0]),
                node_name(link[1]),
                c.blocks,
                c.data_symbols,
                c.side_symbols,
                c.bytes,
                c.messages,
                c.clipped,
                irregular(c),
                *table_symbols(found.plan.algo, scenario, scenario.network.carried[link[0]]),
                centralized_symbols(scenario, scenario.network.carried[link[0]]),
                *(
                    whole / c.blocks if c.blocks else None
                    for whole in (c.whole_data_symbols, c.whole_side_symbols)
                ),
            )
        )
    return tuple(links)


def busiest_link(found: RunState) -> records.Fronthaul | None:
    """What the design needs, whatever was lost.

    Only blocks that arrived whole count. What grows with the APs in a block, which is their names and any raw
    samples, is counted for one AP and taken for all that are wired to the link. If faults let no block over
    that link, the link that carried the most stands in for it.
    """
    scenario, network = found.plan.scenario, found.plan.scenario.network
    used = {link: c for link, c in found.counters.items() if c.blocks}
    if not used or not found.ledger.tally.delivered:
        return None
    last = max((ap for ap, to in network.links if to == CPU), key=network.carried.__getitem__)
    link, aps = (last, CPU), network.carried[last]
    c = used.get(link) or max(used.values(), key=lambda counted: counted.whole_aps)
    share = (aps, c.whole_aps) if found.plan.is_central else (1, c.blocks)
    symbols, body_bytes = (
        whole * share[0] / share[1]
        for whole in (c.whole_data_symbols + c.whole_side_symbols, c.whole_body_bytes)
    )
    block_bytes = (
        body_bytes + (c.whole_header_bytes - SENDER_BYTES * c.whole_aps) / c.blocks + SENDER_BYTES * aps
    )
    centralized = float(centralized_symbols(scenario, aps))
    block_s = scenario.tau_c / (scenario.topology.bandwidth_mhz * 1e6)
    return records.Fronthaul(
        link_name(link),
        symbols,
        centralized,
        1 - symbols / centralized,
        8 * block_bytes / block_s / 1e9,
        8 * block_bytes / symbols,
    )
