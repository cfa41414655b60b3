"""Optimal sequential linear processing: Algorithm 1 of the paper, and RLS as its special case."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from nodes.algorithms.base import SILENT_POWER_W, InnovationForm, Receiver, RepairsRounding, Side, WorksOn
from nodes.arrays import (
    Array,
    adjoint,
    diagonal,
    diagonal_matrix,
    hermitian_part,
    identity,
    with_eigenvalues_within,
)

_STRONG = 1e4  # a received power, over the noise


class Oslp(Receiver, InnovationForm, RepairsRounding):
    """Sends (ŝ_l, P_l), from P_0 = Q:

    T_l = P_(l−1) Ĥ_lᴴ (Σ_l + Ĥ_l P_(l−1) Ĥ_lᴴ)⁻¹
    ŝ_l = (I − T_l Ĥ_l) ŝ_(l−1) + T_l y_l
    P_l = (I − T_l Ĥ_l) P_(l−1)
    """

    hermitian = ("P",)
    works_on: ClassVar[WorksOn] = "so far"

    def start(self) -> Side:
        return {"P": diagonal_matrix(self.p).astype(complex)}

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[Array, Array, Side]:
        P = side["P"]
        HP = H_hat @ P
        H_h = adjoint(H_hat)
        S = Sigma + HP @ H_h
        T_h = np.linalg.solve(S, HP)
        strong = diagonal(S).real.max(axis=-1) > _STRONG
        if strong.any():
            T_h = np.where(strong[..., None, None], _refined(T_h, H_hat, Sigma, P, S), T_h)
        T = adjoint(T_h)
        A = identity(P.shape[-1]) - T @ H_hat
        P = P - T @ HP
        # Joseph's form, A P Aᴴ + T Σ Tᴴ, adds this term. It is zero but for the rounding of the line above,
        # which it cancels; at high SNR that rounding would give P negative eigenvalues.
        P += (T @ Sigma - P @ H_h) @ T_h
        return A, T, {"P": hermitian_part(P)}

    def merge(self, sides: Sequence[Side]) -> tuple[Sequence[Array], Side]:
        """Add up the information of m branches. Each of them holds the prior, which must count once:

        P⁻¹ = Σ_i P_i⁻¹ − (m − 1) P_0⁻¹,    ŝ = P Σ_i P_i⁻¹ ŝ_i.
        """
        informations = [np.linalg.inv(side["P"]) for side in sides]
        surplus = (len(sides) - 1) * np.linalg.inv(self.start()["P"])
        joint = sum(informations[1:], informations[0]) - surplus
        weights = [np.linalg.solve(joint, information) for information in informations]
        return weights, {"P": hermitian_part(np.linalg.inv(joint))}

    def gain(self, side: Side) -> Array:
        """Return the diagonal of the effective channel, which is I − P P_0⁻¹."""
        gain: Array = 1 - diagonal(side["P"]).real / diagonal(self.start()["P"]).real
        return gain

    def mend(self, side: Side, error: Side) -> Side:
        """Return P widened by its rounding error, and held between 0 and the prior.

        Rounding can make P claim more than is known, or even a negative variance, and the next gain would
        amplify that.
        """
        prior = np.sqrt(diagonal(self.start()["P"]).real)
        scale = np.outer(prior, prior)
        relative_error = np.abs(error["P"]) / scale
        silent = np.flatnonzero(self.p == SILENT_POWER_W)
        if len(silent):
            # What P has for such a UE is 0 but for rounding, and must not widen the others' rows.
            relative_error[..., silent] = 0
        margin = np.linalg.norm(relative_error, axis=-1)
        least = np.minimum(margin.min(axis=-1, keepdims=True), 1)
        return {"P": scale * with_eigenvalues_within(side["P"] / scale + diagonal_matrix(margin), least, 1)}


def _refined(T_h: Array, H_hat: Array, Sigma: Array, P: Array, S: Array) -> Array:
    """Return Tᴴ with the digits restored that forming S has lost beside a very strong UE.

    S rounds away digits of Σ and of the weak UEs, and so of their gains. The exact gain has Σ Tᴴ = Ĥ P_l.
    What is left of that equation is free of the loss, and corrects it.
    """
    HP = H_hat @ P
    for _ in range(3):
        T_h = T_h - np.linalg.solve(S, Sigma @ T_h - H_hat @ (P - adjoint(HP) @ T_h))
    return T_h


class Rls(Oslp):
    """Recursive least squares: the same recursion with P_0 = I and Σ_l = I."""

    def start(self) -> Side:
        return {"P": np.eye(self.p.shape[-1], dtype=complex)}

    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[Array, Array, Side]:
        return super().update(H_hat, np.eye(Sigma.shape[-1]), side)
