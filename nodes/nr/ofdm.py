"""OFDM with the normal cyclic prefix (TS 38.211 §5.3.1), without the phase rotation of the carrier."""

from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array
from nodes.nr.dmrs import SLOT_SYMBOLS
from nodes.nr.pusch import Pusch

FFT_STEP = 128
"""The prefixes are whole numbers of samples only if the FFT's size is a multiple of this."""

_MOST_OCCUPANCY = 0.85
_EARLY_SHARE = 1 / 8  # of the prefix, by which the FFT begins early, so that a slot may arrive early too


@dataclass(frozen=True)
class Ofdm:
    """The waveform of a PUSCH at the sample rate that an FFT of `fft_size` gives.

    Subcarrier `subcarriers / 2` lies at 0 Hz. The transforms are unitary, so noise keeps its variance.
    """

    pusch: Pusch
    fft_size: int

    @classmethod
    def usual(cls, pusch: Pusch) -> "Ofdm":
        """Return the waveform with the smallest power of two that leaves room for a filter."""
        fft_size = FFT_STEP
        while pusch.subcarriers > _MOST_OCCUPANCY * fft_size:
            fft_size *= 2
        return cls(pusch, fft_size)

    @property
    def sample_rate_hz(self) -> int:
        return 1000 * self.pusch.scs_khz * self.fft_size

    def prefixes(self, slot: int) -> Array:
        """Return the samples of each symbol's prefix, [14]. The first of each half millisecond is longer."""
        slots = self.pusch.subframe_slots
        symbols = SLOT_SYMBOLS * self.pusch.slot_number(slot) + np.arange(SLOT_SYMBOLS)
        return np.where(symbols % (7 * slots), 9, 9 + slots) * (self.fft_size // FFT_STEP)

    def slot_samples(self, slot: int) -> int:
        """Return the length of a slot. At 60 kHz every other one is longer."""
        return SLOT_SYMBOLS * self.fft_size + int(self.prefixes(slot).sum())

    def slot_start(self, slot: int) -> int:
        """Return the number of samples before a slot, from the start of the run's first."""
        pairs, odd = divmod(slot, 2)
        return pairs * (self.slot_samples(0) + self.slot_samples(1)) + odd * self.slot_samples(0)

    def symbol_ends_s(self, slot: int) -> Array:
        """Return the time at which each symbol ends, [14], from the start of its slot."""
        ends: Array = np.cumsum(self.prefixes(slot) + self.fft_size) / self.sample_rate_hz
        return ends

    def modulate(self, slot: int, grid: Array) -> Array:
        """Return the time samples [..., samples] of a slot's grid [..., 14, subcarriers]."""
        spectrum = np.zeros((*grid.shape[:-1], self.fft_size), complex)
        spectrum[..., self._frequencies()] = grid
        symbols = np.fft.ifft(spectrum, norm="ortho")
        pieces = []
        for symbol, prefix in enumerate(self.prefixes(slot)):
            pieces += [symbols[..., symbol, -prefix:], symbols[..., symbol, :]]
        return np.concatenate(pieces, axis=-1)

    def demodulate(self, slot: int, samples: Array) -> Array:
        """Return the grid [..., 14, subcarriers] in a slot's time samples [..., samples]."""
        prefixes = self.prefixes(slot)
        early = int(_EARLY_SHARE * prefixes.min())
        ends = np.cumsum(prefixes + self.fft_size) - early
        symbols = np.stack([samples[..., end - self.fft_size : end] for end in ends], axis=-2, dtype=complex)
        frequencies = self._frequencies()
        grid: Array = np.fft.fft(symbols, norm="ortho").take(frequencies, axis=-1)
        grid *= np.exp(2j * np.pi * early / self.fft_size * frequencies)
        return grid

    def _frequencies(self) -> Array:
        """Return each subcarrier's frequency in subcarriers, which is also its index in the FFT."""
        return np.arange(self.pusch.subcarriers) - self.pusch.subcarriers // 2
