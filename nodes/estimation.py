"""The pilot phase (Section II-A of the paper), and the covariances that channel estimators work with."""

import numpy as np

from nodes.arrays import Array, diagonal_matrix, identity, mean_square


def pilot_book(tau_p: int) -> Array:
    """Return τp orthogonal pilots [τp, τp], one to a row and each with ‖φ‖² = τp: the DFT matrix."""
    steps = np.arange(tau_p)
    book: Array = np.exp(-2j * np.pi * (np.outer(steps, steps) % tau_p) / tau_p)
    return book


def sent_pilots(p: Array, pilots: Array, tau_p: int) -> Array:
    """Return what the UEs send in the pilot phase, [K, τp], for their powers `p` in W and their pilots."""
    sent: Array = np.sqrt(p)[:, None] * pilot_book(tau_p)[pilots]
    return sent


def disturbance_covariance(R_tilde: Array, p: Array, noise: Array | None = None) -> Array:
    """Return Σ = noise + Σ_k p_k R̃_k, [..., N, N], from the error covariances [..., K, N, N].

    `p` is [K] or [..., K], and the `noise` is I unless it is given.
    """
    errors = (p[..., None, None] * R_tilde).sum(axis=-3)
    Sigma: Array = errors + (identity(R_tilde.shape[-1]) if noise is None else noise)
    return Sigma


def pilot_disturbance(R: Array, energy: Array, pilots: Array, noise: Array) -> Array:
    """Return the covariance W [..., K, N, N] of all that disturbs each UE's despread pilot.

    That is the `noise` [..., N, N] and the other UEs on that pilot, each with its `energy` τp p_k.
    """
    received = energy[:, None, None] * R
    contamination = np.zeros(R.shape, complex)
    for pilot in np.flatnonzero(np.bincount(pilots) > 1):
        sharing = np.flatnonzero(pilots == pilot)
        of_pilot = received[..., sharing, :, :]
        # A sum over the others, since the total less a strong UE's own part would cancel.
        others = (1 - np.eye(len(sharing))) @ of_pilot.reshape(*of_pilot.shape[:-2], -1)
        contamination[..., sharing, :, :] = others.reshape(of_pilot.shape)
    W: Array = contamination + noise[..., None, :, :]
    return W


def quantiser_noise(Y: Array, adc_error: float) -> Array:
    """Return the covariance [..., N, N] of an ADC's noise, from its output Y [..., N, τp] for the pilots.

    It is referred to the ADC's input: ρ / (1 − ρ) of each antenna's power, of which Y has kept 1 − ρ.
    """
    return diagonal_matrix(adc_error / (1 - adc_error) ** 2 * mean_square(Y))
