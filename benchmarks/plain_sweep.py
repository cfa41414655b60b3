"""The yardstick for the sweep: one drop in plain batched NumPy, as one would first write it.

All realisations form one batch, the work is in K×K and N×N, and nothing is shared between receivers.
"""

import numpy as np

from emulator.scenario.propagation import square_root
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import complex_normal
from nodes.arrays import Array, adjoint, diagonal, squared
from nodes.estimation import ChannelEstimator

SEVEN = ("oslp", "nlmmse", "smr", "local-mmse", "centralized", "centralized-mr", "centralized-zf")


def plain_estimates(scenario: Scenario, drop: int, realisations: int) -> tuple[Array, Array]:
    """Ĥ [B, L, N, K] from drawn channels and pilot noise, and Σ [L, N, N]."""
    statistics, rng = scenario.drop(drop), np.random.default_rng(drop)
    L, K, N = statistics.R.shape[:3]
    estimator = ChannelEstimator(statistics.R, scenario.p, statistics.pilots, scenario.tau_p)
    H = square_root(statistics.R) @ complex_normal(rng, (L, K, N, realisations))
    sharing = (np.arange(scenario.tau_p)[:, None] == statistics.pilots) * np.sqrt(scenario.tau_p * scenario.p)
    despread = (sharing @ H.reshape(L, K, -1)).reshape(L, -1, N, realisations)
    despread += complex_normal(rng, despread.shape)
    H_hat = estimator.filters @ despread[:, statistics.pilots]
    return np.ascontiguousarray(H_hat.transpose(3, 0, 2, 1)), estimator.Sigma


def plain_sinr(H: Array, Sigma: Array, p: Array) -> dict[str, Array]:
    B, L, N, K = H.shape
    G = H.reshape(B, L * N, K)

    def sinr(F: Array, noise: Array) -> Array:
        wanted = p * squared(diagonal(F))
        found: Array = wanted / (squared(F) @ p - wanted + noise)
        return found

    def of_combiner(V: Array) -> Array:
        per_ap = V.reshape(B, K, L, N).swapaxes(1, 2)
        return sinr(V @ G, ((per_ap @ Sigma) * per_ap.conj()).real.sum(axis=(1, 3)))

    def local(H: Array, Sigma: Array) -> Array:
        return adjoint(np.linalg.solve(Sigma + (H * p) @ adjoint(H), H * p))

    P = np.diag(p).astype(complex)
    F, d = np.zeros((B, K, K), dtype=complex), np.ones((B, K))
    for ap in range(L):
        H_l, S = H[:, ap], Sigma[ap]
        HP = H_l @ P
        P = P - adjoint(HP) @ np.linalg.solve(S + HP @ adjoint(H_l), HP)
        V = local(H_l, S)
        predictor = F @ V
        E = F - predictor @ H_l
        a = (
            p
            * diagonal(E).conj()
            / (squared(E) @ p + d + ((predictor @ S) * predictor.conj()).real.sum(axis=-1))
        )
        V -= a[..., None] * predictor
        F, d = a[..., None] * F + V @ H_l, squared(a) * d + ((V @ S) * V.conj()).real.sum(axis=-1)
    M = adjoint(G) @ (np.linalg.inv(Sigma) @ H).reshape(B, L * N, K)
    return {
        "oslp": p / diagonal(P).real - 1,
        "nlmmse": sinr(F, d),
        "smr": of_combiner(adjoint(G)),
        "local-mmse": of_combiner(local(H, Sigma).swapaxes(1, 2).reshape(B, K, L * N)),
        "centralized": p / diagonal(np.linalg.inv(np.diag(1 / p) + M)).real - 1,
        "centralized-mr": of_combiner(adjoint(G)),
        "centralized-zf": of_combiner(np.linalg.inv(adjoint(G) @ G) @ adjoint(G)),
    }
