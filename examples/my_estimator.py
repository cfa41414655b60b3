"""A channel estimator of your own: least squares, with each UE's estimate shrunk by its mean gain.

stripe-emu launch --estimator examples/my_estimator.py:ShrunkLs
"""

import numpy as np

from emulator import Estimator


class ShrunkLs(Estimator):
    def estimate(self, Y, X):
        energy = (abs(X) ** 2).sum(axis=1)
        gain = np.trace(self.R, axis1=1, axis2=2).real / len(Y)
        heard = abs(X @ X.conj().T) ** 2 @ gain / energy + 1  # on each UE's pilot
        share = energy * gain / heard
        H_hat = share * (Y @ X.conj().T) / energy
        return H_hat, (1 + self.p @ ((1 - share) * gain)) * np.eye(len(Y))
