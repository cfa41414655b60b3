"""What an AP and the CPU compute: a job for each block, then a chunk of output from one of each input."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array, diagonal
from nodes.chunking import Span
from nodes.estimation import ChannelEstimator, disturbance_covariance
from nodes.receivers.base import AnyReceiver, CentralReceiver, Mending, Receiver, Side, UndefinedError
from nodes.receivers.combiner import Combiner, ap_combiner, cpu_combiner
from nodes.receivers.packing import SidePacker
from nodes.transport.formats import F64, Formats
from nodes.transport.messages import OWN_RECEIVER, Configure
from nodes.transport.wire import Payload

_MOST_BATCHED_UES = 32  # with more, the arithmetic outweighs the calls, and a batch only takes memory
_NO_SIDE = np.empty(0)


@dataclass(slots=True)
class Reception:
    """A block on the air: an AP's own samples [N, τc], and the estimates if they come from a file."""

    samples: Array | None = None
    H_hat: Array | None = None


@dataclass(slots=True)
class Opening:
    """What a node has of a block when it begins it: the first chunk of each input, and its air."""

    inputs: Sequence[Payload]
    heard: Reception


@dataclass(slots=True)
class Job:
    """What a node works out once a block. `side` is packed, and `gain` what the CPU knows of the bias."""

    contributors: tuple[int, ...]
    samples: Array | None = None
    combiner: Combiner | None = None
    side: Array | None = None
    gain: Array | None = None


@dataclass(slots=True)
class Task:
    """A span of a block, with those chunks of each input."""

    job: Job
    span: Span
    inputs: Sequence[Sequence[Payload]]


class _ChannelKnowledge:
    """Ĥ and Σ, of one AP or of all: estimated from the pilots, or as they were handed over."""

    def __init__(self, config: Configure) -> None:
        self._estimator = None
        if config.R is not None:
            self._estimator = ChannelEstimator(config.R, config.p, config.pilots, config.tau_p)
            self.Sigma = self._estimator.Sigma
        else:
            assert config.R_tilde is not None
            self.Sigma = disturbance_covariance(config.R_tilde, config.p)

    def estimate(self, pilots: Sequence[Array], openings: Sequence[Opening]) -> Array:
        """Ĥ [blocks, ..., N, K] from each block's pilot samples [..., N, τp]."""
        if self._estimator is None:
            return np.array([opening.heard.H_hat for opening in openings])
        return self._estimator.estimate(np.array(pilots))


class Role(ABC):
    """A result never depends on how many blocks or chunks happen to be handed over together."""

    _sends_pilots = False

    def __init__(self, config: Configure) -> None:
        self._config = config
        self._formats = Formats.named(config.wire, config.side_wire)
        self._output_format = F64 if config.ap is None else self._formats.data

    def begin(self, openings: Sequence[Opening]) -> list[Job | None]:
        """The jobs of the first few of these blocks, or None where the receiver has no answer."""
        try:
            return [self._job(openings[0])]
        except UndefinedError:
            return [None]

    def process(self, tasks: Sequence[Task]) -> list[list[Payload]]:
        """For each task, the output for each of its chunks. The inputs may be overwritten."""
        # Step by step for all, since a pass over a block's data pushes the interpreter out of the cache.
        operands = [([*map(self._symbols, task.inputs)], self._own_samples(task)) for task in tasks]
        outputs = [self._compute(task, *each) for task, each in zip(tasks, operands, strict=True)]
        return [*map(self._payloads, tasks, outputs)]

    @abstractmethod
    def fits(self, first: bool, size: int, payload: Payload) -> bool:
        """Whether a received payload has the shape of a chunk of `size` data symbols."""

    @property
    @abstractmethod
    def largest_frame_bytes(self) -> int: ...

    @abstractmethod
    def _job(self, opening: Opening) -> Job: ...

    @abstractmethod
    def _compute(self, task: Task, inputs: Sequence[Array], y: Array | None) -> Array:
        """All arrays are [chunks, rows, columns]."""

    def _symbols(self, chunks: Sequence[Payload]) -> Array:
        return self._formats.data.decode_chunks([x.data for x in chunks], chunks[0].rows, chunks[0].columns)

    def _own_samples(self, task: Task) -> Array | None:
        if (samples := task.job.samples) is None:
            return None
        span, tau_p = task.span, self._config.tau_p
        first = 0 if self._sends_pilots and not span.start else tau_p + span.start
        return samples[:, first : tau_p + span.stop].reshape(len(samples), span.count, -1).swapaxes(0, 1)

    def _payloads(self, task: Task, output: Array) -> list[Payload]:
        _, rows, columns = output.shape
        frames = self._output_format.encode_chunks(output)
        payloads = [Payload(frame, rows, columns, clipped) for frame, clipped in frames]
        if task.span.start == 0:
            first, side = payloads[0], task.job.side
            first.contributors = task.job.contributors
            if side is not None and side.size:
                first.side, clipped = self._formats.side.encode(side[None])
                first.side_symbols = side.size
                first.clipped += clipped
        return payloads

    def _contributors(self, opening: Opening) -> tuple[int, ...]:
        own = () if self._config.ap is None else (self._config.ap,)
        return sum([payload.contributors for payload in opening.inputs], ()) + own

    def _names_contributors(self, payload: Payload) -> bool:
        return bool(payload.contributors) and max(payload.contributors) < self._config.aps


