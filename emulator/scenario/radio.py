"""The UEs, the true channels and the noise: what each AP hears in a coherence block."""

from dataclasses import dataclass

import numpy as np

from emulator.scenario.network import CPU
from emulator.scenario.propagation import square_root
from emulator.scenario.scenario import Drop, Scenario
from emulator.scenario.streams import Stream, add_noise, complex_normal, generator
from nodes.arrays import Array
from nodes.estimation import pilot_book
from nodes.modulation import qam

_PIECE_BYTES = 1 << 19  # antennas are served a few at a time, while their samples are in the cache


@dataclass(frozen=True)
class Transmission:
    """`s` [K, τu] is what the UEs sent, and `samples` [L, N, τc] what the APs heard, pilots first.

    `labels` [K, τu] are the bits behind QAM symbols, and `H_hat` [L, N, K] the estimates from a file.
    """

    s: Array
    samples: Array
    labels: Array | None
    H_hat: Array | None

    def heard_by(self, node: int) -> tuple[Array | None, Array | None]:
        """A node's own samples, and the estimates that it would have made."""
        if node == CPU:
            return None, self.H_hat
        return self.samples[node], None if self.H_hat is None else self.H_hat[node]


class Radio:
    """A block depends on the seed and its own number alone: not on the receiver, the timing or a fault."""

    def __init__(self, scenario: Scenario, drop: Drop, modulation: str) -> None:
        self._scenario = scenario
        self._drop = drop
        self._qam = qam(modulation)
        # What is drawn is the channel or, round a file's estimates, their error.
        self._colouring = square_root(drop.R if drop.R_tilde is None else drop.R_tilde)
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

        # A run that is longer than its file goes round it again, with new symbols and noise.
        H, H_hat = (None if a is None else a[index[-1] % len(a)] for a in (self._drop.H, self._drop.H_hat))
        if H is None:
            H = (self._colouring @ draw(Stream.CHANNEL, L, K, N, 1))[..., 0].swapaxes(1, 2)
            H = H if H_hat is None else H + H_hat
        labels = None
        if self._qam is None:
            s = self._amplitudes * draw(Stream.SYMBOLS, K, scenario.tau_u)
        else:
            bits = generator(scenario.seed, Stream.SYMBOLS, *index)
            labels = bits.integers(len(self._qam.points), size=(K, scenario.tau_u), dtype=np.uint8)
            s = self._amplitudes * self._qam.points[labels]
        noise, sent = generator(scenario.seed, Stream.NOISE, *index), np.hstack([self._pilots, s])
        samples = np.empty((L, N, scenario.tau_c), dtype=complex)
        antennas, channels = samples.reshape(L * N, -1), H.reshape(L * N, K)
        # In double precision, so that the estimates, and with them the SE, are the same on every processor.
        pilots = channels @ self._pilots + complex_normal(noise, (L * N, scenario.tau_p))
        step = max(1, _PIECE_BYTES // antennas[0].nbytes)
        for first in range(0, L * N, step):
            add_noise(
                noise, np.matmul(channels[first : first + step], sent, out=antennas[first : first + step])
            )
        antennas[:, : scenario.tau_p] = pilots
        return Transmission(s, samples, labels, H_hat)
