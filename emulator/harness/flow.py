"""The stream of blocks: a bounded window, and a new epoch whenever the network has changed."""

import time
from collections import deque
from collections.abc import Callable

from emulator.harness.background import in_background
from emulator.harness.control.controller import Controller, EpochSettings
from emulator.harness.control.joined import listing
from emulator.harness.control.progress import StallWatch
from emulator.harness.control.survivors import avoids
from emulator.harness.injector import Injector
from emulator.harness.judging import Flight, Judging
from emulator.harness.renewal import LongTermRenewal
from emulator.host.deadline import Deadline
from emulator.measure.ledger import SentBlock
from emulator.measure.timeline import Timeline
from emulator.plan.air import AnyRadio
from emulator.plan.faults import place_name
from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Link
from emulator.scenario.radio import AirBlock
from emulator.wording.errors import RunError

_OUTAGE_BLOCKS_PER_S = 50  # with nothing to carry them, blocks would be lost as fast as they are drawn
_PARTING_S = 2.0  # for which the drawing of a slot may hold up Ctrl-C
_IDLE_S = 0.1  # the longest wait for the nodes when there is nothing else to do


class BlocksInFlight:
    """The sender of a run's blocks, which keeps each until the nodes have reported on it.

    Every block that is sent is settled exactly once, and in order: with its result, or as lost. Under NR
    every burst is one whole slot, and the window and the pace count slots.
    """

    def __init__(
        self,
        plan: Plan,
        radio: AnyRadio,
        controller: Controller,
        injector: Injector,
        timeline: Timeline,
        renewal: LongTermRenewal,
        judging: Judging,
        stopping: Callable[[], bool],
    ) -> None:
        self._plan = plan
        self._radio = radio
        self._controller = controller
        self._injector = injector
        self._timeline = timeline
        self._renewal = renewal
        self._judging = judging
        self._stopping = stopping
        self._stall = StallWatch(controller, plan.settings.timeout_s)
        self._in_flight: deque[Flight] = deque()
        self._drawn: deque[AirBlock] = deque()
        self._next_send_s = 0.0
        self._outage_since_round: int | None = None
        self._detection: Deadline | None = None
        self._whole_window = self._window = plan.settings.window * plan.blocks_a_slot
        self.sent = 0
        """The number of blocks sent so far, which is the number of the next one."""
        self.first_sent_s: float | None = None

    @property
    def finished(self) -> bool:
        """Whether all of the run's blocks have been sent and settled."""
        return not self._has_unsent and self._at_rest

    def begin(self) -> None:
        """Begin the first epoch of blocks. Its routes are announced only if they changed during the probe."""
        routes_changed = self._controller.epoch > 0 and self._controller.outdated
        self._reroute(announce=routes_changed)

    def step(self) -> None:
        """Do the one most urgent thing, or wait a moment for the nodes."""
        wait_s = self._do_most_urgent()
        self._watch_for_stall()
        self._controller.pump(0 if self._has_news else wait_s)

    def draw_anew(self) -> None:
        """Forget the blocks that are drawn but not yet sent, since the world has changed for them."""
        self._drawn.clear()

    def drain(self, timeout_s: float) -> None:
        """Send no more, and give the blocks in flight a last chance."""
        deadline = Deadline(timeout_s)
        while self._in_flight and not self._controller.broken:
            if self._has_news:
                self._take_news()
            elif not deadline.has_passed():
                self._controller.pump(0.05)
            else:
                break
        self._judge_all()

    def give_up(self) -> None:
        """Settle as lost every block that is not settled yet, at the run's end."""
        self._stop_awaiting()
        self._judging.give_up()

    def require_service(self) -> None:
        """Raise a RunError if nothing reaches the CPU and no injected fault is the reason."""
        controller = self._controller
        if not controller.routing.working.order and not self._injector.explains_outage:
            if unreachable := self._timeline.unreachable():
                raise RunError(f"no block can be delivered: {unreachable}")
            dead = [node for node in self._plan.scenario.network.inputs if not controller.is_up(node)]
            places: list[int | Link] = [*dead, *sorted(controller.cut_links)]
            names = [place_name(place) for place in places if place not in self._injector.struck]
            raise RunError(f"no block can be delivered: {listing(names)} went down and did not come back")

    @property
    def _has_news(self) -> bool:
        """Whether a node has reported on a block, and that report has not been read."""
        return bool(self._controller.results or self._controller.radiated)

    @property
    def _at_rest(self) -> bool:
        """Whether every block that has been sent is settled."""
        return not self._in_flight and not self._judging

    @property
    def _has_unsent(self) -> bool:
        """Whether the run has blocks that are not yet sent."""
        return self._plan.blocks == 0 or self.sent < self._plan.blocks

    def _do_most_urgent(self) -> float:
        """Read the nodes' reports, reroute, act on a fault or move blocks on. Return the seconds to wait."""
        controller = self._controller
        if self._has_news:
            self._take_news()
            return 0.0
        # Better routes wait for the window to drain, so that a node's return loses no block.
        if controller.broken or (controller.outdated and self._at_rest):
            self._reroute()
            return 0.0
        fault_is_due = self._has_unsent and self._injector.due(self.sent)
        if fault_is_due and self._at_rest:
            self._injector.advance(self.sent)
            return 0.0
        may_send = self._has_unsent and not (fault_is_due or controller.outdated or self._awaits_detection())
        return self._advance(self._next_burst() if may_send else 0)

    def _awaits_detection(self) -> bool:
        """Return whether the next block must wait for routes round a part that is missing from the start.

        A fault from block 0 asks what the stripe does without a part, and not what the part's failure costs.
        """
        missing, settings = self._injector.missing_parts, self._plan.settings
        if not missing or avoids(self._controller.routing, missing):
            self._detection = None
            return False
        self._detection = self._detection or Deadline(settings.detect_s + settings.timeout_s)
        if self._detection.has_passed():
            names = listing(sorted(map(place_name, missing)))
            raise RunError(f"the faults on {names} did not take effect within {settings.timeout_s:g} s")
        return True

    def _watch_for_stall(self) -> None:
        """Call for a new epoch if the blocks in flight are stuck, because a node's input never came."""
        if not self._in_flight:
            self._stall.moved()
            return
        waiting_node = self._stall.stuck()
        if waiting_node is not None:
            self._timeline.note("stalled", waiting_node, "an input never came")
            self._controller.broken = True

    def _advance(self, burst: int) -> float:
        """Draw or send the next `burst` blocks, or else judge some. Return the seconds to wait.

        The stripe is fed before any block is judged, so that it never waits for that.
        """
        has_room = burst > 0 and self._has_room_for(burst)
        if len(self._drawn) < burst and (has_room or not self._judging):
            self._draw(burst)
            return 0.0
        wait_s = _IDLE_S
        if has_room:
            wait_s = self._send(burst)
            if not wait_s:
                return 0.0
        return 0.0 if self._judging.step() else wait_s

    def _has_room_for(self, burst: int) -> bool:
        """Return whether so many more blocks fit into the window, with at most a burst more to be judged."""
        in_flight = len(self._in_flight) + burst
        unsettled = in_flight + len(self._judging)
        return in_flight <= self._window and unsettled <= self._window + self._plan.burst

    def _draw(self, burst: int) -> None:
        """Draw the next blocks, and have their samples made while they wait for room in the window."""
        numbers = range(self.sent + len(self._drawn), self.sent + burst)
        if self._controller.radios.only_relay:
            self._draw_slot(numbers)
            return
        oldest_needed = self.sent
        if self._judging.keeps_samples:
            oldest_needed -= len(self._in_flight) + len(self._judging)
        blocks = {number: self._radio.block(number) for number in numbers}
        self._drawn += blocks.values()
        for number, block in blocks.items():
            self._controller.radios.prepare(number, block, oldest_needed)

    def _draw_slot(self, tiles: range) -> None:
        """Make or read an NR slot's samples. That takes long, and runs every AP's estimator."""
        timeout_s, parting = self._plan.settings.timeout_s, Deadline(_PARTING_S)

        def draw() -> list[AirBlock]:
            return [self._radio.block(tile) for tile in tiles]

        drawing = in_background(
            draw,
            self._controller,
            timeout_s,
            stopping=lambda: self._stopping() and parting.has_passed(),
        )
        if drawing is None:
            raise RunError(
                f"the samples and the channel estimates of slot {tiles.start // len(tiles)} took more than "
                f"{timeout_s:g} s; raise --timeout-s if that is to be expected"
            )
        if drawing.done():
            self._drawn += drawing.result()

    def _stop_awaiting(self) -> None:
        """Hand every block in flight over to be judged, with what has been reported of it so far."""
        while self._in_flight:
            self._judging.add(self._in_flight.popleft())

    def _abandon(self) -> None:
        """Settle every block that has been sent. Those without a result are lost."""
        self._stop_awaiting()
        self._judge_all()

    def _judge_all(self) -> None:
        """Settle every block that waits to be judged. The radio workers' own deadlines bound the wait."""
        while self._judging:
            if not self._judging.step():
                self._controller.pump(0.05)

    def _next_burst(self) -> int:
        """Return how many blocks to send together: no further than the next fault, drop, or the run's end."""
        least = self._plan.blocks_a_slot
        most = min(self._plan.burst, self._window) if self._controller.routing.working.order else least
        if self._plan.blocks:
            most = min(most, self._plan.blocks - self.sent)
        drops = self._plan.drops
        for burst in range(least, most, least):
            block = self.sent + burst
            if self._injector.due(block):
                return burst
            if len(drops) > 1 and drops.locate(block)[0] != drops.locate(self.sent)[0]:
                return burst
        return most

    def _send(self, burst: int) -> float:
        """Send the next blocks and return 0, or return the seconds for which the pace forbids it."""
        network = self._controller.routing.working
        terms = self._renewal.current(self._drawn[0].begun.drop)
        aps = network.order
        if self._controller.outdated or terms is None:
            return 0.0  # while that was worked out, the routes changed or the run was told to stop
        now = time.monotonic()
        if now < self._next_send_s:
            return self._next_send_s - now
        pace = self._plan.pace or (None if aps else _OUTAGE_BLOCKS_PER_S)
        if pace:
            self._next_send_s = max(self._next_send_s + 1 / pace, now + 0.5 / pace)
        self.first_sent_s = self.first_sent_s or now

        blocks = terms.given_to([self._drawn.popleft() for _ in range(burst)])
        epoch = self._controller.epoch
        sent_s = self._timeline.now_s()
        if aps:
            self._controller.radiate(self.sent, blocks, terms)
        for number, block in enumerate(blocks, self.sent):
            sent = SentBlock(
                number=number,
                epoch=epoch,
                sent_s=sent_s,
                drawn=block,
                network=network,
                long_term=terms.downlink,
            )
            self._in_flight.append(Flight(sent, awaited={CPU, *aps} if terms.downlink else {CPU}))
        self.sent += burst
        if aps:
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
        """Read the nodes' reports, and hand on the oldest blocks that await no more of them."""
        controller = self._controller
        self._stall.arrived()
        self._take_radiated()
        while controller.results:
            result, _ = controller.results.popleft()
            flight = self._mark_reported(CPU, result.block)
            if flight:
                flight.result = result
        while self._in_flight and not self._in_flight[0].awaited:
            self._window = self._whole_window
            self._judging.add(self._in_flight.popleft())

    def _take_radiated(self) -> None:
        """Read the APs' reports of what they have radiated, and drop those of another epoch."""
        while self._controller.radiated:
            ap, notice = self._controller.radiated.popleft()
            if not self._in_flight or self._in_flight[0].sent.epoch != notice.epoch:
                continue
            flight = self._mark_reported(ap, notice.block)
            if flight and notice.x is not None:
                flight.radiated[ap] = notice.x

    def _mark_reported(self, node: int, block: int) -> Flight | None:
        """Stop awaiting a node's report on a block, and return that block if the report was awaited.

        A node reports in order, so it has nothing more to say of the blocks before this one either.
        """
        for flight in self._in_flight:
            was_awaited = node in flight.awaited and flight.sent.number <= block
            if was_awaited:
                flight.awaited.remove(node)
            if flight.sent.number >= block:
                return flight if was_awaited else None
        return None

    def _reroute(self, announce: bool = True) -> None:
        """Begin a new epoch on the best routes that there are now, and settle the blocks of the old one."""
        downlink = self._plan.downlink
        if downlink is None:
            self._abandon()
        settings = EpochSettings(chunk=self._plan.chunk, downlink_chunk=downlink.chunk if downlink else 1)
        self._controller.reroute(self.sent, settings)
        # An AP goes on radiating until it has the new routes, so only now is it known who did.
        self._take_radiated()
        self._abandon()
        self._injector.impair()
        if announce:
            # One block or slot tries the new routes, with no others to slow it or to be lost with it.
            self._window = self._plan.blocks_a_slot
            routing = self._controller.routing
            self._timeline.rerouted(routing.describe(), len(routing.working.order))
