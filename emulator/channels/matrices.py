"""The orders in which files keep a matrix for each AP and UE."""

import numpy as np

from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.tree import Variable
from emulator.channels.guessing import meaning
from emulator.channels.remarks import FileError, shape_text
from emulator.channels.workspace import WorkspaceLayout, padded
from nodes.arrays import Array


def ues_come_first(variable: Variable) -> bool:
    """Whether the names of its axes say [UE, AP, antenna, antenna]."""
    names = [*map(meaning, variable.dims[-4:-2])]
    return len(names) == 2 and (names[0] == "ue" or names[1] == "ap")


class CorrelationReader:
    """`fit` is a workspace's layout. Without one, a MATLAB file may have either layout's order if L ≠ K."""

    def __init__(self, found: ChannelSet, fit: WorkspaceLayout | None, matlab: bool) -> None:
        self._found, self._plain, self._matlab = found, fit is None, matlab
        self._sizes = L, K, N, _ = found.aps, found.ues, found.antennas, found.antennas
        either = [
            WorkspaceLayout(layout, L, N, K)
            for layout in ("stripes", "book")
            if matlab and (L != K or L == 1)
        ]
        self._fits = either if fit is None else [fit]
        self._joint = WorkspaceLayout("", L, N, K)

    def fits(self, variable: Variable) -> bool:
        return (
            self._is_plain(variable) or self._layout(variable) is not None or self._joint.is_joint(variable)
        )

    def read(self, variable: Variable) -> Array:
        """[drops, L, K, N, N], or with a first axis of 1 if all drops share it."""
        L, K, N, _ = self._sizes
        if self._is_plain(variable):
            R = variable.read()
            return (R.swapaxes(-3, -4) if ues_come_first(variable) else R).reshape(-1, *self._sizes)
        if (layout := self._layout(variable)) is not None:
            setups, drops = padded(variable, 5)[4], self._found.drops
            if setups > drops:
                self._found.remarks.note(
                    f"it holds {setups} setups; the last is used, since its H is what a script leaves"
                )
            R = variable.read(
                (*[slice(None)] * 4, slice(None) if setups == drops else slice(setups - 1, setups))
            )
            return R.transpose((4, 2, 3, 0, 1) if layout == "book" else (4, 3, 2, 0, 1))
        if self._joint.is_joint(variable):
            joint = variable.read().reshape(L, N, L, N, K)
            R = np.einsum("lmlnk->lkmn", joint)
            if np.count_nonzero(joint) > np.count_nonzero(R):
                self._found.remarks.warn(
                    f"{variable.name} correlates different APs, and that part of it is left out"
                )
            return np.expand_dims(R, 0)
        wanted = f"[AP, UE, antenna, antenna] = {shape_text(self._sizes)}"
        if not self._plain:
            wanted = shape_text((N, N, L, K) if self._fits[0].layout == "book" else (N, N, K, L))
        raise FileError(
            f"{variable.name} is {shape_text(variable.shape)}, but must be {wanted} to fit the channels"
        )

    def _is_plain(self, variable: Variable) -> bool:
        L, K, N, _ = self._sizes
        sizes = (K, L, N, N) if ues_come_first(variable) else self._sizes
        return self._plain and any(
            (padded(variable, len(shape)) if self._matlab else variable.shape) == shape
            for shape in (sizes, (self._found.drops, *sizes))
        )

    def _layout(self, variable: Variable) -> str | None:
        return next((fit.layout for fit in self._fits if fit.is_own(variable)), None)
