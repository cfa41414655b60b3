"""The downlink in a node: a precoder's two passes run as programs, from the CPU's payload to the antennas."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from nodes.algorithms.catalogue import at_powers, seeing
from nodes.algorithms.precoder import Named
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Arrays, Program
from nodes.algorithms.program_guard import GuardedProgram
from nodes.algorithms.view import ApView
from nodes.arrays import Array
from nodes.datapath.chunking import Chunking
from nodes.datapath.program_cpu import CpuPass, CpuSending, chunked, outward_messages, whole_message
from nodes.datapath.program_roles import ApPass, NodeProgram
from nodes.datapath.role import Epoch, Output, Queue, Reception, Role
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.messages import Configure, Radiated


def downlink_roles(config: Configure, precoder: GuardedPrecoder) -> dict[Lane, Role]:
    """Return the node's roles in the precoder's inward pass, if it has one, and in its outward pass."""
    title = f"the precoder {precoder.name}"
    inward = Gathering(precoder)
    outward = Precoding(precoder)
    gathering = _NodePrecoder(config, inward, GuardedProgram(inward, title, gathered=precoder.hermitian))
    precoding = _NodePrecoder(config, outward, GuardedProgram(outward, title))
    if config.ap is None:
        return {
            Lane.GATHERING: _CpuGathering(gathering, precoding, listens=precoder.gathers),
            Lane.PRECODING: CpuSending(precoding, Lane.PRECODING),
        }
    roles: dict[Lane, Role] = {}
    if precoder.gathers:
        roles[Lane.GATHERING] = ApPass(gathering, Lane.GATHERING)
    roles[Lane.PRECODING] = _ApRadiating(precoding, Lane.PRECODING)
    return roles


class Gathering(Program):
    """A precoder's inward pass, in which all is side information, and the CPU's work on the payload."""

    symbolwise = True

    known: Named
    """The node's long-term share. The CPU's is the `scale` of each UE's symbols."""
    view: ApView
    """In an AP: what the precoder sees of it."""
    payload: Array
    """In the CPU: the symbols to send, [K, τd]."""

    errors: Named | None = None
    """In the CPU: about the largest error of each entry of the sums, if the links have rounded them."""

    def __init__(self, precoder: GuardedPrecoder) -> None:
        super().__init__(precoder.p, precoder.aps)
        self.precoder = precoder

    def inward(self, message: Arrays) -> Arrays:
        with seeing(self.precoder, self.view):
            terms = self.precoder.gather(self.H_hat, self.Sigma, self.known)
        return self.merge([terms, message]) if message else terms

    def merge(self, messages: Sequence[Arrays]) -> Arrays:
        return {name: sum(message[name] for message in messages) for name in messages[0]}

    def cpu(self, message: Arrays) -> Arrays:
        if self.errors and self.precoder.mends:
            message = self.precoder.mend(message, self.errors)
        C = self.precoder.cpu(message)
        u = self.known["scale"][:, None] * self.payload
        return {"u": u if C is None else C @ u}


class Precoding(Gathering):
    """A precoder's outward pass, which leaves what the AP radiates in `x`."""

    def prepare(self) -> None:
        with seeing(self.precoder, self.view):
            self.T, self.A = self.precoder.precode(self.H_hat, self.Sigma, self.known)

    def outward(self, message: Arrays) -> Arrays:
        self.x = self.T @ message["u"]
        return message if self.A is None else {"u": self.A @ message["u"]}


class _NodePrecoder(NodeProgram):
    """One of a precoder's programs in a node. Each block's copy gets the long-term share and the payload."""

    def copy_for_block(self, heard: Reception) -> Program:
        program = super().copy_for_block(heard)
        vars(program).update(known=heard.known, payload=heard.payload)
        return program

    def show(self, program: Program, view: ApView) -> None:
        vars(program).update(view=view)

    def _program_for(self, p: Array) -> Program:
        assert isinstance(self.program, Gathering)
        return type(self.program)(at_powers(self.program.precoder, p, self.config.aps))


class _CpuGathering(CpuPass):
    """The CPU's role in the inward pass. Unless it `listens` to one, the payload alone begins a block."""

    def __init__(self, gathering: NodeProgram, precoding: NodeProgram, *, listens: bool) -> None:
        super().__init__(gathering, Lane.GATHERING)
        self.listens = listens
        self._precoding = precoding

    def enter(self, epoch: Epoch) -> None:
        """Let the inward pass end in the sender of the payload, which feeds the outward pass."""
        sender = _PayloadSender(self.node, self._precoding, epoch.chunkings[Lane.PRECODING])
        epoch.ends[Lane.GATHERING] = sender
        epoch.local_inputs[Lane.PRECODING] = sender.turns


class _PayloadSender:
    """Turns each gathered block into the CPU's outward messages, which wait in `turns` to be sent."""

    def __init__(self, gathering: NodeProgram, precoding: NodeProgram, chunking: Chunking) -> None:
        self.turns: Queue = deque()
        self._gathering = gathering
        self._precoding = precoding
        self._chunking = chunking
        self._links_round = gathering.config.formats.side.bits < 64

    def take(self, lane: Lane, output: Output, arrived_s: float) -> list[Radiated]:
        """Queue the chunks of one block's payload, or as many losses. The harness is told nothing."""
        if output.work is None:
            self.turns += [None] * self._chunking.count
            return []
        node = self._precoding
        state = output.work.setup.state
        program = node.copy_for_block(state.heard)
        sums = whole_message(self._gathering, program, state)
        if self._links_round:
            codec = self._gathering.codec
            vars(program)["errors"] = {name: codec.resolution(name, value) for name, value in sums.items()}
        payloads = node.guard.call(program, "cpu", lambda result: chunked(node, result, self._chunking), sums)
        self.turns += outward_messages(payloads, output.number, turn=1, stamp=output.input_stamps[-1])
        return []


class _ApRadiating(ApPass):
    """An AP's role in the outward pass, whose outputs also reach its antennas."""

    def enter(self, epoch: Epoch) -> None:
        """Let the outward pass end in the AP's antennas."""
        epoch.ends[Lane.PRECODING] = _Transmitter(epoch.route.epoch, epoch.chunkings[Lane.PRECODING].count)


class _Transmitter:
    """An AP's antennas in one epoch. They radiate a block only if the AP has had all its `chunks`."""

    def __init__(self, epoch: int, chunks: int) -> None:
        self._epoch = epoch
        self._chunks = chunks

    def take(self, lane: Lane, output: Output, arrived_s: float) -> list[Radiated]:
        """After a block's last chunk, return the notice of what was radiated, or of the AP's silence."""
        if output.index + len(output.payloads) < self._chunks:
            return []
        copies = output.work.setup.state.of_block.copies if output.work else None
        x = np.hstack([program.x for program in copies.values()]) if copies else None
        return [Radiated(self._epoch, output.number, x, output.input_stamps[-1])]
