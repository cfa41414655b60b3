"""Closed forms for the built-in receivers' SINR and MSE, which share what the receivers have in common.

Each gives what the receiver's own code gives through Propositions 1 and 2, and a test holds it to that.
The symbols are scaled to unit power here, u = Q^(−½) s, and an MSE is scaled back at the end.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from emulator.scenario.drops import Drop
from emulator.scenario.scenario import Scenario
from emulator.theory.clustered import CLUSTERED_FORMS
from emulator.theory.propositions import Quality, Response, allows_closed_forms
from nodes.algorithms.catalogue import BUILT_IN, traits_of
from nodes.algorithms.traits import ClosedForm, Traits
from nodes.arrays import Array, diagonal, ratio


def has_shortcut(algo: str, scenario: Scenario, drop: Drop) -> bool:
    """Return whether this is the name of a built-in receiver whose closed form may be used in a drop."""
    return algo in BUILT_IN and usable_closed_form(traits_of(BUILT_IN[algo]), scenario, drop) is not None


def usable_closed_form(traits: Traits, scenario: Scenario, drop: Drop) -> ClosedForm | None:
    """Return a receiver's closed form, or None if it has none or the form would lose digits in this drop."""
    if traits.closed_form is None or not allows_closed_forms(drop.R, scenario.p):
        return None
    if traits.closed_form is ClosedForm.ZERO_FORCING and not _is_well_conditioned(scenario, drop):
        return None
    if drop.serves is not None and traits.closed_form not in CLUSTERED_FORMS:
        return None
    return traits.closed_form


def _is_well_conditioned(scenario: Scenario, drop: Drop) -> bool:
    """Return whether the Gram matrix of the estimates is safe to invert without regularisation.

    It squares the condition number, which is large with few antennas, and in a file may be anything.
    """
    has_spare_antennas = len(scenario.network.order) * scenario.antennas >= 2 * scenario.ues
    is_drawn = not drop.realisations and drop.csi != "gains"
    return has_spare_antennas and is_drawn and bool(drop.R[scenario.network.order].any(axis=(0, 2, 3)).all())


