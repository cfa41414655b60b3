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
from nodes.algorithms.base import (
    AnyReceiver,
    CentralReceiver,
    LinearReceiver,
    Receiver,
    ReceiverError,
    Side,
    UndefinedError,
)
from nodes.algorithms.builtin.central import CentralLmmse, stacked
from nodes.algorithms.catalogue import AnyInstance
from nodes.algorithms.combiner import Combiner, ap_combiner, cpu_combiner, product
from nodes.arrays import Array, adjoint, diagonal, identity, ratio, squared

T = TypeVar("T")

CLOSED_FORM_SNR = 1e7
"""Closed forms lose digits in proportion to the SNR. Above this, a receiver's own code runs instead."""


def allows_closed_forms(R: Array, p: Array) -> bool:
    return bool((diagonal(R).real.sum(axis=(0, 2)) * p).max() < CLOSED_FORM_SNR)


@dataclass(frozen=True)
class Quality:
    """Γ_k and e_k in W, each [..., K]."""

    sinr: Array
    mse: Array

    def se(self, share: float) -> Array:
        """In bit/s/Hz, for these realisations, where the data have this `share` of a block."""
        se: Array = share * np.log1p(self.sinr) / np.log(2)
        return se


@dataclass(frozen=True)
class Response:
    """An estimate seen as ŝ = F s + noise: `F` [..., K, K], and the noise variances [..., K]."""

    F: Array
    noise: Array

    def quality(self, p: Array) -> Quality:
        gain = diagonal(self.F)
        # Both sum the other UEs' terms, where the paper's forms subtract and so cancel at high SNR.
        disturbance = (squared(self.F) * (1 - np.eye(len(p)))) @ p + self.noise
        return Quality(ratio(p * squared(gain), disturbance), p * squared(1 - gain) + disturbance)


class Replay(ABC):
    """One receiver on the estimates H_hat [..., L, N, K] and Sigma [L, N, N] of the APs in a network."""

    def __init__(self, network: Network, H_hat: Array, Sigma: Array) -> None:
        self._network = network
        self._H_hat = H_hat
        self._Sigma = Sigma

    @abstractmethod
    def response(self) -> Response:
        """Of the CPU's estimate."""

    @abstractmethod
    def output(self, y: Array) -> Array:
        """ŝ [K, τu] from the data samples y [L, N, τu]."""

    @abstractmethod
    def matrix(self) -> Array:
        """[K, L, N], the whole map from the samples to ŝ. It is 0 for an AP that is not in the network."""

    @abstractmethod
    def gain(self) -> Array | None:
        """What the CPU knows of each estimate's bias."""

    def stages(self) -> tuple[list[int], Response]:
        """The APs after which the receiver has an answer and then the CPU, with their responses stacked."""
        aps, each = self._after_each_ap()
        whole = self.response()
        return [*aps, CPU], Response(np.stack([*each.F, whole.F]), np.stack([*each.noise, whole.noise]))

    @abstractmethod
    def _after_each_ap(self) -> tuple[list[int], Response]:
        """Of what the CPU would make of their outputs."""

    def _where_defined(self, figure: Callable[[int], T]) -> dict[int, T]:
        """A last matrix, such as an inverse, may not exist until enough APs are in."""
        found = {}
        for ap in self._network.order:
            with suppress(UndefinedError, ReceiverError):
                found[ap] = figure(ap)
        return found


