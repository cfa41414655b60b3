"""The UEs, the true channels and the noise: what each AP hears in a coherence block."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from emulator.scenario.drops import Drop, Drops
from emulator.scenario.motion import Motion, MovingChannel
from emulator.scenario.network import CPU
from emulator.scenario.propagation import square_root
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream, add_noise, complex_normal, generator, quick_noise
from nodes.arrays import Array, adjoint
from nodes.datapath.role import Reception
from nodes.estimation import sent_pilots
from nodes.modulation import Qam, qam
from nodes.transport.messages import Statistics

_PIECE_BYTES = 1 << 19  # antennas are served a few at a time, while their samples are in the cache


@dataclass(frozen=True)
class DownlinkBlock:
    """The CPU's payload `s` [K, τd], at unit power, and what lies between the APs and the UEs."""

    s: Array
    labels: Array | None
    H: Array
    noise: Array
    moving: MovingChannel | None = None

    def heard(self, x: Mapping[int, Array]) -> Array:
        """What the UEs hear, [K, τd], when these APs radiate."""
        aps = sorted(x)
        if self.moving:
            y = self.moving.heard(x)
        else:
            y = adjoint(np.vstack(list(self.H[aps]))) @ np.vstack([x[ap] for ap in aps])
        y += self.noise
        return y


@dataclass(frozen=True)
class Transmission:
    """`s` [K, τu] is what the UEs sent, and `samples` [L, N, τp + τu] what the APs heard, pilots first.

    `labels` [K, τu] are the bits behind QAM symbols, and `H_hat` [L, N, K] the estimates that are handed
    over. `statistics` are those of all APs, in a run of several drops.
    """

    s: Array
    samples: Array
    labels: Array | None
    H_hat: Array | None
    statistics: Statistics | None
    downlink: DownlinkBlock | None = None

    @property
    def drop(self) -> int:
        return self.statistics.drop if self.statistics else 0

    def heard_by(self, node: int) -> Reception:
        """A node's own share of the block."""
        if node == CPU:
            return Reception(
                None, self.H_hat, self.statistics, payload=self.downlink.s if self.downlink else None
            )
        own = self.statistics and self.statistics.of(node)
        return Reception(self.samples[node], None if self.H_hat is None else self.H_hat[node], own)


