"""What each node is told of the scenario. This file is the whole of it."""

import json
from dataclasses import replace

from emulator.inputs.settings import RunSettings
from emulator.plan.plan import Plan
from emulator.scenario.drops import Drop
from emulator.scenario.network import CPU, node_name
from emulator.scenario.scenario import Scenario
from nodes.transport.messages import OWN_RECEIVER, AllowedKey, Configure


def briefing(plan: Plan, node: int, run: bytes = b"", ping_s: float = 0.0) -> Configure:
    precoder = plan.downlink.algorithm if plan.downlink else None
    return replace(
        scenario_briefing(plan.scenario, plan.drop, node, plan.is_central, plan.settings),
        run=run,
        algo=OWN_RECEIVER if plan.algorithm.own else plan.algo,
        params=json.dumps(dict(plan.algorithm.params)),
        ping_s=ping_s,
        allowed=allowed_keys(plan),
        timed=plan.hardware is not None,
        precoder=(OWN_RECEIVER if precoder.own else precoder.name) if precoder else None,
        precoder_params=json.dumps(dict(precoder.params) if precoder else {}),
    )


def allowed_keys(plan: Plan) -> tuple[AllowedKey, ...]:
    if (keys := plan.keys) is None:
        return ()
    return tuple(
        AllowedKey(name, keys.trusted[name]) for name in map(node_name, plan.scenario.network.inputs)
    )


def estimates(scenario: Scenario, node: int, central: bool) -> bool:
    """Only a node that estimates channels is told of them."""
    return central if node == CPU else not central or scenario.tau_d is not None


def scenario_briefing(
    scenario: Scenario, drop: Drop, node: int, central: bool, bits: RunSettings
) -> Configure:
    """What a node needs to compute, which is all that it needs in one process.

    An AP gets its own R_kl. The CPU gets all of them only if it is to estimate the channels.
    """
    told = drop.statistics(0) if node == CPU else drop.statistics(0).of(node)
    own, mean = (told.covariance, told.mean) if estimates(scenario, node, central) else (None, None)
    return Configure(
        run=b"",
        ap=None if node == CPU else node,
        aps=scenario.aps,
        antennas=scenario.antennas,
        tau_c=scenario.tau_p + scenario.tau_u,
        tau_p=scenario.tau_p,
        algo=OWN_RECEIVER,
        params="{}",
        p=scenario.p,
        pilots=drop.pilots,
        R=None if drop.handed else own,
        R_tilde=own if drop.handed else None,
        modulation=bits.modulation,
        wire=bits.wire,
        side_wire=bits.side_wire,
        rounding=bits.rounding,
        ping_s=0.0,
        allowed=(),
        tau_d=scenario.tau_d or 0,
        mean=mean,
        still=not scenario.radio.moves,
    )
