"""Table I of the paper and its model of the latency, for the algorithms of a run.

The counts of a run are compared with these formulas, and never taken from them.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from emulator.plan.algorithms import find_algorithm
from emulator.plan.plan import Plan
from emulator.scenario.network import Network
from emulator.scenario.scenario import Scenario
from nodes.algorithms.traits import LinkSizes, LinkSymbols, all_samples
from nodes.arrays import Array
from nodes.modulation import GAUSSIAN
from nodes.nr.tiles import Tiling


class _Served(NamedTuple):
    """What the APs beyond a link serve, as in `LinkSizes`."""

    ues: int
    pairs: int
    open_ues: int


class _Shape(NamedTuple):
    """The pilots and the data symbols of a block."""

    tau_p: int
    tau_u: int


class LinkFormulas:
    """The real symbols that a block puts on each link, over all algorithms of a run.

    Under clusters they differ from drop to drop, and are the mean over the `blocks` of each drop. Under NR
    they are the mean over the tiles of a slot.
    """

    def __init__(self, plan: Plan, blocks: Mapping[int, int]) -> None:
        self._plan = plan
        by_drop = blocks if blocks and plan.has_sparse_links else {0: 1}
        self._weights = {
            (drop, shape): of_drop * of_shape
            for drop, of_drop in by_drop.items()
            for shape, of_shape in _shapes(plan.scenario).items()
        }
        self._served = cache(self._served_beyond)

    def symbols(self, network: Network, ap: int, outward: bool) -> tuple[float | None, float | None]:
        """Return the data and side symbols between an AP and its next hop in a network, in one direction.

        A count is None where it depends on what a user's class chooses to send.
        """
        counts = [self._in_block(drop, shape, network, ap, outward) for drop, shape in self._weights]
        weights = list(self._weights.values())
        return _mean([each.data for each in counts], weights), _mean([each.side for each in counts], weights)

    def _in_block(self, drop: int, shape: _Shape, network: Network, ap: int, outward: bool) -> LinkSymbols:
        """Return the symbols on that link in a block of one drop and shape."""
        plan = self._plan
        counts = []
        for algorithm in plan.algorithms:
            link = _link_sizes(plan.scenario, network.aps_carried[ap], outward, algorithm.all_params)
            link = replace(link, tau_p=shape.tau_p, tau_u=shape.tau_u)
            if algorithm is plan.algorithm and plan.has_sparse_links:
                served = self._served(drop, network)[ap]
                link = replace(
                    link,
                    served_ues=served.ues,
                    served_pairs=served.pairs,
                    open_ues=served.open_ues,
                    decides=link.is_tile or plan.settings.modulation != GAUSSIAN,
                )
            counts.append(algorithm.traits.link_symbols(link))
        return LinkSymbols(
            data=_total([count.data for count in counts]), side=_total([count.side for count in counts])
        )

    def _served_beyond(self, drop: int, network: Network) -> dict[int, _Served]:
        """Return what is served beyond each AP's link, worked out from the drop's clusters alone."""
        serves = self._plan.drops.drops[drop].serves
        assert serves is not None
        serving_aps = serves[network.order].sum(axis=0)
        together: dict[int, Array] = {}  # whether one AP beyond the link serves both of two UEs
        served = {}
        for ap in network.order:
            pairs = np.outer(serves[ap], serves[ap])
            for source in network.inputs[ap]:
                pairs |= together.pop(source)
            together[ap] = pairs
            beyond = serves[network.behind(ap)].sum(axis=0)
            served[ap] = _Served(
                ues=int(np.count_nonzero(beyond)),
                pairs=int(np.count_nonzero(pairs)),
                open_ues=int(np.count_nonzero((beyond > 0) & (beyond < serving_aps))),
            )
        return served


def centralized_symbols(scenario: Scenario, aps: int) -> float:
    """Return the real symbols in a block on a link that carries the raw samples of `aps` APs."""
    link, shapes = _link_sizes(scenario, aps, False, {}), _shapes(scenario)
    counts = [all_samples(replace(link, tau_p=shape.tau_p, tau_u=shape.tau_u)) for shape in shapes]
    symbols = _mean([_total(list(count)) for count in counts], list(shapes.values()))
    assert symbols is not None
    return symbols


def sequential_symbols(algo: str, scenario: Scenario) -> tuple[int, int | None]:
    """Return the data and side symbols in a block on each inward link of a built-in sequential receiver."""
    algorithm = find_algorithm(algo)
    data, side = algorithm.traits.link_symbols(_link_sizes(scenario, 1, False, algorithm.all_params))
    assert data is not None
    return data, side


def model_slots(tau_u: int, depth: int, passes: int, pipelined: bool) -> int:
    """Return the slots that a block takes in the paper's model, on a stripe that is `depth` hops long.

    The CPU waits for the whole of an inward pass. If the passes are pipelined, the far AP turns each symbol
    of an outward pass round as it comes.
    """
    if not pipelined:
        return passes * tau_u * depth
    rounds = passes // 2
    return tau_u + depth - 1 + rounds * (tau_u + 2 * depth - 1)


def _link_sizes(scenario: Scenario, aps_beyond: int, outward: bool, params: Mapping[str, Any]) -> LinkSizes:
    """Return what a formula of Table I needs to know of one link of a scenario without clusters."""
    return LinkSizes(
        outward=outward,
        aps_beyond=aps_beyond,
        antennas=scenario.antennas,
        ues=scenario.ues,
        tau_p=scenario.tau_p,
        tau_u=scenario.tau_u,
        tau_d=scenario.tau_d or 0,
        params=params,
        served_ues=scenario.ues,
        served_pairs=scenario.ues**2,
        open_ues=scenario.ues,
        decides=False,
        is_tile=scenario.nr is not None,
    )


def _shapes(scenario: Scenario) -> Counter[_Shape]:
    """Return the one shape of a run's blocks, or those of an NR slot's tiles with the number of each."""
    if scenario.nr is None:
        return Counter([_Shape(scenario.tau_p, scenario.tau_u)])
    tiling = Tiling(scenario.nr.pusch)
    return Counter(_Shape(tiling.tau_p(tile), tiling.tau_u(tile)) for tile in range(len(tiling)))


def _mean(counts: Sequence[int | None], weights: Sequence[int]) -> float | None:
    """Return the weighted mean of some counts, which is whole if it can be, or None if any is unknown."""
    total = _total([count and count * weight for count, weight in zip(counts, weights, strict=True)])
    if total is None:
        return None
    whole, rest = divmod(total, sum(weights))
    return total / sum(weights) if rest else whole


def _total(counts: list[int | None]) -> int | None:
    """Return the sum of some counts, or None if any of them is unknown."""
    known_counts = [count for count in counts if count is not None]
    return sum(known_counts) if len(known_counts) == len(counts) else None
