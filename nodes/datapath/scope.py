"""A node's part in a sequential receiver under clusters: the UEs that it works on, and what its link carries.

The node runs the receiver as if only those UEs existed. What arrives for other UEs passes through unchanged.
The nodes, the predictions and the virtual clock all go by this one description.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np

from nodes.algorithms.base import Receiver, ReceiverError, RepairsRounding, Side
from nodes.algorithms.catalogue import at_powers, seeing
from nodes.algorithms.combiner import Combiner
from nodes.algorithms.packing import SidePacker
from nodes.algorithms.view import ApView
from nodes.arrays import Array
from nodes.transport.fronthaul.layout import Layout

_NOTHING = np.empty(0, int)


class Selection:
    """Copies the items that two ascending lists of numbers share, from one array to another.

    The items lie along one `axis`, which is counted from the end.
    """

    def __init__(self, source: Array, target: Array, axis: int) -> None:
        is_shared = _are_in(source, target)
        trailing = (slice(None),) * (-1 - axis)
        self._source = (..., _as_index(np.flatnonzero(is_shared)), *trailing)
        self._target = (..., _as_index(np.searchsorted(target, source[is_shared])), *trailing)

    def copy(self, source: Array, target: Array) -> Array:
        """Copy the shared items, and return the `target`."""
        target[self._target] = source[self._source]
        return target


def _as_index(positions: Array) -> Array | slice:
    """Return ascending positions as a slice if they have no gap, since that is quicker."""
    if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
        return slice(positions[0], positions[-1] + 1)
    return positions


class RowMap:
    """The way of the estimate's rows through a node that works on the `ues` and sends the `rows`."""

    def __init__(self, inputs: Sequence[Layout], ues: Array, rows: Array) -> None:
        self._ues, self._rows = len(ues), len(rows)
        self._to_work = [Selection(layout.rows, ues, -2) for layout in inputs]
        self._passing = [Selection(layout.rows, rows, -2) for layout in inputs]
        self._from_work = Selection(ues, rows, -2)
        self._keeps_rows = len(inputs) == 1 and np.array_equal(inputs[0].rows, rows)

    def gathered(self, inputs: Sequence[Array]) -> list[Array]:
        """Return each link's symbols [..., rows, columns] for the UEs that the node works on."""
        return [
            selection.copy(symbols, np.zeros((*symbols.shape[:-2], self._ues, symbols.shape[-1]), complex))
            for selection, symbols in zip(self._to_work, inputs, strict=True)
        ]

    def output(self, inputs: Sequence[Array], worked: Array) -> Array:
        """Return the rows that leave: the node's results among those that pass. It may overwrite an input."""
        if self._keeps_rows:
            return self._from_work.copy(worked, inputs[0])
        output = np.zeros((*worked.shape[:-2], self._rows, worked.shape[-1]), complex)
        for selection, symbols in zip(self._passing, inputs, strict=True):
            selection.copy(symbols, output)
        return self._from_work.copy(worked, output)


class NodeScope:
    """A receiver on the `ues` alone, in a node whose incoming links have the layouts `inputs`."""

    def __init__(self, receiver: Receiver, inputs: Sequence[Layout], ues: Array) -> None:
        self.ues = ues
        self.inputs = inputs
        self._whole_receiver = receiver
        self._all_ues = len(receiver.p)
        self.receiver = at_powers(receiver, receiver.p[ues], receiver.aps) if len(ues) else None
        """The receiver for these UEs, or None if there are none."""

        self._packer = SidePacker(self.receiver) if self.receiver else None
        self._prior = np.empty(0)
        self._places = _NOTHING
        if self.receiver and self._packer:
            self._prior = self._packer.pack(self.receiver.start())
            is_whole = len(ues) == self._all_ues
            self._places = (
                np.arange(len(self._prior)) if is_whole else self._packer.places(ues, self._all_ues)
            )
        self._to_work = [Selection(layout.entries, self._places, -1) for layout in inputs]

    def mends(self, link: int) -> bool:
        """Return whether the node repairs the rounding of an input's side information, if that is rounded."""
        return isinstance(self.receiver, RepairsRounding) and len(self.inputs[link].entries) > 0

    def side(self, link: int, reals: Array) -> Side:
        """Return the side information of these UEs, from the reals [..., entries] of an input."""
        return self._unpacked(link, reals, self._prior)

    def side_error(self, link: int, resolution: Array) -> Side:
        """Return the same for the largest rounding errors of those reals. What did not travel has none."""
        return self._unpacked(link, resolution, np.zeros(len(self._prior)))

    def _unpacked(self, link: int, reals: Array, rest: Array) -> Side:
        """Return an input's reals as arrays, with the values of `rest` wherever the link has none."""
        assert self._packer is not None
        whole = np.empty((*reals.shape[:-1], len(rest)))
        whole[...] = rest
        return self._packer.unpack(self._to_work[link].copy(reals, whole))


class CpuScope(NodeScope):
    """The CPU's part, which is on every UE that has reached it. The others' estimates are 0."""

    def __init__(self, receiver: Receiver, inputs: Sequence[Layout]) -> None:
        every_ue = np.arange(len(receiver.p))
        arrived = _union([layout.rows for layout in inputs])
        super().__init__(receiver, inputs, every_ue if receiver.works_on == "all" else arrived)
        self.row_map = RowMap(inputs, self.ues, every_ue)

    def gain(self, side: Side) -> Array | None:
        """Return the receiver's gain [K], which is 0 for a UE that no AP serves."""
        assert self.receiver is not None
        known = self.receiver.gain(side)
        if known is None:
            return None
        gain = np.zeros(self._all_ues, known.dtype)
        gain[self.ues] = known
        return gain


