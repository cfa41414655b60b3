"""The UEs, the true channels and the noise: what each AP hears in a coherence block."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from emulator.scenario.drops import Drop, Drops
from emulator.scenario.motion import Motion, MovingChannel, uplink_shapes
from emulator.scenario.network import CPU
from emulator.scenario.propagation import square_root
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream, complex_normal, generator
from nodes.air.noise import add_noise
from nodes.air.samples import apply_to_data, group_samples
from nodes.arrays import Array, adjoint
from nodes.datapath.role import Reception
from nodes.estimation import sent_pilots
from nodes.modulation import Qam, qam
from nodes.products import multiply
from nodes.transport.air_records import Paths, groups
from nodes.transport.messages import Statistics

_ANTENNAS_A_PRODUCT = 12  # fewer pass over the sum more often, and the noise of more leaves the cache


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
        self._colouring = square_root(drop.drawn_covariance) if drop.H is None else None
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
        keys = generator(scenario.seed, Stream.DATA_NOISE, *index).bit_generator.random_raw((len(H), 3))
        terms, phase = (moving.terms, moving.phase) if moving else (H[:, :, None], None)
        paths = Paths(
            terms, None if phase is None else phase[:, : scenario.tau_u], pilots, keys.view(np.int64)
        )
        return DrawnBlock(
            Transmission(s, pilots, labels, H_hat, None, downlink), paths, uplink_shapes(scenario)
        )


@dataclass(frozen=True)
class DrawnBlock:
    """A block whose data samples are still to be made: those of `begun` end with the pilots.

    A launch has its radio workers make them, and gets the same as from `transmission`.
    """

    begun: Transmission
    paths: Paths
    shapes: Array | None

    @property
    def moves(self) -> bool:
        return self.shapes is not None or self.paths.phase is not None

    def transmission(self) -> Transmission:
        (L, N, tau_p), s = self.begun.samples.shape, self.begun.s
        samples = np.empty((L, N, tau_p + s.shape[1]), complex)
        for aps in groups(L):
            group_samples(self.paths.of(aps), self.shapes, s, samples[aps.start : aps.stop])
        return replace(self.begun, samples=samples)

    @cached_property
    def whole(self) -> Transmission:
        """The block with all its samples, which are made once however many algorithms get them."""
        return self.transmission()

    @property
    def channel(self) -> Array:
        """H [L, N, K], the true channel during the pilots."""
        return self.paths.terms[:, :, 0]

    def on_still_channel(self, sign: int = 1) -> "DrawnBlock":
        """Return the same block on a channel that stands still, with its data symbols times `sign`."""
        paths = replace(self.paths, terms=np.ascontiguousarray(self.paths.terms[:, :, :1]), phase=None)
        return DrawnBlock(replace(self.begun, s=sign * self.begun.s), paths, None)

    def combined(self, V: Array) -> Array:
        """V [K, L, N] times the data samples. On a still channel V H s + V n never forms them."""
        (L, N, tau_p), s = self.begun.samples.shape, self.begun.s
        if self.moves:
            return apply_to_data(V, self.whole.samples, tau_p)

        def noise_of(keys: Array) -> Array:
            noise = np.zeros((len(keys), N, tau_p + s.shape[1]), complex)
            for key, own in zip(keys, noise, strict=True):
                add_noise(key, own)
            return noise.reshape(len(keys) * N, -1)

        step = max(1, _ANTENNAS_A_PRODUCT // N)
        total = apply_to_data(
            V, (noise_of(self.paths.keys[at : at + step]) for at in range(0, L, step)), tau_p
        )
        F = V.reshape(len(V), -1) @ self.paths.terms.reshape(L * N, -1)
        return multiply(F, s[None], total[None], add=True).reshape(total.shape)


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

    def block(self, number: int) -> DrawnBlock:
        return self._draw((0, number))

    def probe(self) -> DrawnBlock:
        return self._draw((1, 0))

    def _draw(self, index: tuple[int, int]) -> DrawnBlock:
        number, realisation = self._drops.locate(index[1])
        payload = None if self._payload is None else self._payload[index[1] % len(self._payload)]
        drawn = self._fading(number).draw(realisation, index, self._qam, payload)
        if len(self._drops) == 1:
            return drawn
        return replace(
            drawn, begun=replace(drawn.begun, statistics=self._drops.each[number].statistics(number))
        )
