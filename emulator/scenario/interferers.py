"""Interferers: transmitters from outside the system, of which no AP is told and which no figure counts.

They stand still, and send Gaussian symbols through the whole of every block. All that is random about them
has streams of its own, so that a seed keeps its UEs, their channels and its noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.scenario.propagation import square_root
from emulator.scenario.streams import Stream, complex_normal, generator
from nodes.arrays import Array


@dataclass(frozen=True)
class Interference:
    """What I interferers add to one block."""

    H: Array
    """Their channels to the APs times the roots of their powers, [L, N, I]."""
    s: Array
    """Their symbols at unit power during the uplink's data, [I, τu]."""
    on_pilots: Array
    """What the APs hear of them during the pilots, [L, N, τp]."""
    at_ues: Array
    """What the UEs hear of them during the downlink, [K, τd]."""


@dataclass(frozen=True)
class Interferers:
    """The I interferers of one drop. All gains are divided by the noise power in W."""

    positions: Array
    """[I, 3] in metres."""
    p: Array
    """Their powers [I] in W."""
    covariance: Array
    """That of their channels to the APs, [L, I, N, N]."""
    mean: Array | None
    """Their lines of sight to the APs, [L, N, I], if there are any."""
    gains_at_ues: Array
    """The mean gains [K, I] of their channels to the UEs, which fade by Rayleigh's law."""

    @cached_property
    def _colouring(self) -> Array:
        return square_root(self.covariance)

    @property
    def power_at_ues(self) -> Array:
        """The mean power [K] with which each UE hears them all, over that of its noise."""
        power: Array = self.gains_at_ues @ self.p
        return power

    def draw(self, seed: int, index: tuple[int, ...], tau_p: int, tau_u: int, tau_d: int) -> Interference:
        """Return what they add to the block that `index` names, which has so many symbols in each phase."""
        count = len(self.p)
        rng = generator(seed, Stream.INTERFERENCE, *index)
        H = (self._colouring @ complex_normal(rng, (*self.covariance.shape[:3], 1)))[..., 0].mT
        if self.mean is not None:
            H = H + self.mean
        H = np.ascontiguousarray(H * np.sqrt(self.p))
        on_pilots = H @ complex_normal(rng, (count, tau_p))
        s = complex_normal(rng, (count, tau_u))
        to_ues = np.sqrt(self.gains_at_ues * self.p) * complex_normal(rng, self.gains_at_ues.shape)
        return Interference(H, s, on_pilots, at_ues=to_ues @ complex_normal(rng, (count, tau_d)))
