"""The UEs' powers in one drop, from its long-term statistics. The pilots have the same powers as the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from emulator.scenario.estimates import SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream
from emulator.theory.prediction import predicted
from nodes.algorithms.base import AnyReceiver
from nodes.algorithms.builtin.central import CentralLmmse
from nodes.algorithms.catalogue import BUILT_IN
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Program
from nodes.arrays import Array, diagonal

Maker = Callable[[Array], AnyReceiver | GuardedPrecoder]
"""An algorithm, for some powers."""

_ROUGH_STEPS, _ROUGH_SPREAD, _FINE_STEPS = 60, 0.02, 3
_MARGIN = 1.02  # over the weakest UE's SE, so that the scatter of a mean makes no other the weakest
_DAMPING = 0.7  # with its pilots, a UE's SINR can grow as the square of its power
_LEAST_SHARE = 1e-12  # of a UE's limit
_MOST_WORK = 1e9


@dataclass(frozen=True)
class Controlled:
    """Under max-min, `spread` is the largest share by which a UE's predicted SE differs from the mean."""

    scenario: Scenario
    spread: float = 0.0


def controlled(swept: SweptDrop, name: str, make: Maker) -> Controlled:
    """The scenario's powers become the limits. A UE that no AP hears stays at its own."""
    scenario, radio, spread = swept.scenario, swept.scenario.radio, 0.0
    if not radio.controls_power or not (gains := diagonal(swept.drop.R).real.sum(axis=(0, 2))).any():
        return Controlled(scenario)
    if radio.power_exponent is not None:
        weakest = gains[gains > 0].min()
        p = (
            scenario.p
            * np.divide(weakest, gains, np.ones(len(gains)), where=gains > 0) ** radio.power_exponent
        )
    else:
        with np.errstate(all="ignore"):
            p, spread = _max_min(swept, name, make, gains > 0)
    return Controlled(replace(scenario, p=p, p_limit=scenario.p), spread)


def _max_min(swept: SweptDrop, name: str, make: Maker, heard: Array) -> tuple[Array, float]:
    """A fixed point of p_k ← p_k / SINR_k, scaled to the limits, on realisations that are drawn once.

    An algorithm without a predicted SE gets the powers of LMMSE.
    """
    scenario, limit = swept.scenario, swept.scenario.p
    linear = not isinstance(first := make(limit), Program | GuardedPrecoder)
    quick = not linear or name in BUILT_IN or getattr(first, "batched", False)
    work = scenario.aps * scenario.antennas * scenario.ues**2
    most = int(np.clip(_MOST_WORK / work, 100, 1000 if quick else 300))

    def mean_se(p: Array, share: float) -> Array:
        receiver = make(p) if linear else CentralLmmse(p)
        assert not isinstance(receiver, Program | GuardedPrecoder)
        count = min(round(share * most), swept.drop.realisations or most)
        tried, named = (
            replace(swept, scenario=replace(scenario, p=p)),
            {name if linear else "centralized": receiver},
        )
        se: Array = predicted(tried, named, count, True, Stream.POWER_CONTROL)[0, 0, heard]
        return se

    def step(se: Array) -> Array:
        factors: Array = np.maximum(np.expm1(np.log(2) * se / scenario.uplink_share), 1e-300) ** -_DAMPING
        return factors

    def powers(shares: Array) -> Array:
        p = limit.copy()
        p[heard] *= np.clip(shares, _LEAST_SHARE, 1)
        return p

    shares, tried = np.ones(heard.sum()), []
    for _ in range(_ROUGH_STEPS):
        se = mean_se(powers(shares), 0.1)
        tried.append((se.min(), _spread(se), shares))
        if _spread(se) <= _ROUGH_SPREAD:
            break
        shares = shares * step(se) / (shares * step(se)).max()
    else:
        _, spread, shares = max(tried, key=lambda each: each[0])
        return powers(shares), spread
    for _ in range(_FINE_STEPS):
        se = mean_se(powers(shares), 1)
        weakest = np.where(shares == 1, se, np.inf).argmin()
        factors = step(np.where(np.arange(len(se)) == weakest, se, se / _MARGIN))
        shares = np.minimum(shares * factors / factors[weakest], 1)
        shares[weakest] = 1
    return powers(shares), _spread(se)


def _spread(se: Array) -> float:
    return float(np.abs(se / se.mean() - 1).max()) if se.any() else 0.0
