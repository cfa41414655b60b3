"""The channel estimates of a drop, as the harness works them out."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from emulator.measure.reference import ReferenceEstimator, disturbance, whitener
from emulator.plan.plan import Plan
from emulator.scenario.front_end import front_end_setup
from emulator.scenario.radio import Transmission
from emulator.theory.propositions import allows_closed_forms
from nodes.arrays import Array
from nodes.front_end import MMSE, Estimates, FrontEnd


class DropEstimators:
    """Two estimators for one drop of a run: the APs' front end, and the reference's own."""

    def __init__(self, plan: Plan, number: int) -> None:
        self._drop = plan.drops.drops[number]
        self._scenario = plan.scenario.in_drop(self._drop)
        self.p = self._scenario.p
        """[K], the UEs' powers in W."""
        self.views = self._drop.views
        self._setup = front_end_setup(plan.scenario, self._drop)
        self._front_end = FrontEnd(self._setup)
        receivers_setup = self._setup.for_receiver(plan.algorithm.traits)
        self._receivers_front_end = (
            self._front_end if receivers_setup is self._setup else FrontEnd(receivers_setup)
        )
        if plan.algorithm.traits.estimates_all_ues:
            self.views = replace(self.views, R_tilde=self._receivers_front_end.R_tilde)
        self._whitenings: list[tuple[Array, Array]] = []

    def estimates(self, sent: Transmission) -> Estimates:
        """Return Ĥ [L, N, K] and Σ [L, N, N] of a block, as the APs have them."""
        if of_tile := _tiles_estimates(sent):
            return of_tile
        return self._front_end.estimate(sent.samples[..., : self._scenario.tau_p], sent.H_hat)

    def scored_estimates(self, sent: Transmission) -> Estimates | None:
        """Return the estimates of all UEs, with which a receiver's SINR under clusters is predicted.

        Return None without clusters, and for a user's estimator, which has no prediction.
        """
        if self._drop.serves is None or self._setup.has_own_estimator or self._scenario.nr:
            return None
        pilots = sent.samples[..., : self._scenario.tau_p]
        return self._front_end_for_all_ues.estimate(pilots, sent.H_hat)

    def receivers_estimates(self, sent: Transmission) -> Estimates:
        """Return the estimates that the uplink's receiver works with, which are mostly those of the APs."""
        if of_tile := _tiles_estimates(sent):
            return of_tile
        return self._receivers_front_end.estimate(sent.samples[..., : self._scenario.tau_p], sent.H_hat)

    @cached_property
    def _front_end_for_all_ues(self) -> FrontEnd:
        return FrontEnd(self._setup.for_all_ues())

    def fixed_Sigma(self) -> Array:
        """Return the receiver's Σ [L, N, N], where the front end has the same in every block."""
        L, K, N = self._drop.R.shape[:3]
        return self._receivers_front_end.estimate(
            np.zeros((L, N, self._scenario.tau_p)), np.zeros((L, N, K))
        ).Sigma

    def reference_estimates(self, sent: Transmission) -> Estimates | None:
        """Return the same by code that shares nothing with the APs, or None if there is no such code.

        There is for MMSE estimates and for handed ones, without an ADC or NR.
        """
        if self._setup.estimator not in (None, MMSE) or self._setup.adc_bits or self._scenario.nr:
            return None
        H_hat = sent.H_hat
        if H_hat is None:
            H_hat = self._reference.estimate(sent.samples[..., : self._scenario.tau_p])
        serves = self._drop.serves
        return Estimates(H_hat if serves is None else H_hat * serves[:, None], self._reference_Sigma)

    def whitening(self, Sigma: Array) -> Array:
        """Return Σ_l^(−½) of some estimates. The last two are kept, since Σ is mostly the same in a drop."""
        for known_Sigma, whitening in self._whitenings:
            if known_Sigma is Sigma:
                return whitening
        self._whitenings = [(Sigma, whitener(Sigma)), *self._whitenings[:1]]
        return self._whitenings[0][1]

    @cached_property
    def allows_closed_forms(self) -> bool:
        """Whether the SNR is low enough for the closed forms of LMMSE."""
        return allows_closed_forms(self._drop.R, self.p)

    @cached_property
    def _reference(self) -> ReferenceEstimator:
        drop = self._drop
        return ReferenceEstimator(
            drop.known_covariance, self.p, drop.pilots, self._scenario.tau_p, drop.known_mean
        )

    @cached_property
    def _reference_Sigma(self) -> Array:
        """The reference's Σ [L, N, N], in which a UE that is not served counts with its R."""
        drop = self._drop
        errors = drop.known_covariance if drop.has_given_estimates else self._reference.R_tilde
        if drop.serves is not None:
            errors = np.where(drop.serves[..., None, None], errors, self._setup.R)
        return disturbance(errors, self.p)


def _tiles_estimates(sent: Transmission) -> Estimates | None:
    """Return the estimates that a tile has from its slot's DMRS, or None for a flat block."""
    return None if sent.H_hat is None or sent.Sigma is None else Estimates(sent.H_hat, sent.Sigma)
