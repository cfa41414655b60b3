"""The UEs' powers in one drop, from its long-term statistics. The pilots have the same powers as the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emulator.scenario.estimates import SweptDrop
from emulator.scenario.own_rules import own_powers_mw
from emulator.scenario.scenario import Scenario, with_silent_power
from emulator.scenario.streams import Stream
from emulator.theory.prediction import predict_quality
from emulator.theory.propositions import linear_model
from nodes.algorithms.catalogue import AnyInstance, traits_of
from nodes.arrays import Array, diagonal
from nodes.front_end import MMSE

Maker = Callable[[Array], AnyInstance]
"""Returns an instance of an algorithm for some powers."""

_ROUGH_STEPS = 60
_ROUGH_SPREAD = 0.02  # at which the rough steps have done their part
_ROUGH_EFFORT = 0.1  # the share of the realisations that a rough step uses
_FINE_STEPS = 3
_MARGIN = 1.02  # over the weakest UE's SE, so that the scatter of a mean makes no other the weakest
_DAMPING = 0.7  # with its pilots, a UE's SINR can grow as the square of its power
_LEAST_SHARE = 1e-12  # of a UE's limit
_MOST_WORK = 1e9  # multiply-adds, roughly, in one prediction of the SE


@dataclass(frozen=True)
class ControlledPowers:
    """The outcome of power control in one drop."""

    scenario: Scenario
    """The scenario with the UEs' new powers, in which their earlier ones are the limits."""

    spread: float = 0.0
    """Under max-min, the largest share by which a UE's predicted SE differs from the mean."""

    evened_out: str = ""
    """Under max-min, the receiver whose SE was evened out, in words."""


class _Attempt(NamedTuple):
    """One rough step of max-min. `shares` has each UE's power as a share of its limit."""

    worst_se: float
    spread: float
    shares: Array


def control_powers(swept: SweptDrop, name: str, make: Maker) -> ControlledPowers:
    """Apply the scenario's power control to a drop, for the algorithm that `make` builds and `name` names.

    The scenario's powers become the limits. Under a built-in rule, a UE that no AP hears stays at its limit,
    and under max-min so does one that no AP serves.
    """
    scenario = swept.scenario
    if not scenario.radio.controls_power:
        return ControlledPowers(scenario)
    if scenario.power_rule:
        gains_at_aps = diagonal(swept.drop.R).real.mean(axis=-1)
        powers_mw = own_powers_mw(scenario.power_rule, gains_at_aps, np.array(scenario.powers_mw))
        return ControlledPowers(replace(scenario, p=with_silent_power(powers_mw / 1000), p_limit=scenario.p))
    gains = diagonal(swept.drop.R).real.sum(axis=(0, 2))
    heard = gains > 0
    if not gains.any():
        return ControlledPowers(scenario, evened_out=name)
    if scenario.radio.power_exponent is not None:
        relative_gains = np.divide(gains[heard].min(), gains, np.ones(len(gains)), where=heard)
        p = scenario.p * relative_gains**scenario.radio.power_exponent
        return ControlledPowers(replace(scenario, p=p, p_limit=scenario.p))
    if swept.drop.serves is not None:
        heard = (swept.drop.serves & swept.drop.R.any(axis=(2, 3))).any(axis=0)
        if not heard.any():
            return ControlledPowers(scenario, evened_out=name)
    with np.errstate(all="ignore"):
        search = _MaxMin(_with_the_papers_front_end(swept), name, make, heard)
        p, spread = search.solve()
    return ControlledPowers(replace(scenario, p=p, p_limit=scenario.p), spread, search.evened_out)


def _with_the_papers_front_end(swept: SweptDrop) -> SweptDrop:
    """Return a drop whose APs make MMSE estimates from exact samples and statistics, for a prediction."""
    scenario = replace(swept.scenario, estimator=MMSE, adc_bits=None, covariance_samples=None)
    return replace(swept, scenario=scenario, drop=replace(swept.drop, sampled=None))


class _MaxMin:
    """The search for the powers that give all `heard` UEs the same predicted SE.

    It iterates p_k ← p_k / SINR_k, scaled to the limits, on realisations that are drawn once. An algorithm
    without a predicted SE gets the powers of LMMSE.
    """

    def __init__(self, swept: SweptDrop, name: str, make: Maker, heard: Array) -> None:
        self._swept = swept
        self._name = name
        self._make = make
        self._heard = heard
        scenario = swept.scenario
        algorithm = make(scenario.p)
        model = linear_model(algorithm, scenario.p)
        self.evened_out = name if model is algorithm else f"LMMSE, which stands in for {name},"
        work = scenario.aps * scenario.antennas * scenario.ues**2
        self._realisations = int(np.clip(_MOST_WORK / work, 100, 1000 if traits_of(model).batched else 300))

    def solve(self) -> tuple[Array, float]:
        """Return the powers and the spread of the SE. If the search does not converge, return its best."""
        shares = np.ones(self._heard.sum())
        attempts = []
        for _ in range(_ROUGH_STEPS):
            se = self._mean_se(shares, _ROUGH_EFFORT)
            if _spread(se) <= _ROUGH_SPREAD:
                return self._refine(shares)
            attempts.append(_Attempt(se.min(), _spread(se), shares))
            shares = shares * self._corrections(se)
            shares = shares / shares.max()
        best = max(attempts, key=lambda attempt: attempt.worst_se)
        return self._powers(best.shares), best.spread

    def _refine(self, shares: Array) -> tuple[Array, float]:
        """Take the last steps on all realisations, with the weakest UE held at its limit."""
        for _ in range(_FINE_STEPS):
            se = self._mean_se(shares, 1)
            weakest = np.where(shares == 1, se, np.inf).argmin()
            factors = self._corrections(np.where(np.arange(len(se)) == weakest, se, se / _MARGIN))
            shares = np.minimum(shares * factors / factors[weakest], 1)
            shares[weakest] = 1
        return self._powers(shares), _spread(se)

    def _mean_se(self, shares: Array, effort: float) -> Array:
        """Return the predicted SE of the heard UEs, over the part `effort` of the realisations."""
        p = self._powers(shares)
        count = min(round(effort * self._realisations), self._swept.drop.realisations or self._realisations)
        trial = replace(self._swept, scenario=replace(self._swept.scenario, p=p))
        receivers = {self._name: linear_model(self._make(p), p)}
        se: Array = predict_quality(trial, receivers, count, True, Stream.POWER_CONTROL)[0, 0, self._heard]
        return se

    def _corrections(self, se: Array) -> Array:
        """Return the factor for each UE's power: a damped 1 / SINR, for the SINR that would give its SE."""
        sinr = np.expm1(np.log(2) * se / self._swept.scenario.uplink_share)
        factors: Array = np.maximum(sinr, 1e-300) ** -_DAMPING
        return factors

    def _powers(self, shares: Array) -> Array:
        """Return the powers of all UEs, where the heard ones use these shares of their limits."""
        p = self._swept.scenario.p.copy()
        p[self._heard] *= np.clip(shares, _LEAST_SHARE, 1)
        return p


def _spread(se: Array) -> float:
    """Return the largest share by which a UE's SE differs from the mean."""
    return float(np.abs(se / se.mean() - 1).max()) if se.any() else 0.0
