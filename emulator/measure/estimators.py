"""The channel estimates of a drop, as the harness works them out."""

from functools import cached_property

from emulator.measure import reference
from emulator.plan.plan import Plan
from emulator.scenario.estimates import ChannelEstimates, SweptDrop
from emulator.theory.propositions import allows_closed_forms
from nodes.arrays import Array


class DropEstimators:
    """What the APs make of one drop, and what the reference does. `whitening` is for the closed forms."""

    def __init__(self, plan: Plan, number: int) -> None:
        drop, p = plan.drops.each[number], plan.scenario.p
        made = ChannelEstimates(SweptDrop.launched(plan.scenario, plan.drops, number))
        self.estimates, self.Sigma = made.of, made.Sigma
        R = drop.R if drop.handed else drop.known
        self.reference = reference.ReferenceEstimator(R, p, drop.pilots, plan.scenario.tau_p, drop.known_mean)
        if drop.handed:
            self.reference.take_error_covariance(drop.known, p)
        self.whitening = None
        if plan.equals_lmmse and allows_closed_forms(drop.R, p):
            self.whitening = reference.whitener(self.Sigma)

    @cached_property
    def reference_whitening(self) -> Array:
        return reference.whitener(self.reference.Sigma)
