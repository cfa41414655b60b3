"""The account of every block: its fate, its check and its quality, kept as running sums."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np

from emulator.measure.bit_counts import BitCounts, bit_counts
from emulator.measure.check import BlockCheck, Delivered
from emulator.measure.downlink.ledger import DownlinkLedger
from emulator.measure.downlink.long_term import LongTerm
from emulator.measure.estimators import DropEstimators
from emulator.measure.events import Block, BlockStatus
from emulator.measure.measured_rate import fitted_error, measured_rate, still_gain
from emulator.measure.signal_quality import SymbolSums
from emulator.measure.symbol_error import SymbolError, symbol_error, wire_gain
from emulator.measure.within_block import BlockProfile, faded
from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Network, node_name
from emulator.scenario.radio import DrawnBlock, Transmission
from emulator.theory.propositions import Quality, Replay, lmmse_stages, replay
from emulator.wording.errors import RunError
from nodes.algorithms.base import AnyReceiver
from nodes.algorithms.program import Program
from nodes.arrays import Array, diagonal, mean_square, ratio
from nodes.modulation import qam
from nodes.transport.messages import BlockResult

_CLEAR_ERROR = 0.1  # with more, noise shrinks an estimate, and makes bit errors whatever its scale
_GAIN_SLACK, _PHASE_SLACK = 1.15, 0.15


@dataclass(frozen=True)
class _Judged:
    """A block's SE and its error, with the `ideal` error of exact links if its own have finite bits.

    `gain` is that of the estimate on a still channel.
    """

    se: Array
    error: SymbolError
    ideal: SymbolError | None
    gain: Array


@dataclass(frozen=True)
class SentBlock:
    """A block that has been sent, with the routes and the downlink's long-term quantities of that time."""

    number: int
    epoch: int
    sent_s: float
    drawn: DrawnBlock
    network: Network
    long_term: LongTerm | None = None


@dataclass(frozen=True)
class BlockTotals:
    """Blocks by their fate, and the sum of each UE's SE over the delivered ones."""

    se: Array
    complete: int = 0
    degraded: int = 0
    lost: int = 0

    @property
    def delivered(self) -> int:
        return self.complete + self.degraded

    @property
    def settled(self) -> int:
        return self.delivered + self.lost

    def plus(self, other: "BlockTotals", sign: int = 1) -> "BlockTotals":
        return BlockTotals(
            self.se + sign * other.se,
            self.complete + sign * other.complete,
            self.degraded + sign * other.degraded,
            self.lost + sign * other.lost,
        )


@dataclass
class QualitySums:
    """Sums over blocks of SE, SINR and MSE, [rows, K], and the number of blocks in each row."""

    blocks: Array
    se: Array
    sinr: Array
    mse: Array

    @classmethod
    def zeros(cls, rows: int, ues: int) -> "QualitySums":
        return cls(np.zeros(rows, dtype=int), *np.zeros((3, rows, ues)))

    def add(self, rows: list[int], se: Array, quality: Quality) -> None:
        index = np.array(rows)
        self.blocks[index] += 1
        self.se[index] += se
        self.sinr[index] += quality.sinr
        self.mse[index] += quality.mse


