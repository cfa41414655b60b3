"""Keeps the traces that the pages show, in bounded memory."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from emulator.harness.control.routing import Routing
from emulator.harness.link_needs import NeedMeter
from emulator.harness.se_history import SeHistory
from emulator.harness.slot_history import SlotHistory
from emulator.harness.stage_curves import StageCurves
from emulator.measure.events import Block
from emulator.measure.ledger import Ledger
from emulator.measure.link_counts import LaneCounters, by_link
from emulator.measure.timeline import Timeline
from emulator.plan.plan import Plan
from emulator.report.view import FORMAT_VERSION, LatestBlock, LinkState, NodeState, Traces, TrafficSample
from emulator.scenario.network import CPU, Link, link_name, node_name, reverse
from emulator.timing.spans import Activities
from nodes.arrays import Array

_SAMPLE_S = 0.5
_FINE_SAMPLES = 120
_MOST_SYMBOLS = 400
_MOST_SYMBOLS_IN_ALL = 12_000


class NetworkState(Protocol):
    """The present state of a run's nodes and links."""

    @property
    def epoch(self) -> int: ...

    @property
    def round_s(self) -> float:
        """How often the nodes report their counts."""

    @property
    def routing(self) -> Routing: ...

    @property
    def cut_links(self) -> Collection[Link]: ...

    def is_up(self, node: int) -> bool: ...

    def lanes(self) -> LaneCounters: ...


