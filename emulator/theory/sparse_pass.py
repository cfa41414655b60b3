"""A receiver's pass under clusters, in which each AP changes only the rows of the UEs that it works on.

An AP's step then takes time in proportion to K, where the recursion over all UEs takes K³.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from emulator.scenario.clusters import awaited_ues
from emulator.scenario.network import CPU, Link, Network
from nodes.algorithms.base import Receiver, Side
from nodes.algorithms.combiner import Combiner, ap_combiner, cpu_combiner, product
from nodes.algorithms.guard import overrides
from nodes.algorithms.view import ApView
from nodes.arrays import Array, adjoint, diagonal, identity
from nodes.datapath.scope import ApScope, CpuScope

Scopes = tuple[dict[int, ApScope], CpuScope]


def network_scopes(receiver: Receiver, network: Network, serves: Array, *, keeps_variances: bool) -> Scopes:
    """Return the scopes of a network's APs, in their order, and that of its CPU. `serves` is [L, K]."""
    awaited = awaited_ues(serves, network)
    scopes: dict[int, ApScope] = {}
    for ap in network.order:
        inputs = [scopes[source].layout for source in network.inputs[ap]]
        scopes[ap] = ApScope(receiver, inputs, serves[ap], awaited[ap], keeps_variances=keeps_variances)
    return scopes, CpuScope(receiver, [scopes[source].layout for source in network.inputs[CPU]])


@lru_cache(maxsize=16)
def _scopes(receiver: Receiver, links: tuple[Link, ...], serves: bytes) -> Scopes:
    """Return the same from arguments that can be remembered, since scopes hold for all blocks of a drop."""
    clusters = np.frombuffer(serves, bool).reshape(-1, len(receiver.p))
    return network_scopes(receiver, Network(dict(links)), clusters, keeps_variances=True)


@dataclass
class LinkResponse:
    """The estimate on a link seen as F s + noise, with the noise's covariance C. Both are [..., K, K]."""

    F: Array
    C: Array


