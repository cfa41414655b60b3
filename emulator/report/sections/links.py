"""The report's `links` and `fronthaul`: what each link carried, beside Table I, and the busiest one."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, fields
from functools import reduce
from itertools import groupby
from typing import TYPE_CHECKING, Literal

from emulator.measure.link_counts import block_traffic, busiest_uplink, fullest_last_link, going
from emulator.measure.table import LinkFormulas, centralized_symbols
from emulator.report.columns import Column, Scope, Table
from emulator.report.run_state import RunState
from emulator.report.sections.stages import runs_program
from emulator.scenario.network import Link, link_name, node_name, reverse
from emulator.wording.text import count_text
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.lanes import Lane

if TYPE_CHECKING:
    from emulator.report.records import RunRecord

Direction = Literal["inward", "outward"]
LinkKind = Literal["wired", "bypass", "turned"]

_MOST_LINK_ROWS = 3


@dataclass(frozen=True)
class Irregular:
    """The messages that a link's receiving end did not take as they came."""

    lost: int
    corrupt: int
    truncated: int
    oversized: int
    duplicated: int
    reordered: int
    stale: int


@dataclass(frozen=True)
class LinkReport:
    """One link's totals over the run, as its receiving end counted them, and its figures for one block."""

    src: str
    dst: str
    blocks: int
    """The blocks that arrived whole."""
    data_symbols: int
    side_symbols: int
    bytes: int
    messages: int
    clipped: int
    irregular: Irregular
    table_data_symbols: int | float | None
    """What Table I, or the algorithm's own formula, gives for one block, as a mean over the drops."""
    table_side_symbols: int | float | None
    centralized_symbols: int | float
    """What the raw samples of one block would need on this link."""
    block_data_symbols: float | None = None
    """The counted mean over the blocks that arrived whole."""
    block_side_symbols: float | None = None
    direction: Direction = "inward"
    kind: LinkKind | None = None
    """A bypass runs over the cables of dead APs, and a turned link the other way round a ring."""

    @property
    def a_block(self) -> tuple[float, float]:
        """The data and side symbols of one block.

        The first release stored no means, so its totals give them.
        """
        if self.block_data_symbols is None or self.block_side_symbols is None:
            return self.data_symbols / self.blocks, self.side_symbols / self.blocks
        return self.block_data_symbols, self.block_side_symbols


@dataclass(frozen=True)
class Fronthaul:
    """What the busiest link needs for one block with every AP, in both directions together."""

    link: str
    symbols: float
    centralized_symbols: float
    saving: float
    """The share of the centralised symbols that is saved."""
    gbit_per_s: float
    bits_per_symbol: float
    outward_symbols: float = 0.0
    """The part of `symbols` that travels outward."""
    outward_gbit_per_s: float = 0.0


def irregular(counters: LinkCounters) -> Irregular:
    """Return the irregular messages among a link's counts."""
    return Irregular(**{field.name: getattr(counters, field.name) for field in fields(Irregular)})


def listed_links(run: RunState) -> list[tuple[Link, Direction]]:
    """Return the wired links in their order, then the others that were used, then the same outward.

    The others are bypasses, and the links of a ring that had turned round. In a run with outward passes, such
    a link is listed once in each direction.
    """
    wired = run.plan.scenario.network.links
    crossed = {link for link, counters in run.counters.items() if counters.messages}
    used = {link for link in run.ledger.routes.fullest if link in crossed or reverse(link) in crossed}
    inward = wired + sorted(used.difference(wired))
    listed: list[tuple[Link, Direction]] = [(link, "inward") for link in inward]
    if run.plan.two_way:
        listed += [(reverse(link), "outward") for link in inward]
    return listed


def link_reports(run: RunState) -> tuple[LinkReport, ...]:
    """Return the report of each listed link. One that is listed twice has its lanes split between them."""
    listed = listed_links(run)
    listings = Counter(link for link, _ in listed)
    by_drop = run.ledger.uplink.totals.by_drop
    formulas = LinkFormulas(run.plan, {drop: totals.blocks for drop, totals in by_drop.items()})
    reports = []
    for link, direction in listed:
        lanes = going(Lane, outward=direction == "outward") if listings[link] > 1 else list(Lane)
        reports.append(_link_report(run, formulas, link, direction, lanes))
    return tuple(reports)


def _link_report(
    run: RunState, formulas: LinkFormulas, link: Link, direction: Direction, lanes: list[Lane]
) -> LinkReport:
    """Return one link's counts over these lanes, beside what the formulas give for the APs behind it."""
    scenario, outward = run.plan.scenario, direction == "outward"
    by_lane = [run.lanes[link, lane] for lane in lanes if (link, lane) in run.lanes]
    counters = reduce(LinkCounters.plus, by_lane, LinkCounters(link[0]))
    inward = reverse(link) if outward else link
    network = run.ledger.routes.of(inward)
    aps_behind = network.aps_carried[inward[0]]
    one_block = block_traffic(run.lanes, link, lanes, run.ledger.uplink.mean_rounds)
    table_data_symbols, table_side_symbols = formulas.symbols(network, inward[0], outward)
    return LinkReport(
        src=node_name(link[0]),
        dst=node_name(link[1]),
        direction=direction,
        kind=_kind(run, inward),
        blocks=max((counted.blocks for counted in by_lane), default=0),
        data_symbols=counters.data_symbols,
        side_symbols=counters.side_symbols,
        bytes=counters.bytes,
        messages=counters.messages,
        clipped=counters.clipped,
        irregular=irregular(counters),
        table_data_symbols=table_data_symbols,
        table_side_symbols=table_side_symbols,
        centralized_symbols=0 if outward else centralized_symbols(scenario, aps_behind),
        block_data_symbols=one_block.data_symbols if one_block else None,
        block_side_symbols=one_block.side_symbols if one_block else None,
    )


