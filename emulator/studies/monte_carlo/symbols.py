"""Real symbols through the executor in one process."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from emulator.inputs.settings import RunSettings
from emulator.measure.bit_counts import BitCounts, bit_counts
from emulator.measure.downlink.hardening import HardeningSums
from emulator.measure.downlink.long_term import LongTerm, Sample, long_term
from emulator.measure.downlink.receiving import Listeners
from emulator.measure.drop_figures import SPREAD, UNKNOWN, Figure, bit_figures
from emulator.measure.in_process import InProcessStripe
from emulator.measure.measured_rate import fitted_error, measured_rate, still_gain
from emulator.measure.signal_quality import SymbolSums
from emulator.measure.symbol_error import SymbolError, wire_gain
from emulator.measure.within_block import BlockProfile, faded
from emulator.plan.briefing import scenario_briefing
from emulator.plan.capacity import long_term_realisations
from emulator.plan.plan import burst_size, chosen_formats
from emulator.scenario.estimates import ChannelEstimates, SweptDrop
from emulator.scenario.network import Link
from emulator.scenario.radio import DrawnBlock, Fading, Transmission
from emulator.theory.propositions import replay
from emulator.theory.shortcuts import has_shortcut
from emulator.wording.errors import RunError
from nodes.algorithms.base import AnyReceiver, CentralReceiver
from nodes.algorithms.builtin.central import CentralLmmse, stacked
from nodes.algorithms.catalogue import is_lmmse
from nodes.algorithms.estimate import linear_estimate
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Program
from nodes.arrays import Array, diagonal, mean_square, ratio
from nodes.datapath.assembler import block_result
from nodes.modulation import qam
from nodes.transport.fronthaul import wire
from nodes.transport.messages import BlockResult

Realisation = tuple[int, int] | None
_Outcome = tuple[Array, Array, SymbolError, BitCounts | None, Array | None]
"""A block's SE and MSE over power, if they are measured, its errors, and its SE along a moving channel."""

_WINDOW = 16


@dataclass(frozen=True)
class Symbols:
    """What is sent, and in which formats. A drop ends early once it has `most_errors`."""

    bits: RunSettings
    most_errors: int | None = None


Measured = dict[Figure, Array]
"""Runs of rows, each by its first."""


