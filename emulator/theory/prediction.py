"""Linear receivers' mean SE and MSE over the fading of one drop."""

from dataclasses import replace

import numpy as np

from emulator.host.memory import require_memory
from emulator.scenario.estimates import ChannelEstimates, SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream
from emulator.theory.clustered import ClusterMask, clustered_quality
from emulator.theory.long_term import long_term_shares, receivers_sample
from emulator.theory.propositions import Quality, replay, replays_alike
from emulator.theory.shortcuts import ClosedForms, usable_closed_form
from emulator.wording.errors import RunError
from nodes.algorithms.base import LinearReceiver, Receiver
from nodes.algorithms.catalogue import AnyInstance, traits_of
from nodes.algorithms.guard import tested_batch
from nodes.algorithms.traits import ClosedForm, Traits
from nodes.algorithms.view import ApView
from nodes.arrays import Array

_MATRICES_OF_A_BATCH = 80  # ten for each of the eight realisations in the smallest batch


def predict_quality(
    swept: SweptDrop,
    receivers: dict[str, LinearReceiver],
    realisations: int,
    shortcuts: bool,
    stream: Stream = Stream.SWEEP,
    long_term_size: int | None = None,
) -> Array:
    """Return each receiver's mean SE and its mean MSE over the power, as [receiver, 2, UE].

    All receivers see the same realisations. With `shortcuts`, a closed form takes the place of a receiver's
    code wherever one can. The names are for error messages. A long-term step gets `long_term_size`
    realisations of its own, by default as many again.
    """
    scenario = swept.scenario
    estimates = ChannelEstimates(swept, stream)
    mask = ClusterMask(swept.drop, scenario.p, estimates.R_tilde, estimates.Sigma)
    closed_forms: dict[str, ClosedForm] = {}
    runners: dict[str, _ReceiverRunner] = {}
    for name, receiver in receivers.items():
        if shortcuts and (form := usable_closed_form(traits_of(receiver), scenario, swept.drop)):
            closed_forms[name] = form
        else:
            if shortcuts and traits_of(receiver).equals_lmmse:  # a sweep has counted on its closed form
                use = (
                    f"the matrices of {name} at the high SNR of drop {swept.number}, so lower --aps or --ues"
                )
                require_memory({use: replay_bytes(traits_of(receiver), scenario)})
            runners[name] = _ReceiverRunner(receiver, swept, estimates, long_term_size or realisations)
    has_clusters = swept.drop.serves is not None
    sums = np.zeros((len(receivers), 2, scenario.ues))
    unreached = sorted(set(range(scenario.aps)).difference(scenario.network.order))
    for batch in estimates.batches(realisations):
        batch[unreached] = 0  # to a closed form, an AP without a route is one that hears nothing
        formulas = ClosedForms(batch, estimates.noise, scenario)
        H_hat = estimates.plain(batch) if runners or has_clusters else batch
        for row, name in zip(sums, receivers, strict=True):
            if name in runners:
                quality = runners[name].quality(H_hat)
            elif has_clusters:
                quality = clustered_quality(closed_forms[name], *mask.states(H_hat), scenario.p)
            else:
                quality = formulas.quality(closed_forms[name])
            row[0] += quality.se(scenario.uplink_share).sum(axis=0)
            row[1] += quality.mse.sum(axis=0) / scenario.p
    for row, (name, receiver) in zip(sums, receivers.items(), strict=True):
        if not np.isfinite(row).all():
            explain = getattr(receiver, "why_it_diverges", None)
            reason = f": {explain(swept.drop.R)}" if explain else ""
            raise RunError(f"{name} diverges and overflows in drop {swept.number}{reason}")
    return sums / realisations


def replay_bytes(traits: Traits, scenario: Scenario) -> int:
    """Return about the bytes of the K×K matrices that a receiver's own code takes for a batch.

    They are kept for each AP, but only for each branch where the APs work on a few UEs.
    """
    works_on_a_few = scenario.clusters is not None and traits.works_on in ("served", "window")
    holders = len(scenario.network.junctions) + 1 if works_on_a_few else scenario.aps
    return 16 * _MATRICES_OF_A_BATCH * holders * scenario.ues**2


