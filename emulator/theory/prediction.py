"""Linear receivers' mean SE and MSE over the fading of one drop."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from emulator.scenario.estimates import ChannelEstimates, SweptDrop
from emulator.scenario.scenario import Scenario
from emulator.scenario.streams import Stream
from emulator.theory.propositions import Quality, replay
from emulator.theory.shortcuts import ClosedForms, has_shortcut
from emulator.wording.errors import RunError
from nodes.algorithms.base import AnyReceiver, LinearReceiver, ReceiverError
from nodes.algorithms.catalogue import BUILT_IN
from nodes.algorithms.program import Program
from nodes.arrays import Array


def predicted(
    swept: SweptDrop,
    receivers: dict[str, LinearReceiver],
    realisations: int,
    shortcuts: bool,
    stream: Stream = Stream.SWEEP,
) -> Array:
    """[receiver][SE, or MSE over power][UE]."""
    scenario, estimates = swept.scenario, ChannelEstimates(swept, stream)
    quick = {algo for algo in receivers if shortcuts and has_shortcut(algo, scenario, swept.drop)}
    general = {
        algo: _General(r, scenario, estimates.Sigma, algo in BUILT_IN)
        for algo, r in receivers.items()
        if algo not in quick
    }
    sums = np.zeros((len(receivers), 2, scenario.ues))
    for batch in estimates.batches(realisations):
        shared = ClosedForms(batch, estimates.noise, scenario)
        H_hat = estimates.plain(batch) if general else batch
        for row, algo in zip(sums, receivers, strict=True):
            quality = shared.quality(algo) if algo in quick else general[algo].quality(H_hat)
            row += (
                quality.se(scenario.uplink_share).sum(axis=0),
                quality.mse.sum(axis=0) / scenario.p,
            )
    for row, algo in zip(sums, receivers, strict=True):
        if not np.isfinite(row).all():
            explain = getattr(receivers[algo], "why_it_diverges", None)
            why = f": {explain(swept.drop.R)}" if explain else ""
            raise RunError(f"{algo} diverges and overflows in drop {swept.number}{why}")
    return sums / realisations


def is_repeatable(receiver: AnyReceiver, swept: SweptDrop) -> bool:
    """Whether one realisation gives the same result twice.

    A receiver's errors are left for a worker to tell.
    """
    if isinstance(receiver, Program):
        return True  # only a worker runs its code, since that may never return
    estimates = ChannelEstimates(swept)
    general = _General(receiver, swept.scenario, estimates.Sigma, trusted=False)
    H_hat = estimates.plain(next(estimates.batches(1)))
    with suppress(Exception), np.errstate(all="ignore"):
        return np.allclose(general.quality(H_hat).mse, general.quality(H_hat).mse, 1e-9, 0, equal_nan=True)
    return True


class _General:
    """A receiver's own code. A user's is run one realisation at a time, unless it says that it is `batched`.

    No test can prove that, since a branch on the whole batch may matter only in a rare realisation.
    """

    def __init__(self, receiver: LinearReceiver, scenario: Scenario, Sigma: Array, trusted: bool) -> None:
        self._run: Callable[[Array], Quality] = lambda H_hat: (
            replay(receiver, scenario.network, H_hat, Sigma).response().quality(scenario.p)
        )
        self._batches: bool | None = (
            True if trusted else None if getattr(receiver, "batched", False) else False
        )

    def quality(self, H_hat: Array) -> Quality:
        if self._batches is None:
            return self._try_both_ways(H_hat)
        return self._run(H_hat) if self._batches else self._one_by_one(H_hat)

    def _one_by_one(self, H_hat: Array) -> Quality:
        each = list(map(self._run, H_hat))
        return Quality(np.stack([q.sinr for q in each]), np.stack([q.mse for q in each]))

    def _try_both_ways(self, H_hat: Array) -> Quality:
        alone = self._one_by_one(H_hat[:2])
        try:
            together = self._run(H_hat)
            self._batches = together.mse.shape == H_hat.shape[::3] and np.allclose(
                together.mse[:2], alone.mse, 1e-9, 0
            )
        except (ReceiverError, ValueError):
            self._batches = False
        return together if self._batches else self._one_by_one(H_hat)
