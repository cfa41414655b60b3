"""An AP's front end, which gives its algorithm Ĥ_l and Σ_l. The nodes and the harness both run this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nodes.adc import adc_error
from nodes.algorithms.base import SILENT_POWER_W, AnyKind
from nodes.algorithms.builtin.estimators import LinearEstimator, MmseEstimator
from nodes.algorithms.catalogue import instantiate, traits_of
from nodes.algorithms.estimator import Estimator
from nodes.algorithms.estimator_guard import GuardedEstimator
from nodes.algorithms.traits import Traits
from nodes.algorithms.view import give, read_only
from nodes.arrays import Array, identity
from nodes.estimation import disturbance_covariance, quantiser_noise, sent_pilots
from nodes.transport.messages import Statistics


class Estimates(NamedTuple):
    """Ĥ [..., N, K] and Σ [..., N, N]. A Σ that is the same in all blocks has no axis for those."""

    H_hat: Array
    Sigma: Array


@dataclass(frozen=True)
class EstimatorChoice:
    """The class of a run's estimator, with the values that the user has given its parameters."""

    kind: AnyKind = MmseEstimator
    params: Mapping[str, Any] = field(default_factory=dict)

    is_named: bool = field(default=True, compare=False)
    """The user has asked for it. Under NR, the APs otherwise fit the channel to the slot's DMRS."""


MMSE = EstimatorChoice(is_named=False)


@dataclass(frozen=True, kw_only=True)
class FrontEndSetup:
    """All that a front end is built from, in one drop of the UEs."""

    estimator: EstimatorChoice | None
    """It is None where the estimates are handed over. The statistics then have their error covariance."""

    statistics: Statistics
    ap: int | None
    """The AP that the statistics belong to, or None if they have a first axis for all APs."""

    aps: int
    p: Array
    tau_p: int
    adc_bits: int | None = None

    counts_unserved: bool = True
    """Whether Σ has the UEs that are not served."""

    @property
    def has_own_estimator(self) -> bool:
        """Whether the estimator is a user's class."""
        return self.estimator is not None and not traits_of(self.estimator.kind).built_in

    @property
    def has_fixed_Sigma(self) -> bool:
        """Whether Σ is sure to be the same in every block of the drop."""
        return not self.has_own_estimator and self.adc_bits is None

    @property
    def X(self) -> Array:
        """The pilots [K, τp] as they are sent."""
        return sent_pilots(self.p, self.statistics.pilots, self.tau_p)

    @property
    def R(self) -> Array:
        """The E{hhᴴ} that is assumed, [..., K, N, N]."""
        statistics = self.statistics
        return statistics.covariance if statistics.correlation is None else statistics.correlation

    @property
    def serves(self) -> Array:
        """Whether each UE [..., K] is estimated. One that sends nothing is not."""
        sends = np.broadcast_to(self.p != SILENT_POWER_W, self.R.shape[:-2])
        return sends if self.statistics.serves is None else sends & self.statistics.serves.astype(bool)

    @property
    def counted_R(self) -> Array:
        """`R` with 0 for each UE that Σ leaves out."""
        if self.counts_unserved:
            return self.R
        counted: Array = self.R * self.serves[..., None, None]
        return counted

    def attributes(self) -> dict[str, Any]:
        """Return what an estimator is shown of the drop, by the names of its attributes."""
        mean = self.statistics.mean
        return {
            "ap": self.ap,
            "R": read_only(self.R if self.has_own_estimator else self.counted_R),
            "pilots": read_only(self.statistics.pilots),
            "serves": read_only(self.serves),
            "mean": None if mean is None else read_only(mean),
            "covariance": read_only(self.statistics.covariance),
            "adc_error": adc_error(self.adc_bits),
        }

    def instance(self) -> Any:
        """Return a new instance of the estimator that has these attributes, and is yet to be prepared."""
        assert self.estimator is not None
        estimator = instantiate(self.estimator.kind, self.p, self.aps, self.estimator.params)
        give(estimator, self.attributes())
        return estimator

    def for_all_ues(self) -> "FrontEndSetup":
        """Return the same setup without clusters."""
        return replace(self, statistics=replace(self.statistics, serves=None))

    def for_receiver(self, receiver: Traits) -> "FrontEndSetup":
        """Return the setup that gives a receiver with these traits its estimates. Mostly it is this one."""
        if receiver.estimates_all_ues:
            return self.for_all_ues()
        return replace(self, counts_unserved=False) if receiver.ignores_unserved else self

    def of(self, ap: int) -> "FrontEndSetup":
        """Return one AP's setup, from that of all."""
        return replace(self, statistics=self.statistics.of(ap), ap=ap)


