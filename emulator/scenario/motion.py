"""How a channel changes after its pilots: ageing by Jakes's model, and the drift of each AP's phase.

Neumann's addition theorem, J0(x − y) = J0(x) J0(y) + 2 Σ J_m(x) J_m(y), makes

    h(t) = J0(x) h_0 + √2 Σ J_m(x) h_m,    x = 2π f_D t,

a process with the correlation J0 between any two times, if the h_m are independent draws. It begins at h_0,
the channel of the pilots, so a seed keeps its estimates at every speed. A line of sight that turns as
exp(jx cos ψ) is the same sum with h_m = √2 j^m cos(mψ) h_0.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from emulator.scenario.drops import Drop
from emulator.scenario.propagation import bearings, square_root
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream, complex_normal, generator
from nodes.air.samples import PIECE_ENTRIES, phasor
from nodes.arrays import Array, adjoint

_NEGLECTED_SHARE = 1e-7
"""The series is cut where its remaining terms hold this share of the power of the change, at any time."""


def coherence(scenario: Scenario) -> Array:
    """Return the channel's correlation with that of the pilots at each symbol after them, [τc − τp]."""
    lags = np.arange(1, scenario.tau_c - scenario.tau_p + 1)
    ageing = _bessel_shapes(_doppler_step_rad(scenario), len(lags))[0]
    drift = np.exp(-(_drift_step_rad(scenario) ** 2) * lags / 2)
    correlation: Array = ageing * drift
    return correlation


def uplink_shapes(scenario: Scenario) -> Array | None:
    """Return the weight of each term h_m at each uplink symbol, [terms, τu], or None if nothing ages."""
    shapes = _bessel_shapes(_doppler_step_rad(scenario), scenario.tau_c - scenario.tau_p)
    return shapes[:, : scenario.tau_u] if len(shapes) > 1 else None


def ageing_terms(scenario: Scenario) -> int:
    """Return an upper bound on the number of terms h_m in a block, or 0 if the channel does not move."""
    if not scenario.radio.moves:
        return 0
    return _bessel_orders(_doppler_step_rad(scenario) * (scenario.tau_c - scenario.tau_p))


def _doppler_step_rad(scenario: Scenario) -> float:
    """Return x = 2π f_D t for the time of one symbol."""
    return 2 * math.pi * scenario.radio.doppler_hz * scenario.radio.symbol_s(scenario.tau_c)


def _drift_step_rad(scenario: Scenario) -> float:
    """Return the standard deviation of the step of an AP's phase from one symbol to the next."""
    return math.radians(scenario.radio.phase_drift_deg or 0) / math.sqrt(scenario.tau_c)


def _bessel_orders(x: float) -> int:
    """Return the number of orders m beyond which J_m(x) is below the rounding of a double."""
    return math.ceil(x + 12 * math.cbrt(x) + 8)