class _Run:
    """One algorithm in one drop."""

    def __init__(
        self,
        swept: SweptDrop,
        estimates: ChannelEstimates,
        name: str,
        algorithm: AnyReceiver | GuardedPrecoder,
        bits: RunSettings,
    ) -> None:
        self._scenario = scenario = swept.scenario
        self._name, self._qam, self._formats = name, qam(bits.modulation), chosen_formats(bits)
        self._algorithm, self._estimates, self._terms = algorithm, estimates, None
        self._is_program, self._profile = isinstance(algorithm, Program), BlockProfile.of(scenario)
        self._listeners, self._hardening = Listeners(scenario, self._qam), HardeningSums(scenario.ues)
        central = isinstance(algorithm, CentralReceiver)
        told = [
            scenario_briefing(scenario, swept.drop, node, central, bits) for node in scenario.network.inputs
        ]
        if isinstance(algorithm, GuardedPrecoder):  # with the long-term quantities of a launch
            sample = Sample.of(swept, long_term_realisations(scenario, swept.drop.realisations))
            self._terms = long_term(algorithm, sample, scenario.network)
            self._stripe = InProcessStripe(told, None, scenario.tau_d or 1, algorithm)
        else:
            self._stripe = InProcessStripe(told, algorithm, scenario.tau_u)
        self._sums = SymbolSums(scenario.ues, self._qam)
        self._bytes: Counter[Link] = Counter()
        self.errors = self.bad_blocks = self._clipped = self._carried = 0
        self._told = told[-1]
        self.is_direct = (
            self._formats.exact and not isinstance(algorithm, GuardedPrecoder) and is_lmmse(algorithm)
        )

    def add(
        self, drawn: Sequence[DrawnBlock], burst: Sequence[Transmission], realisations: Sequence[Realisation]
    ) -> None:
        """`burst` has the `drawn` blocks with their samples, which all algorithms share."""
        self._carried += len(burst)
        if self._terms:
            outcomes = [self._downlink(sent, self._terms) for sent in burst]
        else:
            results = self._stripe.results(
                self._scenario.network, [sent.heard_by for sent in burst], self._count
            )
            outcomes = [*map(self._uplink, drawn, burst, results)]
        for outcome, realisation in zip(outcomes, realisations, strict=True):
            self._enter(outcome, realisation)

    def add_directly(self, block: DrawnBlock, realisation: Realisation) -> None:
        """LMMSE over exact links is one matrix, and puts the same bytes on the links in every block."""
        p, H_hat = self._scenario.p, self._estimates.of(block.begun)
        V = CentralLmmse(p).combiner(H_hat, self._estimates.Sigma)
        s_hat = block.combined(V.reshape(len(V), *H_hat.shape[:2]))
        estimate = linear_estimate(s_hat, diagonal(V @ stacked(H_hat)), p, is_lmmse=True)
        result = block_result(self._told, BlockResult(0, 0, (), None, None, None, 0, 0.0), (), estimate)
        self._enter(self._uplink(block, block.begun, result), realisation)

    def _enter(self, outcome: _Outcome, realisation: Realisation) -> None:
        se, nmse, error, counts, moving_se = outcome
        self._sums.add(se, nmse, error, None, counts, realisation, moving_se)
        if counts and counts.wrong.any():
            self.errors, self.bad_blocks = self.errors + int(counts.wrong.sum()), self.bad_blocks + 1

    def measured(self) -> Measured:
        scenario, sums = self._scenario, self._sums
        found = {Figure.SE: np.array([sums.se().value, sums.mse().value])[:, :-1]} if self._is_program else {}
        if self._profile:
            se = (
                scenario.downlink_share * self._hardening.rate()[0]
                if self._terms
                else sums.se(moving=True).value[:-1]
            )
            found[Figure.SE_MEASURED] = np.where(np.isfinite(se), se, UNKNOWN)[None]
        if self._qam is None:
            return found
        cables: Counter[Link] = Counter()
        for link, size in self._bytes.items():
            cables[scenario.network.inward(link)] += size
        gbit_per_s = scenario.gbit_per_s(max(cables.values()) / self._carried)
        share = scenario.downlink_share if self._terms else scenario.uplink_share
        return found | {Figure.BER: bit_figures(sums, share, gbit_per_s, self._clipped)}

    def _count(self, sender: int, receiver: int, message: wire.Message) -> None:
        self._bytes[sender, receiver] += wire.size(sender, message, self._formats)
        self._clipped += message.payload.clipped if message.payload else 0

    def _uplink(self, drawn: DrawnBlock, sent: Transmission, result: BlockResult) -> _Outcome:
        scenario, p = self._scenario, self._scenario.p
        if (s_hat := result.s_hat) is None or not np.isfinite(np.vdot(s_hat, s_hat)):
            raise RunError(f"{self._name} has no finite estimate of the symbols")
        s, moving_se = faded(self._profile, sent.s).s, None
        if self._profile:
            gain = self._gain(drawn, sent, result)
            moving_se = scenario.uplink_share * self._profile.add(sent.s, s_hat, p, gain, None, None)
        error, counts, se, nmse = fitted_error(s, s_hat, p), None, np.zeros(len(p)), np.zeros(len(p))
        if self._is_program:
            se = scenario.uplink_share * measured_rate(s, s_hat, p, error, sent.labels, self._qam)
            nmse = mean_square(s_hat - sent.s) / p
        if self._qam and sent.labels is not None and result.labels is not None and result.llr is not None:
            counts = bit_counts(self._qam, sent.labels, result.labels, result.llr)
        return se, nmse, error, counts, moving_se

    def _gain(self, drawn: DrawnBlock, sent: Transmission, result: BlockResult) -> Array:
        """That of the estimate on a still channel, as a launch has it."""
        algorithm, scenario, estimates = self._algorithm, self._scenario, self._estimates
        assert result.s_hat is not None and result.scale is not None
        if isinstance(algorithm, Program | GuardedPrecoder):
            return still_gain(self._stripe, scenario.network, drawn, result.s_hat)
        if self.is_direct:
            return ratio(np.ones(1), result.scale * np.sqrt(scenario.p))
        run = replay(algorithm, scenario.network, estimates.of(sent), estimates.Sigma)
        gain = diagonal(run.response().F)
        if self._formats.exact:
            return gain
        return gain * wire_gain(result.s_hat, run.output(sent.samples[..., scenario.tau_p :]))

    def _downlink(self, sent: Transmission, terms: LongTerm) -> _Outcome:
        assert sent.downlink is not None
        x = self._stripe.radiated(
            terms.network, lambda node: replace(sent.heard_by(node), known=terms.shares[node]), self._count
        )
        error, counts = self._listeners.hear(sent.downlink, sent.downlink.heard(x), terms, self._hardening)
        return np.zeros(len(error.power)), error.power, error, counts, None


def measured_figures(
    swept: SweptDrop,
    algorithms: Mapping[int, tuple[str, AnyReceiver | GuardedPrecoder]],
    realisations: int,
    symbols: Symbols,
    shortcuts: bool,
) -> dict[int, Measured]:
    """Of each named algorithm, over the same blocks."""
    if not algorithms:
        return {}
    estimates, burst = ChannelEstimates(swept), burst_size(swept.scenario, _WINDOW)
    runs = {at: _Run(swept, estimates, *named, symbols.bits) for at, named in algorithms.items()}
    fading, alphabet, held = (
        Fading(swept.scenario, swept.drop),
        qam(symbols.bits.modulation),
        swept.drop.realisations,
    )
    direct = [
        run
        for run in runs.values()
        if run.is_direct and shortcuts and has_shortcut("oslp", swept.scenario, swept.drop)
    ]

    def drawn(number: int) -> DrawnBlock:
        return fading.draw(number % (held or 1), swept.stream_index(number), alphabet)

    def named(number: int) -> Realisation:
        return (0, number % held) if held else None

    for first in chain([0], range(1, realisations, burst)):  # the first block shows every algorithm's bytes
        numbers = range(first, min(first + burst, realisations) if first else 1)
        through = [run for run in runs.values() if run not in direct or not first]
        blocks, names = [*map(drawn, numbers)], [*map(named, numbers)]
        sent = [block.transmission() for block in blocks if through]
        for run in runs.values():
            if run in through:
                run.add(blocks, sent, names)
            else:
                for block, name in zip(blocks, names, strict=True):
                    run.add_directly(block, name)
        if (most := symbols.most_errors) and all(
            r.errors >= most and r.bad_blocks >= SPREAD for r in runs.values()
        ):
            break
    return {at: run.measured() for at, run in runs.items()}
