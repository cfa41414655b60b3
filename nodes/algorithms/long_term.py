"""The long-term step, by which a receiver or a precoder has each AP told some statistics in advance."""

from collections.abc import Collection, Sequence

import numpy as np

from nodes.arrays import Array

Named = dict[str, Array]
"""Arrays by name: an AP's long-term share, or the sums of an inward pass."""


class LongTermStep:
    """The part of an algorithm that works on a drop's fading as a whole, apart from any block."""

    def long_term(self, H_hat: Array, Sigma: Array, next_hop: Sequence[int]) -> Sequence[Named]:
        """Return what each AP is told before the run, and again whenever the APs or the drop change.

        H_hat: [realisations, L, N, K] and Sigma: [L, N, N], of the APs that are up, from the far end on.
        next_hop: for each, the index of its neighbour towards the CPU, or −1 for the CPU itself.

        `self.ap`, `self.R` and `self.serves` have a first axis for those APs too.
        """
        return [{} for _ in next_hop]


def share_symbols(share: Named, hermitian: Collection[str] = ()) -> int:
    """Return the real symbols that it takes to tell an AP its share, of which some arrays are `hermitian`."""
    return sum(
        2 * array.size if np.iscomplexobj(array) and name not in hermitian else array.size
        for name, array in share.items()
    )
