"""Whether a block is right. An oracle knows what a delivered block must be, and how close it must come.

A launch, a comparison, a sweep and an audit all use these. docs/methods.md says which run gets which.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from emulator.measure import reference
from emulator.measure.in_process import InProcessStripe
from emulator.measure.tolerance import exact_tolerance, program_tolerance, tipping_tolerance
from emulator.measure.window_reference import WindowReference
from emulator.plan.algorithms import Algorithm
from emulator.scenario.network import CPU, Link, Network
from emulator.scenario.radio import DrawnBlock, Transmission
from emulator.theory.propositions import Replay, replay
from nodes.air.samples import apply_to_data
from nodes.algorithms.base import AnyReceiver, LinearReceiver
from nodes.algorithms.catalogue import at_powers
from nodes.algorithms.program import Program
from nodes.algorithms.view import ApView
from nodes.arrays import Array
from nodes.front_end import Estimates
from nodes.transport.messages import Configure

QUANTISED_REFERENCE = "a replay with the same quantiser"

_WIDEST_FOR_A_PROGRAM = 0.1  # of the tolerances across hosts

B = TypeVar("B")


class Need(IntEnum):
    """What an oracle needs of a block's data samples, which the radio workers hold."""

    NOTHING = 0
    PRODUCT = 1
    """One matrix times the samples, which the workers form where the samples lie."""
    SAMPLES = 2


class Deviation(NamedTuple):
    """A block's relative error against an oracle, and the most that it may be."""

    error: float
    tolerance: float


class Oracle(ABC, Generic[B]):
    """Knows what the blocks of one direction must be."""

    name: str
    """What a report calls it."""

    need = Need.NOTHING

    @abstractmethod
    def compare(self, block: B) -> Deviation: ...


class KnownChannels(Protocol):
    """The channel estimates of one drop, as the APs make them and as the reference does on its own."""

    @property
    def p(self) -> Array: ...

    @property
    def views(self) -> ApView: ...

    def receivers_estimates(self, sent: Transmission) -> Estimates: ...

    def reference_estimates(self, sent: Transmission) -> Estimates | None: ...

    def whitening(self, Sigma: Array) -> Array: ...


@dataclass
class UplinkBlock:
    """A block that the CPU has delivered over the APs of `network`."""

    s_hat: Array
    network: Network
    channels: KnownChannels

    begun: Transmission
    """What was sent. Its samples may end with the pilots."""

    make_whole: Callable[[], Transmission]
    """Gives the same with all its samples."""

    make_scored: Callable[[], Estimates | None] = lambda: None
    """Gives the estimates of all UEs, if the APs have only those of their clusters."""

    products: dict["MatrixOracle", Array] = field(default_factory=dict)
    """An oracle's matrix times the data samples, where that has been formed already."""

    matrices: dict["MatrixOracle", Array] = field(default_factory=dict)
    replay: Replay | None = None

    @cached_property
    def whole(self) -> Transmission:
        return self.make_whole()

    @cached_property
    def estimates(self) -> Estimates:
        """Ĥ [L, N, K] and Σ [L, N, N], as the receiver gets them."""
        return self.channels.receivers_estimates(self.begun)

    def take_samples(self, samples: Array) -> None:
        """Use the samples [L, N, τp + τu] that the radio workers made, and so make none."""
        self.whole = replace(self.begun, samples=samples)


class UplinkOracle(Oracle[UplinkBlock]):
    """Knows a receiver's estimate of any block."""

    @abstractmethod
    def expected(self, block: UplinkBlock) -> Array:
        """Return the estimate [K, τu] that the block must have."""

    @abstractmethod
    def expected_of(self, block: UplinkBlock, variant: DrawnBlock) -> Array:
        """Return the estimate of a variant of the block, which has the same pilots and the same APs."""


class MatrixOracle(UplinkOracle):
    """Knows a linear receiver on exact links as one matrix over all antennas."""

    need = Need.PRODUCT

    def __init__(self, tau_p: int) -> None:
        self._tau_p = tau_p

    def matrix(self, block: UplinkBlock) -> Array:
        """Return the map [K, L, N] from the samples to the estimate, with zeros for the absent APs."""
        if self not in block.matrices:
            block.matrices[self] = self._form_matrix(block)
        return block.matrices[self]

    def expected(self, block: UplinkBlock) -> Array:
        if self not in block.products:
            block.products[self] = apply_to_data(self.matrix(block), block.whole.samples, self._tau_p)
        return block.products[self]

    def expected_of(self, block: UplinkBlock, variant: DrawnBlock) -> Array:
        return variant.combined(self.matrix(block))

    def compare(self, block: UplinkBlock) -> Deviation:
        error = self._error(block)
        if error <= reference.TOLERANCE:
            return Deviation(error, reference.TOLERANCE)
        return Deviation(error, _exact_tolerance(block))

    def _error(self, block: UplinkBlock) -> float:
        """Return the relative error of a block against the oracle."""
        return reference.relative_error(block.s_hat, self.expected(block))

    @abstractmethod
    def _form_matrix(self, block: UplinkBlock) -> Array: ...


class LmmseOracle(MatrixOracle):
    """Centralised LMMSE, by code that shares nothing with the nodes."""

    name = "centralised LMMSE"

    def _form_matrix(self, block: UplinkBlock) -> Array:
        H_hat, Sigma = block.channels.reference_estimates(block.begun) or block.estimates
        present = slice(None) if len(block.network.order) == len(H_hat) else sorted(block.network.order)
        V = np.zeros((H_hat.shape[-1], *H_hat.shape[:2]), complex)
        whitening = block.channels.whitening(Sigma)[present]
        V[:, present] = reference.lmmse_matrix(H_hat[present], whitening, block.channels.p)
        return V