@lru_cache(maxsize=2)
def _bessel_shapes(step_rad: float, symbols: int) -> Array:
    """Return the series' weights [terms, symbols]: J0(x) and then √2 J_m(x), at x = step, 2·step, ….

    The J_m(x) are computed as the Fourier coefficients of exp(jx sin θ).
    """
    if not step_rad:
        return np.ones((1, symbols))
    orders = _bessel_orders(step_rad * symbols)
    x = step_rad * np.arange(1, symbols + 1)
    sines = np.sin(np.pi * np.arange(2 * orders) / orders)
    pieces = np.array_split(x, 1 + x.size * sines.size // PIECE_ENTRIES)
    shapes = np.hstack(
        [np.fft.fft(np.exp(1j * np.outer(sines, piece)), axis=0)[:orders].real for piece in pieces]
    )
    shapes /= len(sines)
    shapes[1:] *= math.sqrt(2)
    # For each order from 1 on: the most power that it and all higher orders have at any symbol.
    tail_power = (shapes[:0:-1] ** 2).cumsum(axis=0)[::-1].max(axis=1)
    negligible_power = max(_NEGLECTED_SHARE * tail_power[0], 1e-28)
    return shapes[: 1 + np.count_nonzero(tail_power > negligible_power)]


@dataclass(frozen=True)
class MovingChannel:
    """The channel of one block as it changes after the pilots.

    At the n-th symbol after the pilots, AP l has the channel Σ_m terms[l, :, m] · shapes[m, n], [N, K].
    """

    terms: Array
    """The series' terms h_m, [L, N, M, K]."""
    shapes: Array
    """The weight of each term at each symbol, [M, τc − τp]."""
    phase: Array | None
    """The phase of each AP's oscillator, [L, τc − τp] in radians, or None without drift."""

    def heard(self, x: Mapping[int, Array]) -> Array:
        """Return what the UEs hear without noise, [K, τd], at the end of the block.

        `x` maps each AP that radiates to its signal [N, τd].
        """
        aps = sorted(x)
        _, _, M, K = self.terms.shape
        signals = np.array([x[ap] for ap in aps], complex)
        tau_d = signals.shape[-1]
        if self.phase is not None:
            signals *= phasor(-self.phase[aps, None, -tau_d:])
        signals = signals.reshape(-1, tau_d)
        channels = adjoint(self.terms[aps].reshape(-1, M * K))
        shapes = self.shapes[:, None, -tau_d:]
        piece_symbols = max(1, PIECE_ENTRIES // (M * K))
        pieces = []
        for start in range(0, tau_d, piece_symbols):
            span = slice(start, start + piece_symbols)
            pieces.append((shapes[..., span] * (channels @ signals[:, span]).reshape(M, K, -1)).sum(axis=0))
        return np.hstack(pieces)


class Motion:
    """Draws how the channels of one drop change within each block.

    Each AP has random streams of its own, and each UE has a new heading in every block.
    """

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._scenario = scenario
        self._drop = drop
        self._shapes = _bessel_shapes(_doppler_step_rad(scenario), scenario.tau_c - scenario.tau_p)
        self._covariance_root = square_root(drop.covariance)

    def after(self, H: Array, index: tuple[int, ...]) -> MovingChannel:
        """Return what becomes of the pilots' channel H [L, N, K] in the block that `index` names."""
        L, N, K = H.shape
        M = len(self._shapes)
        terms = np.empty((L, N, M, K), complex)
        terms[:, :, 0] = H
        if M > 1:
            terms[:, :, 1:] = self._scattered_terms(H.shape, index)
            if self._drop.mean is not None:
                terms[:, :, 1:] += self._line_of_sight_terms(self._drop.mean, index)
        return MovingChannel(terms, self._shapes, self._drifting_phase(L, index))

    def _scattered_terms(self, shape: tuple[int, ...], index: tuple[int, ...]) -> Array:
        """Draw the scattered part of the terms h_1, h_2, …, [L, N, M − 1, K], for a channel of that shape."""
        L, N, K = shape
        M = len(self._shapes)
        seed = self._scenario.seed
        white = [complex_normal(generator(seed, Stream.AGEING, *index, ap), (M - 1, K, N)) for ap in range(L)]
        terms: Array = (self._covariance_root @ np.transpose(white, (0, 2, 3, 1))).transpose(0, 2, 3, 1)
        return terms

    def _line_of_sight_terms(self, mean: Array, index: tuple[int, ...]) -> Array:
        """Draw the UEs' headings, and return the line of sight's part of h_1, h_2, …, [L, N, M − 1, K]."""
        K = mean.shape[-1]
        headings = generator(self._scenario.seed, Stream.HEADING, *index).uniform(0, 2 * np.pi, K)
        psi = headings - bearings(self._scenario.layout.aps, self._drop.ues)
        m = np.arange(1, len(self._shapes))[:, None]
        weights = math.sqrt(2) * 1j ** (m % 4) * np.cos(m * psi[:, None])
        terms: Array = mean[:, :, None] * weights[:, None]
        return terms

    def _drifting_phase(self, aps: int, index: tuple[int, ...]) -> Array | None:
        """Draw the random walk of each AP's phase, [L, τc − τp] in radians. Return None without drift."""
        step_rad = _drift_step_rad(self._scenario)
        if not step_rad:
            return None
        symbols = self._shapes.shape[1]
        steps = [
            generator(self._scenario.seed, Stream.DRIFT, *index, ap).standard_normal(symbols, np.float32)
            for ap in range(aps)
        ]
        phase: Array = step_rad * np.cumsum(steps, axis=1)
        return phase
