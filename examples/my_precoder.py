"""A precoder of your own: each AP delivers a share of what is still missing, and passes the rest on.

stripe-emu launch --precoder examples/my_precoder.py:Greedy --param share=0.5 --tau-c 410
"""

import numpy as np

from emulator import Precoder


class Greedy(Precoder):
    share: float = 0.7
    batched = True  # a promise that the code respects leading batch axes

    def precode(self, H_hat, Sigma, known):
        """The AP radiates T u, and sends A u outward."""
        G = H_hat * np.sqrt(self.p)
        T = self.share * np.linalg.solve(G @ G.conj().mT + Sigma, G)
        return T, np.eye(len(self.p)) - G.conj().mT @ T
