"""What each node is told of the scenario. This file is the whole of it."""

import json

from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, node_name
from nodes.transport.messages import OWN_RECEIVER, AllowedKey, Configure


def briefing(plan: Plan, node: int, run: bytes, air_port: int, ping_s: float) -> Configure:
    """An AP gets its own R_kl. The CPU gets all of them only if it is to estimate the channels."""
    scenario = plan.scenario
    handed, statistics = plan.drop.handed, plan.drop.known
    own = None if plan.is_central != (node == CPU) else statistics if node == CPU else statistics[node]
    keys = plan.keys.trusted if plan.keys else {}
    aps = map(node_name, range(scenario.aps))
    return Configure(
        run=run,
        ap=None if node == CPU else node,
        aps=scenario.aps,
        antennas=scenario.antennas,
        tau_c=scenario.tau_c,
        tau_p=scenario.tau_p,
        algo=OWN_RECEIVER if plan.algorithm.own else plan.algo,
        params=json.dumps(dict(plan.algorithm.params)),
        p=scenario.p,
        pilots=plan.drop.pilots,
        R=None if handed else own,
        R_tilde=own if handed else None,
        modulation=plan.settings.modulation,
        wire=plan.settings.wire,
        side_wire=plan.settings.side_wire,
        air_port=air_port,
        ping_s=ping_s,
        allowed=tuple(AllowedKey(name, keys[name]) for name in aps if name in keys),
        drops=len(plan.drops),
    )
