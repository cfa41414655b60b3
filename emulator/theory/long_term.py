"""An algorithm's long-term step, run on a sample of a drop's fading for the APs of a network."""

from emulator.scenario.estimates import SweptDrop
from emulator.scenario.network import CPU, Network
from emulator.theory.sample import Sample
from nodes.algorithms.base import Receiver
from nodes.algorithms.catalogue import bare, seeing, traits_of
from nodes.algorithms.long_term import Named
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.view import lent, read_only
from nodes.arrays import Array

Shares = dict[int, Named]
"""What each node is told, by its number."""


def long_term_shares(algorithm: Receiver | GuardedPrecoder, sample: Sample, network: Network) -> Shares:
    """Return the share of each AP of the network."""
    aps = network.order
    position = {ap: index for index, ap in enumerate(aps)} | {CPU: -1}
    next_hops = [position[network.next_hop[ap]] for ap in aps]
    true_channels = {"H": read_only(_of_aps(sample.H, aps))} if isinstance(algorithm, Receiver) else {}
    with seeing(algorithm, sample.swept.drop.views.of(aps)), lent(bare(algorithm), true_channels):
        shares = algorithm.long_term(_of_aps(sample.H_hat, aps), sample.Sigma[aps], next_hops)
    return dict(zip(aps, shares, strict=True))


def receivers_sample(receiver: Receiver, swept: SweptDrop, realisations: int) -> Sample:
    """Return the sample for a receiver's long-term step, which has the true channels too."""
    return Sample.through_pilots(swept, realisations, traits_of(receiver))


def _of_aps(channels: Array, aps: list[int]) -> Array:
    """Return the part of some channels [B, L, N, K] at these APs, without a copy if that is all of them."""
    return channels if aps == list(range(channels.shape[1])) else channels[:, aps]
