"""What the built-in precoders must radiate, in other forms than the nodes use and with none of their code."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def radiated(
    name: str,
    H_hat: Array,
    Sigma: Array,
    p: Array,
    u: Array,
    hops: Sequence[tuple[int, int]],
    shares: Mapping[int, Mapping[str, Array]],
) -> dict[int, Array]:
    """Return what each AP radiates, x_l [N, τd], under the built-in precoder of this `name`.

    `u` has the CPU's scaled symbols. `hops` has each AP with its next hop, the farthest first, and −1 stands
    for the CPU. `shares` has each AP's long-term quantities.
    """
    aps = [ap for ap, _ in hops]
    eye = np.eye(len(p))
    G = H_hat * np.sqrt(p)
    if name == "mr":
        return {ap: G[ap] @ u for ap in aps}
    if name == "mmse":
        return dict(zip(aps, _least_squares(G[aps], Sigma[aps], eye) @ u, strict=True))
    x = {}
    leaving = {-1: u}  # what each node passes on, away from the CPU
    for ap, nearer in reversed(hops):
        arriving = shares[ap].get("W", eye) @ shares[ap].get("C", eye) @ leaving[nearer]
        prior = np.linalg.cholesky(shares[ap].get("Omega_inverse", eye)).conj().T
        x[ap] = _least_squares(G[ap : ap + 1], Sigma[ap : ap + 1], prior)[0] @ arriving
        leaving[ap] = arriving - G[ap].conj().T @ x[ap] if name == "tmmse" else u
    return x


def _least_squares(G: Array, Sigma: Array, prior: Array) -> Array:
    """Return Σ_l⁻¹ G_l (priorᴴ prior + Σ_j M_j)⁻¹ for each AP, where M_j = G_jᴴ Σ_j⁻¹ G_j.

    It takes a QR factorisation, and forms no Gram matrix.
    """
    L, N, K = G.shape
    whitening = np.linalg.inv(np.linalg.cholesky(Sigma))
    orthogonal, triangular = np.linalg.qr(np.vstack([(whitening @ G).reshape(L * N, K), prior]))
    T_white = np.linalg.solve(triangular, orthogonal[: L * N].conj().T).conj().T
    T: Array = whitening.conj().mT @ T_white.reshape(L, N, K)
    return T


def relative_error(x: Mapping[int, Array], expected: Mapping[int, Array]) -> float:
    """Return the largest ‖x_l − expected_l‖ of the APs that radiated, over the largest ‖expected_l‖ of all.

    An AP far out may be left with next to nothing to send, and then has only the rounding of the nearer ones.
    So it is not measured against itself.
    """
    errors = [np.linalg.norm(x_l - expected[ap]) for ap, x_l in x.items()]
    scale = max(float(np.linalg.norm(x_l)) for x_l in expected.values()) or 1.0
    if not np.isfinite(errors).all():
        return float("inf")
    return float(np.max(errors)) / scale
