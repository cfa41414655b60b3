"""The channel estimates of a drop, as the harness works them out."""

import numpy as np

from emulator.measure import reference
from emulator.plan.plan import Plan
from emulator.scenario.radio import Transmission
from emulator.theory.propositions import allows_closed_forms
from nodes.arrays import Array
from nodes.estimation import disturbance_covariance


class DropEstimators:
    """What the APs make of one drop, and what the reference does. `whitening` is for the closed forms."""

    def __init__(self, plan: Plan, number: int) -> None:
        drop, p, self._tau_p = plan.drops.each[number], plan.scenario.p, plan.scenario.tau_p
        R = drop.R if drop.handed else drop.known
        self._estimator = drop.estimator(p, self._tau_p)
        self.reference = reference.ReferenceEstimator(R, p, drop.pilots, self._tau_p, drop.known_mean)
        self.Sigma = self._estimator.Sigma
        if drop.handed:
            self.reference.take_error_covariance(drop.known, p)
            self.Sigma = disturbance_covariance(drop.known, p)
        self.whitening = None
        if plan.equals_lmmse and allows_closed_forms(drop.R, p):
            self.whitening = np.linalg.inv(np.linalg.cholesky(self.Sigma))

    def estimates(self, sent: Transmission) -> Array:
        if sent.H_hat is not None:
            return sent.H_hat
        return self._estimator.estimate(sent.samples[..., : self._tau_p])