class TraceRecorder:
    """Records the links' traffic and needs and the SE over time, and the latest delivered block."""

    def __init__(self, plan: Plan, ledger: Ledger, timeline: Timeline) -> None:
        self._scenario = plan.scenario
        self._ledger = ledger
        self._timeline = timeline
        self._samples: list[TrafficSample] = []
        self._blocks = 0
        self._latest: Block | None = None
        self._latest_p = plan.scenario.p
        self._epoch: int | None = None
        self._events = 0
        self._needs = NeedMeter(plan, ledger, timeline)
        self._se = SeHistory(plan.scenario.ues, has_downlink=ledger.downlink is not None)
        self._is_recording = plan.recording is not None
        self._slots = None
        if ledger.transport and plan.scenario.nr:
            self._slots = SlotHistory(ledger.transport, plan.scenario.nr.pusch)
        self.stages = StageCurves(plan.scenario.network, ledger.uplink.stages)

    def add_block(self, block: Block, p: Array | None) -> None:
        """Count a block, and keep it for the constellation if it has an estimate.

        `p` has the UEs' powers in it, if each drop has its own.
        """
        self._blocks += 1
        downlink = self._ledger.downlink
        has_radiated = block.downlink is not None and block.downlink.radiated
        if not self._is_recording:
            self._se.add(block, downlink.latest_se if downlink and has_radiated else None)
        if self._slots:
            self._slots.add(block)
        if block.s_hat is not None:
            self._latest = block
            self._latest_p = self._scenario.p if p is None else p

    def sample(self, network: NetworkState, *, last: bool = False) -> None:
        """Note the links' totals if it is time to, or if this is the `last` chance.

        It must be called between a change of routes and the first block on the new ones.
        """
        if (network.epoch, len(self._timeline.events)) != (self._epoch, self._events):
            self._measure_needs(network)  # the routes have changed, or perhaps a capacity
        now = self._timeline.now_s()
        if self._samples and now - self._samples[-1].time_s < max(_SAMPLE_S, 3 * network.round_s):
            if not last:
                return
            del self._samples[max(1, len(self._samples) - 1) :]  # too close to give a rate
        lanes = network.lanes()
        self._needs.measure(lanes)
        counters = by_link(lanes)
        irregular = sum(counted.irregular for counted in counters.values())
        totals = {link_name(link): counted.bytes for link, counted in counters.items() if counted.messages}
        self._samples.append(TrafficSample(now, self._blocks, irregular, totals))
        if len(self._samples) >= 2 * _FINE_SAMPLES:
            # They are running totals, so a rate across the thinned part is still its true mean.
            del self._samples[1:_FINE_SAMPLES:2]

    def traces(
        self, network: NetworkState, probe: dict[int, list[int]], activities: list[Activities]
    ) -> Traces:
        """Return the traces, with each AP's slots in the `probe` and the virtual clock's activities."""
        self._measure_needs(network)
        routing = network.routing
        whole_stages, faulty_stages = self.stages.curves()
        return Traces(
            FORMAT_VERSION,
            network.epoch,
            {node_name(node): _node_state(network, node) for node in self._scenario.network.inputs},
            _link_states(network),
            list(self._samples),
            {node_name(ap): spans for ap, spans in probe.items()},
            self._latest_block(),
            activities,
            turned=[node_name(ap) for ap in sorted(network.routing.working.turned)],
            spare_ends=[node_name(ap) for ap in sorted(network.routing.spare_ends)],
            outward=[link_name(link) for link in routing.links if _leads_outward(routing, link)],
            needs=list(self._needs.history),
            link_symbols={
                link_name(link): (traffic.data_symbols, traffic.side_symbols)
                for link, traffic in self._needs.traffic.items()
            },
            se=self._se.points(),
            recent_se=self._se.recent(),
            whole_stages=whole_stages,
            faulty_stages=faulty_stages,
            slots=list(self._slots.points) if self._slots else [],
            recent_slots=self._slots.recent() if self._slots else None,
            sent_mbit_per_s=self._slots.sent_mbit_per_s if self._slots else None,
        )

    def _measure_needs(self, network: NetworkState) -> None:
        """Bring the links' needs up to date, on new routes if the epoch is a new one."""
        if network.epoch == self._epoch:
            self._needs.measure(network.lanes())
        else:
            self._needs.reroute(network.routing, network.lanes())
        self._epoch, self._events = network.epoch, len(self._timeline.events)

    def _latest_block(self) -> LatestBlock | None:
        """Return the first symbols of the latest delivered block, scaled to unit power, for the page."""
        block = self._latest
        if block is None or block.s_hat is None or block.scale is None:
            return None
        shown = min(_MOST_SYMBOLS, _MOST_SYMBOLS_IN_ALL // self._scenario.ues)

        def parts(symbols: Array, scale: Array) -> list[list[list[float]]]:
            unit = symbols[:, :shown] * scale[:, None]
            listed: list[list[list[float]]] = np.stack([unit.real, unit.imag], axis=1).round(4).tolist()
            return listed

        received = parts(block.s_hat, block.scale)
        if block.se is None:
            return LatestBlock(block.number, [], [], received)
        return LatestBlock(block.number, block.se.tolist(), parts(block.s, self._latest_p**-0.5), received)


def _node_state(network: NetworkState, node: int) -> NodeState:
    """Return whether a node is down, works, or is up but has no route to the CPU."""
    if not network.is_up(node):
        return "down"
    return "working" if node == CPU or node in network.routing.working.next_hop else "cut off"


def _leads_outward(routing: Routing, link: Link) -> bool:
    """Return whether a link is the outward one beside an inward link of the routes."""
    sender, receiver = link
    is_beside = sender == CPU or routing.next_hop.get(receiver) == sender
    return routing.two_way and is_beside and routing.working.next_hop.get(sender) != receiver


def _link_states(network: NetworkState) -> dict[str, LinkState]:
    """Return each link's state. A ring's idle link is left out while its cable works the other way."""
    states = {link: _link_state(network, link) for link in network.routing.links}
    return {
        link_name(link): state
        for link, state in states.items()
        if state != "idle" or states.get(reverse(link)) != "working"
    }


def _link_state(network: NetworkState, link: Link) -> LinkState:
    """Return whether a link is cut, carries blocks, or is sound but on no route."""
    if link in network.cut_links:
        return "cut"
    return "working" if network.routing.works(link) else "idle"
