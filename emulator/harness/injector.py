"""Carries out faults. It signals processes and impairs cables, and tells the failure detector nothing."""

import hashlib
from collections.abc import Sequence

from emulator.harness.control.controller import Controller
from emulator.harness.control.routing import route
from emulator.harness.processes.hosts import Hosts
from emulator.measure.timeline import FaultHistory, Timeline
from emulator.plan.faults import Fault, place_name
from emulator.plan.plan import Plan
from emulator.scenario.network import Link, node_name, reverse
from emulator.wording.errors import InputError
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.impairment import Impairment
from nodes.transport.messages import CableFaults, Impair

_REJOIN_S = 10.0


class Injector:
    def __init__(
        self,
        plan: Plan,
        hosts: Hosts,
        controller: Controller,
        timeline: Timeline,
    ) -> None:
        self._waiting = list(plan.faults)
        self._seed = plan.scenario.seed
        self._bypass, self._two_way = plan.bypass, plan.two_way
        self._network = plan.scenario.network
        self._hosts = hosts
        self._killed: dict[int, bytes] = {}
        self._controller = controller
        self._timeline = timeline
        self._active: list[tuple[Fault, FaultHistory]] = []
        self._impaired = False

    @property
    def struck(self) -> set[int | Link]:
        """The nodes and links that an injected fault holds down."""
        return {fault.place for fault, _ in self._active if fault.needs_rerouting}

    @property
    def explains_outage(self) -> bool:
        """Whether the injected faults alone would leave no AP a way to the CPU."""
        struck = self.struck
        alive = set(self._network.inputs) - struck
        links = route(self._network, alive, (), self._bypass, self._two_way).links
        cut = [link for link in links if not struck.isdisjoint(self._network.segments(link))]
        return not route(self._network, alive, cut, self._bypass).working.order

    def schedule(self, fault: Fault) -> None:
        self._waiting.append(fault)

    def due(self, block: int) -> bool:
        """Whether a fault is to be injected or lifted before `block` is sent."""
        if not (self._waiting or self._active):
            return False
        return any((fault.start or 0) <= block for fault in self._waiting) or bool(self._expired(block))

    def advance(self, block: int) -> None:
        """Do what is due before `block`. Blocks are the schedule's clock, so the radio waits meanwhile."""
        if expired := self._expired(block):
            self._lift(expired)
        begun = [fault for fault in self._waiting if (fault.start or 0) <= block]
        self._waiting = [fault for fault in self._waiting if (fault.start or 0) > block]
        if begun:
            self.inject(begun)

    def inject(self, faults: Sequence[Fault]) -> None:
        self._controller.sync()  # a killed node takes with it the counts that it has not yet reported
        for fault in faults:
            incident = self._timeline.injected(fault)
            incident.link = self._counters(fault.place)
            self._active.append((fault, incident))
            if isinstance(fault.place, int):
                self._enforce(fault.place)
        self.impair()

    def heal(self, place: int | Link) -> None:
        """Lift every fault on `place`, and bring back a node that something else killed or stopped."""
        self._lift([entry for entry in self._active if entry[0].place == place], also=place)
        if not self._is_back(place):
            raise InputError(
                f"{place_name(place)} did not come back within {_REJOIN_S:g} s; is its host or container up?"
            )

    def close(self) -> None:
        for entry in self._active:
            self._measure(*entry)

    def impair(self) -> None:
        """Give each sender the faults of the cables under its link. A bypass runs over several."""
        on_links = [fault for fault, _ in self._active if not isinstance(fault.place, int)]
        if not on_links and not self._impaired:
            return
        self._impaired = bool(on_links)
        links = list((self._network.next_hop | self._controller.routing.next_hop).items())
        leaving: dict[int, list[CableFaults]] = {node: [] for node in self._network.inputs}
        for link in [*links, *map(reverse, links)] if self._two_way else links:
            cables = self._network.segments(link)
            if faults := tuple(self._impairment(f) for f in on_links if f.place in cables):
                leaving[link[0]].append(CableFaults(link[1], faults))
        # A frozen node is told too, so that it does not thaw with faults that were lifted.
        for node, faulty in leaving.items():
            self._controller.tell(node, Impair(tuple(faulty)))
        self._controller.sync()

    def _expired(self, block: int) -> list[tuple[Fault, FaultHistory]]:
        return [
            (fault, incident)
            for fault, incident in self._active
            if fault.end is not None and fault.end <= block
        ]

    def _lift(self, entries: list[tuple[Fault, FaultHistory]], also: int | Link | None = None) -> None:
        self._controller.sync()
        for fault, incident in entries:
            self._measure(fault, incident)
            self._timeline.lifted(incident)
        lifted = {id(incident) for _, incident in entries}
        self._active = [entry for entry in self._active if id(entry[1]) not in lifted]
        places = {fault.place for fault, _ in entries if fault.needs_rerouting} | (
            {also} if also is not None else set()
        )
        for place in places:
            if isinstance(place, int):
                self._enforce(place)
        self.impair()
        free = places - self.struck
        # Waiting makes the block at which a fault is lifted the first one without it, on any host.
        self._controller.wait_for(lambda: all(map(self._is_back, free)), _REJOIN_S)

    def _is_back(self, place: int | Link) -> bool:
        if isinstance(place, int):
            member = self._controller.roster.members[place]
            return member.up and member.identity != self._killed.get(place)
        still_cut = {fault.place for fault, _ in self._active if fault.kind == "cut"}
        spans = [self._network.segments(link) for link in self._controller.cut_links]
        return not any(place in cables and still_cut.isdisjoint(cables) for cables in spans)

    def _kinds(self, place: int | Link) -> set[str]:
        return {fault.kind for fault, _ in self._active if fault.place == place}

    def _enforce(self, node: int) -> None:
        """Bring a process into the state that its faults, which may overlap, call for."""
        name, kinds = node_name(node), self._kinds(node)
        if "kill" in kinds:
            self._killed[node] = self._controller.roster.members[node].identity
            self._hosts.kill(name)
        elif "freeze" in kinds:
            self._hosts.freeze(name)
        else:
            self._hosts.revive(name)

    def _counters(self, place: int | Link) -> LinkCounters | None:
        """The counts of all that has crossed a cable, whichever link it belonged to."""
        if isinstance(place, int):
            return None
        total = LinkCounters(place[0])
        for link, counters in self._controller.counters().items():
            if place in self._network.segments(link):
                total = total.plus(counters)
        return total

    def _measure(self, fault: Fault, incident: FaultHistory) -> None:
        if incident.link is not None and (now := self._counters(fault.place)) is not None:
            incident.link = now.plus(incident.link, -1)

    def _impairment(self, fault: Fault) -> Impairment:
        # A hash, since the seed itself would let an AP work out every channel and symbol.
        salt = int.from_bytes(hashlib.sha256(f"{self._seed} {fault}".encode()).digest()[:4])
        return Impairment(
            fault.kind,
            salt,
            fault.value("p", 1.0),
            fault.value("ms", 0.0) / 1000,
            fault.value("jitter", 0.0) / 1000,
            fault.value("mbit", 0.0) * 1e6,
        )
