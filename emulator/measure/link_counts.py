"""From the counts of each lane to those of a link, and of a block."""

from collections.abc import Iterable
from dataclasses import dataclass

from emulator.scenario.network import Link
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.lanes import Lane

LaneCounters = dict[tuple[Link, Lane], LinkCounters]


def by_link(counters: LaneCounters) -> dict[Link, LinkCounters]:
    totals: dict[Link, LinkCounters] = {}
    for (link, _), counted in counters.items():
        totals[link] = totals[link].plus(counted) if link in totals else counted
    return totals


@dataclass(frozen=True)
class BlockTraffic:
    """What one block puts on a link. `names` counts the APs that its headers name."""

    data_symbols: float
    side_symbols: float
    header_bytes: float
    body_bytes: float
    names: float
    passes: float

    @property
    def symbols(self) -> float:
        return self.data_symbols + self.side_symbols


def block_traffic(
    counters: LaneCounters, link: Link, lanes: Iterable[Lane], rounds: float
) -> BlockTraffic | None:
    """The mean of the passes that arrived whole, for a block of so many `rounds`, or None without any.

    A block that was lost half way has made fewer passes, and so the totals over the blocks would be too low.
    """
    shares = [
        (counted, rounds if lane.by_turn else 1)
        for lane in lanes
        if (counted := counters.get((link, lane))) and counted.passes
    ]
    sums = ("whole_data_symbols", "whole_side_symbols", "whole_header_bytes", "whole_body_bytes", "whole_aps")
    means = (sum(getattr(c, name) * times / c.passes for c, times in shares) for name in (*sums, "passes"))
    return BlockTraffic(*means) if shares else None
