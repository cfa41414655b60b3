"""The UEs, the true channels and the noise: what each AP hears in a coherence block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from emulator.scenario.drops import Drop, Drops
from emulator.scenario.interferers import Interference
from emulator.scenario.motion import Motion, MovingChannel, uplink_shapes
from emulator.scenario.network import CPU
from emulator.scenario.propagation import square_root
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream, complex_normal, generator
from nodes.adc import adc_steps, quantise
from nodes.air.noise import add_noise
from nodes.air.samples import apply_to_data, group_samples
from nodes.algorithms.long_term import Named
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
    """One block's downlink: the CPU's payload, and all that lies between the APs and the UEs."""

    s: Array
    """The payload [K, τd], at unit power."""
    labels: Array | None
    """The bits behind its symbols, [K, τd], if those are QAM."""
    H: Array
    """The true channel during the pilots, [L, N, K]."""
    noise: Array
    """The noise at the UEs, with what they hear of any interferers, [K, τd]."""
    moving: MovingChannel | None = None
    """The channel's course through the block, or None if it stands still."""

    def heard(self, x: Mapping[int, Array]) -> Array:
        """Return what the UEs hear, [K, τd], when each AP in `x` radiates its signal [N, τd]."""
        aps = sorted(x)
        if self.moving:
            y = self.moving.heard(x)
        else:
            y = adjoint(np.vstack(list(self.H[aps]))) @ np.vstack([x[ap] for ap in aps])
        y += self.noise
        return y


@dataclass(frozen=True)
class Transmission:
    """One block on the air: what the UEs sent, and what the nodes get of it."""

    s: Array
    """The UEs' symbols, [K, τu]."""
    samples: Array
    """What the APs heard, [L, N, τp + τu], with the pilots first."""
    labels: Array | None
    """The bits behind the symbols, [K, τu], if those are QAM."""
    H_hat: Array | None
    """The channel estimates [L, N, K], if they are handed to the APs."""
    statistics: Statistics | None
    """The statistics of all APs, in a run of several drops."""
    downlink: DownlinkBlock | None = None
    p: Array | None = None
    """The UEs' powers [K] in W, in a run whose drops each have their own."""
    index: tuple[int, ...] = (0, 0)
    """What names the random numbers that a program draws in the block."""
    known: Mapping[int, Named] | None = None
    """Each AP's share of the receiver's long-term step, if that has one."""
    Sigma: Array | None = None
    """Under NR, the covariances [L, N, N] that go with `H_hat`. `samples` then has only the data."""
    y_pilots: Array | None = None
    x_pilots: Array | None = None
    """Under NR, the DMRS as they were heard, [L, N, τp], and as they were sent, [K, τp]."""

    @property
    def drop(self) -> int:
        """The number of the block's drop."""
        return self.statistics.drop if self.statistics else 0

    def heard_by(self, node: int) -> Reception:
        """Return a node's own share of the block."""
        if node == CPU:
            payload = self.downlink.s if self.downlink else None
            H_hat = self.H_hat if self.Sigma is None else None  # a tile's come over the links
            return Reception(None, H_hat, self.statistics, payload=payload, p=self.p, index=self.index)
        H_hat = None if self.H_hat is None else self.H_hat[node]
        statistics = self.statistics.of(node) if self.statistics else None
        known = None if self.known is None else self.known.get(node)
        heard = Reception(
            self.samples[node], H_hat, statistics, receiver_knows=known, p=self.p, index=self.index
        )
        if self.Sigma is not None and self.y_pilots is not None:
            heard.Sigma, heard.y_pilots, heard.x_pilots = self.Sigma[node], self.y_pilots[node], self.x_pilots
        return heard


