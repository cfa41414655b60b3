"""A sweep's drop as a run in one process for each algorithm, all over the same blocks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache, partial
from itertools import chain

from emulator.inputs.settings import BITS, RunSettings, SeChoice, Settings, names_in
from emulator.measure.carrier import Carrier
from emulator.measure.downlink.ledger import DownlinkLedger
from emulator.measure.downlink.long_term import long_term
from emulator.measure.drop_figures import SPREAD, Figure, measured_figures
from emulator.measure.estimators import DropEstimators
from emulator.measure.in_process import Flow
from emulator.measure.link_counts import LinkLoad, busiest_downlink, busiest_uplink
from emulator.measure.long_terms import NO_TERMS, LongTerms
from emulator.measure.scorer import BlockScore
from emulator.measure.totals import Totals
from emulator.measure.transport_blocks import TransportBlocks
from emulator.measure.uplink import UplinkLedger
from emulator.plan.air import nr_radio
from emulator.plan.algorithms import Algorithm, find_algorithm
from emulator.plan.briefing import briefing
from emulator.plan.capacity import long_term_realisations
from emulator.plan.nr import fft_size
from emulator.plan.plan import Downlink, Plan, burst_size, chosen_formats
from emulator.plan.se_method import se_method
from emulator.scenario.drops import Drops
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.network import CPU
from emulator.scenario.radio import AirBlock, DrawnBlock, Fading, Tile
from emulator.theory.long_term import long_term_shares, receivers_sample
from emulator.theory.propositions import allows_closed_forms
from emulator.theory.sample import Sample
from nodes.algorithms.base import Receiver, UndefinedError
from nodes.algorithms.builtin.central import CentralLmmse, stacked
from nodes.algorithms.catalogue import PRECODER_SLOT
from nodes.algorithms.estimate import linear_estimate
from nodes.arrays import Array, diagonal
from nodes.datapath.assembler import block_result
from nodes.modulation import qam
from nodes.transport.messages import BlockResult

_WINDOW = 24
_STOPPING_WINDOW = 16  # a drop stops on its errors after a whole burst, so stored sweeps depend on this


class DropRun(ABC):
    """One algorithm in one drop, with the nodes and the ledger of an `--in-process` launch, but no check."""

    totals: Totals

    def __init__(self, plan: Plan, *, uplink: bool) -> None:
        self.plan = plan
        self._estimators = cache(partial(DropEstimators, plan))
        flow = Flow(plan.chunk, plan.downlink.chunk if plan.downlink else 1, plan.burst)
        self._carrier = Carrier(plan, flow, uplink=uplink)
        self._errors = 0
        self._blocks_with_errors = 0

    @abstractmethod
    def send(self, numbers: range, blocks: Sequence[AirBlock]) -> None:
        """Carry the next burst of blocks through the stripe, and score them."""

    @abstractmethod
    def count(self, block: DrawnBlock) -> LinkLoad:
        """Carry one block without scoring it, and return what it put on the busiest link."""

    @abstractmethod
    def _busiest_link(self) -> LinkLoad | None: ...

    def has_errors(self, least: int) -> bool:
        """Whether it has made so many errors, spread over enough blocks."""
        return self._errors >= least and self._blocks_with_errors >= SPREAD

    def figures(self) -> dict[Figure, Array | float]:
        """Return what the blocks so far have shown."""
        load = self._load()
        return measured_figures(self.totals) | {
            Figure.SYMBOLS: load.symbols,
            Figure.BYTES: load.bytes,
            Figure.CLIPPED: sum(counted.clipped for counted in self._carrier.lanes.values()),
        }

    def _load(self) -> LinkLoad:
        """Return what a block puts on the busiest link, once one has been carried."""
        load = self._busiest_link()
        assert load is not None
        return load

    def _note_score(self, score: BlockScore | None) -> None:
        """Count a block's wrong bits, for `has_errors`."""
        if score and score.bits:
            self._note_errors(int(score.bits.wrong.sum()))

    def _note_errors(self, count: int) -> None:
        """Count the errors of one block or slot."""
        if count:
            self._errors += count
            self._blocks_with_errors += 1


