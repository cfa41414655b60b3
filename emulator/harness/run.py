"""One run from its first process to its report."""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING

import numpy as np

from emulator.harness.account import RunAccount
from emulator.harness.control.controller import Controller
from emulator.harness.control.radios import radio_gone
from emulator.harness.control.sockets import HarnessSockets
from emulator.harness.flow import BlocksInFlight
from emulator.harness.injector import Injector
from emulator.harness.judging import Judging
from emulator.harness.observer import Observer
from emulator.harness.probe import probe
from emulator.harness.processes.hosts import Hosts, RemoteNodes
from emulator.harness.processes.launcher import Launcher
from emulator.harness.processes.startup import await_nodes, own_radio
from emulator.harness.renewal import LongTermRenewal
from emulator.harness.requests import RequestQueue
from emulator.host.blas import one_blas_thread
from emulator.measure.ledger import SentBlock
from emulator.measure.oracle import UplinkBlock
from emulator.plan.faults import parse_fault, parse_place, require_reached
from emulator.plan.moves import parse_move, planned_move
from emulator.plan.plan import Plan
from emulator.report.files.run_folder import RunFolder
from emulator.report.report import Report
from emulator.report.run_state import Status
from emulator.report.view import View
from emulator.scenario.network import node_name
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import OUT_OF_MEMORY, InputError, RunError
from nodes.algorithms.base import ReceiverError
from nodes.arrays import Array
from nodes.process.tuning import keep_heap
from nodes.transport.addresses import LOOPBACK, Address
from nodes.transport.air_records import GROUP, is_radio
from nodes.transport.messages import BlockResult

if TYPE_CHECKING:
    from emulator.report.page.server import Dashboard

_DRAIN_S = 3.0


