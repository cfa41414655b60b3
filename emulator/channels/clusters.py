"""Reads a file's `D`, which says which UEs each AP serves."""

import numpy as np

from emulator.channels import values
from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.tree import Variable
from emulator.channels.guessing import axis_word
from emulator.channels.remarks import FileError, shape_text
from nodes.arrays import Array


def read_clusters(variable: Variable | None, channel_set: ChannelSet, matlab: bool) -> Array:
    """Return whether each AP serves each UE, [drops, L, K], or raise a FileError.

    The variable is [L, K] for all drops, or has one more axis of drops. That axis comes last in MATLAB, and
    otherwise first. It may be [K, L] where the sizes or the axes' names show that.
    """
    L, K, drops = channel_set.aps, channel_set.ues, channel_set.drops
    if variable is None:
        raise FileError(
            f"--clusters file needs its D, which is {L}×{K} and 1 where an AP serves a UE; "
            "name it with --vars D=NAME, or choose a rule such as --clusters dcc"
        )
    if variable.flaw:
        raise FileError(variable.flaw)
    D = _in_order(variable, L, K, drops, matlab)
    if D is None:
        with_drops = f", or have one more axis for its {drops} drops" if drops > 1 else ""
        raise FileError(
            f"{variable.name} is {shape_text(variable.shape)}, but must be {L}×{K} for the APs and the UEs"
            f"{with_drops}; --vars D=NAME names another variable"
        )
    if not np.isin(D, (0, 1)).all():
        raise FileError(
            f"{variable.name} must be 1 where an AP serves a UE, and 0 elsewhere; "
            "--vars D=NAME names another variable"
        )
    return np.broadcast_to(D.astype(bool), (drops, L, K))


def _in_order(variable: Variable, L: int, K: int, drops: int, matlab: bool) -> Array | None:
    """Return a variable's values as [1 or drops, L, K], or None if its shape does not fit."""
    if variable.size not in (L * K, drops * L * K):
        return None
    D = values.real_values(variable)
    sets = D.size // (L * K)
    if sets > 1:
        drop_axes = [
            axis
            for axis in ((-1, 0) if matlab and not variable.stacked_axes else (0, -1))
            if D.shape[axis] == sets
        ]
        if not drop_axes:
            return None
        D = np.moveaxis(D, drop_axes[0], 0)
    shape = [size for size in D.shape[sets > 1 :] if size > 1]
    axis_words = [word for word in map(axis_word, variable.dims) if word in ("ap", "ue")]
    if shape == [size for size in (L, K) if size > 1] and axis_words != ["ue", "ap"]:
        return D.reshape(sets, L, K)
    if shape == [size for size in (K, L) if size > 1]:
        return D.reshape(sets, K, L).mT
    return None