class WindowOracle(MatrixOracle):
    """Each UE's LMMSE estimate from the APs up to its last, by code that shares nothing with the nodes."""

    name = "LMMSE up to each UE's last AP"

    def __init__(self, tau_p: int) -> None:
        super().__init__(tau_p)
        self._references: dict[tuple[tuple[Link, ...], bytes], WindowReference] = {}
        """The latest, by its network's links and its clusters."""

    def _form_matrix(self, block: UplinkBlock) -> Array:
        network, channels = block.network, block.channels
        key = tuple(network.links), channels.views.serves.tobytes()
        if key not in self._references:
            inputs = {node: network.inputs[node] for node in (*network.order, CPU)}
            self._references = {key: WindowReference(channels.views.serves, inputs)}
        H_hat, Sigma = channels.reference_estimates(block.begun) or block.estimates
        return self._references[key].matrix(H_hat, channels.whitening(Sigma), channels.p)


class OwnMatrixOracle(MatrixOracle):
    """A linear receiver's own code, run in this process and multiplied out."""

    def __init__(self, name: str, receiver: LinearReceiver, tau_p: int) -> None:
        super().__init__(tau_p)
        self.name = f"{name} run in one process"
        self._receiver = receiver

    def _form_matrix(self, block: UplinkBlock) -> Array:
        return block_replay(self._receiver, block).matrix()

    def _error(self, block: UplinkBlock) -> float:
        error = super()._error(block)
        if error <= reference.TOLERANCE:
            return error
        # One matrix for the whole stripe may round otherwise than the receiver's own steps.
        stepwise = block_replay(self._receiver, block).output(block.whole.samples[..., self._tau_p :])
        return min(error, reference.relative_error(block.s_hat, stepwise))


class ReplayOracle(UplinkOracle):
    """The nodes' own data path and quantisers, run in this process."""

    need = Need.SAMPLES

    def __init__(self, name: str, make_stripe: Callable[[], InProcessStripe], remote: bool) -> None:
        self.name = name
        self._make_stripe, self._remote = make_stripe, remote

    @cached_property
    def stripe(self) -> InProcessStripe:
        return self._make_stripe()

    def expected(self, block: UplinkBlock) -> Array:
        return self.stripe.output(block.network, block.whole.heard_by)

    def expected_of(self, block: UplinkBlock, variant: DrawnBlock) -> Array:
        return self.stripe.output(block.network, variant.whole.heard_by)

    def compare(self, block: UplinkBlock) -> Deviation:
        error = reference.relative_error(block.s_hat, self.expected(block))
        if error <= reference.TOLERANCE or not self._remote:
            return Deviation(error, reference.TOLERANCE)
        return Deviation(error, self._tolerance_across_hosts(block))

    def _tolerance_across_hosts(self, block: UplinkBlock) -> float:
        """Return the relative error allowed to a block from other processors, whose last digits differ."""
        exact = _exact_tolerance(block)
        return tipping_tolerance(self.stripe, block.network, block.whole.heard_by, exact)


class ProgramOracle(ReplayOracle):
    """The replay of a program, which may magnify a difference in the last digits by any amount."""

    def _tolerance_across_hosts(self, block: UplinkBlock) -> float:
        magnified = program_tolerance(self.stripe, block.network, block.whole.heard_by)
        return max(super()._tolerance_across_hosts(block), min(magnified, _WIDEST_FOR_A_PROGRAM))


def _exact_tolerance(block: UplinkBlock) -> float:
    """Return the relative error that double precision may leave on a block's channels."""
    return exact_tolerance(block.network, *block.estimates, block.channels.p)


def block_replay(receiver: LinearReceiver, block: UplinkBlock) -> Replay:
    """Return a receiver's own code on a block's estimates. It is run once, whoever asks."""
    if block.replay is None:
        receiver = at_powers(receiver, block.begun.p, len(block.estimates.H_hat))
        views = replace(block.channels.views, shares=block.begun.known)
        block.replay = replay(receiver, block.network, *block.estimates, views, block.make_scored())
    return block.replay


def replays_without_pilots(algorithm: Algorithm) -> bool:
    """Tell whether the channel estimates can stand in for the pilots in a replay, as for a `Receiver`."""
    return algorithm.traits.linear and not algorithm.traits.raw_samples


def uplink_oracle(
    algorithm: Algorithm, receiver: AnyReceiver, briefings: Sequence[Configure], chunk: int, remote: bool
) -> UplinkOracle:
    """Choose the oracle for nodes that were told these `briefings`, and are on other hosts if `remote`."""
    config = briefings[0]
    make_stripe = partial(InProcessStripe, briefings, receiver, chunk)
    if isinstance(receiver, Program):
        name = f"{algorithm.name} run in one process" if config.formats.exact else QUANTISED_REFERENCE
        return ProgramOracle(name, make_stripe, remote)
    if not config.formats.exact:
        return ReplayOracle(QUANTISED_REFERENCE, make_stripe, remote)
    if algorithm.traits.equals_lmmse:
        return LmmseOracle(config.tau_p)
    if algorithm.traits.is_windowed_lmmse:
        return WindowOracle(config.tau_p)
    return OwnMatrixOracle(algorithm.name, receiver, config.tau_p)
