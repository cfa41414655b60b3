"""The roles under a sequential receiver with clusters, where only the rows and entries in use travel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from nodes.algorithms.base import Receiver, RepairsRounding, Side
from nodes.algorithms.catalogue import at_powers
from nodes.algorithms.combiner import Combiner, ap_combiner, cpu_combiner
from nodes.algorithms.packing import side_symbols
from nodes.arrays import Array
from nodes.datapath.role import BlockSetup, BlockStart, ChunkWork, Epoch
from nodes.datapath.scope import ApScope, CpuScope, NodeScope, RowMap
from nodes.datapath.sequential import MOST_BATCHED_UES, SequentialAp, SequentialRole
from nodes.modulation import GAUSSIAN
from nodes.transport.fronthaul.layout import Layout, read_layout
from nodes.transport.fronthaul.wire import Payload, unpack_contributors
from nodes.transport.messages import Configure


@dataclass(frozen=True, slots=True)
class _Rows:
    """The way of one block's rows through a node, and the layout that an AP sends with them."""

    row_map: RowMap
    layout: Layout | None = None


class _Sparse(SequentialRole):
    """A node whose links name, with each block's first chunk, the rows and the entries that they carry."""

    @cached_property
    def _side_symbols(self) -> int:
        """The size of the whole side information, of which a link carries a part."""
        return side_symbols(self._receiver)

    @property
    def largest_frame_bytes(self) -> int:
        return max(16 * self._ues * self._config.tau_c, 8 * (self._side_symbols + self._ues))

    def fits(self, first: bool, size: int, payload: Payload) -> bool:
        if payload.rows > self._ues or payload.columns != size:
            return False
        if not first:
            return not payload.side_symbols and not payload.layout
        layout = read_layout(payload.layout, payload.rows, payload.side_symbols)
        return (
            layout is not None
            and (not payload.rows or layout.rows[-1] < self._ues)
            and (not payload.side_symbols or layout.entries[-1] < self._side_symbols)
            and self._names_contributors(payload)
        )

    def _symbols(self, chunks: Sequence[Payload]) -> Array:
        if chunks[0].rows:
            return super()._symbols(chunks)
        return np.empty((len(chunks), 0, chunks[0].columns), complex)

    def _compute(self, work: ChunkWork, inputs: Sequence[Array], y: Array | None) -> Array:
        row_map, combiner = work.setup.state.row_map, work.setup.combiner
        if combiner is None:
            worked = np.empty((work.span.count, 0, work.span.size), complex)
        else:
            worked = combiner.apply_in_place(row_map.gathered(inputs), y)
        output: Array = row_map.output(inputs, worked)
        return output

    def _reals(self, payloads: Sequence[Payload]) -> Array:
        """Return the side information that one link has brought in some blocks, as [blocks, entries]."""
        if symbols := payloads[0].side_symbols:
            return self._formats.side.decode_rows([payload.side for payload in payloads], symbols)
        return np.empty((len(payloads), 0))

    def _sides(self, scope: NodeScope, arrived: Sequence[Array]) -> list[Side]:
        """Return each link's side information for the UEs of the scope, with its rounding repaired."""
        sides = []
        side_format = self._formats.side
        for link, reals in enumerate(arrived):
            side = scope.side(link, reals)
            if side_format.bits < 64 and scope.mends(link):
                assert isinstance(scope.receiver, RepairsRounding)
                side = scope.receiver.mend(side, scope.side_error(link, side_format.resolution(reals)))
            sides.append(side)
        return sides


def _layouts(start: BlockStart) -> list[Layout]:
    """Return the layouts that the links have sent with a block, and that have been checked on arrival."""
    layouts = [read_layout(first.layout, first.rows, first.side_symbols) for first in start.inputs]
    return [layout for layout in layouts if layout is not None]


def _scope_key(start: BlockStart) -> tuple[object, ...]:
    """Return all that a node's scope depends on, but for the APs that are absent."""
    return start.heard.drop, *((first.layout, first.contributors) for first in start.inputs)