class Fading:
    """One drop's true channels, and what the APs get of them. `index` names a block's random streams."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._scenario, self._drop = scenario, drop
        self._colouring = square_root(drop.scattered) if drop.H is None else None
        self.pilots = sent_pilots(scenario.p, drop.pilots, scenario.tau_p)

    @cached_property
    def _motion(self) -> Motion:
        return Motion(self._scenario, self._drop)

    def channel(self, realisation: int, index: tuple[int, ...]) -> tuple[Array, Array | None]:
        """H [L, N, K], and the estimates of it if those are handed over."""
        drop = self._drop
        H, H_hat = (None if a is None else a[realisation] for a in (drop.H, drop.H_hat))
        if H is None:
            white = complex_normal(
                generator(self._scenario.seed, Stream.CHANNEL, *index), (*drop.R.shape[:3], 1)
            )
            H = (self._colouring @ white)[..., 0].swapaxes(1, 2)
            centre = drop.mean if H_hat is None else H_hat
            H = H if centre is None else H + centre
        return H, H if drop.csi == "perfect" else H_hat if drop.handed else None

    def pilot_samples(self, H: Array, noise: np.random.Generator) -> Array:
        """[L, N, τp], in double precision, so that the estimates and the SE are the same on every
        processor.
        """
        L, N, K = H.shape
        samples: Array = H.reshape(L * N, K) @ self.pilots + complex_normal(
            noise, (L * N, self._scenario.tau_p)
        )
        return samples.reshape(L, N, -1)

    def draw(
        self, realisation: int, index: tuple[int, ...], alphabet: Qam | None, payload: Array | None = None
    ) -> "DrawnBlock":
        """The bits of `payload` [K, n] take the place of the first random ones."""
        scenario, shape = self._scenario, (self._scenario.ues, self._scenario.tau_u)
        H, H_hat = self.channel(realisation, index)
        s, labels = draw_symbols(generator(scenario.seed, Stream.SYMBOLS, *index), shape, alphabet)
        if payload is not None and alphabet is not None and labels is not None:
            bits = alphabet.bits_of(labels).reshape(len(labels), -1)
            bits[:, : payload.shape[1]] = payload
            s = alphabet.points.take(labels := alphabet.labels_of(bits))
        s.view(float)[...] *= np.sqrt(scenario.p)[:, None]
        noise, downlink = generator(scenario.seed, Stream.NOISE, *index), None
        pilots = self.pilot_samples(H, noise)
        moving = self._motion.after(H, index) if scenario.radio.moves else None
        if scenario.tau_d:
            rng, shape = generator(scenario.seed, Stream.DOWNLINK, *index), (scenario.ues, scenario.tau_d)
            at_ues = complex_normal(rng, shape)
            downlink = DownlinkBlock(*draw_symbols(rng, shape, alphabet), H, at_ues, moving)
        return DrawnBlock(
            Transmission(s, pilots, labels, H_hat, None, downlink), H, self.pilots, noise, moving
        )


@dataclass(frozen=True)
class DrawnBlock:
    """A block whose data samples are still to be made: those of `begun` end with the pilots."""

    begun: Transmission
    H: Array
    pilots: Array
    noise: np.random.Generator
    moving: MovingChannel | None

    def transmission(self) -> Transmission:
        """It uses the noise up, and so does `combined`."""
        (L, N, K), sent = self.H.shape, np.hstack([self.pilots, self.begun.s])
        samples = np.empty((L, N, sent.shape[1]), dtype=complex)
        antennas, channels = samples.reshape(L * N, -1), self.H.reshape(L * N, K)
        if self.moving:
            samples[..., : self.pilots.shape[1]] = 0
            samples[..., self.pilots.shape[1] :] = self.moving.received(self.begun.s)
        for piece in self._pieces():
            if not self.moving:
                np.matmul(channels[piece], sent, out=antennas[piece])
            add_noise(self.noise, antennas[piece])
        samples[..., : self.pilots.shape[1]] = self.begun.samples
        return replace(self.begun, samples=samples)

    def combined(self, V: Array) -> Array:
        """V [K, LN] times the data samples, as V H s + V n, which never forms them."""
        s, tau_p = self.begun.s, self.pilots.shape[1]
        if self.moving:
            moved: Array = V @ self.transmission().samples.reshape(V.shape[1], -1)[:, tau_p:]
            return moved
        stacked = np.empty((V.shape[1] + len(s), tau_p + s.shape[1]), complex)
        noise, stacked[-len(s) :, :tau_p], stacked[-len(s) :, tau_p:] = stacked[: -len(s)], 0, s
        for piece in self._pieces():
            noise[piece] = quick_noise(self.noise, noise[piece].shape)
        total: Array = np.hstack([V, V @ self.H.reshape(-1, len(s))]) @ stacked[:, tau_p:]
        return total

    def _pieces(self) -> list[slice]:
        step = max(1, _PIECE_BYTES // (16 * (self.pilots.shape[1] + self.begun.s.shape[1])))
        return [slice(first, first + step) for first in range(0, self.H[..., 0].size, step)]


def draw_symbols(
    rng: np.random.Generator, shape: tuple[int, int], alphabet: Qam | None
) -> tuple[Array, Array | None]:
    """Of unit power, with their labels if they are QAM."""
    if alphabet is None:
        return complex_normal(rng, shape), None
    labels = rng.integers(len(alphabet.points), size=shape, dtype=np.uint8)
    return alphabet.points.take(labels), labels


class Radio:
    """A block depends on the seed and its own number alone: not on the receiver, the timing or a fault."""

    def __init__(
        self, scenario: Scenario, drops: Drops, modulation: str, payload: Array | None = None
    ) -> None:
        self._drops, self._payload = drops, payload
        self._qam = qam(modulation)
        self._fading = lru_cache(maxsize=1)(lambda number: Fading(scenario, drops.each[number]))

    def block(self, number: int) -> Transmission:
        return self._transmit((0, number))

    def probe(self) -> Transmission:
        return self._transmit((1, 0))

    def _transmit(self, index: tuple[int, int]) -> Transmission:
        number, realisation = self._drops.locate(index[1])
        payload = None if self._payload is None else self._payload[index[1] % len(self._payload)]
        drop = self._drops.each[number]
        sent = self._fading(number).draw(realisation, index, self._qam, payload).transmission()
        return replace(sent, statistics=drop.statistics(number)) if len(self._drops) > 1 else sent
