"""The stream of blocks: a bounded window, and a new epoch whenever the network has changed."""

import time
from collections import deque

from emulator.harness.control.controller import Controller, EpochSettings
from emulator.harness.control.joined import listing
from emulator.harness.control.progress import StallWatch
from emulator.harness.injector import Injector
from emulator.harness.judging import Flight, Judging
from emulator.harness.renewal import LongTermRenewal
from emulator.host.deadline import Deadline
from emulator.measure.ledger import SentBlock
from emulator.measure.timeline import Timeline
from emulator.plan.faults import place_name
from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Link
from emulator.scenario.radio import DrawnBlock, Radio
from emulator.wording.errors import RunError

_OUTAGE_BLOCKS_PER_S = 50  # with nothing to carry them, blocks would be lost as fast as they are drawn


class BlocksInFlight:
    """Every block that is sent is settled exactly once, and in order: with its result, or as lost."""

    def __init__(
        self,
        plan: Plan,
        radio: Radio,
        controller: Controller,
        injector: Injector,
        timeline: Timeline,
        renewal: LongTermRenewal,
        judging: Judging,
    ) -> None:
        self._plan = plan
        self._radio = radio
        self._controller = controller
        self._injector = injector
        self._timeline = timeline
        self._renewal = renewal
        self._judging = judging
        self._stall = StallWatch(controller, plan.settings.timeout_s)
        self._flying: deque[Flight] = deque()
        self._drawn: deque[DrawnBlock] = deque()
        self._next_send_s = 0.0
        self._outage_since_round: int | None = None
        self._window = plan.settings.window
        self.sent = 0
        self.first_sent_s: float | None = None

    @property
    def finished(self) -> bool:
        return not self._more and self._at_rest

    def begin(self) -> None:
        changed = self._controller.epoch > 0 and self._controller.outdated
        self._reroute(announce=changed)

    def step(self) -> None:
        """Do the one most urgent thing, or wait a moment for the nodes."""
        controller = self._controller
        wait_s = 0.0
        if self._has_news:
            self._take_news()
        elif controller.broken or (controller.outdated and self._at_rest):
            # Better routes wait for the window to drain, so that a node's return loses no block.
            self._reroute()
        elif (held := self._more and self._injector.due(self.sent)) and self._at_rest:
            self._injector.advance(self.sent)
        else:
            wait_s = self._advance(0 if held or not self._more or controller.outdated else self._burst())
        if not self._flying:
            self._stall.moved()
        elif (waiting := self._stall.stuck()) is not None:
            self._timeline.note("stalled", waiting, "an input never came")
            controller.broken = True
        controller.pump(0 if self._has_news else wait_s)

    def draw_anew(self) -> None:
        """The world has changed for the blocks that are not yet sent."""
        self._drawn.clear()

    def drain(self, timeout_s: float) -> None:
        """Send no more, and give the blocks in flight a last chance."""
        deadline = Deadline(timeout_s)
        while self._flying and not self._controller.broken:
            if self._has_news:
                self._take_news()
            elif not deadline.has_passed():
                self._controller.pump(0.05)
            else:
                break
        self._judge_all()

    def give_up(self) -> None:
        """At the run's end, every block that is not settled is lost."""
        while self._flying:
            self._judging.add(self._flying.popleft())
        self._judging.give_up()

    def require_service(self) -> None:
        """Raise if nothing reaches the CPU and no injected fault is the reason."""
        controller = self._controller
        if not controller.routing.working.order and not self._injector.explains_outage:
            dead = [node for node in self._plan.scenario.network.inputs if not controller.is_up(node)]
            places: list[int | Link] = [*dead, *sorted(controller.cut_links)]
            down = [place_name(place) for place in places if place not in self._injector.struck]
            raise RunError(f"no block can be delivered: {listing(down)} went down and did not come back")

    @property
    def _has_news(self) -> bool:
        return bool(self._controller.results or self._controller.radiated)

    @property
    def _at_rest(self) -> bool:
        return not self._flying and not self._judging

    @property
    def _more(self) -> bool:
        return self._plan.blocks == 0 or self.sent < self._plan.blocks

    def _advance(self, burst: int) -> float:
        """The stripe is fed before any block is judged, so that it never waits for that. Return how long to
        wait.
        """
        wait_s, under_way = 0.1, len(self._flying) + burst
        room = (
            burst
            and under_way <= self._window
            and under_way + len(self._judging) <= self._window + self._plan.burst
        )
        if len(self._drawn) < burst and (room or not self._judging):
            self._draw(burst)
            return 0.0
        if room and not (wait_s := self._send(burst)):
            return 0.0
        return 0.0 if self._judging.step() else wait_s

    def _draw(self, burst: int) -> None:
        """The next blocks' samples are made while they wait for room in the window."""
        oldest = self.sent - (len(self._flying) + len(self._judging)) * self._judging.keeps_samples
        drawn = {n: self._radio.block(n) for n in range(self.sent + len(self._drawn), self.sent + burst)}
        self._drawn += drawn.values()
        for number, block in drawn.items():
            self._controller.radios.prepare(number, block, oldest)

    def _abandon(self) -> None:
        """Settle every block that has been sent."""
        while self._flying:
            self._judging.add(self._flying.popleft())
        self._judge_all()

    def _judge_all(self) -> None:
        """The radio workers' own deadlines bound the wait."""
        while self._judging:
            if not self._judging.step():
                self._controller.pump(0.05)

    def _burst(self) -> int:
        """How many blocks to send together: no further than the next fault, the next drop, or the end."""
        most = min(self._plan.burst, self._window) if self._controller.routing.working.order else 1
        if self._plan.blocks:
            most = min(most, self._plan.blocks - self.sent)
        drops = self._plan.drops
        for burst in range(1, most):
            later = self.sent + burst
            if self._injector.due(later) or (
                len(drops) > 1 and drops.locate(later)[0] != drops.locate(self.sent)[0]
            ):
                return burst
        return most

    def _send(self, burst: int) -> float:
        """Send the next blocks, or return how long the pace forbids it."""
        network, terms = self._controller.routing.working, self._renewal.current(self._drawn[0].begun.drop)
        aps = network.order
        if self._controller.outdated or (aps and self._plan.downlink and terms is None):
            return 0.0  # while that was worked out, the routes changed or the run was told to stop
        now, served = time.monotonic(), bool(aps)
        if now < self._next_send_s:
            return self._next_send_s - now
        if pace := self._plan.pace or (None if served else _OUTAGE_BLOCKS_PER_S):
            self._next_send_s = max(self._next_send_s + 1 / pace, now + 0.5 / pace)
        self.first_sent_s = self.first_sent_s or now
        blocks = [self._drawn.popleft() for _ in range(burst)]
        epoch, sent_s = self._controller.epoch, self._timeline.now_s()
        if served:
            self._controller.radiate(self.sent, blocks, terms)
        self._flying += [
            Flight(SentBlock(number, epoch, sent_s, one, network, terms), {CPU, *(aps if terms else ())})
            for number, one in enumerate(blocks, self.sent)
        ]
        self.sent += burst
        if served:
            self._outage_since_round = None
        else:
            self._abandon()
            self._limit_outage()
        return 0.0

    def _limit_outage(self) -> None:
        """Require service once there has been none for the timeout, counted in rounds of pings."""
        controller = self._controller
        if self._outage_since_round is None:
            self._outage_since_round = controller.rounds
        outage_s = (controller.rounds - self._outage_since_round) * controller.round_s
        if outage_s > self._plan.settings.timeout_s:
            self.require_service()

    def _take_news(self) -> None:
        controller = self._controller
        self._stall.arrived()
        self._take_radiated()
        while controller.results:
            result, _ = controller.results.popleft()
            if pending := self._reported(CPU, result.block):
                pending.result = result
        while self._flying and not self._flying[0].awaited:
            self._window = self._plan.settings.window
            self._judging.add(self._flying.popleft())

    def _take_radiated(self) -> None:
        while self._controller.radiated:
            ap, notice = self._controller.radiated.popleft()
            current = self._flying and self._flying[0].sent.epoch == notice.epoch
            if current and (pending := self._reported(ap, notice.block)) and notice.x is not None:
                pending.radiated[ap] = notice.x

    def _reported(self, node: int, block: int) -> Flight | None:
        """A node reports in order, so it has nothing more to say of the blocks before this one."""
        for pending in self._flying:
            awaited = node in pending.awaited and pending.sent.number <= block
            pending.awaited -= {node} if awaited else set()
            if pending.sent.number >= block:
                return pending if awaited else None
        return None

    def _reroute(self, announce: bool = True) -> None:
        if (downlink := self._plan.downlink) is None:
            self._abandon()
        self._controller.reroute(
            self.sent, EpochSettings(self._plan.chunk, downlink.chunk if downlink else 1)
        )
        # An AP goes on radiating until it has the new routes, so only now is it known who did.
        self._take_radiated()
        self._abandon()
        self._injector.impair()
        if announce:
            # One block tries the new routes, with no others to slow it or to be lost with it.
            self._window = 1
            self._timeline.rerouted(self._controller.routing.describe(self._plan.scenario.network))