class Run:
    """A run over real processes. `outcome` gets its report, or a RunError.

    It has a thread of its own, so that Ctrl-C and an event loop never land in the middle of a step. The
    public methods may be called from any thread.
    """

    _controller: Controller
    _hosts: Hosts
    _injector: Injector
    _renewal: LongTermRenewal
    _flow: BlocksInFlight

    def __init__(self, plan: Plan, observer: Observer) -> None:
        self.plan = plan
        self.outcome: Future[Report] = Future()
        self.outcome.set_running_or_notify_cancel()
        self._observer = observer
        self._account = RunAccount(plan, observer)
        self._timeline = self._account.timeline
        self._folder = self._account.folder
        self._clock = self._account.clock
        self._stopping = threading.Event()
        self._requests = RequestQueue()
        self._exits: dict[str, str] = {}
        self.dashboard: Dashboard | None = None

    def start(self) -> None:
        """Start the run in its own thread, and return at once."""
        threading.Thread(target=self._main, name="stripe-emu harness").start()

    def stop(self) -> None:
        """Finish the blocks in flight, and report on those sent so far."""
        self._stopping.set()

    def pids(self) -> dict[str, int]:
        """Return the id of each node's latest process, by the node's name."""
        return {
            node_name(node): member.pid for node, member in self._controller.roster.members.copy().items()
        }

    def inject(self, spec: str) -> Future[None]:
        """Ask for a fault, written as for `--fault`. The future is done once it is injected or scheduled."""
        fault = parse_fault(spec, self.plan.scenario.network, self.plan.two_way)
        require_reached(fault, self.plan.blocks // self.plan.blocks_a_slot)

        def carry_out() -> None:
            sent = self._flow.sent // self.plan.blocks_a_slot
            if fault.start is None:
                self._injector.inject([fault])
            elif fault.start < sent:
                unit = "slots" if self.plan.scenario.nr else "blocks"
                raise InputError(f"fault '{fault}' comes too late: {sent} {unit} have been sent")
            else:
                self._injector.schedule(fault)

        return self._requests.post(carry_out)

    def heal(self, target: str) -> Future[None]:
        """Ask that every fault on a node or a link be lifted. The future is done once that is back."""
        place = parse_place(target, self.plan.scenario.network, self.plan.two_way)
        return self._requests.post(lambda: self._injector.heal(place))

    def move(self, ue: str, position: Sequence[float], block: int | None = None) -> Future[int]:
        """Ask that a UE be moved, from `block` or the next one on. The future gets its first block there.

        Under NR, both count slots.
        """

        def carry_out() -> int:
            move, drop = planned_move(self.plan, ue, position, block, self._flow.sent)
            self.plan.drops.add(move, drop)
            self._flow.draw_anew()
            place = ", ".join(f"{metres:g}" for metres in move.position_m)
            self._timeline.note("moved", move.ue, f"to ({place}) m from block {move.first_block:,}")
            return move.first_block // self.plan.blocks_a_slot

        return self._requests.post(carry_out)

    def _main(self) -> None:
        """Carry out the whole run, release all that it holds, and only then set `outcome`."""
        try:
            with ExitStack() as resources:
                if self._folder:
                    resources.enter_context(closing(self._folder))
                # Threads slow these small products down, and would take the nodes' cores.
                resources.enter_context(one_blas_thread())
                resources.enter_context(np.errstate(all="ignore"))
                keep_heap()
                self._open_dashboard(resources)
                resources.callback(self._requests.close)
                self._bring_up(resources)
                view = self._execute()
                report = view.report
                if self.dashboard:
                    self.dashboard.show(view)
                if self._folder:
                    self._write(self._folder, view)
            if report.error is not None:
                raise RunError(report.error, report)
        except BaseException as error:
            self.outcome.set_exception(error)
        else:
            self.outcome.set_result(report)

    def _write(self, folder: RunFolder, view: View) -> None:
        """Write the results to the output folder, in another thread.

        Pings go on meanwhile, or distant nodes would give this harness up and miss their dismissal.
        """
        with ThreadPoolExecutor(1) as writer:
            writing = writer.submit(folder.finish, view)
            while not writing.done():
                with suppress(RunError):
                    self._controller.pump(0)
                wait([writing], timeout=0.1)
        if writing.result():
            self._observer.say(f"Wrote {folder.path}")

    def _open_dashboard(self, resources: ExitStack) -> None:
        """Serve the live page, if the plan has one."""
        if self.plan.dashboard is not None:
            from emulator.report.page.server import Dashboard  # a run without one is spared its imports

            self.dashboard = Dashboard(
                self.plan.dashboard,
                {"inject": self.inject, "heal": self.heal, "move": lambda text: self.move(*parse_move(text))},
            )
            resources.callback(self.dashboard.close)
            self._observer.say(self.dashboard.announcement)

    def _bring_up(self, resources: ExitStack) -> None:
        """Open the sockets, start the nodes or listen for them, and wait until all have joined."""
        plan = self.plan
        address = plan.listen or Address(LOOPBACK, 0)
        sockets = HarnessSockets(address, plan.keys, _largest_result_bytes(plan.scenario))
        resources.callback(sockets.close)
        controller = Controller(
            plan,
            sockets,
            self._timeline,
            self._stopping.is_set,
            keeps_samples=self._account.ledger.keeps_samples,
        )
        self._controller = controller
        if self._clock:
            controller.on_departures = self._clock.departed
        launcher, radio_flags = self._open_hosts(sockets, resources)
        hosts = self._hosts
        resources.callback(hosts.close)
        self._injector = Injector(plan, hosts, controller, self._timeline)
        self._renewal = LongTermRenewal(plan, controller, self._stopping.is_set)
        self._flow = BlocksInFlight(
            plan,
            radio=self._account.radio,
            controller=controller,
            injector=self._injector,
            timeline=self._timeline,
            renewal=self._renewal,
            judging=Judging(self._account.ledger, controller.radios, self._settle),
            stopping=self._stopping.is_set,
        )
        self._observer.phase("starting")
        if launcher:
            sockets.watch(launcher.descriptor, launcher.read_events)
            for name in plan.radios:
                launcher.start(name, radio_flags)
        await_nodes(plan, hosts, controller, self._exits, self._stopping.is_set, self._observer.say)
        self._account.note_started()

    def _open_hosts(self, sockets: HarnessSockets, resources: ExitStack) -> tuple[Launcher | None, list[str]]:
        """Set `_hosts` to the local launcher of the nodes, or under `--listen` to the nodes on other hosts.

        Return the launcher of the radio workers, or None if those are remote too, and the flags for them.
        """
        plan = self.plan
        if plan.listen is None:
            sources = {
                algorithm.flag: algorithm.source
                for algorithm in plan.plug_ins
                if algorithm.source is not None
            }
            self._hosts = Launcher(Address(LOOPBACK, sockets.control_port), sources, self._node_exited)
            return self._hosts, []

        self._hosts = RemoteNodes(sockets, self._controller, self._node_exited)
        remote_nodes = plan.scenario.aps + 1
        launcher: Launcher | None = None
        radio_flags: list[str] = []
        if plan.settings.remote_radios:
            remote_nodes += len(plan.radios)
        else:
            launcher, radio_flags = own_radio(plan, sockets.control_port, self._node_exited)
            resources.callback(launcher.close)
        self._observer.say(f"Listening for {remote_nodes} nodes at {plan.listen.host}:{sockets.control_port}")
        return launcher, radio_flags

    def _execute(self) -> View:
        """Send the probe and the blocks, and return the final view, which names any failure."""
        error = None
        try:
            self._probe()
            self._stream()
            if self._clock:
                self._clock.finish()
        except (RunError, ReceiverError) as failure:
            error = str(failure)
        except MemoryError:
            error = OUT_OF_MEMORY
        finished = self._flow.finished
        self._flow.give_up()
        self._injector.close()
        self._account.traces.sample(self._controller, last=True)
        return self._view("finished" if finished else "interrupted", error)

    def _view(self, status: Status = "running", error: str | None = None) -> View:
        """Return the report and the traces of the blocks so far."""
        return self._account.view(
            self._controller,
            lanes=self._controller.roster.counters(),
            pids=self.pids(),
            first_sent_s=self._flow.first_sent_s,
            radios=self._controller.radios.reports(),
            status=status,
            error=error,
        )

    def _probe(self) -> None:
        """Measure the latency if that is asked for, and then begin the blocks' epoch with fresh counts."""
        if self.plan.settings.probe:
            self._observer.phase("probing")
            self._account.probed = probe(
                self.plan, self._controller, self._account.radio.probe(), self._renewal, self._stopping.is_set
            )
        self._flow.begin()
        self._controller.roster.zero_counters()

    def _stream(self) -> None:
        """Send blocks until all are settled or the run is stopped, and serve requests between the steps."""
        flow = self._flow
        self._account.traces.sample(self._controller)
        while not flow.sent and not self._stopping.is_set():
            flow.step()
        self._observer.phase("streaming")
        while not flow.finished and not self._stopping.is_set():
            self._requests.carry_out()
            problem = self._folder.problem(flow.sent) if self._folder else None
            if problem:
                raise RunError(problem)
            self._account.traces.sample(self._controller)
            flow.step()
            if self._clock and self._clock.waiting:
                self._clock.advance(self._controller.answered)
            self._observer.tick(self._view)
            if self.dashboard:
                self.dashboard.offer(self._view)
        self._wind_down()

    def _wind_down(self) -> None:
        """Settle the last blocks, collect the nodes' last counts, and raise for a failure among the nodes."""
        self._flow.drain(_DRAIN_S)
        self._controller.sync()
        for member in self._controller.roster.members.values():
            if member.closed:  # a crash must not pass for a fault
                self._hosts.await_exit(node_name(member.node), member.pid)
        if self._flow.finished:
            self._flow.require_service()

    def _settle(
        self,
        flight: SentBlock,
        result: BlockResult | None,
        opened: UplinkBlock | None,
        radiated: Mapping[int, Array],
    ) -> None:
        """Enter a judged block into the run's account, with the number of the latest ping."""
        self._account.settle(flight, result, opened, radiated, self._controller.pings)

    def _node_exited(self, name: str, how: str) -> None:
        """Record that a node's process has ended. A radio worker's end raises a RunError."""
        if is_radio(name):
            raise RunError(radio_gone(name, how))
        self._exits[name] = how
        self._timeline.note("exited", name, how)


def _largest_result_bytes(scenario: Scenario) -> int:
    """Return a bound on the bytes of numbers in one message to the harness.

    It is twice a block's estimates or the samples of one radio worker's APs, whichever is more.
    """
    estimates = 2 * scenario.ues * scenario.tau_u
    samples = min(scenario.aps, GROUP) * scenario.antennas * scenario.tau_c
    return 16 * max(estimates, samples)
