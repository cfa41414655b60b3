"""The harness's side of its radio workers. They are a part of it, so the loss of one ends the run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from emulator.harness.control.joined import JoinedNode, JoinedNodes
from emulator.harness.control.sockets import Arrival, HarnessSockets
from emulator.measure.downlink.long_term import LongTerm
from emulator.plan.briefing import allowed_keys, estimating_nodes
from emulator.plan.plan import Plan
from emulator.report.records import RadioReport
from emulator.scenario.motion import uplink_shapes
from emulator.scenario.network import CPU
from emulator.scenario.radio import DrawnBlock, Transmission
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
    ForCpu,
    Prepare,
    groups,
)
from nodes.transport.messages import ORDERS, Air, Failure, Hello, Order, Ping, Ready, Serve, Share, Stop, Tune
from nodes.transport.sockets import Frames

_LEAST_PATIENCE_S = 10.0


@dataclass
class JoinedRadio:
    """Of the bursts that it was `sent`, it has `done` some, and no more for `idle_rounds`."""

    name: str
    identity: bytes
    pid: int
    address: Address | None = None
    silent_rounds: int = 0
    idle_rounds: int = 0
    sent: int = 0
    done: int = 0


class Radios:
    """`attached` hears of a node that can now get its air."""

    def __init__(
        self,
        plan: Plan,
        planes: HarnessSockets,
        roster: JoinedNodes,
        round_s: float,
        attached: Callable[[JoinedNode], None],
    ) -> None:
        self._plan, self._planes, self._roster = plan, planes, roster
        self._round_s, self._attached = round_s, attached
        self._names = {group.start // GROUP: name for name, own in plan.radios.items() for group in own}
        self._groups = groups(plan.scenario.aps)
        self._estimating_nodes = estimating_nodes(plan)
        self.joined: dict[str, JoinedRadio] = {}
        self.shared: set[int] = set()
        self._untuned: dict[int, JoinedNode] = {}
        self._answers: dict[int, dict[int, Array]] = {}

    @property
    def missing(self) -> list[str]:
        return [
            name for name in self._plan.radios if name not in self.joined or not self.joined[name].address
        ]

    @property
    def busy(self) -> bool:
        return any(radio.done < radio.sent for radio in self.joined.values())

    def take(self, arrival: Arrival) -> None:
        notice, radio = arrival.notice, self.joined.get(arrival.name)
        if isinstance(notice, Hello):
            self._meet(arrival, notice)
        if radio is None or radio.identity != arrival.identity:
            return
        radio.silent_rounds = 0
        if isinstance(notice, Failure):
            raise RunError(f"{radio.name} failed: {notice.text}")
        if isinstance(notice, Ready):
            radio.address = Address.parse(notice.address, 0)
            for member in list(self._untuned.values()):
                self.introduce(member)
        elif isinstance(notice, Attached) and (found := self._roster.find(notice.identity)):
            (self.shared.add if notice.shared else self.shared.discard)(found.node)
            self._attached(found)
        elif isinstance(notice, Done):
            radio.done, radio.idle_rounds = notice.bursts, 0
        elif isinstance(notice, Answer) and notice.block in self._answers and arrival.frames:
            self._answers[notice.block][notice.first_ap] = np.frombuffer(arrival.frames[0], "<c16")

    def introduce(self, member: JoinedNode) -> None:
        """Tell a node and its radio worker of each other, now or when that one has joined."""
        radio, plan = self.joined.get(self._name_for(member.node)), self._plan
        if radio is None or radio.address is None:
            self._untuned[member.node] = member
            return
        self._untuned.pop(member.node, None)
        remote, keys = plan.settings.remote_radios, plan.keys
        key = None if keys is None else keys.trusted[radio.name] if remote else keys.public
        self._tell(radio, Expect(member.node, member.identity))
        self._planes.tell(
            member.identity, Tune(radio.address.host * remote, radio.address.port, key, plan.held_blocks)
        )

    def prepare(self, number: int, block: DrawnBlock, oldest: int) -> None:
        """Have a block's samples made, and those of the blocks before `oldest` dropped."""
        symbols = [block.begun.s.data.cast("B")]
        for group in self._groups:
            order = Prepare(number, group.start, block.paths.of(group), oldest)
            self._tell(self._serving(group.start), order, symbols)

    def radiate(
        self,
        epoch: int,
        first: int,
        blocks: Sequence[Transmission],
        aps: Sequence[int],
        news: LongTerm | None,
    ) -> None:
        """Have these APs and the CPU sent their own parts of prepared blocks of one drop, from `first` on.

        With them go the nodes' shares of `news`.
        """
        header = partial(self._header, epoch, first, blocks, news)
        alike = not (news or self._plan.drop.handed or blocks[0].statistics)
        by_group: dict[int, list[int]] = {}
        for ap in aps:
            by_group.setdefault(ap - ap % GROUP, []).append(ap)
        for first_ap, own in by_group.items():
            radio, headers = self._serving(first_ap), tuple(map(header, own[:1] if alike else own))
            radio.sent += 1
            self._tell(radio, Burst(first, len(blocks), first_ap, tuple(own), headers))
        if self._roster.members[CPU].hears_air:
            payloads = [sent.downlink.s.data.cast("B") if sent.downlink else b"" for sent in blocks]
            self._tell(self._serving(CPU), ForCpu(), [header(CPU), *payloads])

    def ask(self, block: int, V: Array | None) -> None:
        """For V [K, L, N] times a block's data samples or, without it, for all its samples."""
        self._answers[block] = {}
        for group in self._groups:
            own = None if V is None else V[:, group.start : group.stop]
            self._tell(self._serving(group.start), Ask(block, group.start, own))

    def has_answered(self, block: int) -> bool:
        return len(self._answers[block]) == len(self._groups)

    def combined(self, block: int) -> Array:
        """The groups' sums, added in one order however many workers there are."""
        first, *others = self._parts(block)
        total = np.require(first, requirements=["A", "W"])
        for part in others:
            total += part
        return total.reshape(self._plan.scenario.ues, -1)

    def samples(self, block: int) -> Array:
        scenario, parts = self._plan.scenario, self._parts(block)
        whole = np.concatenate(parts) if len(parts) > 1 else np.require(parts[0], requirements="A")
        return whole.reshape(scenario.aps, scenario.antennas, -1)

    def round(self, patience: float) -> None:
        """With each round of pings. Silence is counted in rounds, as for the nodes."""
        timeout_s = self._plan.settings.timeout_s
        for radio in self.joined.values():
            radio.silent_rounds += 1
            radio.idle_rounds = radio.idle_rounds + 1 if radio.done < radio.sent else 0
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
        for radio in self.joined.values():
            self._tell(radio, Ping(number))

    def reports(self) -> tuple[RadioReport, ...]:
        return tuple(
            RadioReport(
                name,
                self.joined[name].pid,
                sum(map(len, own)),
                sum(ap in self.shared for group in own for ap in group),
            )
            for name, own in self._plan.radios.items()
        )

    def dismiss(self) -> None:
        for radio in self.joined.values():
            self._planes.tell(radio.identity, Stop())

    def _header(
        self, epoch: int, first: int, blocks: Sequence[Transmission], news: LongTerm | None, node: int
    ) -> bytes:
        plan, H_hat, statistics = self._plan, None, None
        if node in self._estimating_nodes:
            heard = [sent.heard_by(node) for sent in blocks]
            H_hat = np.array([one.H_hat for one in heard]) if plan.drop.handed else None
            statistics = heard[0].statistics
        shares = tuple(Share(name, x[None]) for name, x in news.shares[node].items()) if news else None
        return ORDERS.encode(Air(epoch, first, H_hat, statistics, shares))

    def _parts(self, block: int) -> list[Array]:
        return [part for _, part in sorted(self._answers.pop(block).items())]

    def _name_for(self, node: int) -> str:
        return self._names[max(node, 0) // GROUP]

    def _serving(self, node: int) -> JoinedRadio:
        return self.joined[self._name_for(node)]

    def _meet(self, arrival: Arrival, hello: Hello) -> None:
        plan, name = self._plan, arrival.name
        if name not in plan.radios or name in self.joined:
            taken = (
                "another process is already running under this name; does the harness have --remote-radios?"
            )
            self._planes.tell(
                arrival.identity, Stop(taken if name in plan.radios else f"this run has no {name}")
            )
            return
        scenario, allowed = plan.scenario, allowed_keys(plan)
        self.joined[name] = radio = JoinedRadio(name, arrival.identity, hello.pid)
        tau_c, shapes = scenario.tau_p + scenario.tau_u, uplink_shapes(scenario)
        self._tell(radio, Serve(scenario.antennas, tau_c, plan.held_blocks, shapes, self._round_s, allowed))

    def _tell(self, radio: JoinedRadio, order: Order, frames: Frames = ()) -> None:
        if not self._planes.tell(radio.identity, order, frames):
            raise RunError(radio_gone(radio.name, "its control connection closed"))


def radio_gone(name: str, symptom: str) -> str:
    return f"the radio worker {name} went down, and its APs have no air without it: {symptom}"
