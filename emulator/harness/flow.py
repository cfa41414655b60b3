"""The stream of blocks: a bounded window, and a new epoch whenever the network has changed."""

import time
from collections import deque
from collections.abc import Callable

from emulator.errors import RunError
from emulator.harness.control.controller import Controller, EpochSettings, listing
from emulator.harness.control.progress import StallWatch
from emulator.harness.injector import Injector
from emulator.measure.ledger import SentBlock
from emulator.measure.timeline import Timeline
from emulator.plan.faults import place_name
from emulator.plan.plan import Plan
from emulator.scenario.network import Link
from emulator.scenario.radio import Radio, Transmission
from nodes.transport.messages import BlockResult

Settle = Callable[[SentBlock, BlockResult | None], None]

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
        settle: Settle,
    ) -> None:
        self._plan = plan
        self._radio = radio
        self._controller = controller
        self._injector = injector
        self._timeline = timeline
        self._settle = settle
        self._stall = StallWatch(controller, plan.settings.timeout_s)
        self._flying: deque[SentBlock] = deque()
        self._drawn: deque[Transmission] = deque()
        self._next_send_s = 0.0
        self._outage_since_s: float | None = None
        self._window = plan.settings.window
        self.sent = 0
        self.first_sent_s: float | None = None
        self.last_settled_s: float | None = None

    @property
    def finished(self) -> bool:
        return not self._more and not self._flying

    def begin(self) -> None:
        changed = self._controller.epoch > 0 and self._controller.outdated
        self._reroute(announce=changed)

    def step(self) -> None:
        """Do the one most urgent thing, or wait a moment for the nodes."""
        controller = self._controller
        wait_s = 0.0
        if controller.results and self._flying:
            self._take_result()
        elif controller.broken or (controller.outdated and not self._flying):
            # Better routes wait for the window to drain, so that a node's return loses no block.
            self._reroute()
        elif (held := self._more and self._injector.due(self.sent)) and not self._flying:
            self._injector.advance(self.sent)
        elif held or not self._more or controller.outdated:
            wait_s = 0.1
        elif len(self._drawn) < (burst := self._burst()):
            # Ahead of time, while the APs work on a full window.
            self._drawn.append(self._radio.block(self.sent + len(self._drawn)))
        else:
            wait_s = self._send(burst) if len(self._flying) + burst <= self._window else 0.1
        if not self._flying:
            self._stall.moved()
        elif (waiting := self._stall.stuck()) is not None:
            self._timeline.note("stalled", waiting, "an input never came")
            controller.broken = True
        controller.pump(0 if controller.results else wait_s)

    def drain(self, timeout_s: float) -> None:
        """Send no more, and give the blocks in flight a last chance."""
        deadline = time.monotonic() + timeout_s
        while self._flying and not self._controller.broken:
            if self._controller.results:
                self._take_result()
            elif time.monotonic() < deadline:
                self._controller.pump(0.05)
            else:
                return

    def abandon(self) -> None:
        while self._flying:
            self._settle_first(None)

    def require_service(self) -> None:
        """Raise if nothing reaches the CPU and no injected fault is the reason."""
        controller = self._controller
        if not controller.routing.working.order and not self._injector.explains_outage:
            dead = [node for node in self._plan.scenario.network.inputs if not controller.is_up(node)]
            places: list[int | Link] = [*dead, *sorted(controller.cut_links)]
            down = [place_name(place) for place in places if place not in self._injector.struck]
            raise RunError(f"no block can be delivered: {listing(down)} went down and did not come back")

    @property
    def _more(self) -> bool:
        return self._plan.blocks == 0 or self.sent < self._plan.blocks

    def _burst(self) -> int:
        """How many blocks to send together: no further than the next fault, or the end."""
        most = min(self._plan.burst, self._window) if self._controller.routing.working.order else 1
        for burst in range(1, most):
            if self.sent + burst == self._plan.blocks or self._injector.due(self.sent + burst):
                return burst
        return most

    def _send(self, burst: int) -> float:
        """Send the next blocks, or return how long the pace forbids it."""
        now = time.monotonic()
        if now < self._next_send_s:
            return self._next_send_s - now
        served = bool(self._controller.routing.working.order)
        if pace := self._plan.pace or (None if served else _OUTAGE_BLOCKS_PER_S):
            self._next_send_s = max(self._next_send_s + 1 / pace, now + 0.5 / pace)
        self.first_sent_s = self.first_sent_s or now
        blocks = [self._drawn.popleft() for _ in range(burst)]
        epoch, sent_s = self._controller.epoch, self._timeline.now_s()
        self._flying += [
            SentBlock(number, epoch, sent_s, one) for number, one in enumerate(blocks, self.sent)
        ]
        self._controller.radiate(self.sent, blocks)
        self.sent += burst
        self._outage_since_s = None if served else self._outage_since_s or now
        if self._outage_since_s is not None:
            self.abandon()
            if now - self._outage_since_s > self._plan.settings.timeout_s:
                self.require_service()
        return 0.0

    def _take_result(self) -> None:
        result, _ = self._controller.results.popleft()
        self._stall.arrived()
        self._window = self._plan.settings.window
        while self._flying and self._flying[0].number <= result.block:
            self._settle_first(result if self._flying[0].number == result.block else None)

    def _settle_first(self, result: BlockResult | None) -> None:
        self._settle(self._flying[0], result)
        self._flying.popleft()
        self.last_settled_s = time.monotonic()

    def _reroute(self, announce: bool = True) -> None:
        self.abandon()
        self._controller.reroute(self.sent, EpochSettings(self._plan.chunk))
        self._injector.impair()
        if announce:
            # One block tries the new routes, with no others to slow it or to be lost with it.
            self._window = 1
            self._timeline.rerouted(self._controller.routing.describe(self._plan.scenario.network))
