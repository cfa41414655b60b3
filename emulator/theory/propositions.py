"""A receiver run in one process: its SINR and MSE by Propositions 1 and 2, and its output.

The propositions are stated for the combiner B̄ over all LN antennas. They need only the effective
channel F = B̄Ĝ and the noise covariance C = B̄ K B̄ᴴ, which are K×K and follow the recursion
F_l = A_l F_(l−1) + B_l Ĥ_l and C_l = A_l C_(l−1) A_lᴴ + B_l Σ_l B_lᴴ.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from emulator.scenario.network import CPU, Network
from emulator.theory.sparse_pass import SparsePass
from nodes.algorithms.base import (
    CentralReceiver,
    LinearReceiver,
    PartialReceiver,
    Receiver,
    ReceiverError,
    Side,
    UndefinedError,
)
from nodes.algorithms.builtin.central import CentralLmmse, stacked
from nodes.algorithms.catalogue import AnyInstance, seeing
from nodes.algorithms.combiner import Combiner, ap_combiner, cpu_combiner, product
from nodes.algorithms.view import ApView
from nodes.arrays import Array, adjoint, diagonal, identity, ratio, squared
from nodes.front_end import Estimates

T = TypeVar("T")

CLOSED_FORM_SNR = 1e7
"""The SNR above which a receiver's own code runs, since closed forms lose digits in proportion to it."""


def allows_closed_forms(R: Array, p: Array) -> bool:
    """Return whether every UE's SNR over all antennas is low enough for the closed forms."""
    return bool((diagonal(R).real.sum(axis=(0, 2)) * p).max() < CLOSED_FORM_SNR)


@dataclass(frozen=True)
class Quality:
    """Each UE's SINR Γ_k and its MSE e_k in W, both [..., K]."""

    sinr: Array
    mse: Array

    @classmethod
    def of(cls, gain: Array, disturbance: Array, p: Array) -> "Quality":
        """Return the quality of ŝ_k = g_k s_k + disturbance, from the gains and the disturbance's powers."""
        return cls(ratio(p * squared(gain), disturbance), p * squared(1 - gain) + disturbance)

    def se(self, share: float) -> Array:
        """Return the SE of each realisation in bit/s/Hz, where the data have this `share` of a block."""
        se: Array = share * np.log1p(self.sinr) / np.log(2)
        return se


@dataclass(frozen=True)
class Response:
    """An estimate seen as ŝ = F s + noise: `F` [..., K, K], and the noise variances [..., K]."""

    F: Array
    noise: Array

    def quality(self, p: Array) -> Quality:
        """Return the SINR and the MSE of this estimate at the powers `p`, by Propositions 1 and 2."""
        # Both sum the other UEs' terms, where the paper's forms subtract and so cancel at high SNR.
        disturbance = (squared(self.F) * (1 - np.eye(len(p)))) @ p + self.noise
        return Quality.of(diagonal(self.F), disturbance, p)


class Replay(ABC):
    """One receiver on the estimates H_hat [..., L, N, K] and Sigma [L, N, N] of the APs in a network.

    Its responses are those on the `scored` estimates. Under clusters these have every UE at every AP, and
    otherwise they are the receiver's own.
    """

    def __init__(self, network: Network, H_hat: Array, Sigma: Array, scored: Estimates | None = None) -> None:
        self._network = network
        self._H_hat = H_hat
        self._Sigma = Sigma
        self._scored = scored or Estimates(H_hat, Sigma)

    @abstractmethod
    def response(self) -> Response:
        """Return the effective channel and the noise of the CPU's estimate."""

    @abstractmethod
    def output(self, y: Array) -> Array:
        """Return ŝ [K, τu] for the data samples y [L, N, τu]."""

    @abstractmethod
    def matrix(self) -> Array:
        """Return the whole map from the samples to ŝ, [K, L, N]. It is 0 for an AP outside the network."""

    @abstractmethod
    def gain(self) -> Array | None:
        """Return what the CPU knows of each estimate's bias, or None if it knows nothing."""

    def stages(self) -> tuple[list[int], Response]:
        """Return the APs after which the receiver has an answer and then the CPU, with their responses."""
        aps, at_aps = self._after_each_ap()
        at_cpu = self.response()
        F = np.stack([*at_aps.F, at_cpu.F])
        return [*aps, CPU], Response(F, np.stack([*at_aps.noise, at_cpu.noise]))

    def stage_qualities(self, p: Array) -> tuple[list[int], Quality]:
        """Return the same nodes, with the quality of their responses at the powers `p`."""
        nodes, responses = self.stages()
        return nodes, responses.quality(p)

    @abstractmethod
    def _after_each_ap(self) -> tuple[list[int], Response]:
        """Return the APs whose outputs the CPU could finish, with the stacked responses of those results."""

    def _where_defined(self, figure: Callable[[int], T]) -> dict[int, T]:
        """Return `figure(ap)` for each AP at which it exists.

        A last matrix, such as an inverse, may not exist until enough APs are in.
        """
        figures = {}
        for ap in self._network.order:
            with suppress(UndefinedError, ReceiverError):
                figures[ap] = figure(ap)
        return figures


