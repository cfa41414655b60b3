"""The CPU's end of the stripe: it gathers a block's chunks into the result that the harness gets."""

import time
from collections.abc import Sequence

import numpy as np

from nodes.arrays import Array
from nodes.datapath.pipeline import Output
from nodes.modulation import qam, unbiasing
from nodes.transport.fronthaul.formats import F64
from nodes.transport.fronthaul.wire import Payload, named
from nodes.transport.messages import BlockResult, Configure


def symbols_of(chunks: Sequence[Payload]) -> Array:
    """[K, symbols], from the CPU's output for some chunks of one size."""
    rows, columns = chunks[0].rows, chunks[0].columns
    return F64.decode_chunks([chunk.data for chunk in chunks], rows, columns).swapaxes(0, 1).reshape(rows, -1)


class BlockAssembler:
    """For one epoch, in which a block has `chunks` chunks."""

    def __init__(self, config: Configure, epoch: int, chunks: int) -> None:
        self._p = config.p
        self._qam = qam(config.modulation)
        self._epoch = epoch
        self._chunks = chunks
        self._parts: list[Array] = []

    def take(self, output: Output, arrived_s: float) -> BlockResult | None:
        """The block's result, once its last chunk is in, whose input came at `arrived_s`."""
        if payloads := [payload for payload in output.payloads if payload]:
            self._parts.append(symbols_of(payloads))
        if output.index + len(output.payloads) < self._chunks:
            return None
        parts, self._parts = self._parts, []
        contributors: tuple[int, ...] = ()
        s_hat = scale = labels = None
        if output.work is not None:
            setup = output.work.setup
            contributors = named(setup.contributors)
            # In row order however the chunks came, or the sums over a row would round differently.
            s_hat = np.ascontiguousarray(np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0])
            scale = unbiasing(s_hat, setup.gain, self._p)
            labels = self._qam.decide(scale[:, None] * s_hat) if self._qam else None
        held_s = time.monotonic() - arrived_s
        return BlockResult(
            self._epoch, output.block, contributors, s_hat, scale, labels, output.input_stamp, held_s
        )
