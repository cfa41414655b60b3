"""Reads correlation matrices, one for each AP and UE, in any of the orders in which files keep them."""

import numpy as np

from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.tree import Variable
from emulator.channels.guessing import axis_word
from emulator.channels.remarks import FileError, shape_text
from emulator.channels.workspace import WorkspaceLayout, padded_shape
from nodes.arrays import Array


def ues_come_first(variable: Variable) -> bool:
    """Return whether the names of a variable's axes say [UE, AP, antenna, antenna]."""
    names = [*map(axis_word, variable.dims[-4:-2])]
    return len(names) == 2 and (names[0] == "ue" or names[1] == "ap")


class CorrelationReader:
    """Reads a variable such as R or R̃, whose shape must fit the file's channels.

    Four forms are known: the plain [AP, UE, antenna, antenna], that of a workspace's layout, that of a
    multicell script, and one joint matrix over all antennas for each UE. `fit` is the layout if the file is
    read as a workspace, and then the plain form is ruled out. Without one, a MATLAB file may have either
    layout's order, if L ≠ K tells them apart.
    """

    def __init__(self, channel_set: ChannelSet, fit: WorkspaceLayout | None, matlab: bool) -> None:
        L, K, N = channel_set.aps, channel_set.ues, channel_set.antennas
        self._channel_set = channel_set
        self._fit = fit
        self._matlab = matlab
        self._plain_shape = (L, K, N, N)
        self._layouts: list[WorkspaceLayout] = []
        if fit is not None:
            self._layouts = [fit]
        elif matlab and (L != K or L == 1):
            self._layouts = [WorkspaceLayout(layout, L, N, K) for layout in ("stripes", "book")]
        self._any_layout = WorkspaceLayout("", L, N, K)  # the joint form is the same in both

    def fits(self, variable: Variable) -> bool:
        """Return whether the variable has one of the known forms."""
        return (
            self._is_plain(variable)
            or self._layout_of(variable) is not None
            or self._any_layout.matches_joint(variable)
            or self._is_multicell(variable)
        )

    def read(self, variable: Variable) -> Array:
        """Return the matrices as [drops, L, K, N, N], with a first axis of 1 if all drops share them."""
        if self._is_multicell(variable):
            L, K, N, _ = self._plain_shape
            return variable.read().reshape(1, N, N, K, L).transpose(0, 4, 3, 1, 2)
        if self._is_plain(variable):
            R = variable.read()
            if self._ues_come_first(variable):
                R = R.swapaxes(-3, -4)
            return R.reshape(-1, *self._plain_shape)
        layout = self._layout_of(variable)
        if layout is not None:
            return self._read_in_layout(variable, layout)
        if self._any_layout.matches_joint(variable):
            return self._read_joint(variable)
        raise FileError(
            f"{variable.name} is {shape_text(variable.shape)}, but must be {self._expected_shape_text()} "
            "to fit the channels"
        )

    def _read_in_layout(self, variable: Variable, layout: str) -> Array:
        """Return the matrices of a workspace, whose fifth axis, if it has one, counts a script's setups."""
        setups = padded_shape(variable, 5)[4]
        drops = self._channel_set.drops
        if setups > drops:
            self._channel_set.remarks.note(
                f"it holds {setups} setups; the last is used, since its H is what a script leaves"
            )
        used_setups = slice(None) if setups == drops else slice(setups - 1, setups)
        R = variable.read((*[slice(None)] * 4, used_setups))
        return R.transpose((4, 2, 3, 0, 1) if layout == "book" else (4, 3, 2, 0, 1))

    def _read_joint(self, variable: Variable) -> Array:
        """Return each AP's own block of the matrices [LN, LN, K], and warn if the rest is not zero."""
        L, K, N, _ = self._plain_shape
        joint = variable.read().reshape(L, N, L, N, K)
        R = np.einsum("lmlnk->lkmn", joint)
        if np.count_nonzero(joint) > np.count_nonzero(R):
            self._channel_set.remarks.warn(
                f"{variable.name} correlates different APs, and that part of it is left out"
            )
        return np.expand_dims(R, 0)

    def _expected_shape_text(self) -> str:
        """Return the shape that the matrices should have, as text for a refusal."""
        L, K, N, _ = self._plain_shape
        if self._fit is None:
            return f"[AP, UE, antenna, antenna] = {shape_text(self._plain_shape)}"
        return shape_text((N, N, L, K) if self._fit.layout == "book" else (N, N, K, L))

    def _ues_come_first(self, variable: Variable) -> bool:
        """Return whether the UEs' axis is the first: by its name, or since each UE has a file or a cell."""
        samples = self._channel_set.samples
        if samples is not None and variable.stacked_axes and samples.variable.stacked_axes:
            return samples.words[0] == "ue"
        return ues_come_first(variable)

    def _is_multicell(self, variable: Variable) -> bool:
        """Return whether the variable is N×N×K×L×L, beside channels that end in those three axes."""
        samples = self._channel_set.samples
        if samples is None or samples.words[-3:] != ["ue", "ue", "ap"]:
            return False
        N = self._channel_set.antennas
        return variable.shape == (N, N, *samples.shape[-3:])

    def _is_plain(self, variable: Variable) -> bool:
        """Return whether the variable has the plain form, with or without a first axis of drops."""
        if self._fit is not None:
            return False
        L, K, N, _ = self._plain_shape
        one_drop = (K, L, N, N) if self._ues_come_first(variable) else self._plain_shape
        return any(
            (padded_shape(variable, len(shape)) if self._matlab else variable.shape) == shape
            for shape in (one_drop, (self._channel_set.drops, *one_drop))
        )

    def _layout_of(self, variable: Variable) -> str | None:
        """Return the name of the workspace layout whose R has the variable's shape, if there is one."""
        return next((fit.layout for fit in self._layouts if fit.matches_per_link(variable)), None)
