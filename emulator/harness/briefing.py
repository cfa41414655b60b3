"""What each node is told of the scenario. This file is the whole of it."""

from emulator.plan import Plan
from emulator.scenario.network import CPU, node_name
from nodes.transport.messages import OWN_RECEIVER, Allowed, Configure


def briefing(plan: Plan, node: int, run: bytes, air_port: int, ping_s: float) -> Configure:
    """An AP gets its own R_kl. The CPU gets all of them only if it is to estimate the channels."""
    scenario = plan.scenario
    if plan.is_central:
        R = plan.drop.R if node == CPU else None
    else:
        R = None if node == CPU else plan.drop.R[node]
    keys = plan.keys.trusted if plan.keys else {}
    aps = map(node_name, range(scenario.aps))
    return Configure(
        run=run,
        ap=None if node == CPU else node,
        aps=scenario.aps,
        antennas=scenario.antennas,
        tau_c=scenario.tau_c,
        tau_p=scenario.tau_p,
        algo=OWN_RECEIVER if plan.own_receiver else plan.algo,
        sgd_step=plan.settings.sgd_step,
        p=scenario.p,
        pilots=plan.drop.pilots,
        R=R,
        air_port=air_port,
        ping_s=ping_s,
        allowed=tuple(Allowed(name, keys[name]) for name in aps if name in keys),
    )
