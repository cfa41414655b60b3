"""The harness's side of its radio workers. They are a part of it, so the loss of one ends the run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emulator.errors import RunError
from emulator.harness.control.joined import JoinedNode, JoinedNodes
from emulator.harness.control.sockets import Arrival, HarnessSockets
from emulator.measure.downlink.long_term import LongTerm
from emulator.plan.briefing import allowed_keys, estimates
from emulator.plan.plan import Plan
from emulator.report.records import RadioReport
from emulator.scenario.motion import uplink_shapes
from emulator.scenario.network import CPU
from emulator.scenario.radio import DrawnBlock
from nodes.arrays import Array
from nodes.transport.addresses import Address
from nodes.transport.air_records import GROUP, Answer, Ask, Attached, Burst, Done, Expect, ForCpu, groups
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
    """`attached` hears of a node that can now get its air. Blocks have serial numbers, in the order of
    sending.
    """

    def __init__(
        self,
        plan: Plan,
        planes: HarnessSockets,
        roster: JoinedNodes,
        round_s: float,
        attached: Callable[[JoinedNode], None],
    ) -> None:
        self._plan, self._planes, self._roster, self._round_s, self._attached = (
            plan,
            planes,
            roster,
            round_s,
            attached,
        )
        self._names = {group.start // GROUP: name for name, own in plan.radios.items() for group in own}
        self._groups = groups(plan.scenario.aps)
        self.joined: dict[str, JoinedRadio] = {}
        self.shared: set[int] = set()
        self._untuned: dict[int, JoinedNode] = {}
        self._serial = 0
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
        elif isinstance(notice, Answer) and notice.serial in self._answers and arrival.frames:
            self._answers[notice.serial][notice.first_ap] = np.frombuffer(arrival.frames[0], "<c16")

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
            member.identity, Tune(radio.address.host * remote, radio.address.port, key, plan.settings.window)
        )

    def radiate(
        self,
        epoch: int,
        first: int,
        blocks: Sequence[DrawnBlock],
        aps: Sequence[int],
        news: LongTerm | None,
        kept_from: int | None,
    ) -> int:
        """Have these APs and the CPU sent their own parts of some blocks of one drop, from number `first` on.

        With them go the nodes' shares of `news`. Return the first block's serial number. The workers keep the
        samples from `kept_from` on, or with None from these on, if the run may ask for them.
        """
        plan, serial, begun = self._plan, self._serial, [block.begun for block in blocks]
        self._serial += len(blocks)
        if not (plan.settings.check or plan.gathers_samples or plan.algorithm.own):
            kept_from = self._serial

        def header(node: int) -> bytes:
            H_hat = statistics = None
            if estimates(plan.scenario, node, plan.is_central):
                heard = [sent.heard_by(node) for sent in begun]
                H_hat, statistics = (
                    np.array([one.H_hat for one in heard]) if plan.drop.handed else None,
                    heard[0].statistics,
                )
            shares = tuple(Share(name, x[None]) for name, x in news.shares[node].items()) if news else None
            return ORDERS.encode(Air(epoch, first, H_hat, statistics, shares, serial))

        by_group: dict[int, list[int]] = {}
        for ap in aps:
            by_group.setdefault(ap // GROUP, []).append(ap)
        alike, symbols = (
            not (news or plan.drop.handed or begun[0].statistics),
            [sent.s.data.cast("B") for sent in begun],
        )
        idle = [
            number
            for number in range(len(self._groups))
            if number not in by_group and kept_from != self._serial
        ]
        for number in (*by_group, *idle):
            group, own, radio = (
                self._groups[number],
                by_group.get(number, []),
                self.joined[self._names[number]],
            )
            paths, headers = (
                tuple(block.paths.of(group) for block in blocks),
                tuple(map(header, own[:1] if alike else own)),
            )
            radio.sent += 1
            self._tell(
                radio,
                Burst(
                    serial,
                    group.start,
                    paths,
                    tuple(own),
                    headers,
                    serial if kept_from is None else kept_from,
                ),
                symbols,
            )
        if self._roster.members[CPU].hears_air:
            payloads = [sent.downlink.s.data.cast("B") if sent.downlink else b"" for sent in begun]
            self._tell(self.joined[self._name_for(CPU)], ForCpu(), [header(CPU), *payloads])
        return serial

    def ask(self, serial: int, V: Array | None) -> None:
        """For V [K, L, N] times a block's data samples or, without it, for all its samples."""
        self._answers[serial] = {}
        for number, group in enumerate(self._groups):
            own = None if V is None else V[:, group.start : group.stop].reshape(len(V), -1)
            self._tell(self.joined[self._names[number]], Ask(serial, group.start, own))

    def has_answered(self, serial: int) -> bool:
        return len(self._answers[serial]) == len(self._groups)

    def combined(self, serial: int) -> Array:
        """The groups' sums, added in one order however many workers there are."""
        first, *others = self._parts(serial)
        total: Array = sum(others, np.require(first, requirements="A")).reshape(self._plan.scenario.ues, -1)
        return total

    def samples(self, serial: int) -> Array:
        scenario, parts = self._plan.scenario, self._parts(serial)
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

    def _parts(self, serial: int) -> list[Array]:
        return [part for _, part in sorted(self._answers.pop(serial).items())]

    def _name_for(self, node: int) -> str:
        return self._names[max(node, 0) // GROUP]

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
        self._tell(
            radio, Serve(scenario.antennas, tau_c, plan.settings.window, shapes, self._round_s, allowed)
        )

    def _tell(self, radio: JoinedRadio, order: Order, frames: Frames = ()) -> None:
        if not self._planes.tell(radio.identity, order, frames):
            raise RunError(radio_gone(radio.name, "its control connection closed"))


def radio_gone(name: str, symptom: str) -> str:
    return f"the radio worker {name} went down, and its APs have no air without it: {symptom}"