def lmmse_stages(network: Network, H_hat: Array, whitening: Array, p: Array) -> Quality:
    """Return the quality of an optimal receiver after each AP in order, and last at the CPU.

    By Theorem 1 and its corollaries that is e_k = [(Q⁻¹ + Σ_l Ĥ_lᴴ Σ_l⁻¹ Ĥ_l)⁻¹]_kk = p_k / (1 + Γ_k),
    which takes one pass for all APs. `whitening` [L, N, N] holds the inverse Cholesky factors of Σ_l.
    """
    rows = {node: row for row, node in enumerate((*network.order, CPU))}
    white = whitening[network.order] @ H_hat[network.order]
    M = np.zeros((len(rows), len(p), len(p)), dtype=complex)
    np.matmul(adjoint(white), white, out=M[:-1])
    for ap in network.order:
        M[rows[network.next_hop[ap]]] += M[rows[ap]]
    P = np.linalg.inv(M + np.diag(1 / p))
    mse = diagonal(P).real
    # 1 − e_k/p_k is the diagonal of P M, which does not cancel at low SNR.
    return Quality(p * np.vecdot(M, P).real / mse, mse)


def linear_model(algorithm: AnyInstance, p: Array) -> LinearReceiver:
    """Return the receiver whose predicted SE stands for an algorithm's at the powers `p`.

    That is the algorithm itself if the propositions cover it, and otherwise centralised LMMSE.
    """
    return algorithm if isinstance(algorithm, Receiver | CentralReceiver) else CentralLmmse(p)


def replays_alike(receiver: AnyInstance, network: Network, H_hat: Array, Sigma: Array, views: ApView) -> bool:
    """Return False if two replays on one realisation give two results, which shows state or randomness.

    Only a `Receiver` is run here, since a program's code may never return. Its errors are left for its run.
    """
    if not isinstance(receiver, Receiver):
        return True
    with suppress(Exception), np.errstate(all="ignore"):
        first, second = (
            replay(receiver, network, H_hat, Sigma, views).response().quality(receiver.p).mse
            for _ in range(2)
        )
        return np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True)
    return True


def replay(
    receiver: LinearReceiver,
    network: Network,
    H_hat: Array,
    Sigma: Array,
    views: ApView | None = None,
    scored: Estimates | None = None,
) -> Replay:
    """Run a linear receiver over the APs of a network, on H_hat [..., L, N, K] and Sigma [L, N, N].

    `views` has what all L APs show it of their statistics. Under clusters, `scored` has the estimates of all
    UEs, with which its SINR and MSE are taken.
    """
    views = views or ApView.without_statistics(len(Sigma), H_hat.shape[-1])
    if isinstance(receiver, PartialReceiver):
        return _Partial(receiver, network, *(scored or Estimates(H_hat, Sigma)), views, None)
    if isinstance(receiver, CentralReceiver):
        return _Central(receiver, network, H_hat, Sigma, views, scored)
    if receiver.works_on in ("served", "window") and not views.serves.all():
        return _Sparse(receiver, network, H_hat, Sigma, views, scored)
    return _Sequential(receiver, network, H_hat, Sigma, views, scored)


