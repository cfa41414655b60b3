"""Carries out faults. It signals processes and impairs cables, and tells the failure detector nothing."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from emulator.harness.control.controller import Controller
from emulator.harness.control.survivors import surviving_routes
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


class _ActiveFault(NamedTuple):
    """A fault that has been injected and not yet lifted, with its history in the timeline."""

    fault: Fault
    history: FaultHistory


class Injector:
    """Injects and lifts a run's faults, at their blocks or on request. Under NR their times count slots."""

    def __init__(self, plan: Plan, hosts: Hosts, controller: Controller, timeline: Timeline) -> None:
        self._waiting = list(plan.faults)
        self._blocks_a_slot = plan.blocks_a_slot
        self._seed = plan.scenario.seed
        self._bypass = plan.bypass
        self._two_way = plan.two_way
        self._network = plan.scenario.network
        self._hosts = hosts
        self._killed_identities: dict[int, bytes] = {}
        self._controller = controller
        self._timeline = timeline
        self._active: list[_ActiveFault] = []
        self._struck_at_start: set[int | Link] = set()
        self._cables_are_impaired = False
        self._counted_routing = controller.routing
        """The routes by which the links' counts are laid on the cables."""

    @property
    def struck(self) -> set[int | Link]:
        """The nodes and links that an injected fault holds down."""
        return {fault.place for fault, _ in self._active if fault.needs_rerouting}

    @property
    def explains_outage(self) -> bool:
        """Whether the injected faults alone would leave no AP a way to the CPU."""
        return not surviving_routes(self._network, self.struck, self._bypass, self._two_way).working.order

    @property
    def missing_parts(self) -> set[int | Link]:
        """The nodes and links that a fault has held down since before the first block."""
        return self._struck_at_start

    def schedule(self, fault: Fault) -> None:
        """Add a fault that is to be injected at its first block."""
        self._waiting.append(fault)

    def due(self, block: int) -> bool:
        """Return whether a fault is to be injected or lifted before `block` is sent."""
        if not (self._waiting or self._active):
            return False
        return any(self._begins(fault, block) for fault in self._waiting) or bool(self._expired(block))

    def advance(self, block: int) -> None:
        """Lift and inject the faults that are due before `block`.

        A fault's times are block numbers, so no block is sent meanwhile.
        """
        if expired := self._expired(block):
            self._lift(expired)
        starting = [fault for fault in self._waiting if self._begins(fault, block)]
        self._waiting = [fault for fault in self._waiting if not self._begins(fault, block)]
        if starting:
            self.inject(starting, from_the_start=block == 0)
        if block == 0:
            self._struck_at_start = self.struck

    def inject(self, faults: Sequence[Fault], *, from_the_start: bool = False) -> None:
        """Inject these faults now, which is `from_the_start` if no block has been sent."""
        self._controller.sync()  # a killed node takes with it the counts that it has not yet reported
        for fault in faults:
            history = self._timeline.injected(fault)
            history.from_the_start = from_the_start
            history.link = self._cable_counters(fault.place)
            self._active.append(_ActiveFault(fault, history))
            if isinstance(fault.place, int):
                self._enforce(fault.place)
        self.impair()

    def heal(self, place: int | Link) -> None:
        """Lift every fault on `place`, and bring back a node that something else killed or stopped.

        A ring's cut cable heals under the name of either direction.
        """
        cables = [] if isinstance(place, int) else [place]
        lifted = [
            active
            for active in self._active
            if active.fault.place == place or self._hits(active.fault, cables)
        ]
        self._lift(lifted, also_restore=place)
        if not self._is_back(place):
            raise InputError(
                f"{place_name(place)} did not come back within {_REJOIN_S:g} s; is its host or container up?"
            )

    def close(self) -> None:
        """Complete the cables' counts for the faults that last until the run's end."""
        for active in self._active:
            self._finish_counts(active)

    def impair(self) -> None:
        """Give each sender the faults of the cables under its link. A bypass runs over several."""
        self._follow_routes()
        self._controller.note_cut_cables(self._cut_cables)
        cable_faults = [fault for fault, _ in self._active if not isinstance(fault.place, int)]
        if not cable_faults and not self._cables_are_impaired:
            return
        self._cables_are_impaired = bool(cable_faults)
        routing = self._controller.routing
        links = self._network.cables
        if self._two_way:
            links += [reverse(link) for link in links]
        faults_by_sender: dict[int, list[CableFaults]] = {node: [] for node in self._network.inputs}
        for sender, receiver in dict.fromkeys([*links, *routing.links]):
            cables = routing.cables((sender, receiver))
            impairments = tuple(
                self._impairment(fault) for fault in cable_faults if self._hits(fault, cables)
            )
            if impairments:
                faults_by_sender[sender].append(CableFaults(receiver, impairments))
        # A frozen node is told too, so that it does not thaw with faults that were lifted.
        for sender, faults in faults_by_sender.items():
            self._controller.tell(sender, Impair(tuple(faults)))
        self._controller.sync()

    @property
    def _cut_cables(self) -> set[Link]:
        """The cables that an injected fault has cut."""
        return {place for place in self.struck if not isinstance(place, int)}

    def _hits(self, fault: Fault, cables: list[Link]) -> bool:
        """Return whether a fault acts on a link that runs over these cables."""
        if fault.kind == "cut":
            return self._network.is_severed(cables, [fault.place])
        return fault.place in cables

    def _follow_routes(self) -> None:
        """Lay the links' counts on the cables of the present routes.

        A link from a ring to the CPU may now run the other way round. What it carried before must stay with
        the cables that it crossed then.
        """
        routing = self._controller.routing
        if routing.spare_ends == self._counted_routing.spare_ends:
            return
        before = [self._cable_counters(fault.place) for fault, _ in self._active]
        self._counted_routing = routing
        for (fault, history), old in zip(self._active, before, strict=True):
            new = self._cable_counters(fault.place)
            if history.link and old and new:
                history.link = history.link.plus(new).plus(old, -1)

    def _begins(self, fault: Fault, block: int) -> bool:
        """Return whether a fault is to be in force when `block` is sent."""
        return (fault.start or 0) * self._blocks_a_slot <= block

    def _expired(self, block: int) -> list[_ActiveFault]:
        """Return the active faults that end before `block`."""
        slot = block // self._blocks_a_slot
        return [
            active for active in self._active if active.fault.end is not None and active.fault.end <= slot
        ]

    def _lift(self, lifted: list[_ActiveFault], also_restore: int | Link | None = None) -> None:
        """Lift these faults, and wait until the nodes and links that no other fault holds down are back.

        `also_restore` is a place to bring back even if none of the faults took it down.
        """
        self._controller.sync()
        for active in lifted:
            self._finish_counts(active)
        self._timeline.lifted(*(active.history for active in lifted))
        lifted_ids = {id(active) for active in lifted}
        self._active = [active for active in self._active if id(active) not in lifted_ids]
        places = {fault.place for fault, _ in lifted if fault.needs_rerouting}
        if also_restore is not None:
            places.add(also_restore)
        for place in places:
            if isinstance(place, int):
                self._enforce(place)
        self.impair()
        returning = places - self.struck
        if any(not isinstance(place, int) for place in returning):
            self._controller.sync()  # so that the detector hears of the first beacon over a mended cable
        self._struck_at_start -= returning
        # Waiting makes the block at which a fault is lifted the first one without it, on any host.
        self._controller.wait_for(lambda: all(map(self._is_back, returning)), _REJOIN_S)

    def _is_back(self, place: int | Link) -> bool:
        """Return whether the detector holds a node or a cable for sound again.

        A killed node must be a new process. A link over the cable may stay cut if another cable under it is.
        """
        if isinstance(place, int):
            member = self._controller.roster.members[place]
            return member.up and member.identity != self._killed_identities.get(place)
        routing, still_cut = self._controller.routing, self._cut_cables
        return not any(
            routing.is_severed(link, [place]) and not routing.is_severed(link, still_cut)
            for link in self._controller.cut_links
        )

    def _enforce(self, node: int) -> None:
        """Bring a process into the state that its faults, which may overlap, call for."""
        name = node_name(node)
        kinds = {fault.kind for fault, _ in self._active if fault.place == node}
        if "kill" in kinds:
            self._killed_identities[node] = self._controller.roster.members[node].identity
            self._hosts.kill(name)
        elif "freeze" in kinds:
            self._hosts.freeze(name)
        else:
            self._hosts.revive(name)

    def _cable_counters(self, place: int | Link) -> LinkCounters | None:
        """Return the counts of all that has crossed a cable, on whichever link, or None for a node."""
        if isinstance(place, int):
            return None
        total = LinkCounters(place[0])
        for link, counters in self._controller.counters().items():
            if place in self._counted_routing.cables(link):
                total = total.plus(counters)
        return total

    def _finish_counts(self, active: _ActiveFault) -> None:
        """Replace the counts that a cable had when its fault began by those of the time since."""
        history = active.history
        if history.link is None:
            return
        counters_now = self._cable_counters(active.fault.place)
        if counters_now is not None:
            history.link = counters_now.plus(history.link, -1)

    def _impairment(self, fault: Fault) -> Impairment:
        """Return a cable's fault as its sender is told it, in seconds and bits."""
        # A hash, since the seed itself would let an AP work out every channel and symbol.
        salt = int.from_bytes(hashlib.sha256(f"{self._seed} {fault}".encode()).digest()[:4])
        return Impairment(
            kind=fault.kind,
            salt=salt,
            p=fault.value("p", 1.0),
            delay_s=fault.value("ms", 0.0) / 1000,
            jitter_s=fault.value("jitter", 0.0) / 1000,
            bits_per_s=fault.value("mbit", 0.0) * 1e6,
        )
