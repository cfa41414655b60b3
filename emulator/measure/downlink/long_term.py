"""What is worked out before the APs transmit: their shares, the UEs' powers, and the SE they predict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulator.scenario.estimates import ChannelEstimates, SweptDrop
from emulator.scenario.network import CPU, Network
from emulator.scenario.radio import Transmission
from emulator.scenario.streams import Stream
from nodes.algorithms.base import ReceiverError
from nodes.algorithms.guard import tested_batch
from nodes.algorithms.precoder import Named
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.arrays import Array, adjoint, diagonal, ratio, squared
from nodes.datapath.role import Reception


@dataclass(frozen=True, eq=False)
class LongTerm:
    """For one drop and the APs of `network`. `shares` has what each node is told, the CPU's `scale` among it.

    UE k hears `gain[k]` times its symbol on average, and has the `sinr` of the hardening bound. `rho` [K] and
    `ap_power` are mean powers in W, after the `back_off`, which is a factor of at most 1.
    """

    drop: int
    network: Network
    realisations: int
    shares: dict[int, Named]
    gain: Array
    sinr: Array
    rho: Array
    ap_power: dict[int, float]
    back_off: float

    def se(self, share: float) -> Array:
        """Return the hardening bound [K] in bit/s/Hz, for a downlink that takes this `share` of a block."""
        se: Array = share * np.log1p(self.sinr) / np.log(2)
        return se

    def heard_by(self, sent: Transmission) -> Callable[[int], Reception]:
        """Return what each node gets of a block over the air, together with its long-term share."""
        return lambda node: replace(sent.heard_by(node), known=self.shares[node])


@dataclass(frozen=True, eq=False)
class Sample:
    """Estimates [B, L, N, K] that stand for a drop's fading, with its Σ_l and R̃_kl."""

    swept: SweptDrop
    H_hat: Array
    Sigma: Array
    R_tilde: Array

    @classmethod
    def of(cls, swept: SweptDrop, realisations: int) -> "Sample":
        """A file's own realisations, or else ones that are drawn apart from those of any run."""
        estimates = ChannelEstimates(swept, Stream.LONG_TERM)
        H_hat = np.concatenate([*map(estimates.plain, estimates.batches(realisations))])
        return cls(swept, H_hat, estimates.Sigma, estimates.R_tilde)


def long_term(precoder: GuardedPrecoder, sample: Sample, network: Network) -> LongTerm:
    aps, scenario = network.order, sample.swept.scenario
    index, p = {ap: at for at, ap in enumerate(aps)} | {CPU: -1}, scenario.p
    H_hat = sample.H_hat[:, aps]
    listed = precoder.long_term(H_hat, sample.Sigma[aps], [index[network.next_hop[ap]] for ap in aps])
    shares = dict(zip(aps, listed, strict=True))
    T = _every_realisation(precoder, network, sample, shares)
    energy = squared(T).sum(axis=2).mean(axis=0)  # [AP, UE]
    norm = np.sqrt(energy.sum(axis=0))
    if not norm.any():
        raise ReceiverError(f"{precoder.name} radiates nothing: every T_l is zero")
    T *= ratio(np.ones(1), norm)
    gains = adjoint(H_hat.reshape(len(T), -1, len(p))) @ T.reshape(len(T), -1, len(p))
    mean = diagonal(gains).mean(axis=0)
    # a_ki without b_k, so that nothing is subtracted: the spread of a UE's own gain, and the others' leakage.
    a = squared(gains - np.diag(mean)).mean(axis=0)
    for at, ap in enumerate(aps):
        columns = T[:, at].transpose(2, 1, 0)
        a += np.einsum("kmn,inm->ki", sample.R_tilde[ap], columns @ adjoint(columns) / len(T)).real
    # Duality, with b_k / γ_k written out. A UE that is sent nothing has no part in it, and gets no power.
    served, rho = norm > 0, np.zeros(len(p))
    among = a[served][:, served]
    rho[served] = np.linalg.solve(np.diag((p[served] @ among + 1) / p[served]) - among, np.ones(len(among)))
    power = ratio(energy, norm**2) @ rho
    back_off = min(1.0, (scenario.ap_power_mw or np.inf) / 1000 / float(power.max()))
    rho *= back_off
    return LongTerm(
        sample.swept.number,
        network,
        len(T),
        shares | {CPU: {"scale": ratio(np.sqrt(rho), norm)}},
        np.sqrt(rho) * mean,
        rho * squared(mean) / (a @ rho + 1),
        rho,
        dict(zip(aps, (back_off * power).tolist(), strict=True)),
        back_off,
    )


def matrices(
    precoder: GuardedPrecoder, network: Network, H_hat: Array, Sigma: Array, shares: dict[int, Named]
) -> Array:
    """[..., AP, N, K], in the network's order: what each AP radiates for the CPU's own vector."""
    own = {ap: (H_hat[..., ap, :, :], Sigma[ap], shares[ap]) for ap in network.order}
    gathered = _summed([precoder.gather(*each) for each in own.values()]) if precoder.gathers else {}
    leaving, found = {CPU: precoder.cpu(gathered, H_hat.shape[:-3])}, []
    for ap in reversed(network.order):
        nearer = network.next_hop[ap]
        (T, A), arriving = precoder.precode(*own[ap]), leaving[nearer]
        found.append(np.broadcast_to(T if arriving is None else T @ arriving, own[ap][0].shape))
        leaving[ap] = arriving if A is None else A if arriving is None else A @ arriving
        if len(network.inputs[nearer]) == 1:
            del leaving[nearer]
    return np.stack(found[::-1], axis=-3).astype(complex, copy=False)


def _every_realisation(
    precoder: GuardedPrecoder, network: Network, sample: Sample, shares: dict[int, Named]
) -> Array:
    def run(H_hat: Array) -> Array:
        return matrices(precoder, network, H_hat, sample.Sigma, shares)

    if not precoder.batched:
        return np.array([*map(run, sample.H_hat)])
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


def _summed(each: Sequence[Named]) -> Named:
    if any(own.keys() != each[0].keys() for own in each):
        raise ReceiverError("gather() must return the same names in every AP")
    return {name: sum((own[name] for own in each[1:]), first) for name, first in each[0].items()}
