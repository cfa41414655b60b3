"""What the theory gives a sweep's algorithms in one drop: their powers, and their predicted SE."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from emulator.measure.downlink.long_term import long_term
from emulator.plan.algorithms import Algorithm
from emulator.plan.capacity import long_term_realisations
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.theory.power_control import control_powers
from emulator.theory.prediction import predict_quality
from emulator.theory.sample import Sample
from nodes.algorithms.base import LinearReceiver
from nodes.arrays import Array


def groups_by_powers(
    swept: SweptDrop, algorithms: Sequence[Algorithm]
) -> list[tuple[SweptDrop, list[Algorithm]]]:
    """Apply the power control, and group the algorithms with the same powers and clusters, to share work."""
    groups: dict[tuple[bytes, bool], tuple[SweptDrop, list[Algorithm]]] = {}
    scenarios: dict[str | None, Scenario] = {}
    for algorithm in algorithms:
        # Only max-min looks at the algorithm, and it gives those that are not linear the powers of LMMSE.
        is_tuned = algorithm.traits.linear and swept.scenario.radio.power_control == "max-min"
        tuned_for = algorithm.key if is_tuned else None
        drop = algorithm.scenario_for(swept.scenario).widened(swept.drop)
        if tuned_for not in scenarios:
            make = partial(algorithm.instance, aps=swept.scenario.aps)
            scenarios[tuned_for] = control_powers(replace(swept, drop=drop), algorithm.name, make).scenario
        scenario = scenarios[tuned_for]
        powered = replace(swept, scenario=scenario, drop=drop.without(scenario.silent))
        groups.setdefault((scenario.p.tobytes(), drop.is_widened), (powered, []))[1].append(algorithm)
    return list(groups.values())


def predictions(
    swept: SweptDrop, algorithms: Sequence[Algorithm], realisations: int, shortcuts: bool
) -> dict[str, Array]:
    """Return each algorithm's predicted SE and MSE over power, [2, K], by its key."""
    scenario = swept.scenario
    by_key: dict[str, Array] = {}
    receivers: dict[str, LinearReceiver] = {}
    precoders = []
    for algorithm in algorithms:
        if algorithm.traits.linear:
            receivers[algorithm.name] = algorithm.instance(scenario.p, scenario.aps)
        else:
            precoders.append(algorithm)
    if receivers:
        size = long_term_realisations(scenario, swept.drop.realisations)
        quality = predict_quality(swept, receivers, realisations, shortcuts, long_term_size=size)
        by_key |= dict(zip(receivers, quality, strict=True))
    if precoders:
        sample = Sample.of(swept, min(realisations, swept.drop.realisations or realisations))
        for algorithm in precoders:
            terms = long_term(algorithm.precoder(scenario), sample, scenario.network)
            by_key[algorithm.key] = np.array([terms.se(scenario.downlink_share), 1 / (1 + terms.sinr)])
    return by_key
