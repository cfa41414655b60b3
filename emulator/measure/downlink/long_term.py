"""What is worked out before the APs transmit: their shares, the UEs' powers, and the SE they predict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulator.scenario.network import CPU, Network
from emulator.scenario.radio import Transmission
from emulator.theory.long_term import long_term_shares
from emulator.theory.sample import Sample
from nodes.algorithms.base import ReceiverError
from nodes.algorithms.catalogue import seeing, traits_of
from nodes.algorithms.guard import tested_batch
from nodes.algorithms.precoder import Named
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.view import ApView
from nodes.arrays import Array, adjoint, diagonal, ratio, squared
from nodes.datapath.role import Reception

_ROUNDING = 1e-9  # by which a precoder that was designed for the limit of power may exceed it


@dataclass(frozen=True, eq=False)
class LongTerm:
    """The downlink's long-term quantities for one drop and the APs of one network."""

    drop: int
    network: Network
    realisations: int
    """The number of channel realisations that the means were taken over."""
    shares: dict[int, Named]
    """What each node is told. The CPU's share is the `scale` of each UE's symbols."""
    gain: Array
    """The mean gain [K] with which each UE hears its own symbol."""
    sinr: Array
    """Each UE's SINR [K] in the hardening bound."""
    rho: Array
    """The mean power [K] that is spent on each UE, in W, after the back-off."""
    ap_power: dict[int, float]
    """Each AP's mean power in W, after the back-off."""
    ap_peak_power: dict[int, float]
    """The same in the realisation in which it is highest."""
    back_off: float
    """The common factor, at most 1, that keeps every AP within its limit of power."""

    def se(self, share: float) -> Array:
        """Return the hardening bound [K] in bit/s/Hz, for a downlink that takes this `share` of a block."""
        se: Array = share * np.log1p(self.sinr) / np.log(2)
        return se

    def heard_by(self, sent: Transmission) -> Callable[[int], Reception]:
        """Return what each node gets of a block over the air, together with its long-term share."""
        return lambda node: replace(sent.heard_by(node), known=self.shares[node])


def long_term(precoder: GuardedPrecoder, sample: Sample, network: Network) -> LongTerm:
    """Return a precoder's long-term quantities on a network, as means over the sample.

    Each UE's precoder is scaled to unit mean energy, and its power comes from uplink-downlink duality. A
    precoder that keeps its own powers is only backed off, if it would break `--ap-power-mw`.
    """
    aps = network.order
    scenario = sample.swept.scenario
    shares = long_term_shares(precoder, sample, network)

    T = _every_realisation(precoder, network, sample, shares)
    energy = squared(T).sum(axis=2).mean(axis=0)  # [AP, UE]
    norm = np.sqrt(energy.sum(axis=0))
    if not norm.any() and sample.swept.drop.views.serves[aps].any():
        raise ReceiverError(f"{precoder.name} radiates nothing: every T_l is zero")
    T *= ratio(np.ones(1), norm)

    mean_gain, a = _gain_moments(T, sample.H[:, aps], [sample.R_tilde[ap] for ap in aps])
    if precoder.keeps_powers:
        rho = np.where(scenario.silent, 0, norm**2)
    else:
        rho = _dual_powers(a, scenario.p, served=norm > 0)
    ap_power = ratio(energy, norm**2) @ rho
    limit_w, strongest_w = (scenario.ap_power_mw or np.inf) / 1000, float(ap_power.max())
    back_off = limit_w / strongest_w if strongest_w > limit_w * (1 + _ROUNDING) else 1.0
    rho *= back_off
    peak_power = (squared(T).sum(axis=2) @ rho).max(axis=0)
    interferers = sample.swept.drop.interferers
    noise = 1 if interferers is None else 1 + interferers.power_at_ues
    return LongTerm(
        drop=sample.swept.number,
        network=network,
        realisations=len(T),
        shares=shares | {CPU: {"scale": ratio(np.sqrt(rho), norm)}},
        gain=np.sqrt(rho) * mean_gain,
        sinr=rho * squared(mean_gain) / (a @ rho + noise),
        rho=rho,
        ap_power=dict(zip(aps, (back_off * ap_power).tolist(), strict=True)),
        ap_peak_power=dict(zip(aps, peak_power.tolist(), strict=True)),
        back_off=back_off,
    )


def _gain_moments(T: Array, H_hat: Array, R_tilde: Sequence[Array]) -> tuple[Array, Array]:
    """Return each UE's mean gain [K], and the mean power a_ki [K, K] with which UE i's signal disturbs UE k.

    `T` and `H_hat` are [B, AP, N, K], and `R_tilde` has [K, N, N] for each of those APs. The diagonal of a is
    the spread of a UE's own gain. It leaves out the wanted power b_k, so that nothing need be subtracted.
    """
    B, K = len(T), T.shape[-1]
    gains = adjoint(H_hat.reshape(B, -1, K)) @ T.reshape(B, -1, K)
    mean_gain = diagonal(gains).mean(axis=0)
    a = squared(gains - np.diag(mean_gain)).mean(axis=0)
    for index, R_tilde_l in enumerate(R_tilde):
        columns = T[:, index].transpose(2, 1, 0)
        a += np.einsum("kmn,inm->ki", R_tilde_l, columns @ adjoint(columns) / B).real
    return mean_gain, a


