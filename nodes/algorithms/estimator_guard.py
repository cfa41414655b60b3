"""What the interface of an estimator demands of a user's class."""

import numpy as np

from nodes.algorithms.base import ReceiverError
from nodes.algorithms.estimator import Estimator
from nodes.algorithms.guard import BreachError, Guard, checked_copy, checked_tuple
from nodes.arrays import Array, hermitian_part, is_hermitian

_WORST_CONDITION = 1e15  # of Σ; beyond it, its smallest eigenvalue is lost in rounding


class GuardedEstimator:
    """A user's estimator in one AP and one drop, which is prepared and whose results are checked."""

    def __init__(self, inner: Estimator) -> None:
        self._inner = inner
        self._name = type(inner).__name__
        self._guard = Guard(stateless=True)
        self._is_tested = False
        self._guard.call(f"{self._name}.prepare()", inner, "prepare", (), lambda result: None)

    def estimate(self, Y: Array, X: Array) -> tuple[Array, Array]:
        """Return the checked Ĥ and Σ. The first call is made twice, which shows state and randomness."""
        results = self._checked_estimate(Y, X)
        if not self._is_tested:
            self._is_tested = True
            for first, second in zip(results, self._checked_estimate(Y, X), strict=True):
                if np.linalg.norm(first - second) > 1e-12 * np.linalg.norm(first):
                    raise ReceiverError(
                        f"{self._name}.estimate() gives two results for the same pilots; an estimator must "
                        "keep no state from block to block, and draw no random numbers"
                    )
        return results

    def _checked_estimate(self, Y: Array, X: Array) -> tuple[Array, Array]:
        """Call the user's `estimate`, and return what it gives as complex arrays."""
        antennas, ues = len(Y), len(X)

        def check(result: object) -> tuple[Array, Array]:
            H_hat, Sigma = checked_tuple(result, 2, "(H_hat, Sigma)")
            H_hat = checked_copy("H_hat", H_hat, (antennas, ues), "N×K")
            Sigma = checked_copy("Sigma", Sigma, (antennas, antennas), "N×N")
            return H_hat.astype(complex), _positive_definite(Sigma.astype(complex))

        return self._guard.call(f"{self._name}.estimate()", self._inner, "estimate", (Y, X), check)


def _positive_definite(Sigma: Array) -> Array:
    """Return Σ without the asymmetry that rounding leaves, or raise BreachError if it is no covariance."""
    if not is_hermitian(Sigma):
        raise BreachError("Sigma is not Hermitian, and so not positive definite; is a .conj() missing?")
    Sigma = hermitian_part(Sigma)
    eigenvalues = np.linalg.eigvalsh(Sigma)
    if eigenvalues[0] <= max(eigenvalues[-1] / _WORST_CONDITION, 0):
        raise BreachError(
            f"Sigma is not positive definite: its smallest eigenvalue is {eigenvalues[0]:.3g}, and the noise "
            "alone gives it np.eye(N)"
        )
    return Sigma
