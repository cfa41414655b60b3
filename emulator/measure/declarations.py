"""Holds a user's program to what its class declares, and to the gain that its decisions assume."""

import numpy as np

from emulator.measure import reference
from emulator.measure.in_process import InProcessStripe
from emulator.measure.oracle import UplinkBlock
from emulator.measure.scorer import BlockScore
from emulator.measure.tolerance import program_tolerance
from emulator.plan.plan import Plan
from emulator.wording.errors import RunError
from nodes.algorithms.guard import names_in
from nodes.algorithms.program import Program
from nodes.arrays import Array, ratio
from nodes.modulation import qam
from nodes.transport.fronthaul.wire import Message

_CLEAR_ERROR = 0.1  # with more, noise shrinks an estimate, and makes bit errors whatever its scale
_GAIN_SLACK, _PHASE_SLACK = 1.15, 0.15


class ProgramDeclarations:
    """Watches the blocks of a user's `program` for signs that it is not what it says."""

    def __init__(self, plan: Plan, program: Program, stripe: InProcessStripe) -> None:
        self._plan, self._program, self._stripe = plan, program, stripe
        self._qam = qam(plan.settings.modulation)
        self._tried = False
        self._gain_sums = np.zeros(plan.scenario.ues, complex)
        self._clear_blocks = np.zeros(plan.scenario.ues)
        self.unsent: tuple[str, ...] = ()
        """The names that it lists as side information, and did not send in its first block."""

    @property
    def misjudged_gain(self) -> complex | None:
        """The median UE's gain over the one that the decisions assume, if that is far from 1."""
        if self._qam is None or not self._clear_blocks.any():
            return None
        gains = ratio(self._gain_sums, self._clear_blocks)[self._clear_blocks > 0]
        size = float(np.median(np.abs(gains)))
        turn = float(np.median(np.abs(np.angle(gains))))
        if turn > _PHASE_SLACK:
            return complex(size * np.exp(1j * turn))
        if self._qam.bits == 2 or 1 / _GAIN_SLACK < size < _GAIN_SLACK:  # the phase alone decides QPSK
            return None
        return size

    def note_gain(self, score: BlockScore, scale: Array) -> None:
        """Enter a block's gain, beside the `scale` [K] by which the CPU meant to make that 1."""
        assert score.gain is not None
        clear = score.error.power < _CLEAR_ERROR
        self._gain_sums += clear * score.gain * scale
        self._clear_blocks += clear

    def try_once(self, block: UplinkBlock) -> None:
        """Test the declarations on the first block. Raise RunError if `symbolwise` does not hold."""
        if self._tried:
            return
        self._tried = True
        if self._plan.pipelined:
            self._require_symbolwise(block)
        self._note_unsent(block)

    def _note_unsent(self, block: UplinkBlock) -> None:
        """Replay a block to find the arrays that `side` or `hermitian` lists, but that are never sent."""
        listed = set(names_in(self._program.side) | names_in(self._program.hermitian))

        def strike_off(sender: int, receiver: int, message: Message) -> None:
            if message.payload and message.payload.parts:
                listed.difference_update(part.name for part in message.payload.parts)

        if listed:
            self._stripe.result(block.network, block.whole.heard_by, strike_off)
        self.unsent = tuple(sorted(listed))

    def _require_symbolwise(self, block: UplinkBlock) -> None:
        """Replay a block whole and in three runs of symbols, since the latency rests on their being equal."""
        tau_u, network, heard_by = self._plan.scenario.tau_u, block.network, block.whole.heard_by
        whole = self._stripe.over_exact_links(tau_u)
        nr = self._plan.scenario.nr
        step = nr.pusch.tile if nr else 1  # a tile is cut between its OFDM symbols
        in_runs = self._stripe.over_exact_links(step * -(-tau_u // (3 * step)))
        error = reference.relative_error(in_runs.output(network, heard_by), whole.output(network, heard_by))
        if error > reference.TOLERANCE and error > program_tolerance(whole, network, heard_by):
            raise RunError(
                f"{self._plan.algo} says that it is symbolwise, but its estimate changes by {error:.1e} "
                "when the APs get a block in several runs of symbols; remove `symbolwise = True`, or let "
                "no AP take a mean or a maximum over the symbols, or draw from self.rng for each of them"
            )
