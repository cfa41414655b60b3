"""Table I of the paper, its latency, and the same for programs.

These formulas are what the counts are compared with, and never their source.
"""

from emulator.plan.plan import Plan
from emulator.scenario.scenario import Scenario
from nodes.algorithms.program import is_two_way


def centralized_symbols(scenario: Scenario, aps: int) -> int:
    """Real symbols a block on a link that carries the raw samples of `aps` APs."""
    return 2 * (scenario.tau_p + scenario.tau_u) * scenario.antennas * aps


def table_symbols(plan: Plan, aps: int, outward: bool) -> tuple[int | None, int | None]:
    """Data and side symbols a block on a link with `aps` APs beyond it. What a user chooses has no entry."""
    parts = [_uplink_symbols(plan, aps, outward), downlink_symbols(plan, outward)]
    data, side = (None if None in kind else sum(filter(None, kind)) for kind in zip(*parts, strict=True))
    return data, side


def downlink_symbols(plan: Plan, outward: bool) -> tuple[int, int | None]:
    K, downlink = plan.scenario.ues, plan.downlink
    if downlink is None or not (outward or downlink.precoder.gathers):
        return 0, 0
    return (2 * K * downlink.tau_d, 0) if outward else (0, None if downlink.algorithm.own else K * K)


def _uplink_symbols(plan: Plan, aps: int, outward: bool) -> tuple[int | None, int | None]:
    scenario = plan.scenario
    if outward and not is_two_way(plan.receiver):
        return 0, 0
    if plan.algo == "cg":
        passes = plan.algorithm.settled()["params"]["iterations"] + (not outward)
        return passes * 2 * scenario.ues * scenario.tau_u, 0
    if plan.is_central:
        return centralized_symbols(scenario, aps), 0
    return (None, None) if plan.is_program and plan.algorithm.own else sequential_symbols(plan.algo, scenario)


def sequential_symbols(algo: str, scenario: Scenario) -> tuple[int, int | None]:
    K = scenario.ues
    side = {
        **dict.fromkeys(("oslp", "oslp-alt", "rls", "ep"), K * K),
        "nlmmse": 2 * K * K + K,
        "smr": K,
        "sgd": 0,
        "local-mmse": 0,
    }
    return 2 * K * scenario.tau_u, side.get(algo)


def model_slots(tau_u: int, depth: int, passes: int, pipelined: bool) -> int:
    """The CPU waits for the whole of an inward pass. If they are pipelined, the far AP turns each symbol of
    an outward pass round as it comes.
    """
    if not pipelined:
        return passes * tau_u * depth
    return tau_u + depth - 1 + passes // 2 * (tau_u + 2 * depth - 1)
