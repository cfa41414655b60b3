"""The account of every block: its fate, its check and its quality, kept as running sums."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np

from emulator.errors import RunError
from emulator.measure import reference
from emulator.measure.events import Block, BlockStatus
from emulator.measure.in_process import InProcessStripe
from emulator.measure.propositions import Quality, Replay, allows_closed_forms, lmmse_stages, replay
from emulator.measure.signal_quality import SymbolSums
from emulator.measure.symbol_error import symbol_error, wire_gain
from emulator.measure.tolerance import exact_tolerance, tipping_tolerance
from emulator.plan.briefing import briefing
from emulator.plan.plan import Plan
from emulator.scenario.network import CPU, Network, node_name
from emulator.scenario.radio import Transmission
from nodes.arrays import Array, diagonal, ratio, squared
from nodes.estimation import ChannelEstimator, disturbance_covariance
from nodes.modulation import qam
from nodes.transport.messages import BlockResult


@dataclass(frozen=True)
class SentBlock:
    """A block that has been sent."""

    number: int
    epoch: int
    sent_s: float
    transmission: Transmission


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


@dataclass
class CheckSums:
    """`tolerance` is the widest that a block was given, and `failure` a block's number, error and tolerance.

    `astray` is a block that was compared although the check is off, and differed.
    """

    tolerance: float
    blocks: int = 0
    max_error: float = 0.0
    failure: tuple[int, float, float] | None = None
    astray: int | None = None

    def add(self, block: int, error: float, tolerance: float) -> None:
        self.blocks += 1
        self.max_error, self.tolerance = max(self.max_error, error), max(self.tolerance, tolerance)
        if error > tolerance and (self.failure is None or error > self.failure[1]):
            self.failure = block, error, tolerance


class DropEstimators:
    """What the APs make of one drop, and what the reference does. `whitening` is for the closed forms."""

    def __init__(self, plan: Plan, number: int) -> None:
        drop, p, self._tau_p = plan.drops.each[number], plan.scenario.p, plan.scenario.tau_p
        R = drop.R if drop.handed else drop.known
        self._estimator = ChannelEstimator(R, p, drop.pilots, self._tau_p)
        self.reference = reference.ReferenceEstimator(R, p, drop.pilots, self._tau_p)
        self.Sigma = self._estimator.Sigma
        if drop.handed:
            self.reference.take_error_covariance(drop.known, p)
            self.Sigma = disturbance_covariance(drop.known, p)
        self.whitening = None
        if plan.equals_lmmse and allows_closed_forms(drop.R, p):
            self.whitening = np.linalg.inv(np.linalg.cholesky(self.Sigma))

    def estimates(self, sent: Transmission) -> Array:
        if sent.H_hat is not None:
            return sent.H_hat
        return self._estimator.estimate(sent.samples[..., : self._tau_p])


class Ledger:
    """`stages` has a row for each AP, and a last one (the CPU's number, −1) for the final estimate.

    `by_drop` has the final estimate's sums, with a row for each drop.
    """

    def __init__(self, plan: Plan) -> None:
        scenario = plan.scenario
        self._plan = plan
        self.of_drop = lru_cache(maxsize=1)(partial(DropEstimators, plan))
        self._among = lru_cache(maxsize=4)(scenario.network.among)
        self._qam = qam(plan.settings.modulation)
        self._in_process = (
            None
            if plan.formats.exact
            else InProcessStripe(
                [briefing(plan, node, b"", 0, 0.0) for node in scenario.network.inputs],
                plan.receiver,
                plan.chunk,
            )
        )
        self.by_drop = QualitySums.zeros(len(plan.drops), scenario.ues)
        self.tally = BlockTotals(np.zeros(scenario.ues))
        self.stages = QualitySums.zeros(scenario.aps + 1, scenario.ues)
        self.symbols = SymbolSums(scenario.ues, self._qam)
        self.contributed = np.zeros(scenario.aps, dtype=int)
        self.check = CheckSums(reference.TOLERANCE)
        self._compared_epoch = 0

    def settle(self, flight: SentBlock, now_s: float, result: BlockResult | None) -> Block:
        """Enter a block. Everything follows the contributors that the CPU named, not the harness's routes."""
        scenario, number, sent = self._plan.scenario, flight.number, flight.transmission
        known = (number, flight.epoch, flight.sent_s, now_s)
        if result is None or result.s_hat is None:
            self.tally = self.tally.plus(BlockTotals(np.zeros(scenario.ues), lost=1))
            return Block(*known, "lost", (), sent.s, None, None, None, None)
        aps = self._contributors(result, sent)
        estimators = self.of_drop(sent.drop)
        network, H_hat = self._among(aps), estimators.estimates(sent)
        run = cache(partial(replay, self._plan.receiver, network, H_hat, estimators.Sigma))
        rows, quality = self._qualities(network, H_hat, estimators.whitening, run)
        if not np.isfinite(
            [quality.sinr[-1], quality.mse[-1], np.vecdot(result.s_hat, result.s_hat).real]
        ).all():
            raise RunError(
                f"block {number}: the estimate overflowed; "
                f"{self._plan.algorithm.divergence(scenario, self._plan.drop.R)}"
            )
        error = None
        if self._plan.settings.check:
            error, tolerance = self._compare(aps, run, sent, result.s_hat)
            self.check.add(number, error, tolerance)
        elif self._plan.algorithm.own and flight.epoch != self._compared_epoch:
            # The SE comes from this process's copy of the user's code, so each new set of nodes is held to
            # it.
            self._compared_epoch = flight.epoch
            if operator.gt(*self._compare(aps, run, sent, result.s_hat)):
                self.check.astray = number
        stage_se = quality.se(scenario.tau_p, scenario.tau_c)
        self.stages.add(rows, stage_se, quality)
        se = stage_se[-1]
        self.by_drop.add([sent.drop], se, Quality(quality.sinr[-1], quality.mse[-1]))
        self._measure_symbols(run, flight, result, se)
        self.contributed[list(aps)] += 1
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

    def _measure_symbols(
        self, run: Callable[[], Replay], flight: SentBlock, result: BlockResult, se: Array
    ) -> None:
        assert result.s_hat is not None
        scenario, drops, sent = self._plan.scenario, self._plan.drops, flight.transmission
        s_hat, labels, p = result.s_hat, result.labels, scenario.p
        if result.scale is None or result.scale.shape != scenario.p.shape:
            raise RunError(f"block {result.block}: the cpu gave no scale for its estimates")
        wrong_bits = ideal = None
        if self._qam is not None and sent.labels is not None:
            if labels is None or (labels.shape, labels.dtype) != (sent.labels.shape, sent.labels.dtype):
                raise RunError(f"block {result.block}: the cpu gave no decisions")
            wrong_bits = np.bitwise_count(sent.labels ^ labels).sum(axis=1), self._qam.bits * scenario.tau_u
        gains = [ratio(np.ones(1), result.scale * np.sqrt(p))]
        if self._in_process is not None or self.of_drop(sent.drop).whitening is None:
            # Only an optimal receiver on exact links is sure to know its gain. Blind scaling does not count,
            # and a gain that the CPU is told counts only where it makes the error larger.
            gain, told = diagonal(run().response().F), run().gain()
            wire = np.ones(1)
            if self._in_process is not None:
                output = run().output(sent.samples[..., scenario.tau_p :])
                ideal = symbol_error(sent.s, output, p, gain, *([] if told is None else [told]))
                wire = wire_gain(s_hat, output)
            gains = [gain * wire, *([] if told is None else gains)]
        self.symbols.add(
            se,
            squared(s_hat - sent.s).mean(axis=-1),
            symbol_error(sent.s, s_hat, p, *gains),
            ideal,
            wrong_bits,
            drops.locate(flight.number) if drops.each[sent.drop].realisations else None,
        )

    def _qualities(
        self, network: Network, H_hat: Array, whitening: Array | None, run: Callable[[], Replay]
    ) -> tuple[list[int], Quality]:
        """After each AP at which the receiver has an answer, and last at the CPU."""
        p = self._plan.scenario.p
        if whitening is not None:
            return [*network.order, CPU], lmmse_stages(network, H_hat, whitening, p)
        nodes, responses = run().stages()
        return nodes, responses.quality(p)

    def _compare(
        self, aps: tuple[int, ...], run: Callable[[], Replay], sent: Transmission, s_hat: Array
    ) -> tuple[float, float]:
        """A block's error, and its tolerance."""
        scenario, network, estimators = self._plan.scenario, self._among(aps), self.of_drop(sent.drop)
        pilots, y = np.split(sent.samples, [scenario.tau_p], axis=-1)
        if self._in_process is not None:
            expected = self._in_process.output(network, sent.heard_by)
        elif self._plan.equals_lmmse:
            rows = slice(None) if len(aps) == scenario.aps else list(aps)
            H_hat = estimators.reference.estimate(pilots) if sent.H_hat is None else sent.H_hat
            expected = reference.lmmse(H_hat[rows], estimators.reference.Sigma[rows], scenario.p, y[rows])
        else:
            expected = run().output(y)
        error = reference.relative_error(s_hat, expected)
        if error <= reference.TOLERANCE or (self._in_process is not None and self._plan.listen is None):
            return error, reference.TOLERANCE
        exact = exact_tolerance(network, estimators.estimates(sent), estimators.Sigma, scenario.p)
        if self._in_process is None:
            return error, exact
        return error, tipping_tolerance(self._in_process, network, sent.heard_by, exact)
