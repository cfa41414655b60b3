"""Which nodes may join, those that have, and what they last reported."""

from collections.abc import Iterable
from dataclasses import dataclass

from emulator.measure.link_counts import LaneCounters
from emulator.plan.algorithms import Algorithm
from emulator.scenario.network import Network, node_name
from nodes.transport.fronthaul.counters import LinkCounters
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.messages import PROTOCOL, RELEASE, Busy, Hello, Pong


@dataclass
class JoinedNode:
    """One life of a node, as the harness knows it. A restart begins a new one, and a thaw does not."""

    node: int
    identity: bytes
    pid: int
    hears_air: bool
    awaits_air: bool
    """It has not reached its radio worker yet."""

    address: str | None = None
    up: bool = False
    closed: bool = False
    """Its control connection has closed, so it can never be up again."""

    busy: Busy | None = None
    """Its last notice, if that said that it is inside a long computation."""

    pong: Pong | None = None

    @property
    def ready(self) -> bool:
        """Whether it listens for fronthaul links and has its air."""
        return self.address is not None and not self.awaits_air


class JoinedNodes:
    """The present life of each node that has joined, by its number in `members`."""

    def __init__(self, wiring: Network) -> None:
        self.members: dict[int, JoinedNode] = {}
        self._wiring = wiring
        self._by_identity: dict[bytes, JoinedNode] = {}
        self._earlier: LaneCounters = {}
        """What is added to the members' counters: that of their predecessors, less what was zeroed."""

    @property
    def up(self) -> list[JoinedNode]:
        """The members that are live."""
        return [member for member in self.members.values() if member.up]

    def find(self, identity: bytes) -> JoinedNode | None:
        """Return the member whose control connection has this identity, if there is one."""
        return self._by_identity.get(identity)

    def admit(self, member: JoinedNode) -> None:
        """Put `member` in its predecessor's place, and keep what that one counted."""
        if (predecessor := self.members.get(member.node)) is not None:
            del self._by_identity[predecessor.identity]
            self._add_counts(self._earlier, predecessor)
        self.members[member.node] = self._by_identity[member.identity] = member

    def counters(self) -> LaneCounters:
        """Return what has arrived on each link and lane, over all lives of the nodes."""
        totals = dict(self._earlier)
        for member in self.members.values():
            self._add_counts(totals, member)
        return totals

    def zero_counters(self) -> None:
        """Leave all that has been counted so far out of the totals."""
        for key, counted in self.counters().items():
            self._earlier[key] = self._earlier.get(key, LinkCounters(counted.sender)).plus(counted, -1)

    def _add_counts(self, totals: LaneCounters, member: JoinedNode) -> None:
        """Add the counters of a member's last answer to `totals`, for the links that the wiring allows."""
        for counted in member.pong.links if member.pong else ():
            link = (counted.sender, member.node)
            if counted.sender in self._wiring.inputs and self._wiring.runs_downstream(
                self._wiring.inward(link)
            ):
                key = link, Lane(counted.lane)
                totals[key] = totals[key].plus(counted) if key in totals else counted


def objection(hello: Hello, algorithms: Iterable[Algorithm]) -> str | None:
    """Return why a process may not join, or None if it has our release and these algorithms' own classes."""
    if (hello.protocol, hello.release) != (PROTOCOL, RELEASE):
        return "the harness is of another release of stripe-emu; restart both from one and the same"
    for algorithm in algorithms:
        if algorithm.user_class is None:
            continue
        slot = algorithm.slot
        version = hello.version_in(slot.setting)
        if version is None:
            return f"the run uses a user's {slot.noun}; start this node with {slot.flag} FILE.py:Class"
        if version != algorithm.user_class.version:
            return (
                f"it has another version of the {slot.noun} ({version[:80]}) than the run "
                f"({algorithm.user_class.version}); give it the same class, file and imported modules"
            )
    return None


def unreachable_text(callers: str, target: str, address: str) -> str:
    """Return the message that some nodes cannot reach the address that `target` has advertised."""
    return (
        f"{callers} cannot reach {target} at {address}; check --advertise and --listen of {target}, "
        "and any firewall between them"
    )


def names(members: list[JoinedNode]) -> str:
    """Return some nodes' names for a message, as `listing` words them."""
    return listing([node_name(member.node) for member in members])


def listing(words: list[str]) -> str:
    """Return up to five words with commas between them, and say how many more there are."""
    first_five = ", ".join(words[:5])
    return f"{first_five} and {len(words) - 5} more" if len(words) > 5 else first_five
