"""What each link needs in real time: the counted bytes of a block, over the block's time in the air."""

import math
from collections import deque
from copy import copy
from dataclasses import dataclass, replace

from emulator.harness.control.routing import Routing
from emulator.measure.ledger import Ledger
from emulator.measure.link_counts import BlockTraffic, LaneCounters, block_traffic, going
from emulator.measure.timeline import Timeline
from emulator.plan.plan import Plan
from emulator.report.history import RECENT_BLOCKS, LinkNeeds
from emulator.scenario.network import Link, link_name
from nodes.transport.fronthaul.lanes import Lane

_MOST_RECORDS = 240
_SAME_NEED = 0.01  # a header grows by a few bytes as the blocks' numbers do


@dataclass(frozen=True)
class _Counts:
    """The links' counts at one moment, with the blocks delivered by then and their outward passes."""

    lanes: LaneCounters
    delivered: int
    rounds: int


class NeedMeter:
    """Measures the links over the recent blocks of the present routes, and records each change.

    Only passes that arrived whole count, so neither the host's speed nor a lost message moves a need.
    Under NR the mean is over as many slots, since a slot's last tile may be narrower.
    """

    def __init__(self, plan: Plan, ledger: Ledger, timeline: Timeline) -> None:
        self._plan, self._ledger, self._timeline = plan, ledger, timeline
        self.history: deque[LinkNeeds] = deque(maxlen=_MOST_RECORDS)
        self.traffic: dict[Link, BlockTraffic] = {}
        """What a block now puts on each link."""

        self._routing: Routing | None = None
        self._older = self._newer = _Counts({}, 0, 0)
        """A mean begins at the older counts. The newer take their place once they are old enough."""

    def reroute(self, routing: Routing, lanes: LaneCounters) -> None:
        """Finish with the old routes and begin on new ones, which no block has taken yet."""
        self.measure(lanes)
        self._routing, self.traffic = routing, {}
        self._older = self._newer = self._counts(lanes)
        record = self._record(routing)
        if self.history and self.history[-1].block == record.block:  # those routes were never used
            record = replace(record, time_s=self.history.pop().time_s)
        self.history.append(record)

    def measure(self, lanes: LaneCounters) -> None:
        """Bring `traffic` and `history` up to these counts."""
        if self._routing is None:
            return
        counts, is_first_mean = self._counts(lanes), self._older is self._newer
        if counts.delivered > self._older.delivered:
            self.traffic |= _traffic_between(self._older, counts, self._routing)
        if counts.delivered >= self._newer.delivered + RECENT_BLOCKS * self._plan.blocks_a_slot:
            self._older, self._newer = self._newer, counts
        last, record = self.history[-1], self._record(self._routing)
        if record.capacity_gbit == last.capacity_gbit and (is_first_mean or _are_alike(last, record)):
            self.history[-1] = replace(last, gbit_per_s=record.gbit_per_s)
        else:
            self.history.append(record)

    def _counts(self, lanes: LaneCounters) -> _Counts:
        """Return the present counts. They are copies, since a run in process counts on in its own."""
        rounds = sum(number * blocks for number, blocks in self._ledger.uplink.rounds.items())
        copies = {key: copy(counted) for key, counted in lanes.items()}
        return _Counts(copies, self._ledger.tally.delivered, rounds)

    def _record(self, routing: Routing) -> LinkNeeds:
        """Return the needs as last measured, with the present capacities."""
        needs: dict[str, float | None] = {}
        for link in filter(routing.works, routing.links):
            traffic = self.traffic.get(link)
            needs[link_name(link)] = self._plan.scenario.gbit_per_s(traffic.bytes) if traffic else None
        return LinkNeeds(self._timeline.now_s(), self._ledger.tally.settled, needs, self._capacities(routing))

    def _capacities(self, routing: Routing) -> dict[str, float]:
        """Return each link's rate on the virtual clock, which a `rate` fault on one of its cables lowers."""
        hardware = self._plan.hardware
        if hardware is None:
            return {}
        limits = [
            history.fault
            for history in self._timeline.incidents
            if history.fault and history.fault.kind == "rate" and history.lifted_s is None
        ]
        capacities = {}
        for link in routing.links:
            cables = routing.cables(link)
            limits_gbit = [fault.value("mbit", math.inf) / 1000 for fault in limits if fault.place in cables]
            capacities[link_name(link)] = min([hardware.link(link, routing.spare_ends).gbit, *limits_gbit])
        return capacities


def _traffic_between(earlier: _Counts, later: _Counts, routing: Routing) -> dict[Link, BlockTraffic]:
    """Return what a block put on each working link. One that still lacks a pass of some lane is left out."""
    rounds = (later.rounds - earlier.rounds) / (later.delivered - earlier.delivered)
    since = {
        key: counted.plus(earlier.lanes[key], -1) if key in earlier.lanes else counted
        for key, counted in later.lanes.items()
    }
    in_use = {lane for (_, lane), counted in later.lanes.items() if counted.passes and not lane.by_turn}
    if rounds:
        in_use |= {Lane.TURN, Lane.ANSWER}
    traffic = {}
    for link in filter(routing.works, routing.links):
        lanes = going(in_use, outward=routing.working.next_hop.get(link[0]) != link[1])
        if in_use and all((link, lane) in since and since[link, lane].passes for lane in lanes):
            traffic[link] = block_traffic(since, link, lanes, rounds) or BlockTraffic()
    return traffic


def _are_alike(old: LinkNeeds, new: LinkNeeds) -> bool:
    """Tell whether two records of the same routes differ only by a little, or by what was not yet known."""
    return all(
        need is None or math.isclose(need, new.of(link) or 0.0, rel_tol=_SAME_NEED)
        for link, need in old.gbit_per_s.items()
    )