class ApScope(NodeScope):
    """The part of an AP that `serves` some UEs, [K].

    Under a window, `awaited` [K] marks the UEs that an AP serves whose samples do not cross this AP's link.
    The side information of any other UE ends here, but with `keeps_variances` its diagonal entries go on.
    """

    def __init__(
        self,
        receiver: Receiver,
        inputs: Sequence[Layout],
        serves: Array,
        awaited: Array | None = None,
        *,
        keeps_variances: bool = False,
    ) -> None:
        arrived = np.concatenate([_NOTHING, *(layout.rows for layout in inputs)])
        links_of_ue = np.bincount(arrived, minlength=len(serves))
        works = serves | (links_of_ue > 1)
        if receiver.works_on == "all":
            works[:] = True
        elif receiver.works_on == "so far":
            works |= links_of_ue > 0
        elif receiver.works_on == "window":
            assert awaited is not None
            works |= (links_of_ue > 0) & awaited
        super().__init__(receiver, inputs, np.flatnonzero(works))
        sent = self._places
        if receiver.works_on == "window" and self._packer and awaited is not None:
            sent = sent[self._packer.among(awaited[self.ues], with_diagonals=keeps_variances)]
        self._unused = _NOTHING
        """At a junction: the places among the scope's entries for UEs that no one AP has served together."""
        if receiver.works_on == "served" and self._packer and len(inputs) > 1:
            is_used = self._packer.among(serves[self.ues], with_diagonals=False)
            is_used |= _are_in(sent, _union([layout.entries for layout in inputs]))
            sent, self._unused = sent[is_used], np.flatnonzero(~is_used)
        passing = [layout.entries[~_are_in(layout.entries, self._places)] for layout in inputs]
        self.layout = Layout(np.flatnonzero(works | (links_of_ue > 0)), _union([sent, *passing]))
        """All that the outgoing link may carry."""

        self._passing = [Selection(layout.entries, self.layout.entries, -1) for layout in inputs]
        self._from_work = Selection(self._places, self.layout.entries, -1)

    @cached_property
    def row_map(self) -> RowMap:
        return RowMap(self.inputs, self.ues, self.layout.rows)

    def mends(self, link: int) -> bool:
        """An AP that works on its own UEs sees only a corner of it, and leaves that to the CPU."""
        sees_enough = self._whole_receiver.works_on != "served" or len(self.ues) == self._all_ues
        return sees_enough and super().mends(link)

    def cut(self, view: ApView) -> ApView:
        """Return the AP's view of the UEs that it works on."""
        if len(self.ues) == self._all_ues:
            return view
        R = None if view.R is None else view.R[self.ues]
        return replace(view, R=R, pilots=view.pilots[self.ues], serves=view.serves[self.ues], ues=self.ues)

    def seeing(self, view: ApView) -> AbstractContextManager[None]:
        """Return a context in which the receiver for these UEs has the attributes of the AP's view."""
        return seeing(self.receiver or self._whole_receiver, self.cut(view))

    def leaving(self, side: Side, arrived: Sequence[Array], batch: tuple[int, ...] = ()) -> Array:
        """Return the reals [*batch, entries] of `layout`, from the AP's result and those that `arrived`."""
        reals = np.empty((*batch, len(self.layout.entries)))
        for selection, incoming in zip(self._passing, arrived, strict=True):
            selection.copy(incoming, reals)
        if self._packer is None:
            return reals
        worked = self._packer.pack(side, batch)
        if len(self._unused) and (worked[..., self._unused] != self._prior[self._unused]).any():
            raise ReceiverError(
                "at a junction, the side information has changed for two UEs that no AP has served together; "
                'that needs works_on = "so far"'
            )
        return self._from_work.copy(worked, reals)

    def in_use(self, combiner: Combiner | None, reals: Array) -> tuple[Layout, RowMap, Array]:
        """Return what the link carries of one block: its layout, the way of its rows, and its reals.

        A receiver that works on all UEs has promised nothing, so its values decide. A row that can only be 0
        stays behind, and so does an entry that still has, or has again, the value of `start()`.
        """
        if self._whole_receiver.works_on != "all":
            return self.layout, self.row_map, reals
        assert combiner is not None and combiner.B is not None and self._packer is not None
        is_used = np.count_nonzero(combiner.B, axis=1) > 0
        for gain, layout in zip(combiner.gains, self.inputs, strict=True):
            if gain is None:
                is_used[layout.rows] = True
            else:
                is_used |= gain[:, layout.rows].any(axis=1)
        entries = np.flatnonzero(self._packer.changed(reals, self._prior))
        layout = Layout(np.flatnonzero(is_used), entries)
        return layout, RowMap(self.inputs, self.ues, layout.rows), reals[entries]


# NumPy's own functions for sets would make each node import numpy.ma during its first block.


def _are_in(numbers: Array, ascending: Array) -> Array:
    """Return whether each of the numbers is in an ascending list."""
    is_in: Array = np.append(ascending, -1)[np.searchsorted(ascending, numbers)] == numbers
    return is_in


def _union(lists: Sequence[Array]) -> Array:
    """Return the ascending numbers that are in any of the lists."""
    numbers = np.sort(np.concatenate([_NOTHING, *lists]))
    return numbers[np.diff(numbers, prepend=-1) > 0]
