"""A drop's channel with a delay spread, which ages over the slot.

Each link has 16 paths of equal mean power, at the quantiles of an exponential profile. Every path is drawn
with the link's covariance, so each subcarrier has the statistics that the drop has for a flat block. A line
of sight arrives with the first path. All links begin at the delay 0, as if the timing advance were perfect at
every AP. Slots are independent of each other, as blocks are.
"""

import math

import numpy as np

from emulator.nr.multipath import Multipath
from emulator.scenario.propagation import square_root
from emulator.scenario.streams import Stream, complex_normal, generator
from emulator.wording.errors import InputError
from nodes.arrays import Array
from nodes.nr.dmrs import SLOT_SYMBOLS
from nodes.nr.pusch import Pusch

_PATHS = 16
_QUANTILES = -np.log(1 - (np.arange(_PATHS) + 0.5) / _PATHS)
_DELAYS = (_QUANTILES - _QUANTILES[0]) / _QUANTILES.std()  # in delay spreads
_PREFIX_SHARE = 9 / 128  # of a symbol without its prefix


def require_within_prefix(delay_spread_ns: float, scs_khz: int) -> None:
    """Refuse a delay spread whose last path would arrive after the cyclic prefix."""
    longest_ns = math.floor(1e6 * _PREFIX_SHARE / scs_khz / _DELAYS[-1])
    if delay_spread_ns > longest_ns:
        raise InputError(
            f"--nr delay_spread_ns={delay_spread_ns:g} puts paths beyond the cyclic prefix, and the "
            f"interference between symbols is not modelled; at scs_khz={scs_khz} the limit is {longest_ns}"
        )


class SlotFading:
    """The source of one drop's channels, slot by slot.

    covariance: [L, K, N, N], of the scattered paths together, over the noise power in W.
    mean: [L, N, K], the line of sight.
    bearings: [L, K], the angle of each line of sight, which decides its Doppler shift.
    phase_drift_deg: the standard deviation of the drift of an AP's phase over a slot.

    The scattered paths age by Jakes's model. The channel of the first DMRS symbol is the same at every speed.
    """

    def __init__(
        self,
        pusch: Pusch,
        covariance: Array,
        *,
        seed: int,
        delay_spread_ns: float,
        doppler_hz: float = 0,
        mean: Array | None = None,
        bearings: Array | None = None,
        phase_drift_deg: float = 0,
    ) -> None:
        require_within_prefix(delay_spread_ns, pusch.scs_khz)
        self._seed = seed
        self._colouring = square_root(covariance) / math.sqrt(_PATHS)
        self._delays = _DELAYS * (delay_spread_ns * 1e-6 * pusch.scs_khz)
        self._mean = mean
        self._bearings = np.zeros(covariance.shape[:2]) if bearings is None else bearings
        self._first_dmrs = pusch.dmrs.symbols[0]
        self._drift_step_rad = math.radians(phase_drift_deg) / math.sqrt(SLOT_SYMBOLS)
        self._turns_rad = np.zeros(1)
        self._ageing = np.ones((1, 1))
        if doppler_hz:
            times_s = (np.arange(SLOT_SYMBOLS) - self._first_dmrs) * (pusch.slot_s / SLOT_SYMBOLS)
            self._turns_rad = 2 * math.pi * doppler_hz * times_s
            self._ageing = _jakes_weights(self._turns_rad)

    def draw(self, index: tuple[int, ...]) -> list[Multipath]:
        """Return each AP's channel, and the key to its noise, in the slot whose streams `index` names."""
        aps = len(self._colouring)
        keys = generator(self._seed, Stream.DATA_NOISE, *index).bit_generator.random_raw((aps, 3))
        return [Multipath(self._gains(index, ap), self._delays, keys[ap].view(np.int64)) for ap in range(aps)]

    def _gains(self, index: tuple[int, ...], ap: int) -> Array:
        """Draw the gains of one AP's paths, [14 or 1, N, K, paths]."""
        ues, antennas = self._colouring.shape[1:3]
        rng = generator(self._seed, Stream.CHANNEL, *index, ap)
        white = complex_normal(rng, (self._ageing.shape[1], ues, antennas, _PATHS))
        gains: Array = (self._colouring[ap] @ np.tensordot(self._ageing, white, 1)).swapaxes(1, 2)
        if self._mean is not None:
            headings = generator(self._seed, Stream.HEADING, *index).uniform(0, 2 * np.pi, ues)
            turns = np.outer(self._turns_rad, np.cos(headings - self._bearings[ap]))
            gains[..., 0] += self._mean[ap] * np.exp(1j * turns)[:, None]
        if self._drift_step_rad:
            walk = generator(self._seed, Stream.DRIFT, *index, ap).standard_normal(SLOT_SYMBOLS).cumsum()
            phase = self._drift_step_rad * (walk - walk[self._first_dmrs])
            gains = gains * np.exp(1j * phase)[:, None, None, None]
        return gains


def _jakes_weights(x: Array) -> Array:
    """Return weights [times, draws] that give independent draws the correlation J0(x_i − x_j).

    At x = 0 only the first draw counts.
    """
    from scipy.special import j0  # SciPy is slow to import, and only a moving channel needs it

    first = j0(x)
    rest = square_root(j0(x[:, None] - x) - np.outer(first, first))
    rest[x == 0] = 0
    return np.column_stack([first, rest])
