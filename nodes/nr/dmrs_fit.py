"""An AP's channels and noise, fitted to one slot's DMRS without any statistics and on any scale.

Over a window of a few PRBs, each UE's channel is a polynomial in frequency, with a slope in time if the slot
has several DMRS. Least squares gives the coefficients of all UEs together, and what it leaves over is the
noise. Each coefficient is then shrunk by the share of its measured mean power that is not noise. So a flat
channel is smoothed over the whole window, a strong and selective one is followed closely, and a UE that the
AP hardly hears gets an estimate near 0, which does no harm in the sum over the APs.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nodes.arrays import Array, adjoint, hermitian_part, identity, ratio, squared
from nodes.nr.dmrs import PRB_SUBCARRIERS
from nodes.nr.pusch import Pusch

_WINDOW = 4 * PRB_SUBCARRIERS
_MOST_TERMS = 6
_LEAST_NOISE = 1e-7  # of the samples' power, so that a slot without noise leaves every matrix invertible


class FittedChannel(NamedTuple):
    """An AP's channels in one slot, with the UEs' powers in them, on the scale of its samples."""

    terms: Array
    """The channel [subcarriers, N, K, 1 or 2]: its mean over the data symbols, and its rms change in them."""

    errors: Array
    """The variance [K] of the error of each UE's channel at an antenna."""

    noise: Array
    """The covariance [N, N] of all that is not the UEs' DMRS."""


class DmrsFit:
    """The fit for one PUSCH. Its windows overlap by half, and each subcarrier takes the nearest."""

    def __init__(self, pusch: Pusch) -> None:
        dmrs, subcarriers = pusch.dmrs, pusch.subcarriers
        width = min(_WINDOW, subcarriers)
        starts = np.append(np.arange(0, subcarriers - width, _WINDOW // 2), subcarriers - width)
        self._windows = starts[:, None] + np.arange(width)
        self._nearest = np.searchsorted((starts[1:] + starts[:-1] + width) // 2, range(subcarriers), "right")
        self._offsets = np.arange(subcarriers) - starts[self._nearest]
        # A third of what a port's DMRS could tell is left to show the noise.
        self._in_frequency = _polynomials(width, min(_MOST_TERMS, 2 * (width // dmrs.period) // 3))
        times = np.reshape(dmrs.symbols, (-1, dmrs.length)).mean(axis=1).repeat(dmrs.length)
        in_time = np.ones((len(times), 1))
        self._over_data = np.ones((1, 1))
        if dmrs.extra:
            in_time = np.stack([np.ones(len(times)), (times - times.mean()) / times.std()], axis=1)
            data_times = (np.array(pusch.data_symbols) - times.mean()) / times.std()
            self._over_data = np.array([[1, 0], [data_times.mean(), data_times.std()]])
        covers = dmrs.covers(pusch.ues, width)
        model = np.einsum("kds,dt,sf->ktfds", covers, in_time, self._in_frequency)
        self._shape = model.shape[:3]
        self._model = model.reshape(-1, covers[0].size)
        self._solver = np.linalg.pinv(self._model)
        self._noise_gains = squared(self._solver).sum(axis=0).reshape(self._shape)
        self._noise_samples = (covers[0].size - len(self._model)) * subcarriers / width

    def fit(self, heard: Array) -> FittedChannel:
        """Fit the DMRS symbols [N, DMRS symbols, subcarriers], from which the sequence r has been taken."""
        antennas, windows = len(heard), len(self._windows)
        samples = heard[..., self._windows].swapaxes(1, 2).reshape(antennas * windows, -1)
        coefficients = samples @ self._solver
        residual = (samples - coefficients @ self._model).reshape(antennas, -1)
        noise = self._noise(residual, _LEAST_NOISE * float(squared(heard).mean()))
        coefficients = coefficients.reshape(antennas, windows, *self._shape)
        powers = squared(coefficients).mean(axis=(0, 1))
        variances = np.trace(noise).real / antennas * self._noise_gains
        shrinking = ratio(np.maximum(powers - variances, 0), powers)
        shrunk = (coefficients * shrinking).transpose(1, 4, 0, 2, 3)
        shrunk = shrunk.reshape(-1, shrunk.shape[-1]) @ self._over_data
        in_windows = self._in_frequency @ shrunk.reshape(windows, self._shape[2], -1)
        terms = in_windows[self._nearest, self._offsets].reshape(-1, antennas, *self._shape[:2])
        errors = (shrinking * variances).sum(axis=2) @ squared(self._over_data).sum(axis=1)
        return FittedChannel(terms, errors, noise)

    def multiply_adds(self, antennas: int) -> float:
        """Return the complex multiply-adds of the products in `fit`, without the zeros of the DMRS's pattern.

        They are the coefficients, the residual, the noise's covariance and the channel on each subcarrier.
        """
        ues, time_terms, frequency_terms = self._shape
        windows = len(self._windows)
        in_a_window = 2 * np.count_nonzero(self._model) + antennas * self._model.shape[1]
        on_subcarriers = len(self._nearest) * ues * time_terms * frequency_terms
        return float(antennas * (windows * in_a_window + on_subcarriers))

    def _noise(self, residual: Array, least_variance: float) -> Array:
        """Return the noise's covariance [N, N], drawn towards white noise as far as it may be chance."""
        antennas = len(residual)
        freedom = len(self._windows) * (self._model.shape[1] - len(self._model))
        measured = hermitian_part(residual @ adjoint(residual)) / freedom
        variance = np.trace(measured).real / antennas
        white = variance * identity(antennas)
        # Each entry of a sample covariance errs by the variance over the root of the number of samples.
        by_chance = (antennas * variance) ** 2 / self._noise_samples
        deviation = squared(measured - white).sum()
        trust = 1 - by_chance / deviation if deviation > by_chance else 0
        noise: Array = white + trust * (measured - white) + least_variance * identity(antennas)
        return noise


@lru_cache(maxsize=2)
def dmrs_fit(pusch: Pusch) -> DmrsFit:
    """Return the fit for a PUSCH. It keeps no state, so all the APs in a process share one."""
    return DmrsFit(pusch)


def _polynomials(points: int, count: int) -> Array:
    """Return the first orthogonal polynomials on evenly spaced points, [points, count], of mean square 1."""
    powers = np.vander(np.linspace(-1, 1, points), count, increasing=True)
    polynomials: Array = np.linalg.qr(powers).Q * np.sqrt(points)
    return polynomials