class FrontEnd:
    """The front end of one AP or of all, in one drop.

    An AP estimates only the UEs that it serves. The others are 0 in Ĥ, and count in Σ with their R.
    """

    def __init__(self, setup: FrontEndSetup) -> None:
        self._setup = setup
        self._serves = setup.serves
        self._of_all_aps: Estimator | None = None
        self._by_ap: dict[int, GuardedEstimator] = {}
        if setup.estimator is None:
            errors = np.where(self._serves[..., None, None], setup.statistics.covariance, setup.counted_R)
            self._handed_Sigma = disturbance_covariance(errors, setup.p)
        elif not setup.has_own_estimator:
            self._of_all_aps = setup.instance()
            self._of_all_aps.prepare()

    @cached_property
    def _X(self) -> Array:
        return self._setup.X

    def estimate(self, Y: Array, handed: Array | None = None, aps: Sequence[int] | None = None) -> Estimates:
        """Return the estimates for the pilot samples Y [..., N, τp], or for the `handed` Ĥ [..., N, K].

        The front end of all APs has their axis last among the leading ones. If only some `aps` have real
        samples there, the estimates of the others mean nothing.
        """
        if self._setup.estimator is None:
            assert handed is not None
            return self._handed(Y, handed)
        if self._of_all_aps is not None:
            return Estimates(*self._of_all_aps.estimate(Y, self._X))
        H_hat = np.zeros((*Y.shape[:-1], len(self._X)), complex)
        Sigma = np.tile(identity(Y.shape[-2]), (*Y.shape[:-2], 1, 1))
        present = set(range(self._setup.aps) if aps is None else aps)
        for index in np.ndindex(Y.shape[:-2]):
            ap = index[-1] if self._setup.ap is None else self._setup.ap
            if ap in present:
                H_hat[index], Sigma[index] = self._own_estimate(ap, Y[index], self._X)
        return Estimates(H_hat, Sigma)

    def of_tile(self, Y: Array, X: Array) -> tuple[Array, Array]:
        """Return one AP's Ĥ and Σ for the samples Y [N, τp] of a tile's own pilots X [K, τp]."""
        if self._of_all_aps is not None:
            return self._of_all_aps.estimate(Y, X)
        assert self._setup.ap is not None
        return self._own_estimate(self._setup.ap, Y, X)

    @cached_property
    def R_tilde(self) -> Array:
        """The covariance [..., K, N, N] of each estimate's error, without what an ADC's noise adds to it.

        Only a front end without clusters has it, and only with a built-in estimator or with none.
        """
        setup = self._setup
        R_tilde = setup.statistics.covariance
        if setup.estimator is not None:
            assert isinstance(self._of_all_aps, LinearEstimator)
            filters = self._of_all_aps.filters(identity(R_tilde.shape[-1]), setup.tau_p)
            R_tilde = np.zeros(R_tilde.shape, complex)
            R_tilde[..., setup.p != SILENT_POWER_W, :, :] = filters.R_tilde
        scaled: Array = (1 - adc_error(setup.adc_bits)) ** 2 * R_tilde
        return scaled

    def _handed(self, Y: Array, H_hat: Array) -> Estimates:
        """Return estimates that were made elsewhere, as they hold for the samples behind the ADC."""
        if not self._serves.all():
            H_hat = H_hat * self._serves[..., None, :]
        if self._setup.adc_bits is None:
            return Estimates(H_hat, self._handed_Sigma)
        error = adc_error(self._setup.adc_bits)
        gain = 1 - error
        return Estimates(gain * H_hat, gain**2 * (self._handed_Sigma + quantiser_noise(Y, error)))

    def _own_estimate(self, ap: int, Y: Array, X: Array) -> tuple[Array, Array]:
        """Return what a user's estimator makes of one AP's pilots, without the UEs that are not served."""
        setup = self._setup
        if ap not in self._by_ap:
            self._by_ap[ap] = GuardedEstimator((setup.of(ap) if setup.ap is None else setup).instance())
        H_hat, Sigma = self._by_ap[ap].estimate(Y, X)
        row = ap if setup.ap is None else ...
        surplus = ~self._serves[row] & H_hat.any(axis=0)
        H_hat[:, surplus] = 0
        if surplus.any() and setup.counts_unserved:
            Sigma = disturbance_covariance(setup.R[row][surplus], setup.p[surplus], Sigma)
        return H_hat, Sigma
