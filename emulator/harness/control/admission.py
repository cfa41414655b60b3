"""Who may join a run: one process for each node's name, of the right release and with the right code."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from emulator.harness.control.joined import JoinedNode, JoinedNodes, objection
from emulator.harness.control.radios import Radios
from emulator.harness.control.sockets import Arrival, HarnessSockets
from emulator.measure.timeline import Timeline
from emulator.plan.briefing import briefing
from emulator.plan.plan import Plan
from emulator.scenario.network import node_name, node_number
from nodes.transport.fronthaul.wire import RUN_BYTES
from nodes.transport.messages import Hello, NodeDown, Order, Stop

_STARTING_S = 3.0  # for a name's holder to come up; less than a newcomer's patience


@dataclass(frozen=True)
class _Newcomer:
    """A process's claim to a node's name that another one holds."""

    node: int
    hello: Hello
    arrival: Arrival
    ping: int
    """The first ping that the name's holder got after the claim."""

    claimed_s: float = field(default_factory=time.monotonic)


class Admission:
    """The answer to new callers: it enters them in the `roster` and briefs them, or turns them away.

    `ping` pings all live nodes and returns that ping's number, and `tell` sends a node an order.
    """

    def __init__(
        self,
        plan: Plan,
        planes: HarnessSockets,
        roster: JoinedNodes,
        radios: Radios,
        timeline: Timeline,
        round_s: float,
        *,
        ping: Callable[[], int],
        tell: Callable[[int, Order], None],
    ) -> None:
        self._plan = plan
        self._planes = planes
        self._roster = roster
        self._radios = radios
        self._timeline = timeline
        self._round_s = round_s
        self._ping = ping
        self._tell = tell
        self._run = os.urandom(RUN_BYTES)
        self._newcomers: dict[bytes, _Newcomer] = {}
        self.refusals: dict[int, str] = {}
        """Why the last process that claimed each node's name was turned away."""

        self.on_standby: Callable[[bytes, int, NodeDown], None] = lambda *_: None
        """Gets the call of a supervisor whose node is down."""

    def greet(self, notice: Hello | NodeDown, arrival: Arrival) -> None:
        """Deal with a caller that has not joined: admit it, refuse it, or pass a supervisor's call on."""
        node = node_number(arrival.name)
        if node is None or node not in self._plan.scenario.network.inputs:
            refusal = f"this run has only ap1 to ap{self._plan.scenario.aps} and cpu"
            self._planes.tell(arrival.identity, Stop(refusal))
        elif isinstance(notice, NodeDown):
            self.on_standby(arrival.identity, node, notice)
        elif reason := objection(notice, self._plan.plug_ins):
            self._refuse(node, arrival.identity, reason)
        elif (before := self._roster.members.get(node)) is None:
            self._admit(node, notice, arrival)
        elif before.identity != arrival.identity:
            # It may be a successor, whose predecessor's end has not shown yet. A ping tells.
            self._newcomers[arrival.identity] = _Newcomer(node, notice, arrival, self._ping())
            self.decide_claims()

    def _refuse(self, node: int, identity: bytes, reason: str) -> None:
        """Turn a process away from a node's name, and record why."""
        self._planes.tell(identity, Stop(reason))
        if self.refusals.get(node) != reason:  # one that is restarted again and again is noted once
            self.refusals[node] = reason
            self._timeline.note("refused", node_name(node), reason)

    def decide_claims(self) -> None:
        """Refuse each newcomer whose name's holder still answers, and admit it if the holder has gone."""
        for identity, claim in list(self._newcomers.items()):
            holder = self._roster.members[claim.node]
            is_starting = (
                not (holder.closed or holder.ready) and time.monotonic() < claim.claimed_s + _STARTING_S
            )
            if holder.up and holder.pong is not None and holder.pong.number >= claim.ping:
                self._refuse(
                    claim.node,
                    identity,
                    "another process is already running under this name; choose another, or stop that one",
                )
            elif holder.up or is_starting:
                continue
            else:
                self._planes.tell(holder.identity, Stop("another process has joined under this name"))
                self._admit(claim.node, claim.hello, claim.arrival)
            del self._newcomers[identity]

    def _admit(self, node: int, hello: Hello, arrival: Arrival) -> None:
        """Enter a process under a node's name, and send it its briefing."""
        config = briefing(self._plan, node, self._run, self._round_s)
        self.refusals.pop(node, None)
        member = JoinedNode(
            node, arrival.identity, hello.pid, hears_air=config.hears_air, awaits_air=config.hears_air
        )
        self._roster.admit(member)
        self._tell(node, config)
        if config.hears_air:
            self._radios.introduce(member)
