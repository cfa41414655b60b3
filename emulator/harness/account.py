"""What a launch keeps of its blocks, whether its nodes are processes or not, and the report of that."""

import time
from collections.abc import Mapping

from emulator.harness.observer import Observer
from emulator.harness.traces import NetworkState, TraceRecorder
from emulator.measure.ledger import Ledger, SentBlock
from emulator.measure.link_counts import LaneCounters
from emulator.measure.oracle import UplinkBlock
from emulator.measure.timeline import Timeline
from emulator.plan.air import radio_for
from emulator.plan.plan import Plan
from emulator.report.assembly import assemble
from emulator.report.files.run_folder import RunFolder
from emulator.report.run_state import ProbeResult, RunState, Status
from emulator.report.sections.nodes import RadioReport
from emulator.report.view import View
from emulator.timing.clock import VirtualClock
from nodes.arrays import Array
from nodes.transport.messages import BlockResult


class RunAccount:
    """Hands each finished block to the ledger, the virtual clock, the output folder and the observer."""

    def __init__(self, plan: Plan, observer: Observer) -> None:
        self._plan, self._observer = plan, observer
        self._began_s = time.monotonic()
        self._startup_s = 0.0
        self._last_settled_s: float | None = None
        self.radio = radio_for(plan)
        self.ledger = Ledger(plan)
        self.timeline = Timeline(lambda: self.ledger.tally, observer.event)
        self.traces = TraceRecorder(plan, self.ledger, self.timeline)
        self.probed: ProbeResult | None = None
        self.clock = None
        if plan.hardware:
            self.clock = VirtualClock(plan, plan.hardware, lambda drop: self.radio.probe(drop).transmission())
        self.folder = None if plan.settings.out is None else RunFolder(plan, self.ledger)

    def note_started(self) -> None:
        """Note that every node is up."""
        self._startup_s = time.monotonic() - self._began_s

    def settle(
        self,
        flight: SentBlock,
        result: BlockResult | None,
        opened: UplinkBlock | None,
        radiated: Mapping[int, Array],
        ping: int = 0,
    ) -> None:
        """Enter a block. `result` is None if it was given up, and `ping` is the last that was sent."""
        self.traces.stages.follow(flight.network)
        block = self.ledger.settle(flight, self.timeline.now_s(), result, opened, radiated)
        self._last_settled_s = time.monotonic()
        self.traces.add_block(block, flight.drawn.begun.p)
        if self.clock:
            self.clock.note_ended(flight, None if result is None else block.status != "lost", ping)
        if self.folder:
            self.folder.add(block, flight.drawn, lambda: opened.whole if opened else flight.drawn.whole)
        self._observer.block(block)
        self.timeline.settled(block, given_up=result is None and bool(flight.network.order))

    def view(
        self,
        network: NetworkState,
        *,
        lanes: LaneCounters,
        pids: dict[str, int],
        first_sent_s: float | None,
        radios: tuple[RadioReport, ...] = (),
        status: Status = "running",
        error: str | None = None,
    ) -> View:
        """Return the report on the blocks so far, with the traces that the pages show."""
        elapsed_s = self._last_settled_s - first_sent_s if first_sent_s and self._last_settled_s else None
        state = RunState(
            plan=self._plan,
            ledger=self.ledger,
            timeline=self.timeline,
            lanes=lanes,
            pids=pids,
            probed=self.probed,
            startup_s=self._startup_s,
            elapsed_s=elapsed_s,
            status=status,
            error=error,
            clock=self.clock,
            radios=radios,
        )
        stamps = self.probed.stamps if self.probed else {}
        activities = self.clock.activities if self.clock else []
        return View(assemble(state), self.traces.traces(network, stamps, activities))