class Fading:
    """The source of one drop's true channels, and of what the APs get of them.

    In each method, `index` names the random streams of a block.
    """

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._scenario = scenario.in_drop(drop)
        self._drop = drop
        self._colouring = square_root(drop.drawn_covariance) if drop.H is None else None
        self.pilots = sent_pilots(self._scenario.p, drop.pilots, scenario.tau_p)

    @cached_property
    def _motion(self) -> Motion:
        return Motion(self._scenario, self._drop)

    def channel(self, realisation: int, index: tuple[int, ...]) -> tuple[Array, Array | None]:
        """Return a block's true channel H [L, N, K], and its estimates if those are handed to the APs.

        H is that `realisation` of a file, or else it is drawn round the file's estimates or the line of
        sight.
        """
        drop = self._drop
        H_hat = None if drop.H_hat is None else drop.H_hat[realisation]
        if drop.H is not None:
            H = drop.H[realisation]
        else:
            rng = generator(self._scenario.seed, Stream.CHANNEL, *index)
            white = complex_normal(rng, (*drop.R.shape[:3], 1))
            H = (self._colouring @ white)[..., 0].swapaxes(1, 2)
            centre = drop.mean if H_hat is None else H_hat
            if centre is not None:
                H = H + centre
        if drop.csi == "perfect":
            return H, H
        return H, H_hat if drop.has_given_estimates else None

    def pilot_samples(self, H: Array, noise: np.random.Generator) -> Array:
        """Return what the APs hear of the pilots, [L, N, τp].

        They are in double precision, so that the estimates and the SE are the same on every processor.
        """
        L, N, K = H.shape
        signal = H.reshape(L * N, K) @ self.pilots
        samples: Array = signal + complex_normal(noise, (L * N, self._scenario.tau_p))
        return samples.reshape(L, N, -1)

    def draw(
        self, realisation: int, index: tuple[int, ...], alphabet: Qam | None, payload: Array | None = None
    ) -> "DrawnBlock":
        """Return a block with all that is random in it drawn, but for the noise on its data samples.

        The symbols are Gaussian if there is no `alphabet`. The bits of `payload` [K, n] take the place of the
        first random ones.
        """
        scenario = self._scenario
        H, H_hat = self.channel(realisation, index)
        s, labels = self._uplink_symbols(index, alphabet, payload)
        pilots = self.pilot_samples(H, generator(scenario.seed, Stream.NOISE, *index))
        moving = self._motion.after(H, index) if scenario.radio.moves else None
        downlink = self._downlink(index, alphabet, H, moving)
        interference = self.interference(index, scenario.tau_u, scenario.tau_d or 0)
        if interference:
            pilots += interference.on_pilots
            downlink = downlink and replace(downlink, noise=downlink.noise + interference.at_ues)
        begun = Transmission(
            s=s, samples=pilots, labels=labels, H_hat=H_hat, statistics=None, downlink=downlink, index=index
        )
        block = DrawnBlock(begun, self._paths(index, H, moving, pilots), uplink_shapes(scenario))
        if interference:
            paths = replace(block.paths, interferers=interference.H)
            block = replace(block, paths=paths, interfering=interference.s)
        return block.behind_adcs(scenario.adc_bits) if scenario.adc_bits else block

    def interference(self, index: tuple[int, ...], tau_u: int = 0, tau_d: int = 0) -> Interference | None:
        """Return what any interferers add to a block's pilots, and to so many symbols of its data."""
        interferers = self._drop.interferers
        if interferers is None:
            return None
        return interferers.draw(self._scenario.seed, index, self._scenario.tau_p, tau_u, tau_d)

    def _uplink_symbols(
        self, index: tuple[int, ...], alphabet: Qam | None, payload: Array | None
    ) -> tuple[Array, Array | None]:
        """Return the UEs' symbols [K, τu] at their powers, with their labels if they are QAM."""
        scenario = self._scenario
        rng = generator(scenario.seed, Stream.SYMBOLS, *index)
        s, labels = draw_symbols(rng, (scenario.ues, scenario.tau_u), alphabet)
        if payload is not None and alphabet is not None and labels is not None:
            bits = alphabet.bits_of(labels).reshape(len(labels), -1)
            bits[:, : payload.shape[1]] = payload
            labels = alphabet.labels_of(bits)
            s = alphabet.points.take(labels)
        s.view(float)[...] *= np.sqrt(scenario.p)[:, None]
        return s, labels

    def _downlink(
        self, index: tuple[int, ...], alphabet: Qam | None, H: Array, moving: MovingChannel | None
    ) -> DownlinkBlock | None:
        """Return a block's downlink, if it has one. Its noise and then its payload come from one stream."""
        if not self._scenario.tau_d:
            return None
        rng = generator(self._scenario.seed, Stream.DOWNLINK, *index)
        shape = (self._scenario.ues, self._scenario.tau_d)
        noise = complex_normal(rng, shape)
        s, labels = draw_symbols(rng, shape, alphabet)
        return DownlinkBlock(s=s, labels=labels, H=H, noise=noise, moving=moving)

    def _paths(self, index: tuple[int, ...], H: Array, moving: MovingChannel | None, pilots: Array) -> Paths:
        """Return what decides a block's samples besides its symbols, with a key to each AP's noise."""
        rng = generator(self._scenario.seed, Stream.DATA_NOISE, *index)
        keys = rng.bit_generator.random_raw((len(H), 3)).view(np.int64)
        terms = moving.terms if moving else H[:, :, None]
        phase = None
        if moving and moving.phase is not None:
            phase = moving.phase[:, : self._scenario.tau_u]
        return Paths(terms=terms, phase=phase, pilots=pilots, keys=keys)