class SparsePass:
    """The combiners of all nodes for the estimates H_hat [..., L, N, K] and Sigma [L, N, N]."""

    def __init__(
        self, receiver: Receiver, network: Network, H_hat: Array, Sigma: Array, views: ApView
    ) -> None:
        self._receiver, self._network = receiver, network
        self._batch = H_hat.shape[:-3]
        self._shape = H_hat.shape[-3:]
        self.scopes, self._cpu_scope = _scopes(receiver, tuple(network.links), views.serves.tobytes())
        self._combiners: dict[int, Combiner] = {}
        self._reals: dict[int, Array] = {}
        for ap, scope in self.scopes.items():
            arrived = [self._reals[source] for source in network.inputs[ap]]
            side: Side = {}
            if scope.receiver is not None:
                sides = [scope.side(link, reals) for link, reals in enumerate(arrived)]
                H = H_hat[..., ap, :, :].take(scope.ues, -1)
                with scope.seeing(views.of(ap)):
                    self._combiners[ap], side = ap_combiner(scope.receiver, H, Sigma[ap], sides)
            self._reals[ap] = scope.leaving(side, arrived, self._batch)

    @property
    def has_last_matrix(self) -> bool:
        """Whether the receiver has a matrix for the CPU to apply."""
        return overrides(type(getattr(self._receiver, "inner", self._receiver)), Receiver.finish)

    @cached_property
    def _at_cpu(self) -> tuple[Combiner, Side]:
        """The CPU's combiner over the UEs of its scope, and the side information of the whole network."""
        return self._finished(self._cpu_scope, self._network.inputs[CPU])

    def _finished(self, scope: CpuScope, sources: list[int]) -> tuple[Combiner, Side]:
        """Return the combiner and the side information of a CPU that gets the links of the `sources`."""
        if scope.receiver is None:
            return Combiner([None] * len(sources), None), {}
        sides = [scope.side(link, self._reals[source]) for link, source in enumerate(sources)]
        return cpu_combiner(scope.receiver, sides)

    def gain(self) -> Array | None:
        """Return what the side information gives of each estimate's bias, or None if it gives nothing."""
        return self._cpu_scope.gain(self._at_cpu[1]) if self._cpu_scope.receiver else None

    def responses(self, H: Array, Sigma: Array) -> Iterator[tuple[int, LinkResponse]]:
        """Yield each AP with the response of its link to the channels H [..., L, N, K] and the noise Sigma.

        The next AP overwrites that response. Under a window, C is right only on its diagonal and among the
        UEs that a later AP works on.
        """
        K = self._shape[-1]
        waiting: dict[int, LinkResponse] = {}
        for ap, scope in self.scopes.items():
            inputs = [waiting.pop(source) for source in self._network.inputs[ap]]
            output = inputs[0] if inputs else LinkResponse(*np.zeros((2, *self._batch, K, K), complex))
            if combiner := self._combiners.get(ap):
                ues = scope.ues
                rows = combiner.apply([link.F[..., ues, :] for link in inputs], H[..., ap, :, :])
                for gain, link in zip(combiner.gains, inputs, strict=True):
                    self._carry_noise(link.C, gain, ues)
            for link in inputs[1:]:
                output.F += link.F
                output.C += link.C
            if combiner:
                assert combiner.B is not None
                output.F[..., ues, :] = rows
                output.C[..., ues[:, None], ues] += combiner.B @ Sigma[ap] @ adjoint(combiner.B)
            waiting[ap] = output
            yield ap, output

    def _carry_noise(self, C: Array, gain: Array | None, ues: Array) -> None:
        """Turn the covariance C of an input into that behind a `gain` on the rows of the `ues`, in place."""
        if gain is None:
            return
        if self._receiver.works_on == "window":
            C[..., ues[:, None], ues] = gain @ C[..., ues[:, None], ues] @ adjoint(gain)
        else:
            C[..., ues, :] = gain @ C[..., ues, :]
            C[..., ues] = C[..., ues] @ adjoint(gain)

    def at_cpu(self, links: list[LinkResponse]) -> tuple[Array, Array]:
        """Return F [..., K, K] and the noise variances [..., K] of the estimate, from the CPU's inputs."""
        if len(links) == 1 and not self.has_last_matrix:  # then its K×K side information need not be formed
            return links[0].F, diagonal(links[0].C).real
        return _behind(self._at_cpu[0], self._cpu_scope.ues, links)

    def if_finished(self, ap: int, link: LinkResponse) -> tuple[Array, Array]:
        """Return the same for a CPU that would get just this AP's link."""
        scope = CpuScope(self._receiver, [self.scopes[ap].layout])
        return _behind(self._finished(scope, [ap])[0], scope.ues, [link])

    def output(self, y: Array) -> Array:
        """Return ŝ [K, τu] for the data samples y [L, N, τu]."""
        sent: dict[int, Array] = {}
        nothing = np.empty((0, y.shape[-1]))
        for ap, scope in self.scopes.items():
            inputs = [sent.pop(source) for source in self._network.inputs[ap]]
            combiner = self._combiners.get(ap)
            worked = combiner.apply(scope.row_map.gathered(inputs), y[ap]) if combiner else nothing
            sent[ap] = scope.row_map.output(inputs, worked)
        inputs = [sent[source] for source in self._network.inputs[CPU]]
        row_map = self._cpu_scope.row_map
        return row_map.output(inputs, self._at_cpu[0].apply(row_map.gathered(inputs)))

    def matrix(self) -> Array:
        """Return the whole map from the samples to ŝ, [K, L, N]."""
        L, N, K = self._shape
        V = np.zeros((K, L, N), complex)
        # For each AP, the matrix that takes its output to the final estimate.
        to_estimate: dict[int, Array] = {}

        def pass_back(node: int, W: Array, ues: Array, combiner: Combiner | None) -> None:
            sources = self._network.inputs[node]
            gains = combiner.gains if combiner else [None] * len(sources)
            for source, gain in zip(sources, gains, strict=True):
                to_estimate[source] = W if source == sources[-1] else W.copy()
                if gain is not None:
                    to_estimate[source][:, ues] = W[:, ues] @ gain

        pass_back(CPU, identity(K).copy(), self._cpu_scope.ues, self._at_cpu[0])
        for ap in reversed(self._network.order):
            W, ues = to_estimate.pop(ap), self.scopes[ap].ues
            if combiner := self._combiners.get(ap):
                V[:, ap] = product(W[:, ues], combiner.B)
            pass_back(ap, W, ues, combiner)
        return V


def _behind(last: Combiner, ues: Array, links: list[LinkResponse]) -> tuple[Array, Array]:
    """Return F and the noise variances behind a CPU's combiner for the `ues`. Other UEs have no estimate."""
    F = np.zeros_like(links[0].F)
    noise = np.zeros(F.shape[:-1])
    F[..., ues, :] = last.apply([link.F[..., ues, :] for link in links])
    for gain, link in zip(last.gains, links, strict=True):
        C = link.C[..., ues[:, None], ues]
        noise[..., ues] += (diagonal(C) if gain is None else np.vecdot(gain, gain @ C)).real
    return F, noise
