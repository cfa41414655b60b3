"""The account of a run's downlink: who radiated in each block, the check, and what the UEs heard."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from emulator.measure.check import Check
from emulator.measure.downlink.long_term import LongTerm
from emulator.measure.downlink.oracle import RadiatedBlock, downlink_oracle
from emulator.measure.downlink.power import ApPowers
from emulator.measure.estimators import DropEstimators
from emulator.measure.events import DownlinkOutcome
from emulator.measure.scorer import BlockScore, Delivered, Direction, Output, Scorer, Sent
from emulator.measure.totals import Totals
from emulator.plan.plan import Downlink, Plan
from emulator.scenario.network import node_name
from emulator.scenario.radio import DownlinkBlock, Transmission
from emulator.wording.errors import RunError
from nodes.arrays import Array, ratio, squared
from nodes.modulation import qam
from nodes.soft_bits import soft_bits

_MOST_SPANS = 1000


@dataclass
class Span:
    """Blocks in a row in which the same APs radiated."""

    first: int
    blocks: int
    aps: tuple[int, ...]

    stale: bool
    """The long-term quantities were for more APs than these."""


@dataclass
class LongTermAccount:
    """What the long-term quantities of a run cost, and what they promised."""

    sinr: Array
    """[K], the predicted SINR, summed over the blocks."""

    ue_power: Array
    """[K], the power in W that is spent on each UE, summed over the blocks."""

    symbols: Counter[int]
    """The real symbols that each AP was sent."""

    computed: int = 0
    """How often they were worked out."""

    realisations: int = 0
    """The fewest channel realisations that any of them rests on."""

    back_off: float = 1.0
    """The deepest one, as a factor."""


class DownlinkLedger:
    """Checks and scores what the APs radiate, and keeps the sums."""

    def __init__(self, plan: Plan, downlink: Downlink, estimators: Callable[[int], DropEstimators]) -> None:
        scenario = plan.scenario
        self._plan, self._downlink, self._estimators = plan, downlink, estimators
        self._qam = qam(plan.settings.modulation)
        direction = Direction.downlink(scenario, self._qam, downlink.se_method)
        self._scorer = Scorer(direction)
        self.totals = Totals(direction)
        self.check = Check(
            downlink_oracle(plan, downlink),
            every_block=plan.settings.check,
            first_blocks=plan.has_processes and downlink.algorithm.user_class is not None,
        )
        self.fates: Counter[str] = Counter()
        """The blocks that were complete, degraded or lost, and the stale ones among them."""
        self.spans: list[Span] = []
        self.ap_powers = ApPowers(scenario.aps, downlink.tau_d)
        self.long_term = LongTermAccount(
            sinr=np.zeros(scenario.ues),
            ue_power=np.zeros(scenario.ues),
            symbols=Counter(),
        )
        self.latest_score: BlockScore | None = None
        self.latest_se: Array | None = None
        self._latest_terms: LongTerm | None = None

    def settle(
        self, number: int, sent: Transmission, terms: LongTerm | None, x: Mapping[int, Array]
    ) -> DownlinkOutcome:
        """Enter a block, in which `x` has what reached the radio from each AP."""
        assert sent.downlink is not None
        aps = tuple(sorted(x))
        stale = bool(aps) and terms is not None and len(aps) < len(terms.network.order)
        self._note_fate(number, aps, stale)
        if terms is not None and terms is not self._latest_terms:
            self._note_new_terms(terms)
        if terms is None or not aps:
            return DownlinkOutcome(radiated=(), stale=False, s=sent.downlink.s, x=None, y=None, error=None)
        of_all_aps = self._stacked(number, x)
        block = RadiatedBlock(x, sent, terms, self._estimators(sent.drop))
        error = self.check.add(number, block, terms)
        y = sent.downlink.heard(x)
        self.latest_score = self._score(number, sent.downlink, terms, x, y)
        self.latest_se = self.totals.add(self.latest_score)
        self.long_term.sinr += terms.sinr
        self.long_term.ue_power += terms.rho
        over_exact_links = partial(block.over_exact_links, self._downlink.precoder)
        self.ap_powers.add(x, terms, None if self._plan.formats.exact else over_exact_links)
        names = tuple(map(node_name, aps))
        return DownlinkOutcome(radiated=names, stale=stale, s=sent.downlink.s, x=of_all_aps, y=y, error=error)

    def _score(
        self, number: int, block: DownlinkBlock, terms: LongTerm, x: Mapping[int, Array], y: Array
    ) -> BlockScore:
        """Score what the UEs make of `y`, knowing only their mean gain and their predicted SINR."""
        scenario = self._plan.scenario

        def on_still_channel(sign: int) -> Array:
            heard = replace(block, moving=None).heard({ap: sign * signal for ap, signal in x.items()})
            return ratio(heard, terms.gain[:, None])

        s_hat, labels, llr = ratio(y, terms.gain[:, None]), None, None
        if self._qam is not None:
            labels = self._qam.decide(s_hat)
            variance = ratio(np.ones(1), terms.sinr)[:, None]
            ageing = self.totals.direction.coherence if scenario.radio.moves else None
            llr = soft_bits(self._qam, s_hat, variance, unbiased=True, trusted=False, coherence=ageing)
        delivered = Delivered(
            output=Output(s_hat, on_still_channel),
            labels=labels,
            llr=llr,
            predicted_se=terms.se(scenario.downlink_share),
            drop=terms.drop,
            aps=tuple(terms.network.order),
            realisation=self._plan.realisation_of(number),
        )
        return self._scorer.score(Sent(block.s, block.labels, snr=squared(terms.gain)), delivered)

    def _stacked(self, number: int, x: Mapping[int, Array]) -> Array:
        """Return [L, N, τd] with zeros for the silent APs. Raise RunError if an AP's part makes no sense."""
        shape = (self._plan.scenario.antennas, self._downlink.tau_d)
        of_all_aps = np.zeros((self._plan.scenario.aps, *shape), complex)
        for ap, signal in sorted(x.items()):
            if signal.shape != shape or not np.isfinite(signal).all():
                raise RunError(f"block {number}: what {node_name(ap)} radiates is no finite array of {shape}")
            of_all_aps[ap] = signal
        return of_all_aps

    def _note_fate(self, number: int, aps: tuple[int, ...], stale: bool) -> None:
        """Count a block as complete, degraded or lost, and join it to the span of blocks with that fate."""
        if not aps:
            self.fates["lost"] += 1
        else:
            self.fates["complete" if len(aps) == self._plan.scenario.aps else "degraded"] += 1
        if stale:
            self.fates["stale"] += 1
        last = self.spans[-1] if self.spans else None
        if last and (last.first + last.blocks, last.aps, last.stale) == (number, aps, stale):
            last.blocks += 1
        elif len(self.spans) < _MOST_SPANS:
            self.spans.append(Span(number, 1, aps, stale))

    def _note_new_terms(self, terms: LongTerm) -> None:
        """Enter long-term quantities that were worked out anew, and the symbols that it took to send them."""
        self._latest_terms, account = terms, self.long_term
        account.computed += 1
        account.realisations = min(account.realisations or terms.realisations, terms.realisations)
        account.back_off = min(account.back_off, terms.back_off)
        for ap in terms.network.order:
            account.symbols[ap] += self._downlink.precoder.symbols(terms.shares[ap])
