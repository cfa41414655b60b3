"""What a block is worth. Every command scores its blocks here, in the uplink and in the downlink.

The scorer sees symbols and estimates, and never the algorithm, so equal estimates get equal figures.
docs/methods.md gives the mathematics.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from emulator.inputs.limits import FEWEST_SYMBOLS
from emulator.measure import rates
from emulator.measure.rates import BitCounts
from emulator.measure.symbol_error import (
    ErrorsAgainstGain,
    Gain,
    SymbolError,
    fitted_error,
    fitted_gain,
    jointly_fitted_gain,
)
from emulator.plan.se_method import SeMethod, is_predicted
from emulator.scenario.motion import coherence
from emulator.scenario.scenario import Scenario
from nodes.arrays import Array, mean_square, ratio
from nodes.modulation import Qam

_WEAK_ENERGY = 1000  # of a UE's symbols in a block, over the noise; below it, noise spoils a fitted gain
_MOST_STRETCHES = 20
_FEWEST_IN_A_STRETCH = 10
_FEWEST_IN_A_QAM_STRETCH = 40  # a variance that is fitted to fewer symbols flatters their LLRs


@dataclass(frozen=True)
class Sent:
    """What was sent in one direction of a block."""

    s: Array
    """[K, n], the symbols."""

    labels: Array | None = None
    """[K, n], their labels if they are QAM."""

    snr: Array | None = None
    """[K], each UE's SNR or a bound on it, if that is known."""


@dataclass(frozen=True)
class Output:
    """An estimate of a block's symbols."""

    s_hat: Array
    """[K, n]."""

    rerun: Callable[[int], Array] | None = None
    """Gives the estimate of the same block on a channel that stands still, with its symbols times 1 or −1."""


@dataclass(frozen=True)
class Delivered:
    """What arrived of a block, with what is known of how it came about."""

    output: Output

    labels: Array | None = None
    """[K, n], the receiver's decisions under QAM."""

    llr: Array | None = None
    """[K, n, bits], its soft bits."""

    has_own_llr: bool = False
    """The soft bits are all that the receiver gave, and the estimate was made from them."""

    ideal: Output | None = None
    """What exact links would have delivered, if the real ones have finite bits."""

    predicted_se: Array | None = None
    """[K], in bit/s/Hz."""

    drop: int = 0

    aps: Hashable = ()
    """The APs that the block was meant for. The blocks of one drop with the same APs share a mean gain."""

    realisation: Hashable | None = None
    """The name of its channel, if other blocks may have that too."""

    weight: float = 1
    """Its size over the mean size of the run's blocks."""


@dataclass(frozen=True)
class StretchScores:
    """A block's figures along its length, each [K, stretches]."""

    error: SymbolError
    wrong_bits: Array | None


@dataclass(frozen=True)
class BlockScore:
    """Each UE's figures in one block. The arrays are [K]."""

    se: Array | None
    """In bit/s/Hz, by the run's method. It is None under `uatf`, which needs many blocks."""

    mse: Array
    """The mean of |ŝ − s|²."""

    error: SymbolError

    ideal_error: SymbolError | None = None
    """The error that exact links would have left."""

    bits: BitCounts | None = None

    se_measured: Array | None = None
    """The `measured` SE, if that is the method or the run is measured along the block."""

    decision_error: Array | None = None
    """The mean squared error that the decisions met, where they lack the block's gain."""

    gain: Array | None = None
    """That which the estimate has on a still channel."""

    stretches: StretchScores | None = None

    moments: Array | None = None
    """[K, 4], for the use-and-then-forget bound."""

    drop: int = 0
    aps: Hashable = ()
    realisation: Hashable | None = None
    weight: float = 1