class _UplinkRun(DropRun):
    """A receiver's run. With `shortcuts`, one that equals LMMSE becomes one matrix after its first block.

    A long-term step takes its means over so many `realisations`.
    """

    def __init__(self, plan: Plan, shortcuts: bool, swept: SweptDrop, realisations: int) -> None:
        super().__init__(plan, uplink=True)
        self._terms = NO_TERMS
        if isinstance(plan.receiver, Receiver) and plan.algorithm.traits.has_long_term:
            sample = receivers_sample(plan.receiver, swept, realisations)
            self._terms = LongTerms(long_term_shares(plan.receiver, sample, plan.scenario.network))
        self._ledger = UplinkLedger(plan, self._estimators)
        self.totals = self._ledger.totals
        self._is_one_matrix = (
            shortcuts
            and plan.formats.exact
            and plan.algorithm.traits.equals_lmmse
            and allows_closed_forms(plan.drop.R, plan.scenario.p)
        )
        self._cpu_config = briefing(plan, CPU)

    def send(self, numbers: range, blocks: Sequence[AirBlock]) -> None:
        blocks = self._terms.given_to(blocks)
        results: list[BlockResult | None]
        if self._is_one_matrix and numbers.start > 0:  # the first block has shown the bytes of every block
            results = [*map(self._result_of_one_matrix, numbers, blocks)]
        else:
            results = [carried.result for carried in self._carrier.carry(blocks, None)]
        for drawn, result in zip(blocks, results, strict=True):
            if result is None or result.s_hat is None:
                raise UndefinedError(f"{self.plan.algo} has no estimate of the symbols")
            outcome = self._ledger.settle(self._ledger.open(drawn, result), drawn, result)
            self._note_block(drawn, result, outcome.score)

    def _note_block(self, drawn: AirBlock, result: BlockResult, score: BlockScore | None) -> None:
        """Take in what a block that has been scored says of the errors."""
        self._note_score(score)

    def count(self, block: DrawnBlock) -> LinkLoad:
        self._carrier.carry(self._terms.given_to([block]), None)
        return self._load()

    def _busiest_link(self) -> LinkLoad | None:
        return busiest_uplink(self.plan, self._carrier.lanes, self._ledger.mean_rounds)

    def _result_of_one_matrix(self, number: int, block: AirBlock) -> BlockResult:
        """Return what the CPU would deliver, without forming the samples or running the nodes."""
        assert isinstance(block, DrawnBlock)
        p, estimators = self.plan.scenario.p, self._estimators(0)
        H_hat, Sigma = estimators.estimates(block.begun)
        V = CentralLmmse(p).combiner(H_hat, Sigma)
        s_hat = block.combined(V.reshape(len(V), *H_hat.shape[:2]))
        estimate = linear_estimate(s_hat, diagonal(V @ stacked(H_hat)), p, is_lmmse=True)
        empty = BlockResult(0, number, (), None, None, None, 0, 0.0)
        return block_result(self._cpu_config, empty, tuple(range(len(H_hat))), estimate, p)


class _NrRun(_UplinkRun):
    """A receiver's run on the tiles of an NR uplink. Its errors are the wrong transport blocks."""

    def __init__(self, plan: Plan, swept: SweptDrop, realisations: int) -> None:
        super().__init__(plan, False, swept, realisations)
        self._transport = TransportBlocks(plan.scenario)

    def figures(self) -> dict[Figure, Array | float]:
        return super().figures() | {
            Figure.BLOCKS: self._transport.slots,
            Figure.BLER: self._transport.bler().value[:-1],
            Figure.MBIT_PER_S: self._transport.mbit_per_s(),
        }

    def _note_block(self, drawn: AirBlock, result: BlockResult, score: BlockScore | None) -> None:
        assert isinstance(drawn, Tile)
        wrong_before = int(self._transport.wrong.sum())
        self._transport.add(result.block, drawn, result)
        self._note_errors(int(self._transport.wrong.sum()) - wrong_before)


