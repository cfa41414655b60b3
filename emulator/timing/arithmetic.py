"""Each node's arithmetic in a block, found by running the algorithm once on arrays that record it."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from emulator.measure.estimators import DropEstimators
from emulator.plan.algorithms import Algorithm
from emulator.plan.briefing import estimating_nodes
from emulator.plan.plan import Plan
from emulator.scenario.front_end import front_end_setup
from emulator.scenario.network import CPU, Network
from emulator.scenario.radio import Transmission
from emulator.scenario.streams import rng_key
from emulator.theory.sparse_pass import network_scopes
from emulator.timing.estimation import estimation_macs
from emulator.timing.recorder import LINKED, SYMBOLS, Recorder, Work, mapped, plain
from nodes.algorithms.base import InnovationForm, Receiver, Side, UndefinedError
from nodes.algorithms.catalogue import unguarded
from nodes.algorithms.combiner import ap_combiner, cpu_combiner
from nodes.algorithms.guard import names_in
from nodes.algorithms.precoder import Named
from nodes.algorithms.program import Arrays, Integers, seed_rng
from nodes.algorithms.view import give, lent
from nodes.arrays import Array
from nodes.datapath.scope import NodeScope
from nodes.estimation import sent_pilots
from nodes.modulation import GAUSSIAN, qam
from nodes.transport.fronthaul.lanes import UPLINK, Lane

Pass = tuple[Lane, int]
"""A lane and a round."""

_EVERY_UE = slice(None)


class _InnovationStandIn(SimpleNamespace, InnovationForm):
    """Stands in for a receiver in innovation form, so that its combiner takes the same short cut."""


class Arithmetic:
    """The multiply-adds of each node of `network` in each pass, counted on the block `sent`.

    `shares` has each node's long-term share of the precoder, if there is a downlink.
    """

    def __init__(
        self, plan: Plan, network: Network, sent: Transmission, shares: dict[int, Named] | None
    ) -> None:
        self._plan = plan
        self._network = network
        self._sent = sent
        self._recorder = Recorder(plan.scenario.antennas)
        self._works: dict[tuple[int, Pass], Work] = {}
        estimators = DropEstimators(plan, sent.drop)
        self._H_hat, self._Sigma = estimators.estimates(sent)
        self._views = estimators.views
        self._receivers_views = replace(self._views, shares=sent.known)
        self._y = sent.samples[..., -plan.scenario.tau_u :]
        self._estimating_nodes = estimating_nodes(plan)
        front_end = front_end_setup(plan.scenario, plan.drops.drops[sent.drop])
        front_end = front_end.for_receiver(plan.algorithm.traits)
        self._y_pilots = sent.samples[..., : plan.scenario.tau_p]
        if plan.scenario.nr:
            self._estimating_nodes -= {CPU}
            self._y_pilots = _typical_pilots(self._H_hat, front_end.X)
            front_end = replace(front_end, adc_bits=None)
        self._estimation_macs = dict.fromkeys(network.order, 0.0)
        if not plan.scenario.nr or plan.scenario.estimator.is_named:  # the DMRS's fit is priced by the slot
            for ap in network.order:
                self._estimation_macs[ap] = estimation_macs(
                    self._recorder, front_end.of(ap), self._y_pilots[ap]
                )
        self._rounds = 0
        """The number of outward passes that a program took in the counted block."""

        self._program_lanes: Collection[Lane] = ()
        traits = plan.algorithm.traits
        with suppress(UndefinedError):  # then the nodes lose their blocks too
            if not traits.linear:
                self._program_lanes = UPLINK
                self._count_program()
            elif traits.raw_samples:
                self._count_central_receiver()
            else:
                self._count_sequential_receiver()
        if shares:
            self._count_precoder(shares)
        self.uncounted = self._recorder.uncounted
        """The descriptions of the work that could not be seen or priced, as the keys of a dict."""

    def estimation(self, node: int) -> float:
        """Return a node's multiply-adds for its channel estimates. The CPU's are those of all APs."""
        if node not in self._estimating_nodes:
            return 0
        return sum(self._estimation_macs.values()) if node == CPU else self._estimation_macs[node]

    def cpu_takes_whole_pass(self, lane: Lane) -> bool:
        """Return whether the CPU's work on an inward pass is one call, and not one for each chunk."""
        return not lane.outward and (lane is Lane.GATHERING or lane in self._program_lanes)

    def work(self, node: int, lane: Lane, turn: int, *, last: bool = False) -> Sequence[float]:
        """Return a node's multiply-adds in one pass, indexed by the recorder's flags.

        `last` says that the CPU ends the block after this pass.
        """
        counted_pass = (
            self._counted_pass(node, lane, turn, last) if lane in self._program_lanes else (lane, turn)
        )
        return self._works.get((node, counted_pass), Work()).macs

    def _counted_pass(self, node: int, lane: Lane, turn: int, last: bool) -> Pass:
        """Return the pass of the counted block that stands for a program's pass in any other block.

        A round beyond those that were counted costs as much as the last one of its kind.
        """
        if turn and not self._rounds:
            self.uncounted["the later passes, since the block that was counted had none"] = None
        counted_turn = min(turn, self._rounds)
        if lane.outward:
            return lane, counted_turn
        if node == CPU:
            counted_turn = self._rounds if last else min(turn, max(self._rounds - 1, 0))
        return Lane.ANSWER if counted_turn else Lane.OPENING, counted_turn

    def _charge_to(self, node: int, lane: Lane, turn: int = 0) -> None:
        """Have the recorder charge what follows to this node's part in this pass."""
        self._recorder.work = self._works.setdefault((node, (lane, turn)), Work())

    def _channel(self, ap: int) -> list[Any]:
        """Return an AP's Ĥ_l and Σ_l as traced arrays."""
        return list(self._recorder.given([self._H_hat[ap], self._Sigma[ap]]))

    def _view(self, node: int) -> dict[str, Any]:
        """Return the attributes that a node shows its algorithm, as constants. The CPU has none."""
        return {} if node == CPU else self._recorder.given(self._views.of(node).attributes(), None)

    def _instance(self, algorithm: Algorithm, ues: Array | slice = _EVERY_UE) -> Any:
        """Return a new instance for these UEs without a guard, whose arrays are traced as constants."""
        scenario = self._plan.scenario
        instance = unguarded(algorithm.kind, scenario.p[ues], scenario.aps, algorithm.params)
        vars(instance).update(self._recorder.given(vars(instance), None))
        return instance

    def _count_sequential_receiver(self) -> None:
        """Run a `Receiver` along the network, each node on the UEs of its scope. What passes through is free.

        So is what it computes and nobody uses, as OSLP's A_l.
        """
        plan, recorder, network = self._plan, self._recorder, self._network
        assert isinstance(plan.receiver, Receiver)
        keeps_variances = plan.settings.modulation != GAUSSIAN or not plan.has_sparse_links
        scopes, at_cpu = network_scopes(
            plan.receiver, network, self._views.serves, keeps_variances=keeps_variances
        )
        symbols: dict[int, Array] = {}
        reals: dict[int, Array] = {}
        for ap, scope in scopes.items():
            self._charge_to(ap, Lane.OPENING)
            inputs = [symbols.pop(sender) for sender in network.inputs[ap]]
            arrived = [reals.pop(sender) for sender in network.inputs[ap]]
            worked = np.empty((0, plan.scenario.tau_u))
            side: Side = {}
            if scope.receiver is not None:
                view = recorder.given(scope.cut(self._receivers_views.of(ap)).attributes(), None)
                stand_in, sides = self._traced_receiver(scope, arrived, view)
                H_hat, Sigma = self._channel(ap)
                combiner, side = ap_combiner(stand_in, H_hat[:, scope.ues], Sigma, sides)
                rows = recorder.given(scope.row_map.gathered(inputs), LINKED | SYMBOLS)
                worked, side = recorder.needed(
                    (combiner.apply(rows, recorder.given(self._y[ap], SYMBOLS)), side)
                )
            symbols[ap] = scope.row_map.output(inputs, worked)
            reals[ap] = scope.leaving({name: np.asarray(value) for name, value in side.items()}, arrived)
        self._charge_to(CPU, Lane.OPENING)
        if at_cpu.receiver is not None:
            last_aps = network.inputs[CPU]
            combiner, _ = cpu_combiner(*self._traced_receiver(at_cpu, [reals[ap] for ap in last_aps], {}))
            rows = recorder.given(at_cpu.row_map.gathered([symbols[ap] for ap in last_aps]), LINKED | SYMBOLS)
            recorder.needed(combiner.apply(rows))

    def _traced_receiver(
        self, scope: NodeScope, arrived: Sequence[Array], view: dict[str, Any]
    ) -> tuple[Receiver, list[Side]]:
        """Return a stand-in for a node's receiver that records its calls, and the links' side information."""
        plan, recorder = self._plan, self._recorder
        assert scope.receiver is not None
        receiver = self._instance(plan.algorithm, scope.ues)
        prior = scope.receiver.start()

        def call(method: str, *arguments: Any) -> Any:
            with lent(receiver, view):
                return recorder.call(receiver, method, arguments, plan.scenario.tau_u)

        sides = []
        for link, reals in enumerate(arrived):
            side = recorder.given(scope.side(link, reals), LINKED)
            if plan.formats.side.bits < 64 and scope.mends(link):
                side = call("mend", side, recorder.given(mapped(plain(side), _rounding_error), LINKED))
            sides.append(side)
        stand_in_class = _InnovationStandIn if isinstance(plan.receiver, InnovationForm) else SimpleNamespace
        methods = {name: partial(call, name) for name in ("update", "merge", "finish")}
        return cast(Receiver, stand_in_class(start=lambda: recorder.given(prior, None), **methods)), sides

    def _count_central_receiver(self) -> None:
        """Run a `CentralReceiver` in the CPU. Its APs only forward their samples."""
        recorder = self._recorder
        aps = self._network.order
        tau_u = self._plan.scenario.tau_u
        self._charge_to(CPU, Lane.OPENING)
        channels = recorder.given([self._H_hat[aps], self._Sigma[aps]], LINKED)
        receiver, views = self._instance(self._plan.algorithm), self._views.of(aps)
        with lent(receiver, {"serves": views.serves, "R_tilde": recorder.given(views.R_tilde, None)}):
            V = recorder.call(receiver, "combiner", channels, tau_u)
        recorder.needed(V @ recorder.given(self._y[aps].reshape(-1, tau_u), LINKED | SYMBOLS))

    def _count_program(self) -> None:
        """Run a `Program` pass by pass, with an instance for each node, until its CPU ends the block."""
        plan, recorder, network = self._plan, self._recorder, self._network
        alphabet = qam(plan.settings.modulation)
        programs = {node: self._instance(plan.algorithm) for node in network.inputs}
        side_names = names_in(programs[CPU].side) | names_in(programs[CPU].hermitian)
        p = plan.scenario.p if self._sent.p is None else self._sent.p
        x_pilots = recorder.given(sent_pilots(p, self._views.pilots, plan.scenario.tau_p), None)
        leaving: dict[int, Any] = {}

        def call(node: int, method: str, *arguments: Any) -> Any:
            programs[node].round = self._rounds
            flags = 0 if method == "prepare" else SYMBOLS
            return recorder.call(programs[node], method, arguments, plan.scenario.tau_u, flags)

        def received(message: Arrays) -> Arrays:
            return {
                name: recorder.given(_as_delivered(value), LINKED if name in side_names else LINKED | SYMBOLS)
                for name, value in message.items()
            }

        def merged_inputs(node: int) -> Any:
            messages = [received(leaving.pop(sender)) for sender in network.inputs[node]]
            if len(messages) > 1:
                return call(node, "merge", messages)
            return messages[0] if messages else {}

        for node, program in programs.items():
            program.constellation = recorder.given(alphabet.points, None) if alphabet else None
            seed_rng(program, rng_key(plan.scenario.seed, node), self._sent.index)
            self._charge_to(node, Lane.OPENING)
            if node != CPU:
                program.ap = node
                y_pilots = recorder.given(self._y_pilots[node])
                give(program, self._view(node) | {"y_pilots": y_pilots, "x_pilots": x_pilots})
                program.H_hat, program.Sigma = self._channel(node)
                call(node, "prepare")
                program.y = recorder.given(self._y[node], SYMBOLS)
        while True:
            for node in (*network.order, CPU):
                self._charge_to(node, Lane.ANSWER if self._rounds else Lane.OPENING, self._rounds)
                method = "cpu" if node == CPU else "inward"
                leaving[node] = recorder.needed(call(node, method, merged_inputs(node)))
            if not isinstance(leaving[CPU], dict) or self._rounds >= programs[CPU].most_rounds:
                return
            self._rounds += 1
            for ap in reversed(network.order):
                self._charge_to(ap, Lane.TURN, self._rounds)
                leaving[ap] = call(ap, "outward", received(plain(leaving[network.next_hop[ap]])))
                if network.inputs[ap]:
                    recorder.needed(leaving[ap])

    def _count_precoder(self, shares: dict[int, Named]) -> None:
        """Run a `Precoder`: its inward pass if it has one, the CPU's matrix, and the outward pass."""
        recorder, network = self._recorder, self._network
        downlink = self._plan.downlink
        assert downlink is not None and self._sent.downlink is not None
        precoder = self._instance(downlink.algorithm)

        def call(node: int, method: str, *arguments: Any) -> Any:
            with lent(precoder, self._view(node)):
                return recorder.call(precoder, method, arguments, downlink.tau_d)

        def knowledge(ap: int) -> list[Any]:
            return [*self._channel(ap), recorder.given(shares[ap], None)]

        gathered: Named = {}
        if downlink.precoder.gathers:
            leaving: dict[int, Named] = {}
            for node in (*network.order, CPU):
                self._charge_to(node, Lane.GATHERING)
                terms = [recorder.given(leaving.pop(sender), LINKED) for sender in network.inputs[node]]
                first, *others = terms if node == CPU else [call(node, "gather", *knowledge(node)), *terms]
                gathered = {name: sum((term[name] for term in others), first[name]) for name in first}
                leaving[node] = recorder.needed(gathered)
        self._charge_to(CPU, Lane.PRECODING, 1)
        if downlink.precoder.mends and self._plan.formats.side.bits < 64:
            errors = recorder.given(mapped(plain(gathered), _rounding_error), LINKED)
            gathered = call(CPU, "mend", gathered, errors)
        C = call(CPU, "cpu", gathered)
        u = shares[CPU]["scale"][:, None] * recorder.given(self._sent.downlink.s, SYMBOLS)
        u = recorder.needed(u if C is None else C @ u)
        for ap in network.order:
            self._charge_to(ap, Lane.PRECODING, 1)
            T, A = call(ap, "precode", *knowledge(ap))
            arrived = recorder.given(u, LINKED | SYMBOLS)
            recorder.needed([T @ arrived, A @ arrived if A is not None and network.inputs[ap] else None])


def _typical_pilots(H_hat: Array, X: Array) -> Array:
    """Return samples [L, N, τp] of the pilots X, like those of an NR tile with these channels."""
    heard = H_hat @ X
    noise = np.random.default_rng(0).normal(scale=np.sqrt(0.5), size=(*heard.shape, 2))
    samples: Array = heard + noise.view(complex)[..., 0]
    return samples


def _rounding_error(values: Any) -> Any:
    """Return a made-up rounding error for some values. Its size changes no count."""
    return 1e-6 * abs(values)


def _as_delivered(value: Any) -> Any:
    """Return an entry of a message as a link would deliver it: an array, or `Integers` that hold one."""
    if isinstance(value, Integers):
        values = np.asarray(value.values)
        return Integers(values if np.iscomplexobj(values) else values.astype(int), value.bits, value.signed)
    return np.asarray(value)
