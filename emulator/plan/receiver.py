"""The receiver that `--algo` names: whether it can run on a scenario, and why it may diverge."""

import math

import numpy as np

from emulator.errors import InputError, suggestion
from emulator.scenario.network import node_name
from emulator.scenario.scenario import Scenario
from nodes.algorithms.base import AnyReceiver, ReceiverError, can_merge
from nodes.algorithms.catalogue import BUILT_IN, built_in
from nodes.algorithms.guard import guarded
from nodes.algorithms.plugin import OwnReceiver, load_receiver
from nodes.arrays import Array

EQUAL_TO_LMMSE = ("oslp", "oslp-alt", "centralized")


def own_receiver(algo: str) -> OwnReceiver | None:
    """The user's class that `--algo` names, if it names one."""
    try:
        return load_receiver(algo) if ":" in algo else None
    except ReceiverError as error:
        raise InputError(f"--algo: {error}") from None


def altered_warnings(own: OwnReceiver | None) -> list[str]:
    if own is None or not own.altered:
        return []
    return [
        f"{', '.join(own.altered[:5])} has another value in this Python than its file gives it; "
        "the run uses the file, as every node does"
    ]


def make_receiver(
    algo: str, scenario: Scenario, sgd_step: float, own: OwnReceiver | None = None
) -> AnyReceiver:
    """The receiver that `--algo` names, if it can run on this scenario.

    `own` is its class, if already loaded.
    """
    if algo in BUILT_IN:
        receiver = built_in(algo, scenario.p, scenario.aps, sgd_step)
    elif algo.endswith(".py"):
        raise InputError(f"--algo {algo} lacks the class; write {algo}:ClassName")
    elif "," in algo and ":" not in algo:
        raise InputError(f"--algo takes one receiver here, not {algo!r}; `stripe-emu compare` takes several")
    elif (own := own or own_receiver(algo)) is None:
        raise InputError(
            f"unknown algorithm {algo!r}; {suggestion(algo, BUILT_IN)} (your own is FILE.py:Class)"
        )
    else:
        try:
            receiver = guarded(own.kind, scenario.p, scenario.aps)
        except ReceiverError as error:
            raise InputError(f"--algo: {error}") from None
    if (junctions := scenario.network.junctions) and not can_merge(receiver):
        cure = (
            "choose a single stripe or another receiver" if algo in BUILT_IN else "give it a merge() method"
        )
        raise InputError(
            f"{algo} cannot merge branches, and {scenario.topology.name} joins some at "
            f"{node_name(junctions[0])}; {cure}"
        )
    antennas = scenario.aps * scenario.antennas
    if algo == "centralized-zf" and scenario.ues > antennas:
        raise InputError(
            f"zero-forcing needs as many antennas as UEs, but K = {scenario.ues} and LN = {antennas}; "
            "add APs or antennas, or use --algo centralized"
        )
    return receiver


def diverges(algo: str, mse_over_power: float) -> bool:
    """An estimate of 0 would have an MSE equal to the power, so twice that is no longer a poor estimate."""
    return algo == "sgd" and mse_over_power > 2


def why_it_diverges(algo: str, R: Array, sgd_step: float) -> str:
    if algo != "sgd":
        return f"{algo} diverges along the stripe"
    gain = np.trace(R, axis1=-2, axis2=-1).real.sum(axis=1).max()
    stable = 10.0 ** math.floor(math.log10(0.5 / gain))
    return (
        f"sgd diverges: a step is stable below 2/‖Ĥ_l‖², about {2 / gain:.1g} at the strongest AP, "
        f"and this one is {sgd_step:g}; try --sgd-step {stable:g}"
    )
