"""What an AP and the CPU compute: from one chunk of each input, one chunk of output."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array, diagonal
from nodes.estimation import ChannelEstimator, disturbance_covariance
from nodes.receivers.base import AnyReceiver, CentralReceiver, Mending, Receiver, Side
from nodes.receivers.combiner import Combiner, ap_combiner, cpu_combiner
from nodes.receivers.packing import SidePacker
from nodes.transport.formats import number_format
from nodes.transport.messages import Configure
from nodes.transport.wire import Payload


@dataclass(frozen=True, slots=True)
class Reception:
    """A block on the air: an AP's own samples [N, τc], and the estimates if they come from a file."""

    samples: Array | None = None
    H_hat: Array | None = None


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

    def estimate(self, Y: Array, heard: Reception) -> Array:
        if self._estimator is not None:
            return self._estimator.estimate(Y)
        assert heard.H_hat is not None
        return heard.H_hat


class Role(ABC):
    """A `span` is a run of a block's data symbols; the one that starts at 0 begins the block."""

    gain: Array | None = None
    """What the CPU knows of the present block's bias."""

    def __init__(self, config: Configure) -> None:
        self._config = config

    @abstractmethod
    def process(self, span: slice, inputs: Sequence[Payload], heard: Reception) -> Payload:
        """The output for this chunk."""

    @abstractmethod
    def fits(self, span: slice, payload: Payload) -> bool:
        """Whether a received payload has the shape that this chunk must have."""

    @property
    @abstractmethod
    def largest_frame_bytes(self) -> int: ...

    def _contributors(self, inputs: Sequence[Payload]) -> tuple[int, ...]:
        own = () if self._config.ap is None else (self._config.ap,)
        return (*(ap for payload in inputs for ap in payload.contributors), *own)

    def _names_contributors(self, payload: Payload) -> bool:
        return bool(payload.contributors) and max(payload.contributors) < self._config.aps


class _Sequential(Role):
    _combiner: Combiner

    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config)
        self._receiver = receiver
        self._packer = SidePacker(receiver)
        self._side_format = number_format(config.side_wire)

    def fits(self, span: slice, payload: Payload) -> bool:
        side_symbols = 0 if payload.side is None else payload.side.size
        return payload.data.shape == (len(self._config.p), span.stop - span.start) and (
            side_symbols == 0
            if span.start
            else side_symbols == self._packer.symbols and self._names_contributors(payload)
        )

    @property
    def largest_frame_bytes(self) -> int:
        return max(16 * len(self._config.p) * self._config.tau_c, 8 * self._packer.symbols)

    def _sides(self, inputs: Sequence[Payload]) -> list[Side]:
        return [self._side(np.empty(0) if payload.side is None else payload.side) for payload in inputs]

    def _side(self, reals: Array) -> Side:
        side = self._packer.unpack(reals)
        if self._side_format.bits < 64 and isinstance(self._receiver, Mending):
            return self._receiver.mend(
                side, self._packer.unpack(self._side_format.resolution(reals[None])[0])
            )
        return side


class SequentialAp(_Sequential):
    """Estimates its own channel, forms its combiner once a block, then multiplies and adds."""

    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config, receiver)
        self._channel = _ChannelKnowledge(config)

    def process(self, span: slice, inputs: Sequence[Payload], heard: Reception) -> Payload:
        samples = heard.samples
        assert samples is not None
        tau_p = self._config.tau_p
        estimates, y = [x.data for x in inputs], samples[:, tau_p + span.start : tau_p + span.stop]
        if span.start:
            return Payload(self._combiner.apply(estimates, y))
        H_hat = self._channel.estimate(samples[:, :tau_p], heard)
        self._combiner, side = ap_combiner(self._receiver, H_hat, self._channel.Sigma, self._sides(inputs))
        return Payload(
            self._combiner.apply(estimates, y), self._packer.pack(side), self._contributors(inputs)
        )


class SequentialCpu(_Sequential):
    """Joins its links and applies the receiver's last matrix."""

    def process(self, span: slice, inputs: Sequence[Payload], heard: Reception) -> Payload:
        if span.start == 0:
            self._combiner, side = cpu_combiner(self._receiver, self._sides(inputs))
            self.gain = self._receiver.gain(side)
        return Payload(self._combiner.apply([x.data for x in inputs]), None, self._contributors(inputs))


class _Raw(Role):
    """Raw samples travel as N rows for each contributor, in their order. The first chunk has the pilots."""

    def fits(self, span: slice, payload: Payload) -> bool:
        rows, columns = payload.data.shape
        own = self._columns(span)
        if columns != own.stop - own.start or payload.side is not None:
            return False
        return span.start > 0 or (
            self._names_contributors(payload) and rows == self._config.antennas * len(payload.contributors)
        )

    @property
    def largest_frame_bytes(self) -> int:
        return 16 * self._config.aps * self._config.antennas * self._config.tau_c

    def _columns(self, span: slice) -> slice:
        tau_p = self._config.tau_p
        return slice(tau_p + span.start if span.start else 0, tau_p + span.stop)


class ForwardingAp(_Raw):
    """Adds its own samples to those from upstream."""

    def process(self, span: slice, inputs: Sequence[Payload], heard: Reception) -> Payload:
        samples = heard.samples
        assert samples is not None
        rows = np.concatenate([*(x.data for x in inputs), samples[:, self._columns(span)]])
        return Payload(rows, None, () if span.start else self._contributors(inputs))


class CentralCpu(_Raw):
    """Estimates the channels of the APs that reached it, and combines all their samples."""

    _V: Array

    def __init__(self, config: Configure, receiver: CentralReceiver) -> None:
        super().__init__(config)
        self._receiver = receiver
        self._channel = _ChannelKnowledge(config)

    def process(self, span: slice, inputs: Sequence[Payload], heard: Reception) -> Payload:
        config, contributors = self._config, self._contributors(inputs)
        z = inputs[0].data if len(inputs) == 1 else np.concatenate([x.data for x in inputs])
        if span.start == 0:
            aps = list(contributors)
            Y = np.zeros((config.aps, config.antennas, config.tau_p), dtype=complex)
            Y[aps] = z[:, : config.tau_p].reshape(len(aps), config.antennas, config.tau_p)
            H_hat = self._channel.estimate(Y, heard)[aps]
            self._V = self._receiver.combiner(H_hat, self._channel.Sigma[aps])
            self.gain = diagonal(self._V @ H_hat.reshape(len(z), -1))
            z = z[:, config.tau_p :]
        return Payload(self._V @ z, None, contributors)


def role_for(config: Configure, receiver: AnyReceiver) -> Role:
    if isinstance(receiver, CentralReceiver):
        return CentralCpu(config, receiver) if config.ap is None else ForwardingAp(config)
    return SequentialCpu(config, receiver) if config.ap is None else SequentialAp(config, receiver)