class _Sequential(Role):
    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config)
        self._receiver = receiver
        self._packer = SidePacker(receiver)
        self._ues = len(config.p)

    def fits(self, first: bool, size: int, payload: Payload) -> bool:
        if payload.rows != self._ues or payload.columns != size:
            return False
        if first:
            return payload.side_symbols == self._packer.symbols and self._names_contributors(payload)
        return not payload.side_symbols

    @property
    def largest_frame_bytes(self) -> int:
        return max(16 * self._ues * self._config.tau_c, 8 * self._packer.symbols)

    def _compute(self, task: Task, inputs: Sequence[Array], y: Array | None) -> Array:
        assert task.job.combiner is not None
        return task.job.combiner.apply(inputs, y, overwrite=True)

    def _side(self, payload: Payload) -> Side:
        form = self._formats.side
        reals = form.decode(payload.side, 1, payload.side_symbols)[0] if payload.side_symbols else _NO_SIDE
        side = self._packer.unpack(reals)
        if form.bits < 64 and isinstance(self._receiver, Mending):
            return self._receiver.mend(side, self._packer.unpack(form.resolution(reals[None])[0]))
        return side


class SequentialAp(_Sequential):
    """Estimates its own channel, forms its combiner once a block, then multiplies and adds."""

    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config, receiver)
        self._channel = _ChannelKnowledge(config)
        # A user's receiver need not take batch axes, nor does `mend`; and the check of a run with finite
        # bits repeats this arithmetic block by block.
        self._batches = config.algo != OWN_RECEIVER and self._formats.exact and self._ues <= _MOST_BATCHED_UES

    def begin(self, openings: Sequence[Opening]) -> list[Job | None]:
        """The matrices are so small that the combiners of several blocks cost little more than one."""
        if not self._batches:
            return super().begin(openings)
        blocks, symbols = len(openings), self._packer.symbols
        sides = [
            self._packer.unpack(F64.decode(b"".join([first.side for first in link]), blocks, symbols))
            for link in zip(*[opening.inputs for opening in openings], strict=True)
        ]
        combiner, side = ap_combiner(self._receiver, self._estimates(openings), self._channel.Sigma, sides)
        reals = self._packer.pack(side, (blocks,))
        return [
            Job(self._contributors(opening), opening.heard.samples, combiner.of(block), reals[block])
            for block, opening in enumerate(openings)
        ]

    def _job(self, opening: Opening) -> Job:
        sides = [self._side(payload) for payload in opening.inputs]
        combiner, side = ap_combiner(
            self._receiver, self._estimates([opening])[0], self._channel.Sigma, sides
        )
        return Job(self._contributors(opening), opening.heard.samples, combiner, self._packer.pack(side))

    def _estimates(self, openings: Sequence[Opening]) -> Array:
        tau_p = self._config.tau_p
        pilots = [samples[:, :tau_p] for one in openings if (samples := one.heard.samples) is not None]
        return self._channel.estimate(pilots, openings)


class SequentialCpu(_Sequential):
    """Joins its links and applies the receiver's last matrix."""

    def _job(self, opening: Opening) -> Job:
        combiner, side = cpu_combiner(self._receiver, [self._side(payload) for payload in opening.inputs])
        return Job(self._contributors(opening), combiner=combiner, gain=self._receiver.gain(side))


class _Raw(Role):
    """Raw samples travel as N rows for each contributor, in their order. The first chunk has the pilots."""

    _sends_pilots = True

    def fits(self, first: bool, size: int, payload: Payload) -> bool:
        if payload.columns != size + first * self._config.tau_p or payload.side_symbols:
            return False
        return not first or (
            self._names_contributors(payload)
            and payload.rows == self._config.antennas * len(payload.contributors)
        )

    @property
    def largest_frame_bytes(self) -> int:
        return 16 * self._config.aps * self._config.antennas * self._config.tau_c


class ForwardingAp(_Raw):
    """Adds its own samples to those from upstream."""

    def _job(self, opening: Opening) -> Job:
        return Job(self._contributors(opening), opening.heard.samples)

    def _compute(self, task: Task, inputs: Sequence[Array], y: Array | None) -> Array:
        assert y is not None
        return np.concatenate([*inputs, y], axis=1)


class CentralCpu(_Raw):
    """Estimates the channels of the APs that reached it, and combines all their samples."""

    def __init__(self, config: Configure, receiver: CentralReceiver) -> None:
        super().__init__(config)
        self._receiver = receiver
        self._channel = _ChannelKnowledge(config)

    def _job(self, opening: Opening) -> Job:
        config, contributors = self._config, self._contributors(opening)
        aps = list(contributors)
        pilots = np.concatenate([self._symbols([first])[0, :, : config.tau_p] for first in opening.inputs])
        Y = np.zeros((config.aps, config.antennas, config.tau_p), dtype=complex)
        Y[aps] = pilots.reshape(len(aps), config.antennas, config.tau_p)
        H_hat = self._channel.estimate([Y], [opening])[0, aps]
        V = self._receiver.combiner(H_hat, self._channel.Sigma[aps])
        gain = diagonal(V @ H_hat.reshape(len(pilots), -1))
        return Job(contributors, combiner=Combiner([V], None), gain=gain)

    def _compute(self, task: Task, inputs: Sequence[Array], y: Array | None) -> Array:
        assert task.job.combiner is not None
        z = inputs[0] if len(inputs) == 1 else np.concatenate(inputs, axis=1)
        return task.job.combiner.apply([z[..., -task.span.size :]])


def role_for(config: Configure, receiver: AnyReceiver) -> Role:
    if isinstance(receiver, CentralReceiver):
        return CentralCpu(config, receiver) if config.ap is None else ForwardingAp(config)
    return SequentialCpu(config, receiver) if config.ap is None else SequentialAp(config, receiver)
