"""Closed forms under clusters, where a receiver is formed on one set of estimates and scored on another.

An AP forms its combiner from the UEs that it serves. The others still reach its antennas, and one that shares
a served UE's pilot does so coherently. Their R alone would miss that, so the SINR and the MSE of a combiner V
are taken with the estimates of all UEs: F = V Ĝ, and the noise is that of V K Vᴴ.
"""

from collections.abc import Callable

import numpy as np

from emulator.scenario.drops import Drop
from emulator.scenario.network import CPU, Network
from emulator.theory.propositions import Quality, Response
from nodes.algorithms.builtin.central import stacked
from nodes.algorithms.traits import ClosedForm
from nodes.arrays import Array, adjoint, diagonal, diagonal_matrix, identity, ratio
from nodes.estimation import disturbance_covariance
from nodes.front_end import Estimates

_LAST_MATRICES: dict[ClosedForm, Callable[[Array, Array], Array]] = {
    ClosedForm.LMMSE: lambda gram, p: np.linalg.inv(gram + np.diag(1 / p)),
    ClosedForm.REGULARISED_LEAST_SQUARES: lambda gram, p: np.linalg.inv(gram + identity(len(p))),
    ClosedForm.MAXIMUM_RATIO: lambda gram, p: diagonal_matrix(ratio(np.ones(1), diagonal(gram).real)),
}
"""The last matrix of each receiver that begins with a matched filter, from that filter's Gram matrix."""

CLUSTERED_FORMS = frozenset(_LAST_MATRICES)


class ClusterMask:
    """Turns the MMSE estimates of all UEs in a drop into those that the APs have under its clusters.

    `R_tilde` [L, K, N, N] and `Sigma` [L, N, N] belong to the estimates of all UEs. With `counts_unserved`,
    an AP's Σ has the R of the UEs that it does not serve.
    """

    def __init__(
        self, drop: Drop, p: Array, R_tilde: Array, Sigma: Array, counts_unserved: bool = True
    ) -> None:
        self._serves = drop.serves
        self._scored_Sigma = self._served_Sigma = Sigma
        if drop.serves is not None:
            R = drop.views.R if counts_unserved else np.zeros(1)
            assert R is not None
            self._served_Sigma = disturbance_covariance(np.where(drop.serves[..., None, None], R_tilde, R), p)

    def states(self, H_hat: Array) -> tuple[Estimates, Estimates]:
        """Return the estimates [..., L, N, K] of all UEs as the APs have them, and as they are scored."""
        served = H_hat if self._serves is None else H_hat * self._serves[:, None]
        return Estimates(served, self._served_Sigma), Estimates(H_hat, self._scored_Sigma)


def clustered_quality(form: ClosedForm, served: Estimates, scored: Estimates, p: Array) -> Quality:
    """Return the SINR and MSE [..., K] of a receiver that has one of the `CLUSTERED_FORMS`, over all APs."""
    filters = served.H_hat
    if form is ClosedForm.LMMSE:
        filters = np.linalg.inv(served.Sigma) @ served.H_hat
    matched = adjoint(stacked(filters))
    W = _LAST_MATRICES[form](matched @ stacked(served.H_hat), p)
    return _behind(W, matched @ stacked(scored.H_hat), matched @ stacked(scored.Sigma @ filters)).quality(p)


def clustered_lmmse_stages(network: Network, served: Estimates, scored: Estimates, p: Array) -> Quality:
    """Return the quality of LMMSE after each AP in order, and last at the CPU, for one realisation."""
    aps = network.order
    rows = {node: row for row, node in enumerate((*aps, CPU))}
    filters = np.linalg.solve(served.Sigma[aps], served.H_hat[aps])
    sums = np.zeros((len(rows), 3, len(p), len(p)), dtype=complex)
    for term, factor in enumerate((served.H_hat[aps], scored.H_hat[aps], scored.Sigma[aps] @ filters)):
        sums[:-1, term] = adjoint(filters) @ factor
    for ap in aps:
        sums[rows[network.next_hop[ap]]] += sums[rows[ap]]
    gram, F, C = sums.swapaxes(0, 1)
    return _behind(_LAST_MATRICES[ClosedForm.LMMSE](gram, p), F, C).quality(p)


def _behind(W: Array, F: Array, C: Array) -> Response:
    """Return the response behind a matrix W, whose input has the channel F and the noise covariance C."""
    return Response(W @ F, np.vecdot(W, W @ C).real)
