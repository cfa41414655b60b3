"""The report's account of the links: their counts beside Table I, and the busiest one."""

from emulator.measurement.reporting.findings import Findings
from emulator.measurement.reporting.incidents import irregular
from emulator.measurement.table import centralized_symbols, table_symbols
from emulator.reports import records
from emulator.scenario.network import CPU, Link, link_name, node_name
from nodes.transport.fronthaul.counters import LinkCounters


def link_reports(found: Findings) -> tuple[records.LinkReport, ...]:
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
            )
        )
    return tuple(links)


def busiest_link(found: Findings) -> records.Fronthaul | None:
    scenario = found.plan.scenario
    used = {link: c for link, c in found.counters.items() if c.blocks}
    if not used or not found.ledger.tally.delivered:
        return None

    def load(link: Link) -> tuple[float, int, bool]:
        c = used[link]
        return (c.data_symbols + c.side_symbols) / c.blocks, scenario.network.carried[link[0]], link[1] == CPU

    link = max(used, key=load)
    counted, symbols = used[link], load(link)[0]
    # Centralised processing would have lost the same APs, so it is charged for the contributors alone.
    network = scenario.network
    carried = max(int(found.ledger.contributed[network.behind(ap)].sum()) for ap in network.inputs[CPU])
    centralized = centralized_symbols(scenario, carried) / found.ledger.tally.delivered
    block_s = scenario.tau_c / (scenario.topology.content.radio.bandwidth_mhz * 1e6)
    block_bytes = counted.intact_bytes / counted.blocks
    return records.Fronthaul(
        link_name(link),
        symbols,
        centralized,
        1 - symbols / centralized,
        8 * block_bytes / block_s / 1e9,
        8 * block_bytes / symbols,
    )