def _kind(run: RunState, inward: Link) -> LinkKind:
    """Return whether an inward link is one of the wiring, or which way round a failure it is."""
    if run.plan.scenario.network.next_hop[inward[0]] == inward[1]:
        return "wired"
    return "turned" if run.ledger.routes.turned(inward) else "bypass"


def busiest_link(run: RunState) -> Fronthaul | None:
    """Return what the uplink needs on its busiest link, against centralised processing."""
    scenario, network = run.plan.scenario, run.plan.scenario.network
    load = busiest_uplink(run.plan, run.lanes, run.ledger.uplink.mean_rounds)
    if load is None or not run.ledger.tally.delivered:
        return None
    centralized = float(centralized_symbols(scenario, network.aps_carried[fullest_last_link(network)[0]]))
    return Fronthaul(
        link=link_name(load.link),
        symbols=load.symbols,
        centralized_symbols=centralized,
        saving=1 - load.symbols / centralized,
        gbit_per_s=scenario.gbit_per_s(load.bytes),
        bits_per_symbol=8 * load.bytes / max(load.symbols, 1),
        outward_symbols=load.outward.symbols,
        outward_gbit_per_s=scenario.gbit_per_s(load.outward.bytes),
    )


@dataclass(frozen=True)
class _LinkGroup:
    """Links that carry the same symbols, as one row of the summary."""

    name: str
    counted: str
    formula: str


def formula_name(report: RunRecord) -> str:
    """Return the name of what the counts are compared with.

    Table I has no program, downlink, clusters or NR.
    """
    is_beyond = report.downlink or report.config.clusters or report.nr or runs_program(report)
    return "formula" if is_beyond else "Table I"


def link_lines(report: RunRecord) -> list[str]:
    """Return the summary's table of the links, and what the busiest one saves."""
    inward = [link for link in report.links if link.blocks and link.direction == "inward"]
    outward = [link for link in report.links if link.blocks and link.direction == "outward"]
    busiest = report.fronthaul
    if busiest is None or not inward:
        return []
    groups = _rows(inward, "inward " if outward else "", report) + _rows(outward, "outward ", report)
    table = Table(
        [
            Column("name", "real symbols a block (data + side)", "s"),
            Column("counted", "counted", "s"),
            Column("formula", formula_name(report), "s"),
        ]
    )
    against = f"centralised processing ({busiest.centralized_symbols:,.0f})"
    if busiest.saving >= 0:
        saving = f"{busiest.saving:.1%} saved against {against}"
    else:
        saving = f"{-busiest.saving:.1%} more than {against}"
    if report.blocks.degraded and not report.config.clusters:
        saving = f"with every AP, {saving}"
    if report.downlink:
        saving = f"uplink: {saving}"
    lines = table.lines(Scope(groups))
    if report.blocks.degraded and any(group.counted != group.formula for group in groups):
        lines.append("The counts are means, which take in the blocks with fewer APs.")
    lines.append(f"{saving}; {busiest.gbit_per_s:,.1f} Gbit/s at {report.config.bandwidth_mhz:g} MHz")
    if busiest.outward_symbols:
        lines.append(
            f"That is both ways on {busiest.link}, "
            f"with {busiest.outward_gbit_per_s:,.1f} Gbit/s of it outward."
        )
    return lines


def _rows(links: list[LinkReport], direction: str, report: RunRecord) -> list[_LinkGroup]:
    """Return the rows of one direction: those of the wired links, and apart from them those of the others."""
    wired = [link for link in links if link.kind in ("wired", None)]
    share = f"all {len(wired)}" if len(wired) >= report.config.aps else f"{len(wired)} of {report.config.aps}"
    rows = _groups(wired, "", f"{share} {direction}links")
    for kind, plural_name in (("bypass", "bypasses"), ("turned", "turned links")):
        others = [link for link in links if link.kind == kind]
        rows += _groups(others, f"{kind} ", f"{len(others)} {direction}{plural_name}")
    return rows


def _groups(links: list[LinkReport], prefix: str, name_of_all: str) -> list[_LinkGroup]:
    """Return a row for each set of like links. Of many rows, only the least and the most are kept."""
    groups = []
    for (counted, formula), members in groupby(
        sorted(links, key=lambda link: sum(link.a_block)), _symbols_text
    ):
        first, *others = members
        name = f"{prefix}{first.src}-{first.dst}"
        if others:
            name = name_of_all if len(others) + 1 == len(links) else f"{name} and {len(others)} more"
        groups.append(_LinkGroup(name, counted, formula))
    if len(groups) <= _MOST_LINK_ROWS:
        return groups
    ends = {"least": groups[0], "most": groups[-1]}
    return [_LinkGroup(f"{group.name} ({end})", group.counted, group.formula) for end, group in ends.items()]


def _symbols_text(link: LinkReport) -> tuple[str, str]:
    """Return a block's data and side symbols as counted, and as the formula gives them."""
    counted = " + ".join(map(count_text, link.a_block))
    return counted, f"{count_text(link.table_data_symbols)} + {count_text(link.table_side_symbols)}"