def _dual_powers(a: Array, p: Array, served: Array) -> Array:
    """Return the downlink powers ρ [K] that give the UEs the SINRs of the dual uplink with the powers `p`.

    This is the duality's linear system, with b_k / γ_k written out. A UE that is not `served` is sent
    nothing, so it has no part in the system, and gets no power.
    """
    a_served = a[served][:, served]
    system = np.diag((p[served] @ a_served + 1) / p[served]) - a_served
    rho = np.zeros(len(p))
    rho[served] = np.linalg.solve(system, np.ones(len(a_served)))
    return rho


def matrices(
    precoder: GuardedPrecoder,
    network: Network,
    H_hat: Array,
    Sigma: Array,
    shares: dict[int, Named],
    views: ApView | None = None,
) -> Array:
    """Return the matrices from the CPU's vector to what each AP radiates.

    They are [..., AP, N, K], with the APs in the network's order. `views` has what all L APs show the
    precoder of their statistics.
    """
    views = views or ApView.without_statistics(len(Sigma), H_hat.shape[-1])
    arguments = {ap: (H_hat[..., ap, :, :], Sigma[ap], shares[ap]) for ap in network.order}
    gathered = {}
    if precoder.gathers:
        terms_by_ap = []
        for ap in network.order:
            with seeing(precoder, views.of(ap)):
                terms_by_ap.append(precoder.gather(*arguments[ap]))
        gathered = _summed(terms_by_ap)
    # The matrix from the CPU's vector to the one that a node passes on. None stands for the identity.
    leaving = {CPU: precoder.cpu(gathered, H_hat.shape[:-3])}
    nearest_first = []
    for ap in reversed(network.order):
        nearer = network.next_hop[ap]
        with seeing(precoder, views.of(ap)):
            T, A = precoder.precode(*arguments[ap])
        arriving = leaving[nearer]
        nearest_first.append(np.broadcast_to(_after(T, arriving), arguments[ap][0].shape))
        leaving[ap] = arriving if A is None else _after(A, arriving)
        if len(network.inputs[nearer]) == 1:
            del leaving[nearer]
    return np.stack(nearest_first[::-1], axis=-3).astype(complex, copy=False)


def _after(matrix: Array, earlier: Array | None) -> Array:
    """Return the product of a matrix and one that acts before it, where None stands for the identity."""
    return matrix if earlier is None else matrix @ earlier


def _every_realisation(
    precoder: GuardedPrecoder, network: Network, sample: Sample, shares: dict[int, Named]
) -> Array:
    """Return the precoder's `matrices` for every realisation of the sample, [B, AP, N, K].

    A batched precoder gets them all at once, and is refused if it gives others for a single one.
    """

    views = sample.swept.drop.views

    def run(H_hat: Array) -> Array:
        return matrices(precoder, network, H_hat, sample.Sigma, shares, views)

    if sample.block_Sigma is not None:
        return _each_with_its_Sigma(precoder, network, sample, shares)
    if not precoder.batched:
        return np.array([run(H_hat) for H_hat in sample.H_hat])
    T: Array | None = tested_batch(
        lambda: run(sample.H_hat),
        lambda entry: run(sample.H_hat[entry]),
        size=len(sample.H_hat),
        entries=(0, -1),
        agree=lambda in_batch, alone: bool(
            np.linalg.norm(in_batch - alone) <= 1e-4 * np.linalg.norm(in_batch)
        ),
    )
    if T is None:
        raise ReceiverError(
            f"{precoder.name} gives another T_l for a batch than for one realisation; remove "
            "`batched = True`, or take no norm, mean or maximum over a whole array"
        )
    return T


def _each_with_its_Sigma(
    precoder: GuardedPrecoder, network: Network, sample: Sample, shares: dict[int, Named]
) -> Array:
    """Return the same where each block has its own Σ_l. Only a built-in precoder takes a batch of those."""
    assert sample.block_Sigma is not None
    views = sample.swept.drop.views
    if traits_of(precoder).built_in:
        return matrices(precoder, network, sample.H_hat, sample.block_Sigma.swapaxes(0, 1), shares, views)
    realisations = zip(sample.H_hat, sample.block_Sigma, strict=True)
    return np.array(
        [matrices(precoder, network, H_hat, Sigma, shares, views) for H_hat, Sigma in realisations]
    )


def _summed(terms_by_ap: Sequence[Named]) -> Named:
    """Return the sum over the APs of each named array that they have gathered."""
    first_terms, *other_terms = terms_by_ap
    if any(terms.keys() != first_terms.keys() for terms in other_terms):
        raise ReceiverError("gather() must return the same names in every AP")
    return {name: sum((terms[name] for terms in other_terms), term) for name, term in first_terms.items()}
