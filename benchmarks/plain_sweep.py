"""The yardstick for the sweep: one drop in plain batched NumPy, as one would first write it.

All realisations form one batch, the work is in K×K and N×N, and nothing is shared between receivers.
"""

import numpy as np

from emulator.scenario.mmse import ChannelEstimator
from emulator.scenario.propagation import square_root
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import complex_normal
from nodes.arrays import Array, adjoint, diagonal, squared

SEVEN = ("oslp", "nlmmse", "smr", "local-mmse", "centralized", "centralized-mr", "centralized-zf")


def plain_estimates(scenario: Scenario, drop: int, realisations: int) -> tuple[Array, Array]:
    """Return a drop's estimates Ĥ [B, L, N, K], from drawn channels and pilot noise, and Σ [L, N, N]."""
    statistics = scenario.drop(drop)
    rng = np.random.default_rng(drop)
    L, K, N = statistics.R.shape[:3]
    estimator = ChannelEstimator(statistics.R, scenario.p, statistics.pilots, scenario.tau_p)
    H = square_root(statistics.R) @ complex_normal(rng, (L, K, N, realisations))
    uses_pilot = np.arange(scenario.tau_p)[:, None] == statistics.pilots
    sharing = np.where(uses_pilot, np.sqrt(scenario.tau_p * scenario.p), 0.0)
    despread = (sharing @ H.reshape(L, K, -1)).reshape(L, -1, N, realisations)
    despread += complex_normal(rng, despread.shape)
    H_hat = estimator.filters @ despread[:, statistics.pilots]
    return np.ascontiguousarray(H_hat.transpose(3, 0, 2, 1)), estimator.Sigma


def plain_sinr(H: Array, Sigma: Array, p: Array) -> dict[str, Array]:
    """Return the SINRs [B, K] of the seven receivers by name, for the estimates H [B, L, N, K]."""
    B, L, N, K = H.shape
    G = H.reshape(B, L * N, K)

    def combiner_sinr(V: Array) -> Array:
        per_ap = V.reshape(B, K, L, N).swapaxes(1, 2)
        return _sinr(V @ G, ((per_ap @ Sigma) * per_ap.conj()).real.sum(axis=(1, 3)), p)

    P = np.diag(p).astype(complex)  # OSLP's error covariance
    F = np.zeros((B, K, K), dtype=complex)  # N-LMMSE's effective channel
    d = np.ones((B, K))  # and the power of its noise
    for ap in range(L):
        H_l, S = H[:, ap], Sigma[ap]
        HP = H_l @ P
        P = P - adjoint(HP) @ np.linalg.solve(S + HP @ adjoint(H_l), HP)
        F, d = _nlmmse_step(F, d, H_l, S, p)
    M = adjoint(G) @ (np.linalg.inv(Sigma) @ H).reshape(B, L * N, K)
    return {
        "oslp": p / diagonal(P).real - 1,
        "nlmmse": _sinr(F, d, p),
        "smr": combiner_sinr(adjoint(G)),
        "local-mmse": combiner_sinr(_local_mmse(H, Sigma, p).swapaxes(1, 2).reshape(B, K, L * N)),
        "centralized": p / diagonal(np.linalg.inv(np.diag(1 / p) + M)).real - 1,
        "centralized-mr": combiner_sinr(adjoint(G)),
        "centralized-zf": combiner_sinr(np.linalg.inv(adjoint(G) @ G) @ adjoint(G)),
    }


def _sinr(F: Array, noise: Array, p: Array) -> Array:
    """Return the SINRs [B, K] behind the effective channel F [B, K, K], with this power of `noise`."""
    wanted = p * squared(diagonal(F))
    sinr: Array = wanted / (squared(F) @ p - wanted + noise)
    return sinr


def _local_mmse(H: Array, Sigma: Array, p: Array) -> Array:
    """Return the MMSE combiner [..., K, N] of an AP on its own."""
    return adjoint(np.linalg.solve(Sigma + (H * p) @ adjoint(H), H * p))


def _nlmmse_step(F: Array, d: Array, H_l: Array, S: Array, p: Array) -> tuple[Array, Array]:
    """Return N-LMMSE's effective channel F and noise power d after one more AP, whose Σ_l is `S`."""
    V = _local_mmse(H_l, S, p)
    predictor = F @ V
    E = F - predictor @ H_l
    a = p * diagonal(E).conj() / (squared(E) @ p + d + ((predictor @ S) * predictor.conj()).real.sum(axis=-1))
    V -= a[..., None] * predictor
    return a[..., None] * F + V @ H_l, squared(a) * d + ((V @ S) * V.conj()).real.sum(axis=-1)
