"""The UEs, the true channels and the noise: what each AP hears in a coherence block."""

from dataclasses import dataclass

import numpy as np

from emulator.scenario.propagation import square_root
from emulator.scenario.scenario import Drop, Scenario
from emulator.scenario.streams import Stream, complex_normal, generator
from nodes.arrays import Array
from nodes.estimation import pilot_book


@dataclass(frozen=True)
class Transmission:
    """`s` [K, τu] is what the UEs sent, and `samples` [L, N, τc] what the APs heard, pilots first."""

    s: Array
    samples: Array


class Radio:
    """A block depends on the seed and its own number alone: not on the receiver, the timing or a fault."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._scenario = scenario
        self._colouring = square_root(drop.R)
        self._amplitudes = np.sqrt(scenario.p)[:, None]
        self._pilots = self._amplitudes * pilot_book(scenario.tau_p)[drop.pilots]

    def block(self, number: int) -> Transmission:
        return self._transmit(0, number)

    def probe(self) -> Transmission:
        return self._transmit(1, 0)

    def _transmit(self, *index: int) -> Transmission:
        scenario = self._scenario
        L, N, K = scenario.aps, scenario.antennas, scenario.ues

        def draw(stream: Stream, *shape: int) -> Array:
            return complex_normal(generator(scenario.seed, stream, *index), shape)

        H = (self._colouring @ draw(Stream.CHANNEL, L, K, N, 1))[..., 0].swapaxes(1, 2)
        s = self._amplitudes * draw(Stream.SYMBOLS, K, scenario.tau_u)
        samples = draw(Stream.NOISE, L, N, scenario.tau_c)
        samples += (H.reshape(L * N, K) @ np.hstack([self._pilots, s])).reshape(samples.shape)
        return Transmission(s, samples)
