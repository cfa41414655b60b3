"""The reference for `oslp-window`: each UE's LMMSE estimate from the APs up to its last.

Like `reference.py`, it shares no code with the nodes and takes another numerical route. The nodes update a
covariance. This keeps whitened equations for the symbols at unit power, and makes them triangular by a QR
factorisation at each AP. A UE is eliminated by dropping the first of them.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class _Step(NamedTuple):
    """What a node has to do with which UEs. Every list of UEs is in the order in which they are finished."""

    ues: Array
    """Those that it serves, and those that are not finished on its inputs."""

    finished: int
    """The number of the first of them, which have all their APs behind this node."""

    places: list[Array]
    """For each input, where its UEs stand among `ues`."""

    priors: Array
    """The equations u_k = 0 + noise, for the UEs that no input has."""

    first_ap: int
    """The APs behind the node follow one another in the order of the network, from this place on."""


class _Equations(NamedTuple):
    """The equations `triangle` · u = `mixture` · (the samples of some APs) + white noise, with u's prior."""

    triangle: Array
    mixture: Array


class WindowReference:
    """The window's estimates under the clusters `serves` [L, K], over the APs of one network.

    `inputs` maps each node to the APs that send to it. It lists them branch by branch, and the CPU last.
    """

    def __init__(self, serves: Array, inputs: Mapping[int, Sequence[int]]) -> None:
        place_of = {node: place for place, node in enumerate(inputs)}
        inputs = {node: sorted(sources, key=place_of.__getitem__) for node, sources in inputs.items()}
        self._inputs = inputs
        self._aps = list(inputs)[:-1]
        served = np.vstack([serves[self._aps], np.zeros(serves.shape[1], bool)])
        firsts: dict[int, int] = {}
        for place, node in enumerate(inputs):
            firsts[node] = min([place, *(firsts[source] for source in inputs[node])])
        # A UE is finished at the first node that has both its first AP and its last behind it.
        first_of_ue = served.argmax(axis=0)
        last_of_ue = len(served) - 1 - served[::-1].argmax(axis=0)
        is_behind = np.array([*firsts.values()])[:, None] <= first_of_ue
        ends = (is_behind & (np.arange(len(served))[:, None] >= last_of_ue)).argmax(axis=0)
        by_end = np.argsort(ends, kind="stable")
        self._steps: dict[int, _Step] = {}
        for place, node in enumerate(inputs):
            sources = [self._steps[source] for source in inputs[node]]
            arriving = [np.isin(by_end, source.ues[source.finished :]) for source in sources]
            is_known = np.any([np.zeros(len(by_end), bool), *arriving], axis=0)
            is_present = is_known | served[place, by_end]
            ues = by_end[is_present]
            self._steps[node] = _Step(
                ues=ues,
                finished=int(np.count_nonzero(ends[ues] == place)),
                places=[np.flatnonzero(marks[is_present]) for marks in arriving],
                priors=np.eye(len(ues))[~is_known[is_present]],
                first_ap=firsts[node],
            )

    def matrix(self, H_hat: Array, whitening: Array, p: Array) -> Array:
        """Return the matrix [K, L, N] that turns all APs' samples into the estimates."""
        L, N, K = H_hat.shape
        white = whitening @ H_hat * np.sqrt(p)
        in_order = np.zeros((K, len(self._aps) * N), complex)
        leaving: dict[int, _Equations] = {}
        for place, (node, step) in enumerate(self._steps.items()):
            design, mixture = _joined(step, [leaving.pop(source) for source in self._inputs[node]])
            if place < len(self._aps):
                own_rows, own_mixture = white[node][:, step.ues], whitening[node]
            else:
                own_rows, own_mixture = np.empty((0, len(step.ues))), np.empty((0, 0))
            rotation, triangle = _triangular(np.concatenate([design, own_rows, step.priors]))
            of_inputs, of_own = rotation[:, : len(design)], rotation[:, len(design) :][:, : len(own_rows)]
            mixture = np.concatenate([of_inputs @ mixture, of_own @ own_mixture], axis=1)
            if done := step.finished:
                samples = slice(step.first_ap * N, step.first_ap * N + mixture.shape[1])
                in_order[step.ues[:done], samples] = np.linalg.inv(triangle)[:done] @ mixture
            leaving[node] = _Equations(triangle[done:, done:], mixture[done:])
        V = np.zeros((K, L, N), complex)
        V[:, self._aps] = (np.sqrt(p)[:, None] * in_order).reshape(K, -1, N)
        return V


def _joined(step: _Step, inputs: Sequence[_Equations]) -> tuple[Array, Array]:
    """Return the equations of a node's inputs as one design over the step's UEs, and one mixture."""
    if len(inputs) == 1:
        design = np.zeros((len(inputs[0].triangle), len(step.ues)), complex)
        design[:, step.places[0]] = inputs[0].triangle
        return design, inputs[0].mixture
    # Each branch holds the prior of its UEs, which must count once. That takes the normal equations.
    known = np.flatnonzero(~step.priors.any(axis=0))
    information = np.eye(len(known), dtype=complex)
    matched = [np.empty((len(known), 0))]
    for places, (triangle, mixture) in zip(step.places, inputs, strict=True):
        rows = np.searchsorted(known, places)
        information[np.ix_(rows, rows)] += triangle.conj().T @ triangle - np.eye(len(rows))
        matched.append(np.zeros((len(known), mixture.shape[1]), complex))
        matched[-1][rows] = triangle.conj().T @ mixture
    lower = np.linalg.cholesky(information)
    design = np.zeros((len(known), len(step.ues)), complex)
    design[:, known] = lower.conj().T
    return design, np.linalg.solve(lower, np.hstack(matched))


def _triangular(design: Array) -> tuple[Array, Array]:
    """Return Qᴴ and R of the factorisation design = Q R."""
    # With the largest rows first, the factorisation is accurate in the small ones too, as at very low SNR.
    row_order = np.argsort(-np.vecdot(design, design).real)
    orthogonal = np.empty_like(design)
    orthogonal[row_order], triangle = np.linalg.qr(design[row_order])
    return orthogonal.conj().T, triangle
