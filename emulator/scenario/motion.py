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
from nodes.air.samples import PIECE_ENTRIES, turned
from nodes.arrays import Array, adjoint

_LEFT_OUT = 1e-7  # of the power of the change, at any time


def coherence(scenario: Scenario) -> Array:
    """The channel's correlation with that of the pilots, at each symbol after them."""
    lags = np.arange(1, scenario.tau_c - scenario.tau_p + 1)
    correlation: Array = _shapes(_angle(scenario), len(lags))[0] * np.exp(-(_step(scenario) ** 2) * lags / 2)
    return correlation


def uplink_shapes(scenario: Scenario) -> Array | None:
    """[terms, τu], if the channel ages."""
    shapes = _shapes(_angle(scenario), scenario.tau_c - scenario.tau_p)
    return shapes[:, : scenario.tau_u] if len(shapes) > 1 else None


def ageing_terms(scenario: Scenario) -> int:
    """At most."""
    return _orders(_angle(scenario) * (scenario.tau_c - scenario.tau_p)) if scenario.radio.moves else 0


def _angle(scenario: Scenario) -> float:
    """x for one symbol."""
    return 2 * math.pi * scenario.radio.doppler_hz * scenario.radio.symbol_s(scenario.tau_c)


def _step(scenario: Scenario) -> float:
    """The standard deviation of a phase's step from one symbol to the next."""
    return math.radians(scenario.radio.phase_drift_deg or 0) / math.sqrt(scenario.tau_c)


def _orders(x: float) -> int:
    """Beyond these, J_m(x) is below the rounding of a double."""
    return math.ceil(x + 12 * math.cbrt(x) + 8)


@lru_cache(maxsize=2)
def _shapes(angle: float, symbols: int) -> Array:
    """[terms, symbols]: J0, and then √2 J_m. They are the Fourier coefficients of exp(jx sin θ)."""
    if not angle:
        return np.ones((1, symbols))
    orders, x = _orders(angle * symbols), angle * np.arange(1, symbols + 1)
    sines = np.sin(np.pi * np.arange(2 * orders) / orders)
    pieces = np.array_split(x, 1 + x.size * sines.size // PIECE_ENTRIES)
    shapes = np.hstack(
        [np.fft.fft(np.exp(1j * np.outer(sines, own)), axis=0)[:orders].real for own in pieces]
    )
    shapes /= len(sines)
    shapes[1:] *= math.sqrt(2)
    rest = (shapes[:0:-1] ** 2).cumsum(axis=0)[::-1].max(axis=1)
    return shapes[: 1 + np.count_nonzero(rest > max(_LEFT_OUT * rest[0], 1e-28))]


@dataclass(frozen=True)
class MovingChannel:
    """One block's. AP l has Σ_m terms[l, :, m] · shapes[m, n] at the n-th symbol after the pilots, [N, K].

    `phase` [L, n] is that of its oscillator.
    """

    terms: Array
    shapes: Array
    phase: Array | None

    def heard(self, x: Mapping[int, Array]) -> Array:
        """[K, τd] without noise, of what these APs radiate at the end of the block."""
        aps, (_, _, M, K) = sorted(x), self.terms.shape
        sent = np.array([x[ap] for ap in aps], complex)
        n, step = sent.shape[-1], max(1, PIECE_ENTRIES // (M * K))
        if self.phase is not None:
            sent *= turned(-self.phase[aps, None, -n:])
        sent, channels = sent.reshape(-1, n), adjoint(self.terms[aps].reshape(-1, M * K))
        return np.hstack(
            [
                (self.shapes[:, None, -n:][..., piece] * (channels @ sent[:, piece]).reshape(M, K, -1)).sum(
                    axis=0
                )
                for piece in (slice(at, at + step) for at in range(0, n, step))
            ]
        )


class Motion:
    """Of one drop. Each AP has random streams of its own, and each UE a new heading in every block."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._scenario, self._drop = scenario, drop
        self._shapes = _shapes(_angle(scenario), scenario.tau_c - scenario.tau_p)
        self._colouring = square_root(drop.covariance)

    def after(self, H: Array, index: tuple[int, ...]) -> MovingChannel:
        """What becomes of the pilots' channel H [L, N, K] in the block that `index` names."""
        (L, N, K), (M, symbols), seed = H.shape, self._shapes.shape, self._scenario.seed
        terms, phase = np.empty((L, N, M, K), complex), None
        terms[:, :, 0] = H
        if M > 1:
            white = [
                complex_normal(generator(seed, Stream.AGEING, *index, ap), (M - 1, K, N)) for ap in range(L)
            ]
            terms[:, :, 1:] = (self._colouring @ np.transpose(white, (0, 2, 3, 1))).transpose(0, 2, 3, 1)
        if M > 1 and (mean := self._drop.mean) is not None:
            headings = generator(seed, Stream.HEADING, *index).uniform(0, 2 * np.pi, K)
            psi, m = headings - bearings(self._scenario.layout.aps, self._drop.ues), np.arange(1, M)[:, None]
            terms[:, :, 1:] += (
                mean[:, :, None] * (math.sqrt(2) * 1j ** (m % 4) * np.cos(m * psi[:, None]))[:, None]
            )
        if step := _step(self._scenario):
            steps = [
                generator(seed, Stream.DRIFT, *index, ap).standard_normal(symbols, np.float32)
                for ap in range(L)
            ]
            phase = step * np.cumsum(steps, axis=1)
        return MovingChannel(terms, self._shapes, phase)
