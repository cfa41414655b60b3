"""The account of a run's uplink: each block's way from the CPU's result to the oracle and the scorer."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from emulator.measure.check import Check
from emulator.measure.declarations import ProgramDeclarations
from emulator.measure.estimators import DropEstimators
from emulator.measure.oracle import (
    MatrixOracle,
    Need,
    ReplayOracle,
    UplinkBlock,
    UplinkOracle,
    block_replay,
    uplink_oracle,
)
from emulator.measure.scorer import BlockScore, Delivered, Direction, Output, Scorer, Sent
from emulator.measure.totals import Totals
from emulator.plan.briefing import briefing
from emulator.plan.plan import Plan
from emulator.scenario.front_end import beyond_propositions
from emulator.scenario.network import CPU, Network
from emulator.scenario.radio import AirBlock, DrawnBlock, Tile
from emulator.theory.clustered import clustered_lmmse_stages
from emulator.theory.propositions import Quality, lmmse_stages
from emulator.wording.errors import RunError
from nodes.algorithms.base import LinearReceiver
from nodes.algorithms.long_term import Named, share_symbols
from nodes.algorithms.program import Program
from nodes.arrays import Array, squared
from nodes.front_end import Estimates
from nodes.modulation import qam
from nodes.transport.messages import BlockResult


@dataclass(frozen=True)
class Request:
    """What a block needs from the radio workers before it can be settled."""

    need: Need

    oracle: MatrixOracle | None = None
    """The one whose matrix is to be applied, if the need is a product."""


@dataclass(frozen=True)
class UplinkOutcome:
    """A delivered block's score, its SE [K] and, if it was checked, its relative error.

    A recording's blocks have no score and no SE.
    """

    score: BlockScore | None
    se: Array | None
    error: float | None


class StagePredictions:
    """What the propositions give for a linear receiver after each AP, summed over the blocks.

    The arrays have a row for each AP, and a last one (the CPU's number, −1) for the final estimate.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.blocks = np.zeros(plan.scenario.aps + 1, int)
        self.se, self.sinr, self.mse = np.zeros((3, plan.scenario.aps + 1, plan.scenario.ues))

    def add(self, receiver: LinearReceiver, block: UplinkBlock, estimators: DropEstimators) -> Quality:
        """Enter a block, and return the quality of its final estimate."""
        scenario = self._plan.scenario
        if self._plan.algorithm.traits.equals_lmmse and estimators.allows_closed_forms:
            nodes = [*block.network.order, CPU]
            H_hat, Sigma = block.estimates
            scored = block.make_scored()
            if scored is None:
                quality = lmmse_stages(block.network, H_hat, estimators.whitening(Sigma), estimators.p)
            else:
                quality = clustered_lmmse_stages(block.network, Estimates(H_hat, Sigma), scored, estimators.p)
        else:
            nodes, quality = block_replay(receiver, block).stage_qualities(estimators.p)
        rows = np.array(nodes)
        self.blocks[rows] += 1
        self.se[rows] += quality.se(scenario.uplink_share)
        self.sinr[rows] += quality.sinr
        self.mse[rows] += quality.mse
        return Quality(quality.sinr[-1], quality.mse[-1])


class ShareCounts:
    """What the APs have been told by a receiver's long-term step."""

    def __init__(self) -> None:
        self.computed = 0
        """The sets of shares."""
        self.symbols = 0
        self._latest: Mapping[int, Named] | None = None

    def add(self, shares: Mapping[int, Named] | None) -> None:
        """Enter the shares of a block, unless they are those of the block before."""
        if shares is not None and shares is not self._latest:
            self._latest = shares
            self.computed += 1
            self.symbols += sum(map(share_symbols, shares.values()))


class UplinkLedger:
    """Checks and scores the blocks that the CPU delivers, and keeps their sums.

    Everything follows the contributors that the CPU named, and not the harness's routes. Those only say which
    APs of a ring had turned round.
    """

    def __init__(self, plan: Plan, estimators: Callable[[int], DropEstimators]) -> None:
        scenario, receiver = plan.scenario, plan.receiver
        self._plan, self._estimators = plan, estimators
        self._networks: dict[tuple[tuple[int, ...], frozenset[int]], Network] = {}
        self._qam = qam(plan.settings.modulation)
        direction = Direction.uplink(scenario, self._qam, plan.se_method)
        self._scorer = Scorer(direction)
        self.totals = Totals(direction)
        briefings = [briefing(plan, node) for node in scenario.network.inputs]
        self.oracle = uplink_oracle(plan.algorithm, receiver, briefings, plan.chunk, plan.listen is not None)
        self.check = Check(
            self.oracle,
            every_block=plan.settings.check,
            first_blocks=plan.has_processes
            and any(each and each.user_class for each in (plan.algorithm, plan.estimator)),
        )
        self._ideal: UplinkOracle | None = None
        if plan.diagnoses and not plan.formats.exact and plan.recording is None:
            exact = [replace(config, wire="f64", side_wire="f64") for config in briefings]
            self._ideal = uplink_oracle(plan.algorithm, receiver, exact, plan.chunk, remote=False)
        self.stages = StagePredictions(plan)
        self.long_term = ShareCounts()
        self._predicted: LinearReceiver | None = None
        self.declarations: ProgramDeclarations | None = None
        if plan.diagnoses and not isinstance(receiver, Program):
            self._predicted = None if beyond_propositions(scenario) else receiver
        elif plan.diagnoses and plan.algorithm.user_class and isinstance(receiver, Program):
            assert isinstance(self.oracle, ReplayOracle)
            self.declarations = ProgramDeclarations(plan, receiver, self.oracle.stripe)
        self.contributed = np.zeros(scenario.aps, int)
        """The delivered blocks that each AP had a part in."""
        self.turned = np.zeros(scenario.aps, int)
        """Those of them in which it had turned round on a ring."""
        self.rounds: Counter[int] = Counter()
        """The delivered blocks, by their number of outward passes."""

    @property
    def mean_rounds(self) -> float:
        return sum(rounds * blocks for rounds, blocks in self.rounds.items()) / max(self.rounds.total(), 1)

    @property
    def need(self) -> Need:
        """The most that any block may need of its samples."""
        return max(self.check.need, self._ideal.need if self._ideal else Need.NOTHING)

    def open(self, drawn: AirBlock, result: BlockResult, turned: frozenset[int] = frozenset()) -> UplinkBlock:
        """Begin on a block that has an estimate. Raise RunError if the CPU's result makes no sense."""
        self._require_complete(result, drawn)
        assert result.s_hat is not None
        self._require_finite(result.block, np.vecdot(result.s_hat, result.s_hat).real)
        estimators = self._estimators(drawn.begun.drop)
        return UplinkBlock(
            s_hat=result.s_hat,
            network=self._network_of(result, turned),
            channels=estimators,
            begun=drawn.begun,
            make_whole=lambda: drawn.whole,
            make_scored=lambda: estimators.scored_estimates(drawn.begun),
        )

    def request(self, epoch: int) -> Request:
        """Return what the next block of this epoch needs of its samples."""
        oracles = [self._ideal] if self._ideal else []
        if self.check.compares(epoch):
            oracles.append(self.oracle)
        if not oracles:
            return Request(Need.NOTHING)
        neediest = max(oracles, key=lambda oracle: oracle.need)
        return Request(neediest.need, neediest if isinstance(neediest, MatrixOracle) else None)

    def settle(self, block: UplinkBlock, drawn: AirBlock, result: BlockResult) -> UplinkOutcome:
        """Check and score an opened block, and enter it in the sums."""
        score = None if self._plan.recording else self._score(block, drawn, result)
        error = self.check.add(result.block, block, result.epoch)
        if self.declarations:
            assert result.scale is not None
            if score and not result.has_own_llr:  # whose decisions assume no gain
                self.declarations.note_gain(score, result.scale * np.sqrt(block.channels.p))
            if not self.check.failure:
                self.declarations.try_once(block)
        self.long_term.add(block.begun.known)
        self.rounds[result.rounds] += 1
        self.contributed[block.network.order] += 1
        if block.network.turned:
            self.turned[list(block.network.turned)] += 1
        return UplinkOutcome(score, self.totals.add(score) if score else None, error)

    def _score(self, block: UplinkBlock, drawn: AirBlock, result: BlockResult) -> BlockScore:
        """Return what a block's estimates are worth, and enter what the propositions predict of it."""
        scenario, aps = self._plan.scenario, tuple(sorted(block.network.order))
        predicted_se = None
        if self._predicted is not None:
            quality = self.stages.add(self._predicted, block, self._estimators(block.begun.drop))
            self._require_finite(result.block, quality.sinr, quality.mse)
            predicted_se = quality.se(scenario.uplink_share)
        delivered = Delivered(
            output=_output(block.s_hat, self.oracle, block, drawn),
            labels=result.labels,
            llr=result.llr,
            has_own_llr=result.has_own_llr,
            ideal=_output(self._ideal.expected(block), self._ideal, block, drawn) if self._ideal else None,
            predicted_se=predicted_se,
            drop=block.begun.drop,
            aps=aps,
            realisation=self._plan.realisation_of(result.block),
            weight=drawn.weight if isinstance(drawn, Tile) else 1,
        )
        snr = None
        if isinstance(drawn, DrawnBlock):
            # No receiver's SINR is above that of a UE that is alone, and whose channel is known.
            snr = block.channels.p * squared(drawn.channel).sum(axis=1)[list(aps)].sum(axis=0)
        if block.begun.p is not None:
            self._scorer = Scorer(replace(self.totals.direction, p=block.begun.p))
        return self._scorer.score(Sent(block.begun.s, block.begun.labels, snr), delivered)

    def _network_of(self, result: BlockResult, turned: frozenset[int]) -> Network:
        """Return the network of the APs that a result names. The last is kept, as it seldom changes."""
        key = result.contributors, turned
        if key not in self._networks:
            aps = sorted(set(result.contributors))
            known = bool(aps) and aps[0] >= 0 and aps[-1] < self._plan.scenario.aps
            if not known or len(aps) < len(result.contributors):
                raise RunError(
                    f"block {result.block}: the cpu names impossible contributors, {result.contributors}"
                )
            self._networks = {key: self._plan.scenario.network.among(aps, turned)}
        return self._networks[key]

    def _require_complete(self, result: BlockResult, drawn: AirBlock) -> None:
        """Raise RunError unless a result has every array that it must, each of the right shape."""
        shape, labels = drawn.begun.s.shape, drawn.begun.labels
        if result.s_hat is None or result.s_hat.shape != shape:
            raise RunError(f"block {result.block}: the cpu's estimate does not have the shape {shape}")
        if result.scale is None or result.scale.shape != shape[:1]:
            raise RunError(f"block {result.block}: the cpu gave no scale for its estimates")
        if self._qam is None or labels is None:
            return
        if result.labels is None or (result.labels.shape, result.labels.dtype) != (shape, labels.dtype):
            raise RunError(f"block {result.block}: the cpu gave no decisions")
        if result.llr is None or result.llr.shape != (*shape, self._qam.bits):
            raise RunError(f"block {result.block}: the cpu gave no soft bits")

    def _require_finite(self, number: int, *figures: Array) -> None:
        """Raise RunError, with the likely cause, if any of a block's figures has overflowed."""
        if not np.isfinite(figures).all():
            cause = self._plan.algorithm.divergence(self._plan.scenario, self._plan.drop.R)
            raise RunError(f"block {number}: the estimate overflowed; {cause}")


def _output(s_hat: Array, oracle: UplinkOracle, block: UplinkBlock, drawn: AirBlock) -> Output:
    """Return an estimate for the scorer, which can have its oracle rerun a flat block on a still channel."""
    if isinstance(drawn, Tile):
        return Output(s_hat)
    return Output(s_hat, lambda sign: oracle.expected_of(block, drawn.on_still_channel(sign)))
