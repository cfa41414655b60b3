"""The CPU's end of the stripe: it gathers a block's chunks into the result that the harness gets."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nodes.algorithms.estimate import Estimate, linear_estimate
from nodes.arrays import Array
from nodes.datapath.pipeline import Output
from nodes.modulation import qam, unbiasing
from nodes.soft_bits import soft_bits
from nodes.transport.fronthaul.formats import F64
from nodes.transport.fronthaul.lanes import Lane
from nodes.transport.fronthaul.wire import Payload, named
from nodes.transport.messages import BlockResult, Configure


def symbols_of(chunks: Sequence[Payload]) -> Array:
    """[K, symbols], from the CPU's output for some chunks of one size."""
    rows, columns = chunks[0].rows, chunks[0].columns
    return F64.decode_chunks([chunk.data for chunk in chunks], rows, columns).swapaxes(0, 1).reshape(rows, -1)


def block_result(
    config: Configure, lost: BlockResult, contributors: tuple[int, ...], estimate: Estimate
) -> BlockResult:
    """`lost`, with an estimate, the decisions on it and its soft bits."""
    s_hat, alphabet = estimate.s_hat, qam(config.modulation)
    scale, labels, llr = unbiasing(s_hat, estimate.gain, config.p), None, None
    if alphabet:
        unit, exact = scale[:, None] * s_hat, config.wire == config.side_wire == "f64"
        variance = None if estimate.variance is None else estimate.variance / config.p[:, None]
        labels = alphabet.decide(unit)
        llr = soft_bits(
            alphabet, unit, variance, unbiased=estimate.knows_gain, trusted=exact, moving=not config.still
        )
    return replace(lost, contributors=contributors, s_hat=s_hat, scale=scale, labels=labels, llr=llr)


class BlockAssembler:
    """For a linear receiver and one epoch, in which a block has `chunks` chunks."""

    def __init__(self, config: Configure, epoch: int, chunks: int) -> None:
        self._config = config
        self._epoch = epoch
        self._chunks = chunks
        self._parts: list[Array] = []

    def take(self, lane: Lane, output: Output, arrived_s: float) -> list[BlockResult]:
        """The block's result, once its last chunk is in, whose input came at `arrived_s`."""
        if payloads := [payload for payload in output.payloads if payload]:
            self._parts.append(symbols_of(payloads))
        if output.index + len(output.payloads) < self._chunks:
            return []
        parts, self._parts = self._parts, []
        result = BlockResult(self._epoch, output.number, (), None, None, None, output.input_stamps[-1], 0.0)
        if output.work is not None:
            setup = output.work.setup
            # In row order however the chunks came, or the sums over a row would round differently.
            s_hat = np.ascontiguousarray(np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0])
            result = block_result(
                self._config,
                result,
                named(setup.contributors),
                linear_estimate(s_hat, setup.gain, self._config.p, is_lmmse=setup.is_lmmse),
            )
        return [replace(result, held_s=time.monotonic() - arrived_s)]