@dataclass(frozen=True)
class DrawnBlock:
    """A block that has been drawn, but whose data samples are still to be made.

    A launch has its radio workers make them, and gets the same as from `transmission`.
    """

    begun: Transmission
    """The block with only the samples of its pilots."""
    paths: Paths
    shapes: Array | None
    """The weights of the channel's terms at each symbol, or None if the channel does not age."""
    interfering: Array | None = None
    """The symbols of any interferers, [I, τu]."""

    @property
    def symbols(self) -> Array:
        """The data symbols of the UEs and then of any interferers, [K + I, τu]."""
        return self.begun.s if self.interfering is None else np.vstack([self.begun.s, self.interfering])

    @property
    def moves(self) -> bool:
        """Whether the channel changes within the block, by ageing or by phase drift."""
        return self.shapes is not None or self.paths.phase is not None

    def transmission(self) -> Transmission:
        """Return the block with all its samples, which are made anew at each call."""
        L, N, tau_p = self.begun.samples.shape
        s = self.symbols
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
        """The true channel H [L, N, K] during the pilots."""
        return self.paths.terms[:, :, 0]

    def behind_adcs(self, bits: int) -> "DrawnBlock":
        """Return the block as ADCs of so many bits give it, each set to its antenna's power in this block."""
        steps = adc_steps(self.transmission().samples, bits)
        pilots = self.begun.samples.copy()
        quantise(pilots, steps, bits)
        paths = replace(self.paths, pilots=pilots, adc_bits=bits, adc_steps=steps)
        return replace(self, begun=replace(self.begun, samples=pilots), paths=paths)

    def on_still_channel(self, sign: int = 1) -> "DrawnBlock":
        """Return the same block on a channel that stands still, with its UEs' symbols times `sign`."""
        paths = replace(self.paths, terms=np.ascontiguousarray(self.paths.terms[:, :, :1]), phase=None)
        return DrawnBlock(replace(self.begun, s=sign * self.begun.s), paths, None, self.interfering)

    def combined(self, V: Array) -> Array:
        """Return the combiner V [K, L, N] times the data samples, [K, τu].

        On a still channel and without ADCs that is V H s + V n, for which the samples are never formed.
        """
        L, N, tau_p = self.begun.samples.shape
        s = self.begun.s
        if self.moves or self.paths.adc_bits:
            return apply_to_data(V, self.whole.samples, tau_p)

        def noise_of(keys: Array) -> Array:
            noise = np.zeros((len(keys), N, tau_p + s.shape[1]), complex)
            for key, ap_noise in zip(keys, noise, strict=True):
                add_noise(key, ap_noise)
            return noise.reshape(len(keys) * N, -1)

        step = max(1, _ANTENNAS_A_PRODUCT // N)
        noises = (noise_of(self.paths.keys[first_ap : first_ap + step]) for first_ap in range(0, L, step))
        total = apply_to_data(V, noises, tau_p)
        if self.paths.interferers is not None:
            total += V.reshape(len(V), -1) @ self.paths.interferers.reshape(L * N, -1) @ self.interfering
        F = V.reshape(len(V), -1) @ self.paths.terms.reshape(L * N, -1)
        return multiply(F, s[None], total[None], add=True).reshape(total.shape)


@dataclass(frozen=True)
class Tile:
    """A block of an NR uplink, as the APs' front ends have cut it out of its slot."""

    begun: Transmission
    """It has all its samples. The symbols of a recording are NaN."""
    weight: float
    """Its width over the mean width of the slot's tiles."""
    slot_samples: Sequence[Array]
    """What each AP has received in the whole slot, before its ADCs."""
    slot_bits: Array | None
    """The slot's transport blocks [K, bits], or None in a recording."""
    dmrs_snr: Array
    """The SNR [L, K] at an antenna that the slot's DMRS show."""

    @property
    def whole(self) -> Transmission:
        return self.begun

    def transmission(self) -> Transmission:
        return self.begun


AirBlock = DrawnBlock | Tile
"""What a run's source gives for each block."""


def draw_symbols(
    rng: np.random.Generator, shape: tuple[int, int], alphabet: Qam | None
) -> tuple[Array, Array | None]:
    """Return random symbols of unit power: QAM with their labels, or without an `alphabet` Gaussian ones."""
    if alphabet is None:
        return complex_normal(rng, shape), None
    labels = rng.integers(len(alphabet.points), size=shape, dtype=np.uint8)
    return alphabet.points.take(labels), labels


class Radio:
    """The source of a run's blocks.

    A block depends on the seed and its own number alone, and not on the receiver, the timing or a fault.
    """

    def __init__(
        self, scenario: Scenario, drops: Drops, modulation: str, payload: Array | None = None
    ) -> None:
        self._drops = drops
        self._payload = payload
        self._qam = qam(modulation)
        self._fading = lru_cache(maxsize=1)(lambda number: Fading(scenario, drops.drops[number]))

    def block(self, number: int) -> DrawnBlock:
        """Return the run's block of this number."""
        return self._draw((0, number), *self._drops.locate(number))

    def probe(self, drop_number: int | None = None) -> DrawnBlock:
        """Return the latency probe's block, which has streams of its own, or its like in another drop."""
        place = self._drops.locate(0) if drop_number is None else (drop_number, 0)
        drawn = self._draw((1, 0), *place)
        return replace(drawn, begun=replace(drawn.begun, index=(0, 0)))  # the nodes take it for block 0

    def _draw(self, index: tuple[int, int], drop_number: int, realisation: int) -> DrawnBlock:
        """Return the block of these random streams. The second number of `index` is the block's."""
        block_number = index[1]
        payload = None if self._payload is None else self._payload[block_number % len(self._payload)]
        block = self._fading(drop_number).draw(realisation, index, self._qam, payload)
        if len(self._drops) == 1:
            return block
        drop = self._drops.drops[drop_number]
        return replace(block, begun=replace(block.begun, statistics=drop.statistics(drop_number), p=drop.p))