def lmmse_stages(network: Network, H_hat: Array, whitening: Array, p: Array) -> Quality:
    """What the propositions give for an optimal receiver after each AP in order, and last at the CPU.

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


def replays_alike(receiver: AnyReceiver, network: Network, H_hat: Array, Sigma: Array) -> bool:
    """Return False if two replays on one realisation give two results, which shows state or randomness.

    A program is not run here, since its code may never return. A receiver's errors are left for its run.
    """
    if not isinstance(receiver, Receiver):
        return True
    with suppress(Exception), np.errstate(all="ignore"):
        first, second = (
            replay(receiver, network, H_hat, Sigma).response().quality(receiver.p).mse for _ in range(2)
        )
        return np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True)
    return True


def replay(receiver: LinearReceiver, network: Network, H_hat: Array, Sigma: Array) -> Replay:
    """Run a linear receiver over the APs of a network, on H_hat [..., L, N, K] and Sigma [L, N, N]."""
    if isinstance(receiver, CentralReceiver):
        return _Central(receiver, network, H_hat, Sigma)
    return _Sequential(receiver, network, H_hat, Sigma)


class _Sequential(Replay):
    def __init__(self, receiver: Receiver, network: Network, H_hat: Array, Sigma: Array) -> None:
        super().__init__(network, H_hat, Sigma)
        self._receiver = receiver
        self._combiners: dict[int, Combiner] = {}
        self._sides: dict[int, Side] = {}
        self._F: dict[int, Array] = {}
        self._C: dict[int, Array] = {}
        for ap in network.order:
            inputs, H, S = network.inputs[ap], H_hat[..., ap, :, :], Sigma[ap]
            combiner, self._sides[ap] = ap_combiner(receiver, H, S, [self._sides[i] for i in inputs])
            self._combiners[ap] = combiner
            self._F[ap] = combiner.apply([self._F[i] for i in inputs], H)
            self._C[ap] = _covariance([*combiner.gains, combiner.B], [*(self._C[i] for i in inputs), S])

    @cached_property
    def _at_cpu(self) -> tuple[Combiner, Side]:
        return cpu_combiner(self._receiver, [self._sides[i] for i in self._network.inputs[CPU]])

    def response(self) -> Response:
        inputs = self._network.inputs[CPU]
        return _through(self._at_cpu[0], [self._F[i] for i in inputs], [self._C[i] for i in inputs])

    def _after_each_ap(self) -> tuple[list[int], Response]:
        """The receiver is called for one AP at a time, and its matrices are applied together."""
        lasts = self._where_defined(lambda ap: self._receiver.finish(self._sides[ap]))
        K = self._H_hat.shape[-1]
        last, F, C = (
            np.array(each).reshape(-1, K, K)
            for each in (
                [identity(K) if W is None else W for W in lasts.values()],
                [self._F[ap] for ap in lasts],
                [self._C[ap] for ap in lasts],
            )
        )
        return list(lasts), _through(Combiner([last], None), [F], [C])

    def output(self, y: Array) -> Array:
        sent: dict[int, Array] = {}
        for ap, combiner in self._combiners.items():
            sent[ap] = combiner.apply([sent.pop(i) for i in self._network.inputs[ap]], y[ap])
        return self._at_cpu[0].apply([sent[i] for i in self._network.inputs[CPU]])

    def matrix(self) -> Array:
        (L, N, K), inputs = self._H_hat.shape, self._network.inputs
        V = np.zeros((K, L, N), complex)
        after = dict(zip(inputs[CPU], self._at_cpu[0].gains, strict=True))
        for ap in reversed(self._network.order):
            W, combiner = after.pop(ap), self._combiners[ap]
            V[:, ap] = product(W, combiner.B)
            after |= {i: product(W, A) for i, A in zip(inputs[ap], combiner.gains, strict=True)}
        return V

    def gain(self) -> Array | None:
        return self._receiver.gain(self._at_cpu[1])


def _through(last: Combiner, F: Sequence[Array], C: Sequence[Array]) -> Response:
    return Response(last.apply(F), diagonal(_covariance(last.gains, C)).real)


def _covariance(gains: Sequence[Array | None], covariances: Sequence[Array]) -> Array:
    """Of Σ_i gains[i] · x_i, for independent x_i."""
    terms = [C if G is None else G @ C @ adjoint(G) for G, C in zip(gains, covariances, strict=True)]
    return sum(terms[1:], terms[0])


class _Central(Replay):
    def __init__(self, receiver: CentralReceiver, network: Network, H_hat: Array, Sigma: Array) -> None:
        super().__init__(network, H_hat, Sigma)
        self._receiver = receiver

    def response(self) -> Response:
        return self._over(self._network.order)

    def _after_each_ap(self) -> tuple[list[int], Response]:
        found = self._where_defined(lambda ap: self._over(self._network.behind(ap)))
        each = found.values()
        return list(found), Response(np.array([r.F for r in each]), np.array([r.noise for r in each]))

    def _over(self, aps: list[int]) -> Response:
        H_hat, Sigma = self._H_hat[..., aps, :, :], self._Sigma[aps]
        V = self._receiver.combiner(H_hat, Sigma)
        per_ap = V.reshape(*V.shape[:-1], len(aps), -1).swapaxes(-2, -3)
        noise = ((per_ap @ Sigma) * per_ap.conj()).real.sum(axis=(-1, -3))
        return Response(V @ stacked(H_hat), noise)

    def output(self, y: Array) -> Array:
        aps = self._network.order
        s_hat: Array = self._receiver.combiner(self._H_hat[aps], self._Sigma[aps]) @ stacked(y[aps])
        return s_hat

    def matrix(self) -> Array:
        (L, N, K), aps = self._H_hat.shape, self._network.order
        V = np.zeros((K, L, N), complex)
        V[:, aps] = self._receiver.combiner(self._H_hat[aps], self._Sigma[aps]).reshape(K, -1, N)
        return V

    def gain(self) -> Array:
        return diagonal(self.response().F)
