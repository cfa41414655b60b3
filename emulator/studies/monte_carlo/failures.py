"""The APs and cables that have failed in a sweep's drop, and what they leave of it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from emulator.harness.control.survivors import surviving_routes
from emulator.measure.drop_figures import Figure
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.network import Link, Network
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream, generator
from nodes.arrays import Array

Part = int | Link
"""An AP by its number, or a cable by its inward link."""


@dataclass(frozen=True)
class Failures:
    """How a sweep's drops fail: each AP and each cable on its own, with these probabilities."""

    ap_failure: float
    cable_failure: float
    bypass: bool

    def fallible_parts(self, wiring: Network) -> list[Part]:
        """Return the parts that may fail."""
        parts: list[Part] = []
        if self.ap_failure:
            parts += wiring.order
        if self.cable_failure:
            parts += wiring.cables
        return parts

    def drawn(self, scenario: Scenario, drop: int) -> list[Part]:
        """Return the parts that have failed in the drop of this number.

        Each AP draws one number for itself, one for its cable and one for a spare cable, whatever the wiring
        and the probabilities. So the rows of a sweep meet the same failures, and differ less by chance.
        """
        wiring = scenario.network
        own, cable, spare = generator(scenario.seed, Stream.FAILURES, drop).random((scenario.aps, 3)).T
        failed: list[Part] = [*np.flatnonzero(own < self.ap_failure).tolist()]
        failed += [(ap, wiring.next_hop[ap]) for ap in np.flatnonzero(cable < self.cable_failure).tolist()]
        failed += [link for link in wiring.cables[scenario.aps :] if spare[link[0]] < self.cable_failure]
        return failed

    def routes(self, wiring: Network, failed: Collection[Part]) -> Network:
        """Return the routes that a launch would find without the `failed` parts."""
        return surviving_routes(wiring, set(failed), self.bypass).working if failed else wiring


def on_routes(swept: SweptDrop, routes: Network) -> SweptDrop:
    """Return a drop whose signals take these routes. Its pilots, powers and clusters stay, as in a launch."""
    return replace(swept, scenario=replace(swept.scenario, network=routes))


def figures_without_service(
    scenario: Scenario, blocks: int, bits_a_block: int
) -> dict[Figure, Array | float]:
    """Return the figures of a drop in which nothing is delivered. Its bits can only be guessed.

    `bits_a_block` are those of one UE, and 0 for Gaussian symbols.
    """
    sends = np.where(scenario.silent, np.nan, 1.0)
    figures: dict[Figure, Array | float] = {
        Figure.POWER_MW: np.array(scenario.powers_mw),
        Figure.SE: 0.0,
        Figure.NMSE: sends,
        Figure.BLOCKS: blocks,
        Figure.CLIPPED: 0,
    }
    if scenario.nr:
        figures |= {Figure.BLER: sends, Figure.MBIT_PER_S: 0.0}
        bits_a_block = scenario.nr.pusch.coded_bits
    if bits_a_block:
        figures |= dict.fromkeys((Figure.GMI, Figure.GMI_LOW, Figure.GMI_HIGH), 0.0)
        figures |= dict.fromkeys((Figure.BER_LOW, Figure.BER_HIGH), 0.5)
        figures |= {
            Figure.BER: sends / 2,
            Figure.BITS: blocks * bits_a_block,
            Figure.ERROR: sends,
            Figure.SINR: 0 * sends,
            Figure.LLR_SCALE: 1.0,
        }
    return figures