class _Sequential(Replay):
    """A sequential receiver's replay, which follows F and C from AP to AP."""

    def __init__(
        self,
        receiver: Receiver,
        network: Network,
        H_hat: Array,
        Sigma: Array,
        views: ApView,
        scored: Estimates | None,
    ) -> None:
        super().__init__(network, H_hat, Sigma, scored)
        self._receiver = receiver
        self._combiners: dict[int, Combiner] = {}
        self._sides: dict[int, Side] = {}
        self._F: dict[int, Array] = {}
        self._C: dict[int, Array] = {}
        for ap in network.order:
            inputs = network.inputs[ap]
            H, S = H_hat[..., ap, :, :], Sigma[ap]
            with seeing(receiver, views.of(ap)):
                combiner, self._sides[ap] = ap_combiner(receiver, H, S, [self._sides[i] for i in inputs])
            self._combiners[ap] = combiner
            H, S = self._scored.H_hat[..., ap, :, :], self._scored.Sigma[ap]
            self._F[ap] = combiner.apply([self._F[i] for i in inputs], H)
            self._C[ap] = _covariance([*combiner.gains, combiner.B], [*(self._C[i] for i in inputs), S])

    @cached_property
    def _at_cpu(self) -> tuple[Combiner, Side]:
        """The CPU's combiner, and the side information of the whole network."""
        return cpu_combiner(self._receiver, [self._sides[i] for i in self._network.inputs[CPU]])

    def response(self) -> Response:
        inputs = self._network.inputs[CPU]
        return _through(self._at_cpu[0], [self._F[i] for i in inputs], [self._C[i] for i in inputs])

    def _after_each_ap(self) -> tuple[list[int], Response]:
        """Ask the receiver for its last matrix at one AP at a time, and apply all of them together."""
        lasts = self._where_defined(lambda ap: self._receiver.finish(self._sides[ap]))
        K = self._H_hat.shape[-1]
        last = np.array([identity(K) if W is None else W for W in lasts.values()]).reshape(-1, K, K)
        F = np.array([self._F[ap] for ap in lasts]).reshape(-1, K, K)
        C = np.array([self._C[ap] for ap in lasts]).reshape(-1, K, K)
        return list(lasts), _through(Combiner([last], None), [F], [C])

    def output(self, y: Array) -> Array:
        sent: dict[int, Array] = {}
        for ap, combiner in self._combiners.items():
            sent[ap] = combiner.apply([sent.pop(i) for i in self._network.inputs[ap]], y[ap])
        return self._at_cpu[0].apply([sent[i] for i in self._network.inputs[CPU]])

    def matrix(self) -> Array:
        L, N, K = self._H_hat.shape
        inputs = self._network.inputs
        V = np.zeros((K, L, N), complex)
        # For each AP, the matrix that takes its output to the final estimate.
        to_estimate = dict(zip(inputs[CPU], self._at_cpu[0].gains, strict=True))
        for ap in reversed(self._network.order):
            W = to_estimate.pop(ap)
            combiner = self._combiners[ap]
            V[:, ap] = product(W, combiner.B)
            to_estimate |= {i: product(W, A) for i, A in zip(inputs[ap], combiner.gains, strict=True)}
        return V

    def gain(self) -> Array | None:
        return self._receiver.gain(self._at_cpu[1])


class _Sparse(Replay):
    """The replay under clusters of a receiver whose APs each work on a few UEs."""

    def __init__(
        self,
        receiver: Receiver,
        network: Network,
        H_hat: Array,
        Sigma: Array,
        views: ApView,
        scored: Estimates | None,
    ) -> None:
        super().__init__(network, H_hat, Sigma, scored)
        self._pass = SparsePass(receiver, network, H_hat, Sigma, views)

    def response(self) -> Response:
        last_aps = self._network.inputs[CPU]
        links = {ap: link for ap, link in self._pass.responses(*self._scored) if ap in last_aps}
        return Response(*self._pass.at_cpu([links[ap] for ap in last_aps]))

    def _after_each_ap(self) -> tuple[list[int], Response]:
        responses = {}
        for ap, link in self._pass.responses(*self._scored):
            with suppress(UndefinedError, ReceiverError):
                F, noise = self._pass.if_finished(ap, link)
                responses[ap] = Response(F.copy(), noise.copy())
        F = np.array([response.F for response in responses.values()])
        return list(responses), Response(F, np.array([response.noise for response in responses.values()]))

    def stage_qualities(self, p: Array) -> tuple[list[int], Quality]:
        """Without a last matrix, work out after each AP just the figures of the UEs that it has changed."""
        if self._pass.has_last_matrix:
            return super().stage_qualities(p)
        inputs = self._network.inputs
        row_of = {node: row for row, node in enumerate(self._network.order)}
        gain = np.zeros((len(row_of), len(p)), complex)
        disturbance = np.zeros(gain.shape)
        links = {}
        for ap, links[ap] in self._pass.responses(*self._scored):
            row, ues = row_of[ap], self._pass.scopes[ap].ues
            for source in inputs[ap]:
                gain[row] += gain[row_of[source]]
                disturbance[row] += disturbance[row_of[source]]
            others = squared(links[ap].F[ues])
            others[np.arange(len(ues)), ues] = 0
            gain[row, ues] = links[ap].F[ues, ues]
            disturbance[row, ues] = others @ p + links[ap].C[ues, ues].real
        at_aps = Quality.of(gain, disturbance, p)
        at_cpu = Response(*self._pass.at_cpu([links[ap] for ap in inputs[CPU]])).quality(p)
        quality = Quality(np.vstack([at_aps.sinr, at_cpu.sinr]), np.vstack([at_aps.mse, at_cpu.mse]))
        return [*row_of, CPU], quality

    def output(self, y: Array) -> Array:
        return self._pass.output(y)

    def matrix(self) -> Array:
        return self._pass.matrix()

    def gain(self) -> Array | None:
        return self._pass.gain()


