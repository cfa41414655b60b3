"""A two-way program with its own quantiser. The CPU sends its decisions outward and the APs subtract them, so
that the next inward pass spends its few bits on what is left.

stripe-emu launch --algo examples/my_program.py:Refining --modulation 16qam --param bits=6
"""

import numpy as np

from emulator import Integers, Program


class Refining(Program):
    bits: int = 6
    rounds: int = 1
    side = ("step",)
    hermitian = ("M",)
    needs_qam = True

    def prepare(self):
        self.B = np.linalg.solve(self.Sigma, self.H_hat).conj().T

    def inward(self, message):
        rest = self.y - self.H_hat @ self.decided if self.round else self.y
        total = self.B @ rest + (message["sum"].values * message["step"] if message else 0)
        peak = np.maximum(abs(total.real), abs(total.imag)).max(axis=1, keepdims=True)
        step = np.maximum(peak, 1e-30) / (2 ** (self.bits - 1) - 1)
        sent = {"sum": Integers(np.round(total / step), self.bits), "step": step}
        return sent if self.round else sent | {"M": message.get("M", 0) + self.B @ self.H_hat}

    def outward(self, message):
        self.decided = np.sqrt(self.p)[:, None] * self.constellation[message["labels"].values]
        return message

    def cpu(self, message):
        self.M = self.M if self.round else message["M"]
        s = message["sum"].values * message["step"] + (self.M @ self.decided if self.round else 0)
        P = np.linalg.inv(np.diag(1 / self.p) + self.M)
        gain = (P @ self.M).diagonal().real[:, None]
        s_hat = P @ s / np.where(gain > 0, gain, np.inf)  # a UE without a path has the gain 0
        if self.round == self.rounds:
            return s_hat
        labels = abs((s_hat / np.sqrt(self.p)[:, None])[..., None] - self.constellation).argmin(axis=-1)
        return self.outward({"labels": Integers(labels, int(np.log2(len(self.constellation))), signed=False)})
