"""The CPU's end of the stripe: it gathers a block's chunks into the result that the harness gets."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nodes.algorithms.estimate import Estimate, linear_estimate
from nodes.arrays import Array
from nodes.datapath.role import Output
from nodes.modulation import qam, unbiasing
from nodes.soft_bits import soft_bits
from nodes.transport.fronthaul.formats import F64
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Payload, unpack_contributors
from nodes.transport.messages import BlockResult, Configure


def lost_result(epoch: int, block: int, stamp: int) -> BlockResult:
    """Return the result that reports a block as lost. `block_result` turns it into a delivered one."""
    return BlockResult(
        epoch=epoch,
        block=block,
        contributors=(),
        s_hat=None,
        scale=None,
        labels=None,
        stamp=stamp,
        held_s=0.0,
    )


def block_result(
    config: Configure, lost: BlockResult, contributors: tuple[int, ...], estimate: Estimate, p: Array
) -> BlockResult:
    """Return the result `lost` with an estimate filled in, and under QAM its decisions and soft bits.

    `p` [K] has the powers that the UEs had in the block.
    """
    s_hat = estimate.s_hat
    scale = unbiasing(s_hat, estimate.gain, p)
    labels = llr = None
    alphabet = qam(config.modulation)
    if alphabet and estimate.llr is not None:
        llr = estimate.llr
        labels = alphabet.labels_of(llr > 0)
    elif alphabet:
        unit_symbols = scale[:, None] * s_hat
        variance = None if estimate.variance is None else estimate.variance / p[:, None]
        labels = alphabet.decide(unit_symbols)
        llr = soft_bits(
            alphabet,
            unit_symbols,
            variance,
            unbiased=estimate.knows_gain,
            trusted=config.wire == config.side_wire == "f64",
            coherence=config.coherence,
        )
    return replace(
        lost,
        contributors=contributors,
        s_hat=s_hat,
        scale=scale,
        labels=labels,
        llr=llr,
        has_own_llr=estimate.llr is not None,
    )


class BlockAssembler:
    """Joins the CPU's outputs under a linear receiver into results, in an epoch with `chunks` to a block."""

    def __init__(self, config: Configure, epoch: int, chunks: int) -> None:
        self._config = config
        self._epoch = epoch
        self._chunks = chunks
        self._parts: list[Array] = []

    def take(self, lane: Lane, output: Output, arrived_s: float) -> list[BlockResult]:
        """Keep an output, and after a block's last chunk, which came at `arrived_s`, return its result."""
        if payloads := [payload for payload in output.payloads if payload]:
            self._parts.append(_side_by_side(payloads))
        if output.index + len(output.payloads) < self._chunks:
            return []
        parts, self._parts = self._parts, []
        result = lost_result(self._epoch, output.number, output.input_stamps[-1])
        if output.work is not None:
            setup = output.work.setup
            # In row order however the chunks came, or the sums over a row would round differently.
            s_hat = np.ascontiguousarray(np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0])
            p = self._config.p if setup.p is None else setup.p
            estimate = linear_estimate(s_hat, setup.gain, p, is_lmmse=setup.is_lmmse)
            result = block_result(self._config, result, unpack_contributors(setup.contributors), estimate, p)
        return [replace(result, held_s=time.monotonic() - arrived_s)]


def _side_by_side(chunks: Sequence[Payload]) -> Array:
    """Return the estimates in some of the CPU's output chunks of one size, as [K, symbols]."""
    rows, columns = chunks[0].rows, chunks[0].columns
    return F64.decode_chunks([chunk.data for chunk in chunks], rows, columns).swapaxes(0, 1).reshape(rows, -1)
