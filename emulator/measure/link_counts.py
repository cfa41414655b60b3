"""What crossed the links: from the counts of each lane to those of a block, and to the busiest link."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Link, Network, reverse
from nodes.transport.fronthaul import wire
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.formats import Formats
from nodes.transport.fronthaul.lanes import UPLINK, Lane
from nodes.transport.fronthaul.wire import SENDER_BYTES, Message

LaneCounters = dict[tuple[Link, Lane], LinkCounters]


def going(lanes: Iterable[Lane], *, outward: bool) -> list[Lane]:
    """Return the lanes that run in one direction. A ring's link has both kinds once it has turned round."""
    return [lane for lane in lanes if lane.outward == outward]


class MessageCounter:
    """Counts the messages of a stripe in one process, as the receiving end of each link would.

    `chunks` gives the number of messages in one pass of a lane.
    """

    def __init__(self, formats: Formats, chunks: Callable[[Lane], int]) -> None:
        self._formats, self._chunks = formats, chunks
        self.lanes: LaneCounters = {}

    def count(self, sender: int, receiver: int, message: Message) -> int:
        """Count a message, and return the bytes that it would take."""
        key = (sender, receiver), message.lane
        if key not in self.lanes:
            self.lanes[key] = LinkCounters(sender, message.lane)
        counters, payload = self.lanes[key], message.payload
        header_bytes, body_bytes = wire.sizes(sender, message, self._formats)
        size = header_bytes + body_bytes
        counters.messages += 1
        counters.bytes += size
        if payload is None:
            return size
        counters.data_symbols += payload.data_symbols
        counters.side_symbols += payload.side_symbols
        counters.clipped += payload.clipped
        counters.whole_data_symbols += payload.data_symbols
        counters.whole_side_symbols += payload.side_symbols
        counters.whole_header_bytes += header_bytes
        counters.whole_body_bytes += body_bytes
        counters.whole_aps += len(payload.contributors) // SENDER_BYTES
        if message.index + 1 == self._chunks(message.lane):
            counters.passes += 1
            counters.blocks += payload.round == message.lane.outward
        return size


def by_link(counters: LaneCounters) -> dict[Link, LinkCounters]:
    """Add up the lanes of each link."""
    totals: dict[Link, LinkCounters] = {}
    for (link, _), counted in counters.items():
        totals[link] = totals[link].plus(counted) if link in totals else counted
    return totals


@dataclass(frozen=True)
class BlockTraffic:
    """What one block puts on a link."""

    data_symbols: float = 0.0
    side_symbols: float = 0.0
    header_bytes: float = 0.0
    body_bytes: float = 0.0

    names: float = 0.0
    """The APs that its headers name."""

    passes: float = 0.0

    @property
    def symbols(self) -> float:
        return self.data_symbols + self.side_symbols

    @property
    def bytes(self) -> float:
        return self.header_bytes + self.body_bytes


def block_traffic(
    counters: LaneCounters, link: Link, lanes: Iterable[Lane], rounds: float
) -> BlockTraffic | None:
    """Return what a block of so many `rounds` puts on a link, or None if no pass crossed it whole.

    It is taken from the passes that arrived whole. A block that was lost half way has made fewer passes, and
    so the totals over the blocks would be too low.
    """
    passes_a_block = [
        (counted, rounds if lane.by_turn else 1)
        for lane in lanes
        if (counted := counters.get((link, lane))) and counted.passes
    ]
    if not passes_a_block:
        return None

    def a_block(name: str) -> float:
        return float(
            sum(getattr(counted, name) * times / counted.passes for counted, times in passes_a_block)
        )

    return BlockTraffic(
        data_symbols=a_block("whole_data_symbols"),
        side_symbols=a_block("whole_side_symbols"),
        header_bytes=a_block("whole_header_bytes"),
        body_bytes=a_block("whole_body_bytes"),
        names=a_block("whole_aps"),
        passes=a_block("passes"),
    )


@dataclass(frozen=True)
class LinkLoad:
    """The real symbols and the bytes that one block puts on a link, in both directions together."""

    link: Link
    symbols: float
    bytes: float
    outward: BlockTraffic


def fullest_last_link(network: Network) -> Link:
    """Return the link into the CPU that has the most APs behind it."""
    return max(network.inputs[CPU], key=lambda ap: (network.aps_carried[ap], -network.order.index(ap))), CPU


def busiest_uplink(plan: Plan, lanes: LaneCounters, rounds: float) -> LinkLoad | None:
    """Return what the uplink needs on its busiest link with every AP, whatever was lost.

    Only passes that arrived whole count. What grows with the APs in a block, which is their names and any raw
    samples, is counted for one AP and taken for all that are wired to the link. If faults let no block over
    that link, the link that carried the most stands in for it. Links that carry only what is in use are taken
    as they were counted.
    """
    network = plan.scenario.network
    inward: dict[Link, BlockTraffic] = {}
    for link in by_link(lanes):
        if traffic := block_traffic(lanes, link, going(UPLINK, outward=False), rounds):
            inward[link] = traffic
    if not inward:
        return None

    def outward(link: Link) -> BlockTraffic:
        return block_traffic(lanes, reverse(link), going(UPLINK, outward=True), rounds) or BlockTraffic()

    if plan.has_sparse_links:  # what a link carries then follows from no count of its APs
        busiest = max(inward, key=lambda link: (inward[link].symbols, inward[link].bytes))
        return LinkLoad(busiest, inward[busiest].symbols, inward[busiest].bytes, BlockTraffic())
    busiest = fullest_last_link(network)
    if not plan.algorithm.traits.linear:  # a program's messages may be largest anywhere
        used = [link for link in (busiest, *network.links) if link in inward]
        busiest = max(
            used, key=lambda link: inward[link].body_bytes + outward(link).body_bytes, default=busiest
        )
    aps = network.aps_carried[busiest[0]]
    counted = busiest if busiest in inward else max(inward, key=lambda link: inward[link].names)
    traffic, back = inward[counted], outward(counted)
    symbols, body_bytes = traffic.symbols, traffic.body_bytes
    if plan.algorithm.traits.raw_samples:
        raw = lanes[counted, Lane.OPENING]
        symbols = (raw.whole_data_symbols + raw.whole_side_symbols) * aps / raw.whole_aps
        body_bytes = raw.whole_body_bytes * aps / raw.whole_aps
    missing_names = SENDER_BYTES * (aps * traffic.passes - traffic.names)
    size = body_bytes + traffic.header_bytes + missing_names + back.bytes
    return LinkLoad(busiest, symbols + back.symbols, size, back)


def busiest_downlink(lanes: LaneCounters) -> LinkLoad | None:
    """Return what the downlink puts on its busiest link, or None if it has crossed none."""
    loads = []
    for link in by_link(lanes):
        outward = block_traffic(lanes, link, [Lane.PRECODING], 0) or BlockTraffic()
        inward = block_traffic(lanes, reverse(link), [Lane.GATHERING], 0) or BlockTraffic()
        if outward.passes or inward.passes:
            loads.append(
                LinkLoad(link, outward.symbols + inward.symbols, outward.bytes + inward.bytes, outward)
            )
    return max(loads, key=lambda load: (load.symbols, load.bytes), default=None)
