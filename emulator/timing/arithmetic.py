"""Each node's arithmetic in a block, found by running the algorithm once on arrays that record it."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from emulator.measure.estimators import DropEstimators
from emulator.plan.algorithms import Algorithm
from emulator.plan.briefing import estimating_nodes
from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Network
from emulator.scenario.radio import Transmission
from emulator.timing.recorder import LINKED, SYMBOLS, Recorder, Work, mapped, plain
from nodes.algorithms.base import InnovationForm, Receiver, RepairsRounding, UndefinedError
from nodes.algorithms.catalogue import unguarded
from nodes.algorithms.combiner import ap_combiner, cpu_combiner
from nodes.algorithms.guard import names_in
from nodes.algorithms.precoder import Named
from nodes.algorithms.program import Arrays, Integers
from nodes.modulation import qam
from nodes.transport.fronthaul.lanes import Lane

Pass = tuple[Lane, int]
"""A lane and a round."""


class _Correcting(SimpleNamespace, InnovationForm):
    pass


class Arithmetic:
    """For the APs of `network`, on the block `sent`. `shares` are those of a downlink."""

    def __init__(
        self, plan: Plan, network: Network, sent: Transmission, shares: dict[int, Named] | None
    ) -> None:
        self._plan, self._network, self._sent = plan, network, sent
        self._recorder = Recorder(plan.scenario.antennas)
        self._works: dict[tuple[int, Pass], Work] = {}
        of_drop = DropEstimators(plan, sent.drop)
        self._H_hat, self._Sigma = of_drop.estimates(sent), of_drop.Sigma
        self._y = sent.samples[..., plan.scenario.tau_p :]
        self._rounds = 0
        self._estimating_nodes = estimating_nodes(plan)
        with suppress(UndefinedError):  # then the nodes lose their blocks too
            (self._program if plan.is_program else self._central if plan.is_central else self._sequential)()
        if shares:
            self._precoder(shares)
        self.uncounted = self._recorder.uncounted

    def estimation(self, node: int) -> float:
        """Despreading the pilots, and a filter for each UE. Estimates that are handed over cost the same."""
        scenario = self._plan.scenario
        each = scenario.ues * scenario.antennas * (scenario.tau_p + scenario.antennas)
        aps = len(self._network.order) if node == CPU else 1
        return each * aps if node in self._estimating_nodes else 0

    def work(self, node: int, lane: Lane, turn: int, *, last: bool = False) -> Sequence[float]:
        """By the recorder's flags. A round beyond those that were counted costs as the last one of its kind.

        `last` says that the CPU ends the block after this pass.
        """
        if self._plan.is_program and lane in (Lane.OPENING, Lane.TURN, Lane.ANSWER):
            if turn and not self._rounds:
                self.uncounted["the later passes, since the block that was counted had none"] = None
            counted = min(turn, self._rounds)
            if node == CPU and not lane.outward:
                counted = self._rounds if last else min(turn, max(self._rounds - 1, 0))
            lane, turn = lane if lane.outward else Lane.ANSWER if counted else Lane.OPENING, counted
        return self._works.get((node, (lane, turn)), Work()).macs

    def _begin(self, node: int, lane: Lane, turn: int = 0) -> None:
        self._recorder.work = self._works.setdefault((node, (lane, turn)), Work())

    def _channel(self, ap: int) -> list[Any]:
        return list(self._recorder.given([self._H_hat[ap], self._Sigma[ap]]))

    def _instance(self, algorithm: Algorithm) -> Any:
        scenario = self._plan.scenario
        instance = unguarded(algorithm.kind, scenario.p, scenario.aps, algorithm.params)
        vars(instance).update(self._recorder.given(vars(instance), None))
        return instance

    def _sequential(self) -> None:
        """What is computed and never used, as OSLP's A_l on a chain, is not counted."""
        plan, recorder, inner = self._plan, self._recorder, self._instance(self._plan.algorithm)
        assert isinstance(plan.receiver, Receiver)
        prior = plan.receiver.start()

        def call(method: str, *arguments: Any) -> Any:
            return recorder.call(inner, method, arguments, plan.scenario.tau_u)

        kind = _Correcting if isinstance(plan.receiver, InnovationForm) else SimpleNamespace
        methods = {name: partial(call, name) for name in ("update", "merge", "finish")}
        counted = cast(Receiver, kind(start=lambda: recorder.given(prior, None), **methods))
        mends = plan.formats.side.bits < 64 and isinstance(plan.receiver, RepairsRounding)
        leaving: dict[int, tuple[Any, Any]] = {}
        for node in (*self._network.order, CPU):
            self._begin(node, Lane.OPENING)
            arrived = [leaving.pop(sender) for sender in self._network.inputs[node]]
            inputs = [recorder.given(symbols, LINKED | SYMBOLS) for symbols, _ in arrived]
            sides = [recorder.given(side, LINKED) for _, side in arrived]
            if mends:
                sides = [call("mend", x, recorder.given(mapped(plain(x), _tiny), LINKED)) for x in sides]
            if node == CPU:
                recorder.needed(cpu_combiner(counted, sides)[0].apply(inputs))
                return
            H_hat, Sigma = self._channel(node)
            combiner, side = ap_combiner(counted, H_hat, Sigma, sides)
            symbols, side = recorder.needed(
                (combiner.apply(inputs, recorder.given(self._y[node], SYMBOLS)), side)
            )
            leaving[node] = symbols, {name: np.asarray(side[name], x.dtype) for name, x in prior.items()}

    def _central(self) -> None:
        recorder, aps, tau_u = self._recorder, self._network.order, self._plan.scenario.tau_u
        self._begin(CPU, Lane.OPENING)
        channels = recorder.given([self._H_hat[aps], self._Sigma[aps]], LINKED)
        V = recorder.call(self._instance(self._plan.algorithm), "combiner", channels, tau_u)
        recorder.needed(V @ recorder.given(self._y[aps].reshape(-1, tau_u), LINKED | SYMBOLS))

    def _program(self) -> None:
        plan, recorder, network, alphabet = (
            self._plan,
            self._recorder,
            self._network,
            qam(self._plan.settings.modulation),
        )
        copies = {node: self._instance(plan.algorithm) for node in network.inputs}
        side = names_in(copies[CPU].side) | names_in(copies[CPU].hermitian)

        def call(node: int, method: str, *arguments: Any) -> Any:
            copies[node].round, flags = self._rounds, SYMBOLS * (method != "prepare")
            return recorder.call(copies[node], method, arguments, plan.scenario.tau_u, flags)

        def arriving(message: Arrays) -> Arrays:
            return {
                name: recorder.given(_as_array(x), LINKED | SYMBOLS * (name not in side))
                for name, x in message.items()
            }

        def joined(node: int) -> Any:
            messages = [arriving(leaving.pop(sender)) for sender in network.inputs[node]]
            return call(node, "merge", messages) if len(messages) > 1 else messages[0] if messages else {}

        for node, program in copies.items():
            program.constellation = recorder.given(alphabet.points, None) if alphabet else None
            self._begin(node, Lane.OPENING)
            if node != CPU:
                program.ap, (program.H_hat, program.Sigma) = node, self._channel(node)
                call(node, "prepare")
                program.y = recorder.given(self._y[node], SYMBOLS)
        leaving: dict[int, Any] = {}
        while True:
            for node in (*network.order, CPU):
                self._begin(node, Lane.ANSWER if self._rounds else Lane.OPENING, self._rounds)
                leaving[node] = recorder.needed(call(node, "cpu" if node == CPU else "inward", joined(node)))
            if not isinstance(leaving[CPU], dict) or self._rounds >= copies[CPU].most_rounds:
                return
            self._rounds += 1
            for ap in reversed(network.order):
                self._begin(ap, Lane.TURN, self._rounds)
                leaving[ap] = call(ap, "outward", arriving(plain(leaving[network.next_hop[ap]])))
                if network.inputs[ap]:
                    recorder.needed(leaving[ap])

    def _precoder(self, shares: dict[int, Named]) -> None:
        downlink, recorder, network = self._plan.downlink, self._recorder, self._network
        assert downlink is not None and self._sent.downlink is not None
        precoder, gathered = self._instance(downlink.algorithm), {}
        sums: dict[int, Named] = {}

        def call(method: str, *arguments: Any) -> Any:
            return recorder.call(precoder, method, arguments, downlink.tau_d)

        def own(ap: int) -> list[Any]:
            return [*self._channel(ap), recorder.given(shares[ap], None)]

        for node in (*network.order, CPU) if downlink.precoder.gathers else ():
            self._begin(node, Lane.GATHERING)
            terms = [recorder.given(sums.pop(sender), LINKED) for sender in network.inputs[node]]
            first, *others = terms if node == CPU else [call("gather", *own(node)), *terms]
            gathered = {name: sum((term[name] for term in others), x) for name, x in first.items()}
            sums[node] = recorder.needed(gathered)
        self._begin(CPU, Lane.PRECODING, 1)
        C = call("cpu", gathered)
        u = shares[CPU]["scale"][:, None] * recorder.given(self._sent.downlink.s, SYMBOLS)
        u = recorder.needed(u if C is None else C @ u)
        for ap in network.order:
            self._begin(ap, Lane.PRECODING, 1)
            (T, A), arrived = call("precode", *own(ap)), recorder.given(u, LINKED | SYMBOLS)
            recorder.needed([T @ arrived, A @ arrived if A is not None and network.inputs[ap] else None])


def _tiny(values: Any) -> Any:
    """A rounding error, whose size changes no count."""
    return 1e-6 * abs(values)


def _as_array(value: Any) -> Any:
    """As a link delivers it."""
    if isinstance(value, Integers):
        values = np.asarray(value.values)
        return Integers(values if np.iscomplexobj(values) else values.astype(int), value.bits, value.signed)
    return np.asarray(value)
