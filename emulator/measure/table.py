"""Table I of the paper and its model of the latency, for the algorithms of a run.

The counts of a run are compared with these formulas, and never taken from them.
"""

from collections.abc import Mapping
from typing import Any

from emulator.plan.algorithms import find_algorithm
from emulator.plan.plan import Plan
from emulator.scenario.scenario import Scenario
from nodes.algorithms.traits import LinkSizes, LinkSymbols, all_samples


def table_symbols(plan: Plan, aps: int, outward: bool) -> LinkSymbols:
    """Return the real symbols in a block on a link with `aps` APs beyond it, over all algorithms of a run.

    A count is None where it depends on what a user's class chooses to send.
    """
    counts = [
        algorithm.traits.link_symbols(_link_sizes(plan.scenario, aps, outward, algorithm.all_params))
        for algorithm in plan.algorithms
    ]
    return LinkSymbols(
        data=_total([count.data for count in counts]), side=_total([count.side for count in counts])
    )


def centralized_symbols(scenario: Scenario, aps: int) -> int:
    """Return the real symbols in a block on a link that carries the raw samples of `aps` APs."""
    symbols = all_samples(_link_sizes(scenario, aps, False, {})).data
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
    """Return what a formula of Table I needs to know of one link of a scenario."""
    return LinkSizes(
        outward=outward,
        aps_beyond=aps_beyond,
        antennas=scenario.antennas,
        ues=scenario.ues,
        tau_p=scenario.tau_p,
        tau_u=scenario.tau_u,
        tau_d=scenario.tau_d or 0,
        params=params,
    )


def _total(counts: list[int | None]) -> int | None:
    """Return the sum of some counts, or None if any of them is unknown."""
    known_counts = [count for count in counts if count is not None]
    return sum(known_counts) if len(known_counts) == len(counts) else None
