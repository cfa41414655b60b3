"""The reference for `oslp-window`: each UE's LMMSE estimate from the APs up to its last.

Like `reference.py`, it shares no code with the nodes and takes another numerical route. The nodes update a
covariance that begins at the prior. This keeps whitened equations by QR factorisations, and adds a UE's prior
only when it eliminates that UE from them.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from emulator.measure.reference import Array, lmmse_matrix


class _Equations(NamedTuple):
    """The equations `design` · u = `mixture` · samples + white noise, for the symbols u of the `ues`.

    The symbols have unit power, and the samples are those of the `aps`, one below the other.
    """

    ues: Array
    design: Array
    aps: list[int]
    mixture: Array


def window_matrix(
    H_hat: Array, whitening: Array, p: Array, serves: Array, inputs: Mapping[int, Sequence[int]]
) -> Array:
    """Return the matrix [K, L, N] that turns all APs' samples into the estimates of `oslp-window`.

    `serves` is [L, K]. `inputs` maps each node to the APs that send to it, with those first and the CPU last.
    A UE's estimate is taken at the first node that has all the APs that serve it behind it.
    """
    L, N, K = H_hat.shape
    *aps, cpu = inputs
    V = np.zeros((K, L, N), complex)
    leaving: dict[int, _Equations] = {}
    serving_aps = serves[aps].sum(axis=0)
    for node in (*aps, cpu):
        parts = [leaving.pop(source) for source in inputs[node]]
        if node != cpu:
            ues = np.flatnonzero(serves[node])
            design = whitening[node] @ H_hat[node][:, ues] * np.sqrt(p[ues])
            parts.append(_Equations(ues, design, [node], whitening[node]))
        equations = _joined(parts)
        ues = equations.ues
        is_finished = serves[equations.aps][:, ues].sum(axis=0) == serving_aps[ues]
        if is_finished.any():
            rows = len(equations.design)
            solution = lmmse_matrix(equations.design[None], np.eye(rows)[None], np.ones(len(ues)))
            finished = ues[is_finished]
            estimates = np.sqrt(p[finished, None]) * solution[is_finished, 0] @ equations.mixture
            V[np.ix_(finished, equations.aps)] = estimates.reshape(len(finished), -1, N)
        leaving[node] = _without(equations, is_finished)
    return V


def _joined(parts: Sequence[_Equations]) -> _Equations:
    """Return the equations of several sets of APs as one system."""
    ues = np.unique(np.concatenate([part.ues for part in parts]))
    rows, columns = np.sum([part.mixture.shape for part in parts], axis=0)
    design = np.zeros((rows, len(ues)), complex)
    mixture = np.zeros((rows, columns), complex)
    row = column = 0
    for part in parts:
        height, width = part.mixture.shape
        design[row : row + height, np.searchsorted(ues, part.ues)] = part.design
        mixture[row : row + height, column : column + width] = part.mixture
        row, column = row + height, column + width
    return _Equations(ues, design, [ap for part in parts for ap in part.aps], mixture)


def _without(equations: _Equations, is_finished: Array) -> _Equations:
    """Return what the equations say of the other UEs, with the finished ones as noise of their prior."""
    finished = int(is_finished.sum())
    order = np.argsort(~is_finished, kind="stable")
    design = np.vstack([equations.design[:, order], np.eye(finished, len(order))])
    # With the largest rows first, the factorisation is accurate in the small ones too.
    row_order = np.argsort(-np.vecdot(design, design).real)
    orthogonal = np.empty((len(design), min(design.shape)), complex)
    orthogonal[row_order], triangular = np.linalg.qr(design[row_order])
    mixture = orthogonal[: len(equations.design), finished:].conj().T @ equations.mixture
    return _Equations(equations.ues[~is_finished], triangular[finished:, finished:], equations.aps, mixture)
