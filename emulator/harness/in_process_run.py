"""A launch whose nodes all take turns in the calling thread, as `--in-process` asks."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import numpy as np

from emulator.harness.account import RunAccount
from emulator.harness.control.survivors import severed_links, surviving_routes
from emulator.harness.observer import Observer
from emulator.harness.probe import probe_chunks
from emulator.host.blas import one_blas_thread
from emulator.measure.carrier import Carrier
from emulator.measure.in_process import Flow
from emulator.measure.ledger import SentBlock
from emulator.measure.link_counts import LaneCounters
from emulator.measure.long_terms import LongTerms, LongTermSource
from emulator.measure.timeline import FaultHistory
from emulator.plan.faults import Fault
from emulator.plan.plan import Plan
from emulator.report.report import Report
from emulator.report.run_state import ProbeResult, Status
from emulator.report.view import View
from emulator.scenario.network import Link, node_name
from emulator.wording.errors import OUT_OF_MEMORY, RunError
from nodes.algorithms.base import ReceiverError
from nodes.process.tuning import keep_heap

_PARTING_S = 3.0  # for the blocks under way, after a request to stop


class InProcessRun:
    """A launch without processes or sockets. It has the figures, the counts and the files of one with them.

    It also stands for the state of its own network. Its faults begin at block 0, and need no detection.
    """

    round_s = 0.0

    def __init__(self, plan: Plan, observer: Observer, stopping: threading.Event) -> None:
        self._plan, self._observer, self._stopping = plan, observer, stopping
        self._network = plan.scenario.network
        self._account = RunAccount(plan, observer)
        self._long_term = LongTermSource(plan)
        self._carrier: Carrier | None = None
        self._first_sent_s: float | None = None
        self._sent = 0
        self.epoch = 0
        self._faults: list[tuple[Fault, FaultHistory]] = []
        self.routing = surviving_routes(self._network, (), plan.bypass, plan.two_way)

    @property
    def cut_links(self) -> set[Link]:
        return severed_links(self.routing, self._struck)

    def is_up(self, node: int) -> bool:
        return node not in self._struck

    def lanes(self) -> LaneCounters:
        return self._carrier.lanes if self._carrier else {}

    def run(self) -> Report:
        """Run to the end, and return the report. A RunError has the user's own exception among its causes."""
        folder, failure = self._account.folder, None
        with ExitStack() as resources:
            if folder:
                resources.enter_context(closing(folder))
            resources.enter_context(one_blas_thread())
            resources.enter_context(np.errstate(all="ignore"))
            keep_heap()
            try:
                with _interruptible(self._stopping):
                    self._execute()
            except (RunError, ReceiverError, MemoryError) as error:
                failure = error
            except KeyboardInterrupt:
                self._stopping.set()
            view = self._final_view(failure)
            if folder and folder.finish(view):
                self._observer.say(f"Wrote {folder.path}")
        if view.report.error is not None:
            raise RunError(view.report.error, view.report) from failure
        return view.report

    def _execute(self) -> None:
        """Send the probe, and then burst after burst until the run is over or is stopped."""
        account, plan = self._account, self._plan
        self._observer.phase("starting")
        account.note_started()
        if plan.settings.probe:
            self._observer.phase("probing")
            account.probed = self._probe()
        flow = self._next_epoch(*self._chunks)
        self._carrier = Carrier(plan, flow, account.clock.departed if account.clock else None)
        if plan.faults:
            self._faults = [(fault, account.timeline.injected(fault)) for fault in plan.faults]
            self._reroute(self._carrier)
        self._observer.phase("streaming")
        self._first_sent_s = time.monotonic()
        while not self._finished and not self._stopping.is_set():
            if account.folder and (problem := account.folder.problem(self._sent)):
                raise RunError(problem)
            self._lift_faults(self._carrier)
            account.traces.sample(self)
            if self.routing.working.order:
                self._send_burst(self._carrier)
            else:
                self._lose_block()
            if account.clock:
                account.clock.advance(math.inf)
            self._observer.tick(self._view)

    @property
    def _finished(self) -> bool:
        return 0 < self._plan.blocks <= self._sent

    @property
    def _chunks(self) -> tuple[int, int]:
        """The symbols in one message of the uplink, and of the downlink."""
        return self._plan.chunk, self._plan.downlink.chunk if self._plan.downlink else 1

    @property
    def _struck(self) -> set[int | Link]:
        """The nodes and cables that a fault holds down."""
        return {fault.place for fault, _ in self._faults}

    def _end_of(self, fault: Fault) -> int | None:
        """Return the block at which a fault is lifted, if it is. Under NR its own times count slots."""
        return None if fault.end is None else fault.end * self._plan.blocks_a_slot

    def _lift_faults(self, carrier: Carrier) -> None:
        """Lift the faults that end before the next block."""
        lifted = [history for fault, history in self._faults if self._end_of(fault) == self._sent]
        if not lifted:
            return
        self._account.timeline.lifted(*lifted)
        self._faults = [
            (fault, history) for fault, history in self._faults if self._end_of(fault) != self._sent
        ]
        self._reroute(carrier)

    def _reroute(self, carrier: Carrier) -> None:
        """Begin a new epoch on the routes that the faults leave."""
        self.routing = surviving_routes(self._network, self._struck, self._plan.bypass, self._plan.two_way)
        flow = self._next_epoch(*self._chunks)
        if self.routing.working.order:
            carrier.reroute(self.routing.working, flow)
        self._account.timeline.rerouted(self.routing.describe(), len(self.routing.working.order))

    def _next_epoch(self, chunk: int, downlink_chunk: int) -> Flow:
        """Begin a new epoch, and return how its blocks flow."""
        self.epoch += 1
        return Flow(
            chunk=chunk,
            downlink_chunk=downlink_chunk,
            burst=self._plan.burst,
            store_and_forward=self._plan.settings.store_and_forward,
            epoch=self.epoch,
            first_block=self._sent,
        )

    def _terms(self, drop: int) -> LongTerms:
        """Return the long-term quantities for a drop on the present routes."""
        return self._long_term.terms(drop, tuple(self.routing.working.links))

    def _probe(self) -> ProbeResult | None:
        """Send the latency probe, and read the logical clocks."""
        carrier = Carrier(self._plan, replace(self._next_epoch(*probe_chunks(self._plan)), burst=1))
        drawn, began_s = self._account.radio.probe(), time.monotonic()
        terms = self._terms(drawn.begun.drop)
        [carried] = carrier.carry(terms.given_to([drawn]), terms.downlink)
        if carried.result is None or carried.result.s_hat is None:
            return None
        return ProbeResult(
            counted_slots=carried.result.stamp,
            elapsed_s=time.monotonic() - began_s,
            stamps={ap: carrier.epoch.stamps(ap) for ap in self._network.order},
            rounds=carried.result.rounds,
            downlink_slots=carried.downlink_stamp,
        )

    def _send_burst(self, carrier: Carrier) -> None:
        """Carry the next blocks of one drop through the nodes, and settle them."""
        account, numbers = self._account, self._next_numbers()
        blocks = [account.radio.block(number) for number in numbers]
        terms, sent_s = self._terms(blocks[0].begun.drop), account.timeline.now_s()
        blocks = terms.given_to(blocks)
        for number, drawn, carried in zip(
            numbers, blocks, carrier.carry(blocks, terms.downlink), strict=True
        ):
            flight = SentBlock(number, self.epoch, sent_s, drawn, self.routing.working, terms.downlink)
            account.settle(
                flight, carried.result, account.ledger.open(flight, carried.result), carried.radiated
            )
            self._sent = number + 1

    def _lose_block(self) -> None:
        """Settle the next block as lost, since no AP reaches the CPU."""
        account = self._account
        drawn, sent_s = account.radio.block(self._sent), account.timeline.now_s()
        account.settle(SentBlock(self._sent, self.epoch, sent_s, drawn, self.routing.working), None, None, {})
        self._sent += 1

    def _next_numbers(self) -> Sequence[int]:
        """Return the numbers of the next burst, which stops where its drop, a fault or the run ends."""
        plan = self._plan
        end = min(self._sent + plan.burst, plan.blocks or self._sent + plan.burst)
        end = min([end, *filter(None, (self._end_of(fault) for fault, _ in self._faults))])
        drop, numbers = plan.drops.locate(self._sent)[0], []
        for number in range(self._sent, end):
            if plan.drops.locate(number)[0] != drop:
                break
            numbers.append(number)
        return numbers

    def _final_view(self, failure: BaseException | None) -> View:
        """Return the view of the ended run, with the `failure` that ended it, if any."""
        error = None
        if failure is not None:
            error = OUT_OF_MEMORY if isinstance(failure, MemoryError) else str(failure)
        elif self._account.clock:
            self._account.clock.finish()
        self._account.traces.sample(self, last=True)
        return self._view("finished" if self._finished else "interrupted", error)

    def _view(self, status: Status = "running", error: str | None = None) -> View:
        """Return the report and the traces of the run so far."""
        return self._account.view(
            self,
            lanes=self.lanes(),
            pids=dict.fromkeys(map(node_name, self._network.inputs), os.getpid()),
            first_sent_s=self._first_sent_s,
            status=status,
            error=error,
        )


@contextmanager
def _interruptible(stopping: threading.Event) -> Iterator[None]:
    """Raise KeyboardInterrupt inside this block if it goes on for long after `stopping` is set.

    No deadline can be put on a user's code here, since a debugger may hold it for any time. So code that
    never returns must at least give way to Ctrl-C.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    ended = threading.Event()

    def on_interrupt(*_: object) -> None:
        if stopping.is_set() and not ended.is_set():
            raise KeyboardInterrupt
        stopping.set()

    def watch() -> None:
        while not ended.wait(0.2):
            if stopping.is_set() and not ended.wait(_PARTING_S):
                signal.pthread_kill(main_thread, signal.SIGINT)

    main_thread, before = threading.get_ident(), signal.signal(signal.SIGINT, on_interrupt)
    watcher = threading.Thread(target=watch, name="stripe-emu interrupt", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()
        signal.signal(signal.SIGINT, signal.SIG_DFL if before is None else before)
