"""The control plane's conversation: pinging the nodes and moving them between epochs."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from emulator.harness.control.admission import Admission
from emulator.harness.control.joined import JoinedNode, JoinedNodes, names, objection, unreachable_text
from emulator.harness.control.liveness import LinkWatch, NodeWatch
from emulator.harness.control.radios import Radios
from emulator.harness.control.routing import Routing, route
from emulator.harness.control.sockets import Arrival, HarnessSockets
from emulator.host.deadline import Deadline
from emulator.measure.events import CLOSED_CONNECTION
from emulator.measure.link_counts import LaneCounters, by_link
from emulator.measure.long_terms import NO_TERMS, LongTerms
from emulator.measure.timeline import Timeline
from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Link, link_name, node_name
from emulator.scenario.radio import AirBlock
from emulator.wording.errors import RunError
from nodes.arrays import Array
from nodes.transport.air_records import is_radio
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.messages import (
    ORDERS,
    BlockResult,
    Busy,
    Departures,
    Failure,
    Hello,
    NodeDown,
    Order,
    Peer,
    Ping,
    Pong,
    Radiated,
    Ready,
    Route,
    Stop,
)

_PING_S = 0.2
_PING_S_PER_NODE = 0.004  # a large stripe is pinged less often, so that pings stay a small load
_GATHERING_SHARE = 0.03  # of the time that this adds, for which answers gather before they are read
_FEWEST_ROUNDS = 5  # of silence, before a node is taken for dead
_PARTING_S = 2.0  # for which a stuck node may hold up Ctrl-C


@dataclass(frozen=True)
class EpochSettings:
    """How blocks travel in an epoch."""

    chunk: int
    downlink_chunk: int
    slot_s: float = 0.0


class Controller:
    """The harness's side of the control plane: it watches the nodes, and gives them routes.

    It has no thread of its own, and works only while its caller is inside `pump`. `keeps_samples` is
    passed on to `Radios`.
    """

    def __init__(
        self,
        plan: Plan,
        planes: HarnessSockets,
        timeline: Timeline,
        stopping: Callable[[], bool],
        *,
        keeps_samples: bool,
    ) -> None:
        self._stopping = stopping
        self._plan = plan
        self._wiring = plan.scenario.network
        self._planes = planes
        self._timeline = timeline
        self.round_s = max(
            min(_PING_S, plan.settings.detect_s / _FEWEST_ROUNDS), _PING_S_PER_NODE * plan.scenario.aps
        )
        """The time from one round of pings to the next."""

        self._nodes = NodeWatch(max(_FEWEST_ROUNDS, round(plan.settings.detect_s / self.round_s)))
        self._links = LinkWatch()
        self.pings = 0
        self.rounds = 0
        self._heard_pongs = False
        self._gathering_s = (self.round_s - _PING_S) * _GATHERING_SHARE
        self._next_round_s = math.inf
        self._extra_ping_s = math.inf
        """When to ping outside the rounds, to find out whose connection has closed."""

        self.roster = JoinedNodes(self._wiring)
        self.radios = Radios(
            plan, planes, self.roster, self.round_s, self._on_air_attached, keeps_samples=keeps_samples
        )
        self.admission = Admission(
            plan, planes, self.roster, self.radios, timeline, self.round_s, ping=self._ping, tell=self.tell
        )
        self.routing: Routing = route(self._wiring, (), (), plan.bypass)
        self._cut_cables: set[Link] = set()
        self.epoch = 0
        self.broken = False
        """A node or link of the present routes has failed, so the blocks in flight cannot arrive."""

        self.outdated = False
        """Nodes or links have come or gone since the present routes were chosen."""

        self.results: deque[tuple[BlockResult, float]] = deque()
        """The CPU's results in this epoch, each with the time of its arrival."""

        self.radiated: deque[tuple[int, Radiated]] = deque()
        self._sent_long_term = NO_TERMS
        self.on_departures: Callable[[int, Array], None] = lambda *_: None

    @property
    def cut_links(self) -> set[Link]:
        """The links that are taken for cut."""
        return self._links.cut

    @property
    def patience(self) -> float:
        """The number of silent rounds after which a node or a link is now taken to have failed."""
        return self._nodes.patience

    @property
    def answered(self) -> int:
        """The last ping that every live node has answered."""
        return min(
            (member.pong.number if member.pong else 0 for member in self.roster.up), default=self.pings
        )

    def lanes(self) -> LaneCounters:
        """Return the counts of each lane of each link."""
        return self.roster.counters()

    def counters(self) -> dict[Link, LinkCounters]:
        """Return what each link has carried, by the last answers of all nodes that have ever joined."""
        return by_link(self.roster.counters())

    def is_up(self, node: int) -> bool:
        """Return whether a node has joined, is ready, and answers."""
        return node in self.roster.members and self.roster.members[node].up

    def tell(self, node: int, order: Order | bytes) -> None:
        """Send a node an order, which may be encoded already. A closed connection marks the node as down."""
        member = self.roster.members.get(node)
        if member and not self._planes.tell(member.identity, order):
            member.closed = True  # its last messages may still be unread, and must not bring it back
            self._mark_down(member, CLOSED_CONNECTION)

    def radiate(self, first: int, blocks: Sequence[AirBlock], terms: LongTerms) -> None:
        """Have the radio workers hand out blocks, from `first` on, to the APs of the present routes.

        The long-term `terms` go with them only when they are new.
        """
        news = None if terms is self._sent_long_term else terms
        self._sent_long_term = terms
        self.radios.radiate(self.epoch, first, blocks, self.routing.working.order, news)

    def pump(self, timeout_s: float) -> None:
        """Take in what arrives within `timeout_s`, then ping if it is time."""
        wake_s = min(self._next_round_s, self._extra_ping_s)
        if self._heard_pongs and (pause_s := min(timeout_s, self._gathering_s)) > 0:
            time.sleep(pause_s)  # or each of the next would wake this process, to a cold cache
        self._heard_pongs = False
        for arrival in self._planes.receive(min(timeout_s, wake_s - time.monotonic())):
            self._dispatch(arrival)
        self.admission.decide_claims()
        now = time.monotonic()
        if self._planes.connection_closed:
            # Some node has gone, and a ping finds which, once ZeroMQ has dropped its queue.
            self._planes.connection_closed = False
            self._extra_ping_s = min(self._extra_ping_s, now + 0.002)
        if now >= self._next_round_s:
            self._begin_round()
        elif now >= self._extra_ping_s:
            self._ping()

    def wait_for(self, done: Callable[[], bool], timeout_s: float, every_s: float = 0.05) -> bool:
        """Pump until `done()` holds and return True, or return False after `timeout_s`."""
        deadline = Deadline(timeout_s)
        while not done():
            if deadline.has_passed():
                return False
            self.pump(every_s)
        return True

    def sync(self) -> None:
        """Wait until every live node has carried out its orders and reported its counters."""
        asked = self.roster.up
        number = self._ping()
        timeout_s = self._plan.settings.timeout_s
        began_s = time.monotonic()

        def done() -> bool:
            asked[:] = [
                member
                for member in asked
                if member.up and (member.pong is None or member.pong.number < number)
            ]
            return not asked or (self._stopping() and time.monotonic() - began_s > _PARTING_S)

        if not self.wait_for(done, timeout_s):
            raise RunError(
                f"{names(asked)} did not answer within {timeout_s:g} s; raise --timeout-s if it is that slow"
            )

    def note_cut_cables(self, cables: set[Link]) -> None:
        """Learn which cables are cut, by which the last live AP of a ring chooses its way.

        It has one connection for both ways, so no beacon can show the state of the other one.
        """
        some_have_healed = not cables >= self._cut_cables
        self._cut_cables = cables
        if some_have_healed and self._best_routes().spare_ends != self.routing.spare_ends:
            self.outdated = True

    def reroute(self, first_block: int, epoch_settings: EpochSettings) -> None:
        """Begin a new epoch over the nodes that are up. Nothing of an earlier one counts from here on."""
        self.broken = self.outdated = False
        self.epoch += 1
        self.results.clear()
        self._sent_long_term = NO_TERMS
        self._adopt_best_routes()
        upstream: dict[int, list[Peer]] = {}
        for sender, receiver in self.routing.links:
            if receiver != self.routing.next_hop.get(sender):
                upstream.setdefault(sender, []).append(self._peer(sender, receiver))
        absent = tuple(sorted(set(range(self._plan.scenario.aps)).difference(self.routing.working.order)))
        for member in self.roster.up:
            nearest = self.routing.next_hop.get(member.node)
            order = Route(
                epoch=self.epoch,
                first_block=first_block,
                inputs=tuple(self.routing.working.inputs.get(member.node, ())),
                downstream=None if nearest is None else self._peer(member.node, nearest),
                window=self._plan.settings.window * self._plan.blocks_a_slot,
                burst=self._plan.burst,
                chunk=epoch_settings.chunk,
                store_and_forward=self._plan.settings.store_and_forward,
                slot_s=epoch_settings.slot_s,
                upstream=tuple(upstream.get(member.node, ())),
                downlink_chunk=epoch_settings.downlink_chunk,
                absent=absent,
            )
            self.tell(member.node, order)
        self.sync()

    def dismiss(self) -> None:
        """Tell every node and radio worker that the run is over."""
        self.radios.dismiss()
        for member in self.roster.members.values():
            self._planes.tell(member.identity, Stop())

    def _best_routes(self) -> Routing:
        """Return the routes over the nodes and links that are now held for sound."""
        alive = {member.node for member in self.roster.up}
        plan = self._plan
        return route(self._wiring, alive, self.cut_links, plan.bypass, plan.two_way, self._cut_cables)

    def _adopt_best_routes(self) -> None:
        """Choose new routes and watch their links. A link that now runs over other cables starts afresh."""
        best = self._best_routes()
        unchanged = [link for link in best.links if best.cables(link) == self.routing.cables(link)]
        for link in self._links.watch(unchanged):
            self._timeline.superseded(self._cables(link))
        self.routing = self._best_routes()
        self._links.watch(self.routing.links)

    def _peer(self, node: int, to: int) -> Peer:
        """Return what `node` needs to know in order to send to the node `to`."""
        key = self._plan.keys.trusted[node_name(to)] if self._plan.keys else None
        address = self.roster.members[to].address or ""
        return Peer(node=to, name=node_name(to), address=address, key=key, cut=(node, to) in self.cut_links)

    def _dispatch(self, arrival: Arrival) -> None:
        """Act on one notice, according to its sender and its type."""
        notice = arrival.notice
        member = self.roster.find(arrival.identity)
        if member is None and is_radio(arrival.name):
            self._take_from_radio(arrival)
            return
        if isinstance(notice, Hello | NodeDown):
            self.admission.greet(notice, arrival)
            return
        if member is None:
            return
        if isinstance(notice, Failure):
            raise RunError(f"{node_name(member.node)} failed: {notice.text}")
        if isinstance(notice, Ready):
            member.address = notice.address
        elif isinstance(notice, BlockResult) and member.node == CPU and notice.epoch == self.epoch:
            self.results.append((notice, time.monotonic()))
        elif isinstance(notice, Radiated):
            self.radiated.append((member.node, notice))
        elif isinstance(notice, Departures):
            self.on_departures(member.node, notice.rows)
        elif isinstance(notice, Pong):
            self._take_pong(member, notice)
        member.busy = notice if isinstance(notice, Busy) else None
        self._note_alive(member)

    def _take_from_radio(self, arrival: Arrival) -> None:
        """Hand a radio worker's notice on to `radios`, unless the worker is of another release."""
        if isinstance(arrival.notice, Hello) and (reason := objection(arrival.notice, algorithms=())):
            self._planes.tell(arrival.identity, Stop(reason))
            return
        self.radios.take(arrival)
        self._next_round_s = min(self._next_round_s, time.monotonic() + self.round_s)

    def _on_air_attached(self, member: JoinedNode) -> None:
        """Note that a node has reached its radio worker, which may make it ready."""
        member.awaits_air = False
        self._note_alive(member)

    def _note_alive(self, member: JoinedNode) -> None:
        """Note a sign of life, which brings up a node that is ready."""
        if member.ready and not member.closed:
            self._nodes.heard(member.node)
            if not member.up:
                self._mark_up(member)

    def _take_pong(self, member: JoinedNode, pong: Pong) -> None:
        """Keep a node's answer, and note the links that its counters show to have healed."""
        member.pong = pong
        self._heard_pongs = True
        arrivals: dict[int, int] = {}
        for counted in pong.links:
            arrivals[counted.sender] = arrivals.get(counted.sender, 0) + counted.messages + counted.beacons
        for link in self._links.answered(member.node, arrivals):
            self._timeline.rejoined(link_name(link), self._cables(link))
            self.outdated = True

    def _mark_up(self, member: JoinedNode) -> None:
        """Count a node as live from now on, so that the next routes include it."""
        member.up = self.outdated = True
        if self.epoch:
            self._timeline.rejoined(node_name(member.node), [node_name(member.node)])
        self._next_round_s = min(self._next_round_s, time.monotonic() + self.round_s)

    def _mark_down(self, member: JoinedNode, symptom: str, silent_s: float = 0.0) -> None:
        """Count a node as failed, and record the `symptom` that showed it after `silent_s`."""
        if not member.up:
            return
        member.up = False
        self.outdated = True
        in_use = member.node in self.routing.working.inputs
        self.broken |= in_use
        self._nodes.forget(member.node)
        if self.epoch:
            name = node_name(member.node)
            self._timeline.detected(name, symptom, [name], silent_s=silent_s, in_use=in_use)

    def _begin_round(self) -> None:
        """Declare the nodes and links that have been silent for too long as failed, and ping the rest."""
        self.rounds += 1
        self._next_round_s = time.monotonic() + self.round_s
        self.radios.round(self.patience)
        silent_s = self.patience * self.round_s
        silence = f"{silent_s:.1f} s"
        for node in self._nodes.round():
            self._mark_down(self.roster.members[node], f"it answered no ping for {silence}", silent_s)
        for link in self._links.round(self.patience):
            in_use = self.routing.works(link)
            self._timeline.detected(
                link_name(link),
                f"nothing crossed it for {silence}",
                self._cables(link),
                self._address_advice(link),
                silent_s=silent_s,
                in_use=in_use,
            )
            self.outdated = True
            self.broken |= in_use
        self._ping()

    def _address_advice(self, link: Link) -> str | None:
        """Return the advice for a silent link between hosts, if nothing has ever crossed it."""
        sender, receiver = link[0], self.roster.members[link[1]]
        counters = receiver.pong.links if receiver.pong else ()
        has_worked = any(c.sender == sender and (c.messages or c.beacons) for c in counters)
        if self._plan.listen is None or has_worked:
            return None
        return unreachable_text(node_name(sender), node_name(receiver.node), str(receiver.address))

    def _ping(self) -> int:
        """Ping every live node and radio worker, and return the number of that ping."""
        self.pings += 1
        self._extra_ping_s = math.inf
        # A silent node gets no more pings. It has some waiting, and answers them if it wakes.
        ping = ORDERS.encode(Ping(self.pings))
        for member in self.roster.up:
            self.tell(member.node, ping)
        self.radios.ping(self.pings)
        return self.pings

    def _cables(self, link: Link) -> list[str]:
        """Return the names by which a fault may have hit a link: its own, and those of its cables."""
        places = [place for cable in self.routing.cables(link) for place in self._wiring.cut_names(cable)]
        return [link_name(place) for place in (link, *places)]
