"""Real symbols through the executor in one process, for the algorithms that no closed form covers."""

from collections.abc import Iterator, Mapping

import numpy as np

from emulator.measure.in_process import InProcessStripe
from emulator.measure.measured_rate import fitted_error, measured_rate
from emulator.plan.briefing import scenario_briefing
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.radio import Fading, Transmission
from emulator.settings import RunSettings
from nodes.algorithms.base import AnyReceiver, CentralReceiver
from nodes.arrays import Array, squared
from nodes.modulation import qam


def blocks_of(swept: SweptDrop, realisations: int, modulation: str) -> Iterator[Transmission]:
    fading = Fading(swept.scenario, swept.drop)
    for number in range(realisations):
        yield fading.transmit(
            number % (swept.drop.realisations or 1), swept.stream_index(number), qam(modulation)
        )


def stripe_of(swept: SweptDrop, receiver: AnyReceiver, bits: RunSettings) -> InProcessStripe:
    scenario, central = swept.scenario, isinstance(receiver, CentralReceiver)
    briefings = [
        scenario_briefing(scenario, swept.drop, node, central, bits) for node in scenario.network.inputs
    ]
    return InProcessStripe(briefings, receiver, scenario.tau_u)


def measured_figures(
    swept: SweptDrop, receivers: Mapping[str, AnyReceiver], realisations: int, bits: RunSettings
) -> dict[str, Array]:
    """For each, [SE, or MSE over power][UE], as means over the same blocks."""
    scenario, alphabet = swept.scenario, qam(bits.modulation)
    stripes = {algo: stripe_of(swept, receiver, bits) for algo, receiver in receivers.items()}
    sums = {algo: np.zeros((2, scenario.ues)) for algo in receivers}
    for sent in blocks_of(swept, realisations if receivers else 0, bits.modulation):
        for algo, stripe in stripes.items():
            s_hat = stripe.output(scenario.network, sent.heard_by)
            error = fitted_error(sent.s, s_hat, scenario.p)
            rate = measured_rate(sent.s, s_hat, scenario.p, error, sent.labels, alphabet)
            sums[algo] += scenario.uplink_share * rate, squared(s_hat - sent.s).mean(axis=-1) / scenario.p
    return {algo: total / realisations for algo, total in sums.items()}
