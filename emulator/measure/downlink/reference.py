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
    """x_l by AP, for the CPU's scaled symbols u. `hops` has each AP with its next hop, the farthest first."""
    aps, eye = [ap for ap, _ in hops], np.eye(len(p))
    G = H_hat * np.sqrt(p)
    if name == "mr":
        return {ap: G[ap] @ u for ap in aps}
    if name == "mmse":
        return dict(zip(aps, _least_squares(G[aps], Sigma[aps], eye) @ u, strict=True))
    x, leaving = {}, {-1: u}
    for ap, nearer in reversed(hops):
        arriving = shares[ap].get("W", eye) @ shares[ap].get("C", eye) @ leaving[nearer]
        prior = np.linalg.cholesky(shares[ap].get("Omega_inverse", eye)).conj().T
        x[ap] = _least_squares(G[ap : ap + 1], Sigma[ap : ap + 1], prior)[0] @ arriving
        leaving[ap] = arriving - G[ap].conj().T @ x[ap] if name == "tmmse" else u
    return x


def _least_squares(G: Array, Sigma: Array, prior: Array) -> Array:
    """Σ_l⁻¹ G_l (priorᴴ prior + Σ_j M_j)⁻¹ for each AP, by a QR factorisation and with no Gram matrix."""
    L, N, K = G.shape
    whitening = np.linalg.inv(np.linalg.cholesky(Sigma))
    orthogonal, triangular = np.linalg.qr(np.vstack([(whitening @ G).reshape(L * N, K), prior]))
    on_white = np.linalg.solve(triangular, orthogonal[: L * N].conj().T).conj().T
    T: Array = whitening.conj().mT @ on_white.reshape(L, N, K)
    return T


def relative_error(x: Mapping[int, Array], expected: Mapping[int, Array]) -> float:
    """The largest ‖x_l − expected_l‖ over the APs that radiated, against the strongest of all that should.

    An AP far out may be left with next to nothing to send, and then has only the rounding of the nearer ones.
    """
    errors = [np.linalg.norm(own - expected[ap]) for ap, own in x.items()]
    scale = max(float(np.linalg.norm(own)) for own in expected.values()) or 1.0
    return float(np.max(errors)) / scale if np.isfinite(errors).all() else float("inf")