class ClosedForms:
    """The closed forms for one batch [L, K, N, B] of `ChannelEstimates`, with noise variances [L, N].

    What several forms need is computed once.
    """

    def __init__(self, batch: Array, noise: Array, scenario: Scenario) -> None:
        self._batch = batch
        self._noise = noise
        self._scenario = scenario
        self._p = scenario.p

    def quality(self, form: ClosedForm) -> Quality:
        """Return the SINR and MSE, each [B, K], that a closed form gives for this batch."""
        return _FORMULAS[form](self)

    @cached_property
    def _rows(self) -> Array:
        """The stacked estimates Ĝᵀ, [B, K, LN]."""
        return _by_realisation(self._batch)

    @cached_property
    def _conjugate(self) -> Array:
        """Ĝᴴ, [B, K, LN]."""
        return self._rows.conj()

    def _gram(self, weights: Array) -> Array:
        """Return Ĝᴴ diag(weights) Ĝ, for one weight for each antenna."""
        weighted = self._conjugate.view(float) * np.repeat(weights.ravel(), 2)
        gram: Array = weighted.view(complex) @ self._rows.mT
        return gram

    @cached_property
    def _plain_gram(self) -> Array:
        """ĜᴴĜ, [B, K, K]."""
        gram: Array = self._conjugate @ self._rows.mT
        return gram

    @cached_property
    def _noise_gram(self) -> Array:
        """Ĝᴴ K Ĝ, the covariance of the noise behind a matched filter."""
        return self._gram(self._noise)

    @cached_property
    def lmmse(self) -> Quality:
        """The quality of LMMSE: P = (Q⁻¹ + Ĝᴴ K⁻¹ Ĝ)⁻¹ and e_k = p_k / (1 + Γ_k), by Theorem 1."""
        mse = diagonal(np.linalg.inv(self._gram(1 / self._noise) + np.diag(1 / self._p))).real
        return Quality(np.maximum(self._p / mse - 1, 0), mse)

    @cached_property
    def mr(self) -> Quality:
        """The quality of maximum ratio combining, V = diag(ĜᴴĜ)⁻¹ Ĝᴴ."""
        scale = ratio(np.ones(1), diagonal(self._plain_gram).real)
        return Response(
            scale[..., None] * self._plain_gram, scale**2 * diagonal(self._noise_gram).real
        ).quality(self._p)

    def least_squares(self, regularisation: float) -> Quality:
        """Return the quality of V = (ĜᴴĜ + λI)⁻¹Ĝᴴ: zero-forcing for λ = 0, and RLS for λ = 1."""
        identity = np.eye(len(self._p))
        W = np.linalg.inv(self._plain_gram + regularisation * identity)
        return Response(identity - regularisation * W, np.vecdot(W, W @ self._noise_gram).real).quality(
            self._p
        )

    @cached_property
    def _local(self) -> tuple[Array, Array]:
        """X = C⁻¹H and the noise variance of the summed local LMMSE estimates, [L, K, N, B] and [B, K].

        H is an AP's whitened channel and C Cᴴ = I + H Hᴴ, so its LMMSE estimate is Xᴴ C⁻¹ y. The
        factorisation runs entry by entry across all APs and realisations: LAPACK, called for each
        small matrix, would spend its time on the calls.
        """
        H = [
            self._batch[:, :, n] * (np.sqrt(self._p) / np.sqrt(noise[:, None]))[..., None]
            for n, noise in enumerate(self._noise.T)
        ]
        conjugates = [row.conj() for row in H]
        C: dict[tuple[int, int], Array] = {}
        X = np.empty_like(self._batch)
        for m, row in enumerate(H):
            rest = row.copy()
            for n in range(m + 1):
                entry = (row * conjugates[n]).sum(axis=1, keepdims=True)
                entry -= sum(C[m, i] * C[n, i].conj() for i in range(n))
                if n < m:
                    C[m, n] = entry * C[n, n]
                    rest -= C[m, n] * X[:, :, n]
                else:
                    C[m, m] = 1 / np.sqrt(1 + entry.real) + 0j  # the diagonal is kept inverted
            np.multiply(rest, C[m, m], out=X[:, :, m])
        Z: dict[int, Array] = {}  # C⁻ᴴ X
        for m in reversed(range(len(H))):
            rest = X[:, :, m].copy()
            for n, later in Z.items():
                rest -= C[n, m].conj() * later
            Z[m] = rest * C[m, m]
        parts = sum(np.einsum("lkb,lkb->kb", row.view(float), row.view(float)) for row in Z.values())
        return X, (parts[:, ::2] + parts[:, 1::2]).T  # type: ignore[index]

    @cached_property
    def _local_rows(self) -> tuple[Array, Array]:
        """The transpose and the adjoint of X = C⁻¹H, with all APs side by side, each [B, K, LN].

        H is an AP's whitened channel, and C the Cholesky factor of I + H Hᴴ. `_local` works X out.
        """
        rows = _by_realisation(self._local[0])
        return rows, rows.conj()

    def local_mmse(self) -> Quality:
        """Return the quality of the mean of the APs' own LMMSE estimates."""
        rows, conjugate = self._local_rows
        L = self._scenario.aps
        unit = Response(conjugate @ rows.mT / L, self._local[1] / L**2).quality(np.ones(len(self._p)))
        return Quality(unit.sinr, unit.mse * self._p)

    def nlmmse(self) -> Quality:
        """Return the quality of N-LMMSE.

        An LMMSE estimate's variance is its own gain F_kk, so the effective channel F is the whole state.
        """
        rows, conjugate = self._local_rows
        N = self._scenario.antennas
        F = np.zeros((len(rows), len(self._p), len(self._p)), dtype=complex)
        for ap in self._scenario.network.order:
            X_t, X_h = rows[..., ap * N : (ap + 1) * N], conjugate[..., ap * N : (ap + 1) * N]
            c = F @ X_h  # the covariance of ŝ_(l−1) with C⁻¹y
            gain = diagonal(F).real
            innovation = gain - np.einsum("bkn,bkn->bk", c.view(float), c.view(float))
            a = ratio(gain - np.einsum("bkn,bkn->bk", c, X_t).conj(), innovation)[..., None]
            F *= a
            F += (X_h - a * c) @ X_t.mT
        gain = diagonal(F).real
        return Quality(gain / (1 - gain), (1 - gain) * self._p)


def _by_realisation(batch: Array) -> Array:
    """Return a batch [L, K, N, B] as one matrix for each realisation, [B, K, LN]."""
    return np.ascontiguousarray(batch.transpose(3, 1, 0, 2)).reshape(batch.shape[3], batch.shape[1], -1)


_FORMULAS: dict[ClosedForm, Callable[[ClosedForms], Quality]] = {
    ClosedForm.LMMSE: lambda forms: forms.lmmse,
    ClosedForm.MAXIMUM_RATIO: lambda forms: forms.mr,
    ClosedForm.ZERO_FORCING: lambda forms: forms.least_squares(0),
    ClosedForm.REGULARISED_LEAST_SQUARES: lambda forms: forms.least_squares(1),
    ClosedForm.LOCAL_MMSE: ClosedForms.local_mmse,
    ClosedForm.NORMALISED_LMMSE: ClosedForms.nlmmse,
}
