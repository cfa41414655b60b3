"""Where the samples of an NR uplink come from: slots that are drawn, or a recording."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Protocol

import numpy as np

from emulator.nr.channel import SlotFading
from emulator.nr.multipath import Multipath
from emulator.nr.transmitter import Transmitter
from emulator.scenario.drops import Drop, Drops
from emulator.scenario.propagation import bearings
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream, complex_normal, generator
from emulator.wording.errors import InputError, RunError
from nodes.arrays import Array
from nodes.nr.ofdm import Ofdm


@dataclass(frozen=True)
class AirSlot:
    """One slot on the air. A recording does not say what was sent."""

    samples: Callable[[int], Array]
    """Gives an AP's time samples [N, samples], or its grid [N, 14, subcarriers]."""

    bits: Array | None = None
    """The transport blocks, [K, bits]."""

    grid: Array | None = None
    """What the UEs sent, [K, 14, subcarriers], at their powers."""

    labels: Array | None = None
    """The QAM labels of that grid, with 0 in the DMRS symbols."""


class Recording(Protocol):
    """What the APs have received in some slots. It is read one slot at a time."""

    @property
    def aps(self) -> int: ...

    @property
    def antennas(self) -> int: ...

    @property
    def slots(self) -> int: ...

    @property
    def fft_size(self) -> int | None:
        """The size of the FFT that fits its sample rate, or None if it holds grids."""

    def samples(self, slot: int, ap: int) -> Array: ...


def recorded_slot(recording: Recording, slot: int) -> AirSlot:
    """Return a slot of a recording. A flaw that shows only when it is read ends the run."""

    def samples(ap: int) -> Array:
        try:
            return recording.samples(slot, ap)
        except InputError as error:
            raise RunError(str(error)) from None

    return AirSlot(samples)


class DrawnSlots:
    """The UEs' transmitters and their channels. A slot depends on the seed, `streams` and its number."""

    def __init__(self, scenario: Scenario, drops: Drops, streams: tuple[int, ...] = (0,)) -> None:
        assert scenario.nr is not None
        self._scenario, self._nr, self._drops, self._streams = scenario, scenario.nr, drops, streams
        self._transmitter = Transmitter(scenario.nr.pusch)
        self._ofdm = Ofdm.usual(scenario.nr.pusch)
        self._fadings = lru_cache(maxsize=1)(lambda number: self._fadings_in(drops.drops[number]))

    def slot(self, slot: int) -> AirSlot:
        """Draw the run's slot of this number, but for the APs' samples, which are made on request."""
        seed, index = self._scenario.seed, (*self._streams, slot)
        drop_number, _ = self._drops.locate(slot * self._scenario.blocks_a_slot)
        drop = self._drops.drops[drop_number]
        bits = self._transmitter.random_bits(generator(seed, Stream.SYMBOLS, *index))
        data_labels = self._transmitter.labels(bits)
        at_unit_power = self._transmitter.grid_of_labels(slot, data_labels)
        grid = sent = _at_powers(at_unit_power, self._scenario.in_drop(drop).p)
        labels = np.zeros(grid.shape, data_labels.dtype)
        labels[:, self._nr.pusch.data_symbols] = data_labels
        of_ues, of_interferers = self._fadings(drop_number)
        channels = of_ues.draw(index)
        if drop.interferers and of_interferers:
            p = drop.interferers.p
            symbols = complex_normal(generator(seed, Stream.INTERFERENCE, *index), (len(p), *grid.shape[1:]))
            sent = np.concatenate([grid, _at_powers(symbols, p)])
            channels = list(map(_side_by_side, channels, of_interferers.draw((*index, Stream.INTERFERENCE))))
        return AirSlot(lambda ap: self._time_samples(slot, channels[ap].heard(sent)), bits, grid, labels)

    def _time_samples(self, slot: int, grid: Array) -> Array:
        """Return an AP's samples, rounded to single precision so that a saved recording has the same."""
        return self._ofdm.modulate(slot, grid).astype(np.complex64).astype(complex)

    def _fadings_in(self, drop: Drop) -> tuple[SlotFading, SlotFading | None]:
        """Return the fading of a drop's UEs, and that of its interferers, which stand still."""
        scenario = self._scenario
        fading = partial(
            SlotFading, self._nr.pusch, seed=scenario.seed, delay_spread_ns=self._nr.delay_spread_ns
        )
        of_ues = fading(
            drop.covariance,
            doppler_hz=scenario.radio.doppler_hz,
            mean=drop.mean,
            bearings=None if drop.mean is None else bearings(scenario.layout.aps, drop.ues),
            phase_drift_deg=scenario.radio.phase_drift_deg or 0,
        )
        interferers = drop.interferers
        return of_ues, fading(interferers.covariance, mean=interferers.mean) if interferers else None


def _at_powers(grid: Array, p: Array) -> Array:
    """Return grids [transmitters, 14, subcarriers] of unit power at the powers `p` in W."""
    scaled: Array = np.sqrt(p)[:, None, None] * grid
    return scaled


def _side_by_side(of_ues: Multipath, of_interferers: Multipath) -> Multipath:
    """Return one AP's channel from the UEs and then from the interferers, with the noise of the first."""
    still = of_interferers.gains.repeat(len(of_ues.gains), axis=0)
    return replace(of_ues, gains=np.concatenate([of_ues.gains, still], axis=2))
