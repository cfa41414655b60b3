"""What each node is told of the scenario. This file is the whole of it."""

import json
from dataclasses import replace

from emulator.inputs.settings import RunSettings
from emulator.plan.algorithms import Algorithm
from emulator.plan.plan import Plan
from emulator.scenario.drops import Drop
from emulator.scenario.motion import coherence
from emulator.scenario.network import CPU, node_name
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import rng_key
from nodes.modulation import GAUSSIAN
from nodes.transport.messages import AllowedKey, Configure, PlugIn


def briefing(plan: Plan, node: int, run: bytes = b"", ping_s: float = 0.0) -> Configure:
    """Return all that a node's process is told: its part of the scenario, the algorithms and the keys."""
    return replace(
        scenario_briefing(plan.scenario, plan.drop, node, plan.algorithm.traits.raw_samples, plan.settings),
        run=run,
        plug_ins=tuple(_plug_in(algorithm) for algorithm in plan.plug_ins),
        ping_s=ping_s,
        allowed=allowed_keys(plan),
        timed=plan.hardware is not None,
        fft_size=plan.fft_size,
    )


def scenario_briefing(
    scenario: Scenario, drop: Drop, node: int, central: bool, bits: RunSettings
) -> Configure:
    """Return what a node needs in order to compute, which is all that it needs in one process.

    An AP gets its own R_kl. The CPU gets all of them only if the receiver is `central`, since it then
    estimates the channels. Under NR a block has no pilots among its samples, since an AP has used them up.
    """
    covariance = mean = correlation = serves = clusters = None
    if _estimates_channels(scenario, node, central):
        statistics = drop.statistics(0) if node == CPU else drop.statistics(0).of(node)
        covariance = statistics.covariance
        mean = statistics.mean
        correlation = statistics.correlation
        serves = statistics.serves
        clusters = statistics.clusters
    ageing = None
    if node == CPU and scenario.radio.moves and bits.modulation != GAUSSIAN and not scenario.nr:
        ageing = coherence(scenario)[: scenario.tau_u]
    pusch = scenario.nr.pusch if scenario.nr else None
    tau_p = 0 if pusch else scenario.tau_p
    return Configure(
        run=b"",
        ap=None if node == CPU else node,
        aps=scenario.aps,
        antennas=scenario.antennas,
        tau_c=tau_p + scenario.tau_u,
        tau_p=tau_p,
        p=scenario.p,
        pilots=drop.pilots,
        R=None if drop.has_given_estimates else covariance,
        R_tilde=covariance if drop.has_given_estimates else None,
        modulation=pusch.modulation if pusch else bits.modulation,
        wire=bits.wire,
        side_wire=bits.side_wire,
        rounding=bits.rounding,
        ping_s=0.0,
        allowed=(),
        tau_d=scenario.tau_d or 0,
        powers_vary=drop.p is not None,
        mean=mean,
        coherence=ageing,
        correlation=correlation,
        serves=serves,
        clusters=clusters,
        has_clusters=drop.serves is not None,
        adc_bits=scenario.adc_bits,
        pusch=pusch,
        estimator=scenario.estimator,
        rng_key=rng_key(scenario.seed, node),
    )


def allowed_keys(plan: Plan) -> tuple[AllowedKey, ...]:
    """Return the public keys of the run's nodes, or none if its links are not encrypted."""
    if plan.keys is None:
        return ()
    names = map(node_name, plan.scenario.network.inputs)
    return tuple(AllowedKey(name, plan.keys.trusted[name]) for name in names)


def estimating_nodes(plan: Plan) -> frozenset[int]:
    """Return the nodes that estimate channels in a run. No other node is told anything of the channels."""
    central = plan.algorithm.traits.raw_samples
    nodes = plan.scenario.network.inputs
    return frozenset(node for node in nodes if _estimates_channels(plan.scenario, node, central))


def _estimates_channels(scenario: Scenario, node: int, central: bool) -> bool:
    """Return whether a node estimates channels. Under a central receiver, APs do for NR or to precode."""
    if node == CPU:
        return central
    return not central or scenario.tau_d is not None or scenario.nr is not None


def _plug_in(algorithm: Algorithm) -> PlugIn:
    """Return an algorithm as a node is told of it. A user's class goes without its name or its path."""
    return PlugIn(
        slot=algorithm.slot.setting,
        built_in=None if algorithm.user_class else algorithm.name,
        params=json.dumps(dict(algorithm.params)),
    )
