"""Realisations that stand for a drop's fading in an algorithm's long-term means."""

from dataclasses import dataclass, replace

import numpy as np

from emulator.scenario.estimates import ChannelEstimates, SweptDrop
from emulator.scenario.front_end import beyond_propositions, front_end_setup
from emulator.scenario.radio import Fading
from emulator.scenario.streams import Stream
from emulator.theory.clustered import ClusterMask
from nodes.algorithms.traits import Traits
from nodes.arrays import Array
from nodes.front_end import FrontEnd

_LONG_TERM_BLOCKS = 3  # heads their random streams, as 0 does a launch's, 1 its probe's and 2 a sweep's
_SYMBOLS_FOR_A_STEP = 100  # of a block's data, which give an ADC's step to a few per cent


@dataclass(frozen=True, eq=False)
class Sample:
    """Realisations of a drop's channels, as the APs know them and as they are scored."""

    swept: SweptDrop

    H_hat: Array
    """The estimates as the APs have them, [B, L, N, K]."""

    Sigma: Array
    """Each AP's covariance Σ_l of all that its estimates leave, [L, N, N]."""

    H: Array
    """The channels of all UEs [B, L, N, K], served or not, but for an independent error."""

    R_tilde: Array
    """The covariances of that error, [L, K, N, N]."""

    block_Sigma: Array | None = None
    """Each realisation's own Σ_l, [B, L, N, N], if those may differ. `Sigma` is then their mean."""

    @classmethod
    def of(cls, swept: SweptDrop, realisations: int) -> "Sample":
        """Return a file's own realisations of a drop, or else ones drawn apart from those of any run.

        Its `H` are the MMSE estimates where the APs have those, and otherwise the true channels.
        """
        if beyond_propositions(swept.scenario):
            return cls.through_pilots(swept, realisations)
        estimates = ChannelEstimates(swept, Stream.LONG_TERM)
        H_hat = np.concatenate([estimates.plain(batch) for batch in estimates.batches(realisations)])
        served, _ = ClusterMask(swept.drop, swept.scenario.p, estimates.R_tilde, estimates.Sigma).states(
            H_hat
        )
        return cls(swept, *served, H=H_hat, R_tilde=estimates.R_tilde)

    @classmethod
    def through_pilots(cls, swept: SweptDrop, realisations: int, receiver: Traits | None = None) -> "Sample":
        """Return the same from real pilot phases and the APs' own front end, as any `receiver` has it.

        Its `H` are the true channels.
        """
        scenario, drop = swept.scenario, swept.drop
        still_radio = replace(scenario.radio, speed_kmh=None, phase_drift_deg=None)
        tau_u = min(scenario.tau_u, _SYMBOLS_FOR_A_STEP) if scenario.adc_bits else 1
        fading = Fading(replace(scenario, tau_c=scenario.tau_p + tau_u, tau_d=None, radio=still_radio), drop)
        setup = front_end_setup(scenario, drop)
        front_end = FrontEnd(setup.for_receiver(receiver) if receiver else setup)
        H_hat, H = np.empty((2, realisations, scenario.aps, scenario.antennas, scenario.ues), complex)
        Sigmas = []
        for number in range(realisations):
            index = (
                swept.stream_index(number) if drop.realisations else (_LONG_TERM_BLOCKS, swept.number, number)
            )
            block = fading.draw(number % (drop.realisations or 1), index, None)
            H[number] = block.channel
            H_hat[number], Sigma = front_end.estimate(block.begun.samples, block.begun.H_hat)
            Sigmas.append(Sigma)
        block_Sigma = None if setup.has_fixed_Sigma else np.array(Sigmas)
        Sigma = Sigmas[0] if block_Sigma is None else block_Sigma.mean(axis=0)
        return cls(swept, H_hat, Sigma, H=H, R_tilde=np.zeros_like(drop.R), block_Sigma=block_Sigma)
