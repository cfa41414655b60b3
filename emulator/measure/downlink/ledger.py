"""The account of every downlink block: who radiated, the check, and what the UEs heard."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from emulator.measure.check import CheckSums
from emulator.measure.downlink import reference
from emulator.measure.downlink.hardening import HardeningSums
from emulator.measure.downlink.long_term import LongTerm, matrices
from emulator.measure.downlink.receiving import Listeners
from emulator.measure.estimators import DropEstimators
from emulator.measure.events import DownlinkOutcome
from emulator.measure.in_process import InProcessStripe
from emulator.measure.reference import TOLERANCE
from emulator.measure.signal_quality import SymbolSums
from emulator.measure.tolerance import exact_tolerance, two_steps
from emulator.plan.briefing import briefing
from emulator.plan.plan import Downlink, Plan
from emulator.scenario.network import CPU, node_name
from emulator.scenario.radio import Transmission
from emulator.wording.errors import RunError
from nodes.arrays import Array, squared
from nodes.modulation import qam

_MOST_SPANS = 1000


@dataclass
class Span:
    """Blocks in a row in which the same APs radiated."""

    first: int
    blocks: int
    aps: tuple[int, ...]
    stale: bool


class DownlinkLedger:
    """`groups` has the blocks by their long-term quantities, with the rate and the powers that those predict.

    `told` counts the real symbols of each node's shares.
    """

    def __init__(self, plan: Plan, downlink: Downlink) -> None:
        scenario = plan.scenario
        self._plan, self._downlink, self._qam = plan, downlink, qam(plan.settings.modulation)
        self.check = CheckSums(TOLERANCE)
        self.fates: Counter[str] = Counter()
        self.spans: list[Span] = []
        self.groups: dict[tuple[int, tuple[int, ...]], HardeningSums] = {}
        self.rate, self.sinr, self.rho = np.zeros((3, scenario.ues))
        self.radiated = np.zeros(scenario.aps, int)
        self.power, self.predicted_power = np.zeros((2, scenario.aps))
        self.symbols = SymbolSums(scenario.ues, self._qam)
        self.listeners = Listeners(scenario, self._qam)
        self.told: Counter[int] = Counter()
        self.computed = self.realisations = 0
        self.back_off = 1.0
        self._latest: LongTerm | None = None
        self._compared: LongTerm | None = None
        self._in_process = None
        if not plan.formats.exact:
            briefings = [briefing(plan, node) for node in scenario.network.inputs]
            self._in_process = InProcessStripe(briefings, None, downlink.chunk, downlink.precoder)

    @property
    def blocks(self) -> int:
        """Those in which some AP radiated."""
        return sum(sums.blocks for sums in self.groups.values())

    def settle(
        self,
        number: int,
        sent: Transmission,
        terms: LongTerm | None,
        x: Mapping[int, Array],
        of_drop: DropEstimators,
    ) -> DownlinkOutcome:
        """`x` has what reached the radio from each AP."""
        assert sent.downlink is not None
        aps, block = tuple(sorted(x)), sent.downlink
        stale = bool(aps) and terms is not None and len(aps) < len(terms.network.order)
        status = "lost" if not aps else "complete" if len(aps) == self._plan.scenario.aps else "degraded"
        self.fates.update([status, *["stale"] * stale])
        self._note_span(number, aps, stale)
        self._note_telling(terms)
        if terms is None or not aps:
            return DownlinkOutcome((), False, block.s, None, None, None)
        shape = (self._plan.scenario.antennas, self._downlink.tau_d)
        if wrong := [ap for ap in aps if x[ap].shape != shape or not np.isfinite(x[ap]).all()]:
            raise RunError(
                f"block {number}: what {node_name(wrong[0])} radiates is no finite array of {shape}"
            )
        error = self._checked(number, sent, terms, x, of_drop)
        y = block.heard(x)
        key = terms.drop, tuple(terms.network.order)
        error_at_ues, counts = self.listeners.hear(
            block, y, terms, self.groups.setdefault(key, HardeningSums(len(y)))
        )
        self.rate += np.log1p(terms.sinr) / np.log(2)
        self.sinr += terms.sinr
        self.rho += terms.rho
        everywhere = np.zeros((self._plan.scenario.aps, *shape), complex)
        for ap in aps:
            everywhere[ap] = x[ap]
            self.radiated[ap] += 1
            self.power[ap] += squared(x[ap]).sum() / shape[1]
            self.predicted_power[ap] += terms.ap_power[ap]
        if counts is not None:
            drops = self._plan.drops
            realisation = drops.locate(number) if drops.each[sent.drop].realisations else None
            self.symbols.add(np.zeros(len(y)), error_at_ues.power, error_at_ues, None, counts, realisation)
        return DownlinkOutcome(tuple(map(node_name, aps)), stale, block.s, everywhere, y, error)

    def _note_span(self, number: int, aps: tuple[int, ...], stale: bool) -> None:
        last = self.spans[-1] if self.spans else None
        if last and (last.first + last.blocks, last.aps, last.stale) == (number, aps, stale):
            last.blocks += 1
        elif len(self.spans) < _MOST_SPANS:
            self.spans.append(Span(number, 1, aps, stale))

    def _note_telling(self, terms: LongTerm | None) -> None:
        if terms is not None and terms is not self._latest:
            self._latest, self.computed = terms, self.computed + 1
            self.realisations = min(self.realisations or terms.realisations, terms.realisations)
            self.back_off = min(self.back_off, terms.back_off)
            self.told.update(
                {ap: self._downlink.precoder.symbols(terms.shares[ap]) for ap in terms.network.order}
            )

    def _checked(
        self,
        number: int,
        sent: Transmission,
        terms: LongTerm,
        x: Mapping[int, Array],
        of_drop: DropEstimators,
    ) -> float | None:
        plan = self._plan
        # The prediction comes from this process's copy of a user's code, so the nodes are held to it.
        if not plan.settings.check and (self._downlink.algorithm.own is None or terms is self._compared):
            return None
        self._compared = terms
        error, tolerance = reference.relative_error(x, self._expected(sent, terms, of_drop)), TOLERANCE
        if error > tolerance and (self._in_process is None or plan.listen is not None):
            tolerance = exact_tolerance(
                terms.network, of_drop.estimates(sent), of_drop.Sigma, plan.scenario.p
            )
            if self._in_process is not None:  # another processor may tip a value into the next step
                tolerance = max(tolerance, two_steps(plan.formats.data), two_steps(plan.formats.side))
        if not plan.settings.check:
            self.check.astray = number if error > tolerance else self.check.astray
            return None
        self.check.add(number, error, tolerance)
        return error

    def _expected(self, sent: Transmission, terms: LongTerm, of_drop: DropEstimators) -> Mapping[int, Array]:
        assert sent.downlink is not None
        scenario, network, algorithm = self._plan.scenario, terms.network, self._downlink.algorithm
        if self._in_process is not None:
            return self._in_process.radiated(
                network, lambda node: replace(sent.heard_by(node), known=terms.shares[node])
            )
        u = terms.shares[CPU]["scale"][:, None] * sent.downlink.s
        if algorithm.own:
            T = matrices(
                self._downlink.precoder, network, of_drop.estimates(sent), of_drop.Sigma, terms.shares
            )
            return dict(zip(network.order, T @ u, strict=True))
        pilots, apart = sent.samples[..., : scenario.tau_p], of_drop.reference
        H_hat = apart.estimate(pilots) if sent.H_hat is None else sent.H_hat
        return reference.radiated(
            algorithm.name, H_hat, apart.Sigma, scenario.p, u, network.links, terms.shares
        )
