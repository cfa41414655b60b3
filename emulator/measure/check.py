"""The check of a delivered block against a reference over the APs that it names."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emulator.measure import reference
from emulator.measure.estimators import DropEstimators
from emulator.measure.in_process import InProcessStripe
from emulator.measure.tolerance import across_hosts, exact_tolerance, program_tolerance
from emulator.plan.briefing import briefing
from emulator.plan.plan import Plan
from emulator.scenario.network import Network
from emulator.scenario.radio import DrawnBlock, Transmission
from emulator.theory.propositions import Replay
from emulator.wording.errors import RunError
from nodes.algorithms.program import Program
from nodes.algorithms.program_guard import names_in
from nodes.arrays import Array
from nodes.transport.fronthaul.wire import Message


@dataclass
class CheckSums:
    """`tolerance` is the widest that a block was given, and `failure` a block's number, error and tolerance.

    `astray` is a block that was compared although the check is off, and differed. `unsent` has the names
    that a program lists as side information, and did not send in its first block.
    """

    tolerance: float
    blocks: int = 0
    max_error: float = 0.0
    failure: tuple[int, float, float] | None = None
    astray: int | None = None
    unsent: tuple[str, ...] = ()

    def add(self, block: int, error: float, tolerance: float) -> None:
        self.blocks += 1
        self.max_error, self.tolerance = max(self.max_error, error), max(self.tolerance, tolerance)
        if error > tolerance and (self.failure is None or error > self.failure[1]):
            self.failure = block, error, tolerance


@dataclass(frozen=True)
class Delivered:
    """A block's estimate over the APs of `network`. `run` replays a linear receiver on it.

    The samples of `sent` end with the pilots, unless the plan `gathers_samples`. `combined` is the data
    samples times the reference's matrix or, on a wire with finite bits, times that of exact links.
    """

    number: int
    epoch: int
    drawn: DrawnBlock
    sent: Transmission
    network: Network
    estimators: DropEstimators
    run: Callable[[], Replay]
    s_hat: Array
    H_hat: Array
    combined: Array | None = None


class BlockCheck:
    """`in_process` is the stripe in one process, if that is the reference."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.sums = CheckSums(reference.TOLERANCE)
        self.in_process = None
        if plan.replayed:
            briefings = [briefing(plan, node) for node in plan.scenario.network.inputs]
            self.in_process = InProcessStripe(briefings, plan.receiver, plan.chunk)
        self._compared_epoch = 0
        self._names_open = plan.is_program and plan.algorithm.own is not None
        self._promise_open = plan.is_program and plan.pipelined and plan.algorithm.own is not None

    def matrix(self, block: Delivered) -> Array | None:
        """[K, L, N]: what must be applied to the data samples to give `combined`, if that is needed."""
        plan, sent, estimators = self._plan, block.sent, block.estimators
        if plan.is_program or (plan.formats.exact and not self._compares(block)):
            return None
        if not (plan.equals_lmmse and plan.formats.exact):
            return block.run().matrix()
        rows = slice(None) if len(block.network.order) == plan.scenario.aps else sorted(block.network.order)
        H_hat = (
            estimators.reference.estimate(sent.samples[..., : plan.scenario.tau_p])
            if sent.H_hat is None
            else sent.H_hat
        )
        V = np.zeros((plan.scenario.ues, *H_hat.shape[:2]), complex)
        V[:, rows] = reference.lmmse_matrix(
            H_hat[rows], estimators.reference_whitening[rows], plan.scenario.p
        )
        return V

    def _compares(self, block: Delivered) -> bool:
        """Figures come from this process's copy of a user's code too, so new nodes are always held to it."""
        return self._plan.settings.check or bool(
            self._plan.algorithm.own and block.epoch != self._compared_epoch
        )

    def error(self, block: Delivered) -> float | None:
        """None if the check is off."""
        error = None
        if self._plan.settings.check:
            error, tolerance = self._compare(block)
            self.sums.add(block.number, error, tolerance)
        elif self._compares(block):
            self._compared_epoch = block.epoch
            difference, tolerance = self._compare(block)
            self.sums.astray = block.number if difference > tolerance else self.sums.astray
        if self._promise_open and not self.sums.failure:
            self._promise_open = False
            self._require_symbolwise(block)
        if self._names_open and not self.sums.failure:
            self._names_open = False
            self._note_unsent(block)
        return error

    def _note_unsent(self, block: Delivered) -> None:
        program = self._plan.receiver
        assert self.in_process is not None and isinstance(program, Program)
        listed = set(names_in(program.side) | names_in(program.hermitian))

        def note(sender: int, receiver: int, message: Message) -> None:
            listed.difference_update(
                part.name for part in (message.payload.parts or () if message.payload else ())
            )

        if listed:
            self.in_process.result(block.network, block.sent.heard_by, note)
        self.sums.unsent = tuple(sorted(listed))

    def _compare(self, block: Delivered) -> tuple[float, float]:
        """A block's error, and its tolerance."""
        plan, network, estimators, sent = self._plan, block.network, block.estimators, block.sent
        expected = (
            block.combined if self.in_process is None else self.in_process.output(network, sent.heard_by)
        )
        assert expected is not None
        error = reference.relative_error(block.s_hat, expected)
        if error > reference.TOLERANCE and self.in_process is None and not plan.equals_lmmse:
            # One matrix for the whole stripe may round otherwise than the receiver's own steps.
            y = block.drawn.transmission().samples[..., plan.scenario.tau_p :]
            error = min(error, reference.relative_error(block.s_hat, block.run().output(y)))
        if error <= reference.TOLERANCE or (self.in_process is not None and plan.listen is None):
            return error, reference.TOLERANCE
        exact = exact_tolerance(network, block.H_hat, estimators.Sigma, plan.scenario.p)
        if self.in_process is None:
            return error, exact
        return error, across_hosts(self.in_process, network, sent.heard_by, exact)

    def _require_symbolwise(self, block: Delivered) -> None:
        """The latency rests on that promise, so one block is replayed whole and in three runs."""
        assert self.in_process is not None
        tau_u, given = self._plan.scenario.tau_u, (block.network, block.sent.heard_by)
        whole, cut = (self.in_process.over_exact_links(chunk) for chunk in (tau_u, -(-tau_u // 3)))
        difference = reference.relative_error(cut.output(*given), whole.output(*given))
        if difference > reference.TOLERANCE and difference > program_tolerance(whole, *given):
            raise RunError(
                f"{self._plan.algo} says that it is symbolwise, but its estimate changes by {difference:.1e} "
                "when the APs get a block in several runs of symbols; remove `symbolwise = True`, or let "
                "no AP take a mean or a maximum over the symbols"
            )
