"""Keeps the traces that the pages show, in bounded memory."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from emulator.harness.control.routing import Routing
from emulator.measure.events import Block
from emulator.measure.timeline import Timeline
from emulator.report.view import FORMAT_VERSION, LatestBlock, LinkState, NodeState, Traces, TrafficSample
from emulator.scenario.network import CPU, Link, link_name, node_name, reverse
from emulator.scenario.scenario import Scenario
from emulator.timing.spans import Activities
from nodes.arrays import Array
from nodes.transport.fronthaul.counters import LinkCounters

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

    def counters(self) -> dict[Link, LinkCounters]: ...


class TraceRecorder:
    """Records the links' traffic over time, and the latest delivered block."""

    def __init__(self, scenario: Scenario, timeline: Timeline) -> None:
        self._scenario = scenario
        self._timeline = timeline
        self._samples: list[TrafficSample] = []
        self._blocks = 0
        self._latest: Block | None = None
        self._latest_p = scenario.p

    def add_block(self, block: Block, p: Array | None) -> None:
        """Count a block, and keep it for the constellation if it has an estimate.

        `p` has the UEs' powers in it, if each drop has its own.
        """
        self._blocks += 1
        if block.s_hat is not None:
            self._latest = block
            self._latest_p = self._scenario.p if p is None else p

    def sample(self, network: NetworkState, *, last: bool = False) -> None:
        """Note the links' totals if it is time to, or if this is the `last` chance."""
        now = self._timeline.now_s()
        if self._samples and now - self._samples[-1].time_s < max(_SAMPLE_S, 3 * network.round_s):
            if not last:
                return
            del self._samples[max(1, len(self._samples) - 1) :]  # too close to give a rate
        counters = network.counters()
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
        )

    def _latest_block(self) -> LatestBlock | None:
        """Return the first symbols of the latest delivered block, scaled to unit power, for the page."""
        block = self._latest
        if block is None or block.s_hat is None or block.se is None or block.scale is None:
            return None
        shown = min(_MOST_SYMBOLS, _MOST_SYMBOLS_IN_ALL // self._scenario.ues)

        def parts(symbols: Array, scale: Array) -> list[list[list[float]]]:
            unit = symbols[:, :shown] * scale[:, None]
            listed: list[list[list[float]]] = np.stack([unit.real, unit.imag], axis=1).round(4).tolist()
            return listed

        return LatestBlock(
            block.number,
            block.se.tolist(),
            parts(block.s, self._latest_p**-0.5),
            parts(block.s_hat, block.scale),
        )


def _node_state(network: NetworkState, node: int) -> NodeState:
    """Return whether a node is down, works, or is up but has no route to the CPU."""
    if not network.is_up(node):
        return "down"
    return "working" if node == CPU or node in network.routing.working.next_hop else "cut off"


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
