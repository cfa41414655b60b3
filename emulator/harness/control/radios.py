"""The harness's side of its radio workers. They are a part of it, so the loss of one ends the run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from emulator.harness.control.joined import JoinedNode, JoinedNodes, names, unreachable_text
from emulator.harness.control.sockets import Arrival, HarnessSockets
from emulator.measure.long_terms import LongTerms
from emulator.plan.briefing import allowed_keys, estimating_nodes
from emulator.plan.plan import Plan
from emulator.report.sections.nodes import RadioReport
from emulator.scenario.motion import uplink_shapes
from emulator.scenario.network import CPU
from emulator.scenario.radio import AirBlock, DrawnBlock, Tile, Transmission
from emulator.wording.errors import RunError
from nodes.arrays import Array
from nodes.transport.addresses import Address
from nodes.transport.air_records import (
    GROUP,
    Answer,
    Ask,
    Attached,
    Burst,
    Done,
    Expect,
    Prepare,
    Relay,
    groups,
)
from nodes.transport.messages import ORDERS, Air, Failure, Hello, Order, Ping, Ready, Serve, Stop, Tune
from nodes.transport.sockets import Frames

_LEAST_PATIENCE_S = 10.0


@dataclass
class JoinedRadio:
    """A radio worker that has joined, with what is known of its progress."""

    name: str
    identity: bytes
    pid: int
    address: Address | None = None
    silent_rounds: int = 0
    idle_rounds: int = 0
    """The rounds for which it has had bursts to hand out, and has finished none."""

    sent_bursts: int = 0
    done_bursts: int = 0


class Radios:
    """Gives the radio workers their orders and collects their answers.

    `attached` is called for each node as soon as it can get its air. With `keeps_samples`, the harness
    may ask for a block's samples after it has come back.

    Under NR the workers only relay. The harness needs every slot's samples for its check, and a worker on
    another host has no recording.
    """

    def __init__(
        self,
        plan: Plan,
        planes: HarnessSockets,
        roster: JoinedNodes,
        round_s: float,
        attached: Callable[[JoinedNode], None],
        *,
        keeps_samples: bool,
    ) -> None:
        self._plan = plan
        self._planes = planes
        self._roster = roster
        self._round_s = round_s
        self._attached = attached
        self._held_blocks = plan.settings.window + (2 if keeps_samples else 1) * plan.burst
        """The most blocks whose samples exist at once: the window, a prepared burst, and a judged one."""

        self.only_relay = plan.scenario.nr is not None
        self._names = {group.start // GROUP: name for name, served in plan.radios.items() for group in served}
        self._groups = groups(plan.scenario.aps)
        self._estimating_nodes = estimating_nodes(plan)
        self.joined: dict[str, JoinedRadio] = {}
        self.shared: set[int] = set()
        """The APs that get their samples through shared memory."""

        self._untuned: dict[int, JoinedNode] = {}
        """The nodes that wait for their radio worker to join."""

        self._answers: dict[int, dict[int, Array]] = {}
        """The answers to `ask` so far, by block and by the first AP of each group."""

    @property
    def missing(self) -> list[str]:
        """The names of the workers that are not ready yet."""
        return [
            name for name in self._plan.radios if name not in self.joined or not self.joined[name].address
        ]

    @property
    def busy(self) -> bool:
        """Whether a worker still has bursts to hand out."""
        return any(radio.done_bursts < radio.sent_bursts for radio in self.joined.values())

    def unreachable(self) -> str | None:
        """Return the advice on a worker that is ready, and that some of its nodes have not reached."""
        waiting = [member for member in self._roster.members.values() if member.awaits_air and member.address]
        for radio in self.joined.values():
            callers = [member for member in waiting if self._name_for(member.node) == radio.name]
            if not callers or radio.address is None:
                continue
            if self._plan.settings.remote_radios:
                return unreachable_text(names(callers), radio.name, str(radio.address))
            return (
                f"{names(callers)} cannot reach the radio worker at port {radio.address.port} of this host; "
                "open that port too"
            )
        return None

    def take(self, arrival: Arrival) -> None:
        """Act on a notice from a radio worker."""
        notice = arrival.notice
        radio = self.joined.get(arrival.name)
        if isinstance(notice, Hello):
            self._greet(arrival, notice)
        if radio is None or radio.identity != arrival.identity:
            return
        radio.silent_rounds = 0
        if isinstance(notice, Failure):
            raise RunError(f"{radio.name} failed: {notice.text}")
        if isinstance(notice, Ready):
            radio.address = Address.parse(notice.address, 0)
            for member in list(self._untuned.values()):
                self.introduce(member)
        elif isinstance(notice, Attached) and (attached := self._roster.find(notice.identity)):
            if notice.shared:
                self.shared.add(attached.node)
            else:
                self.shared.discard(attached.node)
            self._attached(attached)
        elif isinstance(notice, Done):
            radio.done_bursts = notice.bursts
            radio.idle_rounds = 0
        elif isinstance(notice, Answer) and notice.block in self._answers and arrival.frames:
            self._answers[notice.block][notice.first_ap] = np.frombuffer(arrival.frames[0], "<c16")

    def introduce(self, member: JoinedNode) -> None:
        """Tell a node and its radio worker of each other, now or when that one has joined."""
        plan = self._plan
        radio = self.joined.get(self._name_for(member.node))
        if radio is None or radio.address is None:
            self._untuned[member.node] = member
            return
        self._untuned.pop(member.node, None)
        if plan.settings.remote_radios:
            host = radio.address.host
            key = plan.keys.trusted[radio.name] if plan.keys else None
        else:  # the worker shares the harness's host and key
            host = ""
            key = plan.keys.public if plan.keys else None
        self._tell(radio, Expect(member.node, member.identity))
        self._planes.tell(member.identity, Tune(host, radio.address.port, key, self._held_blocks))

    def prepare(self, number: int, block: AirBlock, oldest: int) -> None:
        """Have a block's samples made, and those of the blocks before `oldest` dropped."""
        assert isinstance(block, DrawnBlock)
        symbols = [block.symbols.data.cast("B")]
        for group in self._groups:
            order = Prepare(number, group.start, block.paths.of(group), oldest)
            self._tell(self._serving(group.start), order, symbols)

    def radiate(
        self,
        epoch: int,
        first: int,
        drawn: Sequence[AirBlock],
        aps: Sequence[int],
        news: LongTerms | None,
    ) -> None:
        """Have these APs and the CPU sent their own parts of prepared blocks of one drop, from `first` on.

        With them go the nodes' shares of `news`. Under NR the blocks are the tiles of one slot.
        """
        blocks = [block.begun for block in drawn]
        header = partial(self._header, epoch, first, blocks, news)
        if isinstance(drawn[0], Tile):
            for ap in aps:
                samples = np.ascontiguousarray(drawn[0].slot_samples[ap], np.complex128)
                self._tell(self._serving(ap), Relay(ap), [header(ap), samples.data.cast("B")])
        else:
            share_one_header = not (news or self._plan.drop.has_given_estimates or blocks[0].statistics)
            self._order_bursts(first, len(blocks), aps, header, share_one_header)
        if self._roster.members[CPU].hears_air:
            payloads = [sent.downlink.s.data.cast("B") if sent.downlink else b"" for sent in blocks]
            self._tell(self._serving(CPU), Relay(CPU), [header(CPU), *payloads])

    def _order_bursts(
        self,
        first: int,
        count: int,
        aps: Sequence[int],
        header: Callable[[int], bytes],
        share_one_header: bool,
    ) -> None:
        """Have the workers hand these APs so many prepared blocks, each AP behind its `header`."""
        by_group: dict[int, list[int]] = {}
        for ap in aps:
            by_group.setdefault(ap - ap % GROUP, []).append(ap)
        for first_ap, group_aps in by_group.items():
            radio = self._serving(first_ap)
            headers = tuple(map(header, group_aps[:1] if share_one_header else group_aps))
            radio.sent_bursts += 1
            self._tell(radio, Burst(first, count, first_ap, tuple(group_aps), headers))

    def ask(self, block: int, V: Array | None) -> None:
        """Ask the workers for V [K, L, N] times a block's data samples or, without V, for all its samples."""
        self._answers[block] = {}
        for group in self._groups:
            columns = None if V is None else V[:, group.start : group.stop]
            self._tell(self._serving(group.start), Ask(block, group.start, columns))

    def has_answered(self, block: int) -> bool:
        """Return whether every worker has answered the `ask` for a block."""
        return len(self._answers[block]) == len(self._groups)

    def combined(self, block: int) -> Array:
        """Return the product that was asked for, [K, τu].

        The groups' parts are added in one order, however many workers there are.
        """
        first, *others = self._take_answers(block)
        total = np.require(first, requirements=["A", "W"])
        for part in others:
            total += part
        return total.reshape(self._plan.scenario.ues, -1)

    def samples(self, block: int) -> Array:
        """Return the samples of a block that were asked for, [L, N, τc]."""
        scenario = self._plan.scenario
        parts = self._take_answers(block)
        whole = np.concatenate(parts) if len(parts) > 1 else np.require(parts[0], requirements="A")
        return whole.reshape(scenario.aps, scenario.antennas, -1)

    def round(self, patience: float) -> None:
        """Begin a round of pings, and raise RunError for a worker that has been silent or idle too long."""
        timeout_s = self._plan.settings.timeout_s
        for radio in self.joined.values():
            radio.silent_rounds += 1
            radio.idle_rounds = radio.idle_rounds + 1 if radio.done_bursts < radio.sent_bursts else 0
            if radio.silent_rounds > max(patience, min(_LEAST_PATIENCE_S, timeout_s) / self._round_s):
                raise RunError(
                    radio_gone(
                        radio.name, f"it answered no ping for {radio.silent_rounds * self._round_s:.0f} s"
                    )
                )
            if radio.idle_rounds * self._round_s > timeout_s:
                raise RunError(
                    f"{radio.name} has not served its APs for {timeout_s:g} s; raise --timeout-s if that is "
                    "to be expected"
                )

    def ping(self, number: int) -> None:
        """Send every worker the ping of this number."""
        for radio in self.joined.values():
            self._tell(radio, Ping(number))

    def reports(self) -> tuple[RadioReport, ...]:
        """Return the report's entry for each worker."""
        return tuple(
            RadioReport(
                name,
                self.joined[name].pid,
                sum(map(len, served)),
                sum(ap in self.shared for group in served for ap in group),
            )
            for name, served in self._plan.radios.items()
        )

    def dismiss(self) -> None:
        """Tell every worker that the run is over."""
        for radio in self.joined.values():
            self._planes.tell(radio.identity, Stop())

    def _header(
        self, epoch: int, first: int, blocks: Sequence[Transmission], news: LongTerms | None, node: int
    ) -> bytes:
        """Return the encoded `Air` that goes before some blocks to a node, with only what that may know."""
        H_hat = statistics = None
        if node in self._estimating_nodes:
            if self._plan.drop.has_given_estimates:
                H_hat = np.array([sent.heard_by(node).H_hat for sent in blocks])
            statistics = blocks[0].heard_by(node).statistics
        shares = news.to_tell(node) if news else None
        return ORDERS.encode(Air(epoch, first, H_hat, statistics, shares, blocks[0].p))

    def _take_answers(self, block: int) -> list[Array]:
        """Remove and return the answers for a block, in the order of their APs."""
        return [part for _, part in sorted(self._answers.pop(block).items())]

    def _name_for(self, node: int) -> str:
        """Return the name of a node's worker. The CPU shares that of the first AP."""
        return self._names[max(node, 0) // GROUP]

    def _serving(self, node: int) -> JoinedRadio:
        """Return a node's worker, which must have joined."""
        return self.joined[self._name_for(node)]

    def _greet(self, arrival: Arrival, hello: Hello) -> None:
        """Admit a worker and brief it, or refuse it if its name is unknown or taken."""
        plan = self._plan
        name = arrival.name
        if name not in plan.radios or name in self.joined:
            taken = (
                "another process is already running under this name; does the harness have --remote-radios?"
            )
            self._planes.tell(
                arrival.identity, Stop(taken if name in plan.radios else f"this run has no {name}")
            )
            return
        scenario = plan.scenario
        self.joined[name] = radio = JoinedRadio(name, arrival.identity, hello.pid)
        order = Serve(
            antennas=scenario.antennas,
            tau_c=scenario.tau_p + scenario.tau_u,
            slots=self._held_blocks,
            shapes=uplink_shapes(scenario),
            ping_s=self._round_s,
            allowed=allowed_keys(plan),
        )
        self._tell(radio, order)

    def _tell(self, radio: JoinedRadio, order: Order, frames: Frames = ()) -> None:
        """Send a worker an order, and end the run if its connection has closed."""
        if not self._planes.tell(radio.identity, order, frames):
            raise RunError(radio_gone(radio.name, "its control connection closed"))


def radio_gone(name: str, symptom: str) -> str:
    """Return the message that ends a run whose radio worker has gone down."""
    return f"the radio worker {name} went down, and its APs have no air without it: {symptom}"