@dataclass(frozen=True)
class Direction:
    """What is the same for all blocks of a run's uplink, or of its downlink."""

    p: Array
    """[K], the powers of the symbols."""

    qam: Qam | None
    method: SeMethod

    share: float
    """The share of a coherence block that these symbols take."""

    coherence: Array
    """[n], the channel's correlation with that of the pilots, at each symbol."""

    moves: bool = False
    """Whether the channel changes within a block."""

    measures_along_block: bool = False
    """Whether figures are measured along the block, as they are at a speed of 0 too."""

    first_symbol: int = 0
    """Where in the coherence block the symbols begin."""

    mean_gain_only: bool = False
    """The receivers know only their mean gain, and have divided by it, as the UEs in the downlink."""

    silent: tuple[int, ...] = ()
    """The UEs with the power 0, which have no symbols in either direction."""

    @classmethod
    def uplink(cls, scenario: Scenario, qam: Qam | None, method: SeMethod) -> "Direction":
        """Return the direction in which the UEs send and the CPU estimates.

        A tile's estimate holds for its whole slot, so whatever the channel moves counts as disturbance.
        """
        is_flat = scenario.nr is None
        return cls(
            p=scenario.p,
            qam=qam,
            method=method,
            share=scenario.uplink_share,
            coherence=coherence(scenario)[: scenario.tau_u] if is_flat else np.ones(scenario.tau_u),
            moves=is_flat and scenario.radio.moves,
            measures_along_block=is_flat and scenario.radio.measures_along_block,
            first_symbol=scenario.tau_p,
            silent=tuple(np.flatnonzero(scenario.silent).tolist()),
        )

    @classmethod
    def downlink(cls, scenario: Scenario, qam: Qam | None, method: SeMethod) -> "Direction":
        """Return the direction in which the APs send symbols of unit power, and each UE estimates its own."""
        return cls(
            p=np.ones(scenario.ues),
            qam=qam,
            method=method,
            share=scenario.downlink_share,
            coherence=coherence(scenario)[scenario.tau_u :],
            moves=scenario.radio.moves,
            measures_along_block=scenario.radio.measures_along_block,
            first_symbol=scenario.tau_p + scenario.tau_u,
            mean_gain_only=True,
            silent=tuple(np.flatnonzero(scenario.silent).tolist()),
        )

    def stretches(self, fewest_symbols: int = _FEWEST_IN_A_STRETCH) -> tuple[Array, Array]:
        """Cut the symbols into stretches of nearly equal length, and return their starts and their sizes."""
        symbols = len(self.coherence)
        count = min(max(symbols // fewest_symbols, 1), _MOST_STRETCHES)
        starts = np.arange(count) * symbols // count
        return starts, np.diff(starts, append=symbols)


@dataclass(frozen=True)
class _Fit:
    """An output's gain and error. `by_symbol` is there if the gain was found apart from the output."""

    gain: Gain
    error: SymbolError
    by_symbol: ErrorsAgainstGain | None


def _without_ues(silent: list[int], sent: Sent, delivered: Delivered) -> Delivered:
    """Return a block in which these UEs have no estimate, no information and no wrong bit."""

    def cleared(by_ue: Array) -> Array:
        copy = by_ue.copy()
        copy[silent] = 0
        return copy

    def cleared_output(output: Output) -> Output:
        rerun = output.rerun
        return Output(cleared(output.s_hat), None if rerun is None else lambda sign: cleared(rerun(sign)))

    labels = None
    if delivered.labels is not None and sent.labels is not None:
        labels = delivered.labels.copy()
        labels[silent] = sent.labels[silent]
    return replace(
        delivered,
        output=cleared_output(delivered.output),
        ideal=cleared_output(delivered.ideal) if delivered.ideal else None,
        labels=labels,
        llr=None if delivered.llr is None else cleared(delivered.llr),
    )


class Scorer:
    """Scores the blocks of one direction."""

    def __init__(self, direction: Direction) -> None:
        self._direction = direction
        self._measures_se = direction.method == "measured" or direction.measures_along_block

    def score(self, sent: Sent, delivered: Delivered) -> BlockScore:
        """Return what one block's estimates are worth, given the symbols that were sent."""
        if self._direction.silent:
            delivered = _without_ues(list(self._direction.silent), sent, delivered)
        direction, s_hat = self._direction, delivered.output.s_hat
        fit = self._fit(sent, delivered.output)
        se_measured = None
        if self._measures_se and s_hat.shape[1] >= FEWEST_SYMBOLS:
            se_measured = direction.share * self._measured_rate(sent, delivered, fit)
        se = None
        if is_predicted(direction.method):
            se = delivered.predicted_se
        elif direction.method == "measured":
            se = se_measured
        bits = None
        if direction.qam and sent.labels is not None and delivered.labels is not None:
            assert delivered.llr is not None
            bits = rates.bit_counts(direction.qam, sent.labels, delivered.labels, delivered.llr)
            bits.information[list(direction.silent)] = 0
        moments = None
        if direction.method == "uatf" or direction.mean_gain_only:
            moments = rates.block_moments(self._faded(sent.s), s_hat)
        against_mean = self._errors_against_mean_gain(sent, s_hat)
        return BlockScore(
            se=se,
            mse=mean_square(s_hat - sent.s),
            error=fit.error,
            ideal_error=self._fit(sent, delivered.ideal).error if delivered.ideal else None,
            bits=bits,
            se_measured=se_measured,
            decision_error=against_mean.whole().power if against_mean else None,
            gain=fit.gain.value,
            stretches=self._stretch_scores(sent, delivered, fit, against_mean)
            if direction.measures_along_block
            else None,
            moments=moments,
            drop=delivered.drop,
            aps=delivered.aps,
            realisation=delivered.realisation,
            weight=delivered.weight,
        )

    def _fit(self, sent: Sent, output: Output) -> _Fit:
        """Find the gain that an output has on the channel of the pilots, and the error against that gain."""
        direction, symbols = self._direction, sent.s.shape[1]
        weak = sent.snr is not None and ((sent.snr > 0) & (sent.snr * symbols < _WEAK_ENERGY)).any()
        if output.rerun is None or symbols < FEWEST_SYMBOLS or not (weak or direction.moves):
            value, error = fitted_error(sent.s, output.s_hat, direction.p)
            variance = np.abs(value) ** 2 * error.power / symbols
            return _Fit(Gain(value, variance), error, None)
        still = output.rerun(1) if direction.moves else output.s_hat
        if weak:
            # The mirrored block has the same noise and the opposite symbols, so the difference has no noise.
            gain = jointly_fitted_gain(sent.s, (still - output.rerun(-1)) / 2)
        else:
            gain = fitted_gain(sent.s, still)
        by_symbol = ErrorsAgainstGain(sent.s, output.s_hat, direction.p, gain, direction.coherence)
        return _Fit(gain, by_symbol.whole(), by_symbol)

    def _measured_rate(self, sent: Sent, delivered: Delivered, fit: _Fit) -> Array:
        """Return the bits [K] of a symbol, for a decoder that knows the gain and the disturbance's power.

        On a channel that moves, it knows that power in each stretch of the block. Where a receiver has given
        only soft bits, the decoder has those.
        """
        direction, qam, s_hat = self._direction, self._direction.qam, delivered.output.s_hat
        if qam is None or sent.labels is None:
            if not direction.moves or fit.by_symbol is None:
                return rates.gaussian_rate(fit.error.sinr)
            starts, sizes = direction.stretches()
            return rates.stretched_gaussian_rate(fit.by_symbol.over(starts), sizes)
        if delivered.has_own_llr and delivered.llr is not None:
            return rates.llr_rate(qam, sent.labels, delivered.llr)
        if direction.moves and fit.by_symbol is not None:
            starts, sizes = direction.stretches(_FEWEST_IN_A_QAM_STRETCH)
            disturbance = fit.by_symbol.over(starts).power * np.add.reduceat(direction.coherence**2, starts)
            # Where next to nothing of the gain is left, the LLRs are 0 whatever it is divided by.
            left = np.where(np.abs(direction.coherence) > 1e-6, direction.coherence, 1e-6)
            unbiased = fit.by_symbol.unbiased / left
            variance = np.repeat(disturbance / sizes, sizes, axis=1) / left**2
        else:
            unbiased = ratio(np.ones(1), fit.gain.value * np.sqrt(direction.p))[:, None] * s_hat
            variance = fit.error.power[:, None]
        return np.where(fit.error.heard, rates.qam_rate(qam, sent.labels, unbiased, variance), 0)

    def _errors_against_mean_gain(self, sent: Sent, s_hat: Array) -> ErrorsAgainstGain | None:
        """Return the errors that receivers meet who know only their mean gain, if any figure needs them."""
        direction = self._direction
        if not (direction.mean_gain_only and (direction.qam or direction.measures_along_block)):
            return None
        gain = Gain(s_hat.any(axis=1).astype(float), np.zeros(len(s_hat)))
        return ErrorsAgainstGain(sent.s, s_hat, direction.p, gain, direction.coherence)

    def _stretch_scores(
        self, sent: Sent, delivered: Delivered, fit: _Fit, against_mean: ErrorsAgainstGain | None
    ) -> StretchScores:
        """Return the error and the wrong bits in each stretch of a block, which show how its channel ages."""
        direction, s_hat = self._direction, delivered.output.s_hat
        by_symbol = against_mean or fit.by_symbol
        if by_symbol is None:
            by_symbol = ErrorsAgainstGain(sent.s, s_hat, direction.p, fit.gain, direction.coherence)
        starts, _ = direction.stretches()
        wrong_bits = None
        if sent.labels is not None and delivered.labels is not None:
            wrong = np.bitwise_count(sent.labels ^ delivered.labels).astype(float)
            wrong_bits = np.add.reduceat(wrong, starts, axis=-1)
        return StretchScores(by_symbol.over(starts), wrong_bits)

    def _faded(self, s: Array) -> Array:
        """Return the part of the symbols that still comes through a moving channel, up to a factor."""
        direction = self._direction
        if not direction.moves or not direction.coherence.any():
            return s
        faded: Array = s * (direction.coherence / np.abs(direction.coherence).max())
        return faded
