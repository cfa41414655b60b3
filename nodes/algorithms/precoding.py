"""A precoder's passes, as programs."""

from collections.abc import Sequence

from nodes.algorithms.precoder import Named
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Arrays, Program
from nodes.arrays import Array


class Gathering(Program):
    """The inward pass, in which all is side information, and the CPU's work after it or without it."""

    symbolwise = True

    known: Named
    """The node's long-term share. The CPU's is the `scale` of each UE's symbols."""
    payload: Array
    """In the CPU: the symbols to send, [K, τd]."""

    def __init__(self, precoder: GuardedPrecoder) -> None:
        super().__init__(precoder.p, precoder.aps)
        self.precoder = precoder

    def inward(self, message: Arrays) -> Arrays:
        own = self.precoder.gather(self.H_hat, self.Sigma, self.known)
        return self.merge([own, message]) if message else own

    def merge(self, messages: Sequence[Arrays]) -> Arrays:
        return {name: sum(message[name] for message in messages) for name in messages[0]}

    def cpu(self, message: Arrays) -> Arrays:
        C, u = self.precoder.cpu(message), self.known["scale"][:, None] * self.payload
        return {"u": u if C is None else C @ u}


class Precoding(Gathering):
    """The outward pass, which leaves what the AP radiates in `x`."""

    def prepare(self) -> None:
        self.T, self.A = self.precoder.precode(self.H_hat, self.Sigma, self.known)

    def outward(self, message: Arrays) -> Arrays:
        self.x = self.T @ message["u"]
        return message if self.A is None else {"u": self.A @ message["u"]}