class Ledger:
    """`stages` has a row for each AP, and a last one (the CPU's number, −1) for the final estimate.

    `by_drop` has the final estimate's sums for each drop.
    """

    def __init__(self, plan: Plan) -> None:
        scenario = plan.scenario
        self._plan = plan
        self.of_drop = lru_cache(maxsize=2)(partial(DropEstimators, plan))
        self._among = lru_cache(maxsize=4)(scenario.network.among)
        self._qam = qam(plan.settings.modulation)
        self._check = BlockCheck(plan)
        self.check = self._check.sums
        self._ideal = None
        if plan.is_program and not plan.formats.exact and self._check.in_process:
            self._ideal = self._check.in_process.over_exact_links(plan.chunk)
        self.downlink = DownlinkLedger(plan, plan.downlink) if plan.downlink else None
        self.by_drop: dict[int, QualitySums] = defaultdict(partial(QualitySums.zeros, 1, scenario.ues))
        self.profile = BlockProfile.of(scenario)
        self.tally = BlockTotals(np.zeros(scenario.ues))
        self.stages = QualitySums.zeros(scenario.aps + 1, scenario.ues)
        self.symbols = SymbolSums(scenario.ues, self._qam)
        self.contributed = np.zeros(scenario.aps, dtype=int)
        self._gain_sums, self._gain_weights = np.zeros(scenario.ues, complex), np.zeros(scenario.ues)
        self.rounds: Counter[int] = Counter()
        """The delivered blocks, by their number of outward passes."""

    @property
    def misjudged_gain(self) -> complex | None:
        """For a user's program, the median UE's gain over what its decisions assume, if far from 1."""
        if self._qam is None or not self._plan.algorithm.own or not self._gain_weights.any():
            return None
        gains = ratio(self._gain_sums, self._gain_weights)[self._gain_weights > 0]
        size, turn = float(np.median(np.abs(gains))), float(np.median(np.abs(np.angle(gains))))
        if turn > _PHASE_SLACK:
            return complex(size * np.exp(1j * turn))
        # The phase alone decides QPSK.
        return None if self._qam.bits == 2 or 1 / _GAIN_SLACK < size < _GAIN_SLACK else size

    @property
    def mean_rounds(self) -> float:
        return sum(rounds * blocks for rounds, blocks in self.rounds.items()) / max(self.rounds.total(), 1)

    def open(self, flight: SentBlock, result: BlockResult | None) -> tuple[Delivered | None, Array | None]:
        """A delivered block, and the matrix that its check must have applied to the samples, if any.

        Everything follows the contributors that the CPU named, not the harness's routes.
        """
        if result is None or result.s_hat is None:
            return None, None
        sent = flight.drawn.begun
        estimators, network = self.of_drop(sent.drop), self._among(self._contributors(result, sent))
        H_hat = estimators.estimates(sent)
        run = cache(partial(_replay, self._plan.receiver, network, H_hat, estimators.Sigma))
        block = Delivered(
            flight.number, flight.epoch, flight.drawn, sent, network, estimators, run, result.s_hat, H_hat
        )
        self._require_finite(block, np.vecdot(result.s_hat, result.s_hat).real)
        return block, self._check.matrix(block)

    def settle(
        self,
        flight: SentBlock,
        now_s: float,
        result: BlockResult | None,
        opened: Delivered | None,
        x: Mapping[int, Array],
    ) -> Block:
        """Enter a block, with what the APs radiated in it."""
        block, sent = self._uplink(flight, now_s, result, opened), flight.drawn.begun
        if self._qam is not None and sent.labels is not None:
            block = replace(
                block, bits=self._qam.bits_of(sent.labels), llr=result.llr if result and opened else None
            )
        if self.downlink is None:
            return block
        outcome = self.downlink.settle(flight.number, sent, flight.long_term, x, self.of_drop(sent.drop))
        return replace(block, downlink=outcome)

    def _uplink(
        self, flight: SentBlock, now_s: float, result: BlockResult | None, block: Delivered | None
    ) -> Block:
        scenario, number, sent = self._plan.scenario, flight.number, flight.drawn.begun
        known = (number, flight.epoch, flight.sent_s, now_s)
        if result is None or result.s_hat is None or block is None:
            self.tally = self.tally.plus(BlockTotals(np.zeros(scenario.ues), lost=1))
            return Block(*known, "lost", (), sent.s, None, None, None, None)
        aps = sorted(block.network.order)
        counts = self._bit_counts(result, sent)
        judged = self._measured(block, result) if self._plan.is_program else self._predicted(block, result)
        error, drops = self._check.error(block), self._plan.drops
        realisation = drops.locate(number) if drops.each[sent.drop].realisations else None
        mse = mean_square(result.s_hat - sent.s)
        se, moving_se = judged.se, None
        if self.profile:
            rate = self.profile.add(sent.s, result.s_hat, scenario.p, judged.gain, sent.labels, result.labels)
            moving_se = scenario.uplink_share * rate
        self.symbols.add(se, mse, judged.error, judged.ideal, counts, realisation, moving_se)
        self.rounds[result.rounds] += 1
        self.contributed[aps] += 1
        complete = len(aps) == scenario.aps
        self.tally = self.tally.plus(BlockTotals(se, complete=complete, degraded=not complete))
        status: BlockStatus = "complete" if complete else "degraded"
        return Block(
            *known, status, tuple(map(node_name, aps)), sent.s, result.s_hat, result.scale, se, error
        )

    def _contributors(self, result: BlockResult, sent: Transmission) -> tuple[int, ...]:
        aps = tuple(sorted(set(result.contributors)))
        if not aps or len(aps) < len(result.contributors) or aps[0] < 0 or aps[-1] >= self._plan.scenario.aps:
            raise RunError(
                f"block {result.block}: the cpu names impossible contributors, {result.contributors}"
            )
        if result.s_hat is None or result.s_hat.shape != sent.s.shape:
            raise RunError(f"block {result.block}: the cpu's estimate does not have the shape {sent.s.shape}")
        return aps

    def _require_finite(self, block: Delivered, *figures: Array) -> None:
        if not np.isfinite(figures).all():
            raise RunError(
                f"block {block.number}: the estimate overflowed; "
                f"{self._plan.algorithm.divergence(self._plan.scenario, self._plan.drop.R)}"
            )

    def _bit_counts(self, result: BlockResult, sent: Transmission) -> BitCounts | None:
        if result.scale is None or result.scale.shape != self._plan.scenario.p.shape:
            raise RunError(f"block {result.block}: the cpu gave no scale for its estimates")
        if self._qam is None or sent.labels is None:
            return None
        labels = result.labels
        if labels is None or (labels.shape, labels.dtype) != (sent.labels.shape, sent.labels.dtype):
            raise RunError(f"block {result.block}: the cpu gave no decisions")
        if result.llr is None or result.llr.shape != (*labels.shape, self._qam.bits):
            raise RunError(f"block {result.block}: the cpu gave no soft bits")
        return bit_counts(self._qam, sent.labels, labels, result.llr)

    def _measured(self, block: Delivered, result: BlockResult) -> _Judged:
        """A program's SE and errors, from its symbols alone."""
        scenario, sent = self._plan.scenario, block.sent
        s = faded(self.profile, sent.s).s
        error, ideal = fitted_error(s, block.s_hat, scenario.p), None
        se = scenario.uplink_share * measured_rate(s, block.s_hat, scenario.p, error, sent.labels, self._qam)
        if self._ideal is not None:
            ideal = fitted_error(s, self._ideal.output(block.network, sent.heard_by), scenario.p)
        assert result.scale is not None
        clear = error.power < _CLEAR_ERROR
        assert self._check.in_process is not None
        gain = still_gain(self._check.in_process, block.network, block.drawn, block.s_hat)
        self._gain_sums += clear * gain * result.scale * np.sqrt(scenario.p)
        self._gain_weights += clear
        unknown = Quality(*np.full((2, scenario.ues), np.nan))
        self.stages.add([CPU], se, unknown)
        self.by_drop[sent.drop].add([0], se, unknown)
        return _Judged(se, error, ideal, gain)

    def _predicted(self, block: Delivered, result: BlockResult) -> _Judged:
        """A linear receiver's SE, by the propositions, and its errors over the gain of its matrices."""
        assert result.scale is not None
        scenario, sent, network, run = self._plan.scenario, block.sent, block.network, block.run
        p, whitening, quantised = scenario.p, block.estimators.whitening, not self._plan.formats.exact
        # After each AP at which the receiver has an answer, and last at the CPU.
        if whitening is not None:
            rows, quality = [*network.order, CPU], lmmse_stages(network, block.H_hat, whitening, p)
        else:
            rows, responses = run().stages()
            quality = responses.quality(p)
        self._require_finite(block, quality.sinr[-1], quality.mse[-1])
        stage_se = quality.se(scenario.uplink_share)
        self.stages.add(rows, stage_se, quality)
        self.by_drop[sent.drop].add([0], stage_se[-1], Quality(quality.sinr[-1], quality.mse[-1]))
        gains, ideal, left = [ratio(np.ones(1), result.scale * np.sqrt(p))], None, faded(self.profile, sent.s)
        if quantised or whitening is None:
            # Only an optimal receiver on exact links is sure to know its gain. Blind scaling does not count,
            # and a gain that the CPU is told counts only where it makes the error larger.
            gain, told, wire = diagonal(run().response().F), run().gain(), np.ones(1)
            if quantised:
                output = block.combined
                assert output is not None
                ideal = symbol_error(
                    left.s, output, p, *(left.level * g for g in (gain, told) if g is not None)
                )
                wire = wire_gain(block.s_hat, output)
            gains = [gain * wire, *([] if told is None else gains)]
        error = symbol_error(left.s, block.s_hat, p, *(left.level * gain for gain in gains))
        return _Judged(stage_se[-1], error, ideal, gains[0])


def _replay(receiver: AnyReceiver, network: Network, H_hat: Array, Sigma: Array) -> Replay:
    assert not isinstance(receiver, Program)
    return replay(receiver, network, H_hat, Sigma)