def _through(last: Combiner, F: Sequence[Array], C: Sequence[Array]) -> Response:
    """Return the response behind the CPU's combiner, given F and C of each of its inputs."""
    return Response(last.apply(F), diagonal(_covariance(last.gains, C)).real)


def _covariance(gains: Sequence[Array | None], covariances: Sequence[Array]) -> Array:
    """Return the covariance of Σ_i gains[i] · x_i, for independent x_i with these covariances."""
    terms = [C if G is None else G @ C @ adjoint(G) for G, C in zip(gains, covariances, strict=True)]
    return sum(terms[1:], terms[0])


class _Central(Replay):
    """A centralised receiver's replay, which forms one combiner over all antennas."""

    def __init__(
        self,
        receiver: CentralReceiver,
        network: Network,
        H_hat: Array,
        Sigma: Array,
        views: ApView,
        scored: Estimates | None,
    ) -> None:
        super().__init__(network, H_hat, Sigma, scored)
        self._receiver = receiver
        self._views = views

    def _combiner(self, aps: list[int], *more: Array) -> Array:
        """Return the receiver's V [..., K, antennas] on the samples of these APs alone."""
        with seeing(self._receiver, self._views.of(aps)):
            return self._receiver.combiner(self._H_hat[..., aps, :, :], self._Sigma[aps], *more)

    @cached_property
    def _V(self) -> Array:
        """The combiner over all APs of the network."""
        return self._combiner(self._network.order)

    def response(self) -> Response:
        return self._behind(self._V, self._network.order)

    def _after_each_ap(self) -> tuple[list[int], Response]:
        responses = self._where_defined(self._response_after)
        F = np.array([response.F for response in responses.values()])
        return list(responses), Response(F, np.array([response.noise for response in responses.values()]))

    def _response_after(self, ap: int) -> Response:
        """Return the response of the receiver on the samples that cross an AP's link."""
        aps = self._network.behind(ap)
        return self._behind(self._combiner(aps), aps)

    def _behind(self, V: Array, aps: list[int]) -> Response:
        """Return the response behind a combiner on the samples of these APs."""
        H_hat, Sigma = self._scored.H_hat[..., aps, :, :], self._scored.Sigma[aps]
        per_ap = V.reshape(*V.shape[:-1], len(aps), -1).swapaxes(-2, -3)
        noise = ((per_ap @ Sigma) * per_ap.conj()).real.sum(axis=(-1, -3))
        return Response(V @ stacked(H_hat), noise)

    def output(self, y: Array) -> Array:
        s_hat: Array = self._V @ stacked(y[self._network.order])
        return s_hat

    def matrix(self) -> Array:
        L, N, K = self._H_hat.shape
        V = np.zeros((K, L, N), complex)
        V[:, self._network.order] = self._V.reshape(K, -1, N)
        return V

    def gain(self) -> Array:
        return diagonal(self._V @ stacked(self._H_hat[..., self._network.order, :, :]))


class _Partial(_Central):
    """The replay of a `PartialReceiver`, where an AP changes only the figures of the UEs that it serves."""

    def _after_each_ap(self) -> tuple[list[int], Response]:
        order, K = self._network.order, self._H_hat.shape[-1]
        F, noise = np.zeros((len(order), K, K), complex), np.zeros((len(order), K))
        for row, ap in enumerate(order):
            changed = np.ones(K, bool)
            if len(self._network.inputs[ap]) == 1:  # which is then the AP before it in the order
                changed = self._views.serves[ap]
                F[row], noise[row] = F[row - 1], noise[row - 1]
            if changed.any():
                aps = self._network.behind(ap)
                response = self._behind(self._combiner(aps, changed)[changed], aps)
                F[row, changed], noise[row, changed] = response.F, response.noise
        return order, Response(F, noise)