class _DownlinkRun(DropRun):
    """A precoder's run, with long-term quantities that are means over so many `realisations`."""

    def __init__(self, plan: Plan, downlink: Downlink, swept: SweptDrop, realisations: int) -> None:
        super().__init__(plan, uplink=False)
        self._ledger = DownlinkLedger(plan, downlink, self._estimators)
        self.totals = self._ledger.totals
        self._terms = long_term(downlink.precoder, Sample.of(swept, realisations), plan.scenario.network)

    def send(self, numbers: range, blocks: Sequence[AirBlock]) -> None:
        for number, drawn, carried in zip(
            numbers, blocks, self._carrier.carry(blocks, self._terms), strict=True
        ):
            self._ledger.settle(number, drawn.begun, self._terms, carried.radiated)
            self._note_score(self._ledger.latest_score)

    def figures(self) -> dict[Figure, Array | float]:
        figures = super().figures()
        excess = self._ledger.ap_powers.excess()
        if excess is not None:
            figures |= {Figure.EXCESS_POWER: excess.power, Figure.PREDICTED_POWER: excess.predicted}
        return figures

    def count(self, block: DrawnBlock) -> LinkLoad:
        self._carrier.carry([block], self._terms)
        return self._load()

    def _busiest_link(self) -> LinkLoad | None:
        return busiest_downlink(self._carrier.lanes)


def drop_run(
    swept: SweptDrop,
    algorithm: Algorithm,
    bits: RunSettings,
    choice: SeChoice,
    *,
    shortcuts: bool,
    long_term_size: int | None = None,
) -> DropRun:
    """Set up an algorithm's run in a drop.

    It gets the long-term quantities of a launch, or those of just `long_term_size` realisations.
    """
    scenario, method = swept.scenario, se_method(choice, swept.scenario)
    downlink = None
    if algorithm.slot is PRECODER_SLOT:
        assert scenario.tau_d is not None
        downlink = Downlink(algorithm, algorithm.precoder(scenario), scenario.tau_d, scenario.tau_d, method)
        algorithm = find_algorithm("oslp")  # the APs are briefed as for this receiver, which is not run
    plan = Plan(
        settings=Settings(
            **{name: getattr(bits, name) for name in names_in(BITS)}, check=False, in_process=True
        ),
        scenario=scenario,
        drops=Drops([swept.drop]),
        algorithm=algorithm,
        receiver=algorithm.instance(scenario.p, scenario.aps),
        formats=chosen_formats(bits),
        se_method=method,
        blocks=0,
        chunk=scenario.tau_u,
        burst=scenario.blocks_a_slot if scenario.nr else burst_size(scenario, _WINDOW),
        fft_size=fft_size(scenario, None),
        downlink=downlink,
        diagnoses=False,
    )
    size = long_term_size or long_term_realisations(scenario, swept.drop.realisations)
    if scenario.nr:
        return _NrRun(plan, swept, size)
    if downlink is None:
        return _UplinkRun(plan, shortcuts, swept, size)
    return _DownlinkRun(plan, downlink, swept, size)


class DropBlocks:
    """The blocks of one drop. Those of a launch's drop are the launch's own."""

    def __init__(self, swept: SweptDrop, modulation: str) -> None:
        self._swept, self._qam = swept, qam(modulation)
        self._fading = Fading(swept.scenario, swept.drop)

    def block(self, number: int) -> DrawnBlock:
        """Return the drop's block with this number. It goes round a file's realisations."""
        realisation = number % (self._swept.drop.realisations or 1)
        return self._fading.draw(realisation, self._swept.stream_index(number), self._qam)

    def send_through(self, runs: Sequence[DropRun], count: int, most_errors: int | None) -> None:
        """Send `count` blocks through every run, or fewer once each has made `most_errors` bit errors."""
        burst = burst_size(self._swept.scenario, _STOPPING_WINDOW if most_errors else _WINDOW)
        bursts = (range(first, min(first + burst, count)) for first in range(1, count, burst))
        for numbers in chain([range(1)], bursts):
            blocks = [*map(self.block, numbers)]
            for run in runs:
                run.send(numbers, blocks)
            if most_errors and all(run.has_errors(most_errors) for run in runs):
                return


class DropSlots:
    """The NR slots of one drop, as the APs of a `plan` hear them. Drop 0 has those of a launch."""

    def __init__(self, swept: SweptDrop, plan: Plan) -> None:
        self._tiles = plan.blocks_a_slot
        self._radio = nr_radio(plan, (2, swept.number) if swept.number else (0,))

    def send_through(self, runs: Sequence[DropRun], count: int, most_errors: int | None) -> None:
        """Send `count` slots through every run, or fewer once each has `most_errors` wrong blocks."""
        for slot in range(count):
            numbers = range(slot * self._tiles, (slot + 1) * self._tiles)
            tiles = [*map(self._radio.block, numbers)]
            for run in runs:
                run.send(numbers, tiles)
            if most_errors and all(run.has_errors(most_errors) for run in runs):
                return
