"""The channel estimates of a drop, as the harness works them out."""

from functools import cached_property

from emulator.measure.reference import ReferenceEstimator, whitener
from emulator.plan.plan import Plan
from emulator.scenario.estimates import ChannelEstimates, SweptDrop
from emulator.scenario.radio import Transmission
from emulator.theory.propositions import allows_closed_forms
from nodes.arrays import Array


class DropEstimators:
    """Two estimators for one drop of a run: that of the APs, and the reference's own."""

    def __init__(self, plan: Plan, number: int) -> None:
        self._drop = plan.drops.drops[number]
        self._scenario = plan.scenario.in_drop(self._drop)
        self.p = self._scenario.p
        """[K], the UEs' powers in W."""
        self._of_aps = ChannelEstimates(SweptDrop.launched(plan.scenario, plan.drops, number))
        self.Sigma = self._of_aps.Sigma
        """[L, N, N], each AP's covariance of its noise and estimation error."""
        self.views = self._drop.views

    def estimates(self, sent: Transmission) -> Array:
        """Return Ĥ [L, N, K] of a block, as the APs have it."""
        return self._of_aps.of(sent)

    def reference_estimates(self, sent: Transmission) -> Array:
        """Return Ĥ [L, N, K] of a block, by code that shares nothing with the APs."""
        if sent.H_hat is not None:
            return sent.H_hat
        return self.reference.estimate(sent.samples[..., : self._scenario.tau_p])

    @cached_property
    def reference(self) -> ReferenceEstimator:
        """The estimator that shares no code with the nodes."""
        drop, p = self._drop, self._scenario.p
        R = drop.R if drop.has_given_estimates else drop.known_covariance
        estimator = ReferenceEstimator(R, p, drop.pilots, self._scenario.tau_p, drop.known_mean)
        if drop.has_given_estimates:
            estimator.take_error_covariance(drop.known_covariance, p)
        return estimator

    @cached_property
    def reference_whitening(self) -> Array:
        return whitener(self.reference.Sigma)

    @cached_property
    def closed_form_whitening(self) -> Array | None:
        """Σ_l^(−½) for the closed forms of LMMSE, or None if the SNR is too high for those."""
        return whitener(self.Sigma) if allows_closed_forms(self._drop.R, self._scenario.p) else None
