"""The oracles of the downlink, which know what each AP must radiate."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from emulator.measure.downlink import reference
from emulator.measure.downlink.long_term import LongTerm, matrices
from emulator.measure.estimators import DropEstimators
from emulator.measure.in_process import InProcessStripe
from emulator.measure.oracle import QUANTISED_REFERENCE, Deviation, Oracle
from emulator.measure.reference import TOLERANCE
from emulator.measure.tolerance import exact_tolerance, two_steps
from emulator.plan.briefing import briefing
from emulator.plan.plan import Downlink, Plan
from emulator.scenario.network import CPU
from emulator.scenario.radio import Transmission
from nodes.algorithms.catalogue import at_powers
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.arrays import Array
from nodes.front_end import Estimates


@dataclass(frozen=True)
class RadiatedBlock:
    """What some APs radiated in a block, with all that it should follow from."""

    x: Mapping[int, Array]
    """[N, τd] for each AP that radiated."""

    sent: Transmission
    long_term: LongTerm
    estimators: DropEstimators

    @cached_property
    def estimates(self) -> Estimates:
        """Ĥ [L, N, K] and Σ [L, N, N], as the APs have them."""
        return self.estimators.estimates(self.sent)

    @property
    def scaled_symbols(self) -> Array:
        """[K, τd], the payload as the CPU scales it for each UE's power."""
        assert self.sent.downlink is not None
        u: Array = self.long_term.shares[CPU]["scale"][:, None] * self.sent.downlink.s
        return u

    def over_exact_links(self, precoder: GuardedPrecoder) -> dict[int, Array]:
        """Return what each AP radiates by the precoder's own matrices, where no link rounds anything."""
        network = self.long_term.network
        H_hat, Sigma = self.estimates
        precoder = at_powers(precoder, self.sent.p, len(H_hat))
        T = matrices(precoder, network, H_hat, Sigma, self.long_term.shares, self.estimators.views)
        return dict(zip(network.order, T @ self.scaled_symbols, strict=True))


class DownlinkOracle(Oracle[RadiatedBlock]):
    """Knows a precoder's output. It needs no data samples, since a precoder sees only the pilots."""

    name = "a direct computation"

    def __init__(self, plan: Plan, downlink: Downlink) -> None:
        self._plan, self._downlink = plan, downlink

    def compare(self, block: RadiatedBlock) -> Deviation:
        error = reference.relative_error(block.x, self._expected(block))
        return Deviation(error, TOLERANCE if error <= TOLERANCE else self._widened_tolerance(block))

    @abstractmethod
    def _expected(self, block: RadiatedBlock) -> Mapping[int, Array]: ...

    def _widened_tolerance(self, block: RadiatedBlock) -> float:
        """Return the tolerance of a block that misses the usual one, which takes longer to work out."""
        return exact_tolerance(block.long_term.network, *block.estimates, block.estimators.p)


class _DirectOracle(DownlinkOracle):
    """A built-in precoder in another form, by code that shares nothing with the nodes."""

    def _expected(self, block: RadiatedBlock) -> Mapping[int, Array]:
        """Return what each AP must radiate, by its number."""
        return reference.radiated(
            self._downlink.algorithm.name,
            *(block.estimators.reference_estimates(block.sent) or block.estimates),
            block.estimators.p,
            block.scaled_symbols,
            block.long_term.network.links,
            block.long_term.shares,
        )


class _OwnMatrixOracle(DownlinkOracle):
    """A user's precoder, run in this process and multiplied out."""

    def _expected(self, block: RadiatedBlock) -> Mapping[int, Array]:
        return block.over_exact_links(self._downlink.precoder)


class _ReplayOracle(DownlinkOracle):
    """The nodes' own data path and quantisers, run in this process."""

    name = QUANTISED_REFERENCE

    @cached_property
    def _stripe(self) -> InProcessStripe:
        briefings = [briefing(self._plan, node) for node in self._plan.scenario.network.inputs]
        return InProcessStripe(briefings, None, self._downlink.chunk, self._downlink.precoder)

    def _expected(self, block: RadiatedBlock) -> Mapping[int, Array]:
        return self._stripe.radiated(block.long_term.network, block.long_term.heard_by(block.sent))

    def _widened_tolerance(self, block: RadiatedBlock) -> float:
        if self._plan.listen is None:
            return TOLERANCE
        # Another processor may tip a value into the next step of a format.
        formats = self._plan.formats
        return max(super()._widened_tolerance(block), two_steps(formats.data), two_steps(formats.side))


def downlink_oracle(plan: Plan, downlink: Downlink) -> DownlinkOracle:
    """Choose the oracle for a run's downlink."""
    if not plan.formats.exact:
        return _ReplayOracle(plan, downlink)
    if downlink.algorithm.user_class:
        return _OwnMatrixOracle(plan, downlink)
    return _DirectOracle(plan, downlink)
