"""A receiver of your own: maximum ratio combining that first whitens each AP's noise.

stripe-emu launch --algo examples/my_receiver.py:MyReceiver
"""

import numpy as np

from emulator import Receiver


class MyReceiver(Receiver):
    batched = True  # a promise that the code respects leading batch axes, which makes it quick

    def start(self):
        """The side information before the first AP: K reals, which is what every link will carry."""
        return {"gain": np.zeros(len(self.p))}

    def update(self, H_hat, Sigma, side):
        """A_l (None is the identity), B_l and the new side information. `.mT` respects batch axes."""
        B = np.linalg.solve(Sigma, H_hat).conj().mT
        gain = np.einsum("...kn,...nk->...k", B, H_hat).real
        return None, B, {"gain": side["gain"] + gain}

    def merge(self, sides):
        """Optional, for trees: these estimates and gains just add up."""
        return [None] * len(sides), {"gain": sum(side["gain"] for side in sides)}

    def finish(self, side):
        """Optional: the matrix that the CPU applies last. This one scales each UE's sum."""
        return np.eye(len(self.p)) / (1 / self.p + side["gain"])[..., None]