class SparseAp(_Sparse, SequentialAp):
    """Runs the receiver on the UEs that it has to work on, and passes the rest on."""

    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config, receiver)
        self.takes_batches = self._traits.batched and self._channel.takes_batches
        self._absent: Sequence[int] = ()
        self._key: tuple[object, ...] = ()
        self._scope: ApScope

    def enter(self, epoch: Epoch) -> None:
        if epoch.route.absent != self._absent:
            self._absent = epoch.route.absent
            self._key = ()

    def begin(self, starts: Sequence[BlockStart]) -> list[BlockSetup | None]:
        """Set up together the waiting blocks of one drop that have come with the same layouts."""
        key = _scope_key(starts[0])
        starts = list(takewhile(lambda start: _scope_key(start) == key, starts))
        view = self._view(starts[0])
        if key != self._key:
            self._key = key
            self._scope = self._new_scope(starts[0], view.serves)
        if not 0 < len(self._scope.ues) <= MOST_BATCHED_UES:
            starts = starts[:1]
        with self._scope.seeing(view):
            return self._setups(starts)

    def _new_scope(self, start: BlockStart, serves: Array) -> ApScope:
        """Return the AP's scope in a block's drop, for the layouts that the block has come with."""
        config = self._config
        self._receiver = at_powers(self._receiver, start.heard.p, config.aps)
        awaited = None
        if self._receiver.works_on == "window":
            clusters = (start.heard.statistics or config.statistics).clusters
            assert clusters is not None
            is_elsewhere = np.ones(config.aps, bool)
            is_elsewhere[[*self._absent, *unpack_contributors(self._contributors(start))]] = False
            packed = np.bitwise_or.reduce(clusters[is_elsewhere], axis=0)
            awaited = np.unpackbits(packed, count=self._ues).astype(bool)
        decides = config.modulation != GAUSSIAN
        return ApScope(self._receiver, _layouts(start), serves, awaited, keeps_variances=decides)

    def _batch_setups(self, starts: Sequence[BlockStart]) -> list[BlockSetup]:
        payloads_by_link = zip(*[start.inputs for start in starts], strict=True)
        arrived = list(map(self._reals, payloads_by_link))
        combiner, side = self._combiner(*self._estimates(starts), arrived)
        reals = self._scope.leaving(side, arrived, (len(starts),))
        return [
            self._block_setup(start, combiner and combiner.of(block), reals[block])
            for block, start in enumerate(starts)
        ]

    def _setup(self, start: BlockStart) -> BlockSetup:
        arrived = [self._reals([first])[0] for first in start.inputs]
        H_hat, Sigma = self._estimates([start])
        combiner, side = self._combiner(H_hat[0], Sigma, arrived)
        return self._block_setup(start, combiner, self._scope.leaving(side, arrived))

    def _combiner(self, H_hat: Array, Sigma: Array, arrived: Sequence[Array]) -> tuple[Combiner | None, Side]:
        """Return the map and the new side information for the UEs of the scope, or None if it has no UE."""
        scope = self._scope
        if scope.receiver is None:
            return None, {}
        return ap_combiner(scope.receiver, H_hat.take(scope.ues, -1), Sigma, self._sides(scope, arrived))

    def _block_setup(self, start: BlockStart, combiner: Combiner | None, reals: Array) -> BlockSetup:
        """Return a block's setup, with as much of its side information as the link is to carry."""
        layout, row_map, reals = self._scope.in_use(combiner, reals)
        rows = _Rows(row_map, layout)
        return BlockSetup(self._contributors(start), start.heard.samples, combiner, reals, state=rows)

    def _payloads(self, work: ChunkWork, output: Array) -> list[Payload]:
        payloads = super()._payloads(work, output)
        if work.span.start == 0:
            payloads[0].layout = work.setup.state.layout.frame
        return payloads


class SparseCpu(_Sparse):
    """Joins its links and applies the receiver's last matrix, for the UEs that have reached it."""

    def __init__(self, config: Configure, receiver: Receiver) -> None:
        super().__init__(config, receiver)
        # Under a window, the side information of a finished UE travels on only for the decisions.
        self._knows_gain = receiver.works_on != "window" or config.modulation != GAUSSIAN
        self._key: tuple[object, ...] = ()
        self._scope: CpuScope

    def _setup(self, start: BlockStart) -> BlockSetup:
        receiver = at_powers(self._receiver, start.heard.p, self._config.aps)
        if (key := _scope_key(start)) != self._key or receiver is not self._receiver:
            self._key, self._receiver = key, receiver
            self._scope = CpuScope(receiver, _layouts(start))
        scope = self._scope
        setup = BlockSetup(self._contributors(start), state=_Rows(scope.row_map), p=start.heard.p)
        if scope.receiver is not None:
            arrived = [self._reals([first])[0] for first in start.inputs]
            setup.combiner, side = cpu_combiner(scope.receiver, self._sides(scope, arrived))
            setup.gain = scope.gain(side) if self._knows_gain else None
            setup.is_lmmse = self._traits.gain_gives_variance
        return setup
