"""Recognises path coefficients, which make a channel only once they are summed."""

import re

import numpy as np

from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Variable, label
from emulator.channels.remarks import FileError
from nodes.arrays import squared

PATH_DIMENSION = r"(multi)?path|tap|cluster|ray|mpc|delay"

_COEFFICIENT_NAMES = r"coeff?s?|path_?(gain|coeff?(icient)?)s?|(h_?)?(cir|taps?)"
_DELAY_NAMES = r"taus?|(path_?)?delays?|toa"
_FEWEST_SIONNA_AXES = 6
_SAMPLED_ENTRIES = 4  # of each axis, where the values are looked at


def path_axis(file: ChannelFile, variable: Variable) -> int | None:
    """Return the axis of a variable that seems to hold propagation paths, or None if none does.

    The axes' names show it, or delays beside the variable, or its own name. Sionna and QuaDRiGa both have the
    paths on the last axis but one, and there the values can show it too.
    """
    shape = variable.shape
    if variable.dims:
        names = [re.sub(r"^(n|num)_|_?(idx|index|id)$|s$", "", name.lower()) for name in variable.dims]
        return next((axis for axis, name in enumerate(names) if re.fullmatch(PATH_DIMENSION, name)), None)
    own_axes = len(shape) - variable.stacked_axes
    if own_axes < 3:
        return None
    name = label(re.sub(r"[{(][^})]*[})]", "", variable.name.partition("+")[0]))
    has_coefficient_name = bool(re.fullmatch(_COEFFICIENT_NAMES, name, re.I))
    # MATLAB drops the axis of QuaDRiGa's snapshots if there is only one.
    usual_axis = len(shape) - (1 if file.matlab and own_axes == 3 else 2)
    if has_coefficient_name and name.lower().startswith("coef") and file.matlab:
        return usual_axis
    # Delays may also have been saved beside a frequency response, whose axes then fit them only by chance.
    could_be_anywhere = has_coefficient_name or not re.match(r"(?i)h|cfr|csi|chan", name)
    for count in _path_counts(file):
        axes = [axis for axis in range(variable.stacked_axes, len(shape)) if shape[axis] == count]
        if usual_axis in axes and (could_be_anywhere or own_axes >= _FEWEST_SIONNA_AXES):
            return usual_axis
        if axes and could_be_anywhere:
            return axes[-1]
    if has_coefficient_name:
        return usual_axis
    if own_axes >= _FEWEST_SIONNA_AXES and _differ_like_paths(variable, usual_axis):
        return usual_axis
    return None


def _path_counts(file: ChannelFile) -> list[int]:
    """Return the number of paths in each array of the file that is named like delays, and has no counts."""
    counts = []
    for node in file.listing(quick=True):
        if (
            isinstance(node, Variable)
            and node.size > 1
            and re.fullmatch(_DELAY_NAMES, label(node.name), re.I)
        ):
            try:
                delays = node.read(tuple(slice(_SAMPLED_ENTRIES) for _ in node.shape)).real
            except FileError:
                continue
            if not ((delays >= 1) & (np.floor(delays) == delays)).all():  # a script's tau may count pilots
                counts.append([size for size in node.shape if size > 1][-1])
    return counts


def _differ_like_paths(variable: Variable, axis: int) -> bool:
    """Return whether the entries along an axis differ in power by far more than symbols or subcarriers do."""
    if variable.shape[axis] < 2:
        return False
    index = [slice(_SAMPLED_ENTRIES)] * len(variable.shape)
    index[axis] = slice(256)
    entries = np.nan_to_num(np.moveaxis(variable.read(tuple(index)), axis, -1).astype(complex))
    power = squared(entries).reshape(-1, entries.shape[-1])
    power = power[power.any(axis=1)]
    if len(power) < 16:
        return False
    profile = (power / power.mean(axis=1, keepdims=True)).mean(axis=0)
    # Fading changes the power too, but gradually, and alike for no two links.
    steps = np.abs(np.diff(entries, axis=-1)) ** 2
    are_unrelated = steps.sum() > squared(entries[..., 1:]).sum()
    return bool(are_unrelated and profile.max() > 4 * profile.min())