def is_repeatable(receiver: AnyInstance, swept: SweptDrop) -> bool:
    """Return False if a receiver is seen to give two results for the first realisation of a drop."""
    estimates = ChannelEstimates(swept)
    H_hat = estimates.plain(next(estimates.batches(1)))[0]
    served, _ = ClusterMask(swept.drop, swept.scenario.p, estimates.R_tilde, estimates.Sigma).states(H_hat)
    return replays_alike(receiver, swept.scenario.network, *served, swept.drop.views)


def _views_for(receiver: LinearReceiver, swept: SweptDrop, long_term_size: int) -> ApView:
    """Return what the APs show a receiver in a drop, with their shares if it has a long-term step."""
    if not (isinstance(receiver, Receiver) and traits_of(receiver).has_long_term):
        return swept.drop.views
    sample = receivers_sample(receiver, swept, long_term_size)
    return replace(swept.drop.views, shares=long_term_shares(receiver, sample, swept.scenario.network))


class _ReceiverRunner:
    """Runs a receiver's own code on batches of realisations, all at once if it can and else one by one.

    A user's receiver gets batches only if it says that it is `batched`, and the first batch bears that out.
    The test alone would not do, since a branch on the whole batch may matter only in a rare realisation.
    """

    def __init__(
        self, receiver: LinearReceiver, swept: SweptDrop, estimates: ChannelEstimates, long_term_size: int
    ) -> None:
        self._receiver = receiver
        self._scenario = scenario = swept.scenario
        traits = traits_of(receiver)
        self._mask = ClusterMask(
            swept.drop, scenario.p, estimates.R_tilde, estimates.Sigma, not traits.ignores_unserved
        )
        self._views = _views_for(receiver, swept, long_term_size)
        if traits.estimates_all_ues:
            self._views = replace(self._views, R_tilde=estimates.R_tilde)
        self._takes_batches = traits.batched
        self._is_untested = traits.batched and not traits.built_in

    def quality(self, H_hat: Array) -> Quality:
        """Return the SINR and MSE, each [B, K], for the estimates H_hat [B, L, N, K]."""
        if self._is_untested:
            self._is_untested = False
            tested_rows = self._tested_rows(H_hat)
            self._takes_batches = tested_rows is not None
            if tested_rows is not None:
                return _stacked(tested_rows)
        if self._takes_batches:
            return self._run(H_hat)
        return _stacked([self._run(realisation) for realisation in H_hat])

    def _run(self, H_hat: Array) -> Quality:
        """Return the quality for one realisation, or for a batch in one call of each method."""
        served, scored = self._mask.states(H_hat)
        response = replay(self._receiver, self._scenario.network, *served, self._views, scored).response()
        return response.quality(self._scenario.p)

    def _tested_rows(self, H_hat: Array) -> list[Quality] | None:
        """Return each realisation's quality from one batched run, or None if the first two alone differ."""

        def run_batch() -> list[Quality]:
            quality = self._run(H_hat)
            return list(map(Quality, quality.sinr, quality.mse))

        def agree(from_batch: Quality, single: Quality) -> bool:
            return from_batch.mse.shape == single.mse.shape and np.allclose(
                from_batch.mse, single.mse, rtol=1e-9, atol=0
            )

        rows: list[Quality] | None = tested_batch(
            run_batch,
            lambda entry: self._run(H_hat[entry]),
            size=len(H_hat),
            entries=range(min(2, len(H_hat))),
            agree=agree,
        )
        return rows


def _stacked(rows: list[Quality]) -> Quality:
    """Return the qualities of single realisations as that of a batch."""
    return Quality(np.stack([row.sinr for row in rows]), np.stack([row.mse for row in rows]))
