"""Channels as plain arrays, with their axes in any order."""

import math

from emulator.channels import values
from emulator.channels.channel_set import ChannelSet, shape_text
from emulator.errors import InputError, suggestion
from nodes.arrays import Array

NAMES = {"H", "H_hat", "R", "R_tilde", "p", "pilots", "tau_p", "tau_c", "format_version"}

FORMAT_VERSION = 1
_AXES = ("block", "ap", "antenna", "ue")
_FIRST = "first"


def read_plain(arrays: dict[str, Array], axes: str | None, matlab: bool) -> ChannelSet:
    if (version := values.whole_number("format_version", arrays.get("format_version"))) not in (
        None,
        FORMAT_VERSION,
    ):
        raise InputError(f"it has format version {version}, and this release reads version {FORMAT_VERSION}")
    names = list(_AXES) if axes is None else [name.strip().lower() for name in axes.split(",")]
    for name in names:
        if name not in (*_AXES, _FIRST):
            raise InputError(f"--axes has no axis {name!r}; {suggestion(name, (*_AXES, _FIRST))}")
    samples = {key: _ordered(key, arrays[key], names, matlab) for key in ("H", "H_hat") if key in arrays}
    matrices = {key: values.finite(key, arrays[key], matlab) for key in ("R", "R_tilde") if key in arrays}
    if samples:
        shape = next(iter(samples.values())).shape
        if any(array.shape != shape for array in samples.values()):
            raise InputError(
                f"H is {shape_text(arrays['H'])} but H_hat is {shape_text(arrays['H_hat'])}; they must agree"
            )
        _, L, N, K = shape
    elif "R" in matrices and matrices["R"].ndim == 4:
        L, K, N, _ = matrices["R"].shape
    else:
        raise InputError("it needs H or H_hat, or else R as [AP, UE, antenna, antenna]")
    found = ChannelSet(
        f"arrays with the axes {', '.join(names)}", L, N, K, samples.get("H"), samples.get("H_hat")
    )
    for key, array in matrices.items():
        if array.shape != (L, K, N, N):
            raise InputError(
                f"{key} is {shape_text(array)}, but must be [AP, UE, antenna, antenna] = {L}×{K}×{N}×{N}"
            )
        setattr(found, key, values.covariances(key, array, found.R))
    if found.H_hat is not None and found.R_tilde is None:
        raise InputError(
            "H_hat comes without its error covariance; save R_tilde too (zeros if it is exact), "
            "or leave H_hat out"
        )
    if "p" in arrays:
        found.p = values.powers("p", arrays["p"], K)
    if "pilots" in arrays:
        found.pilots = values.pilot_numbers("pilots", arrays["pilots"], K, first=0)
    found.tau_p, found.tau_c = (values.whole_number(key, arrays.get(key)) for key in ("tau_p", "tau_c"))
    return found


def _ordered(key: str, array: Array, names: list[str], matlab: bool) -> Array:
    """[block, AP, antenna, UE]. Axes of one name are merged, and one that is not named has length 1."""
    if matlab and array.ndim < len(names):
        array = array.reshape(array.shape + (1,) * (len(names) - array.ndim))
    if array.ndim != len(names):
        raise InputError(
            f"{key} is {shape_text(array)}, with {array.ndim} axes, and not [{', '.join(names)}]; "
            f"name each of its axes with --axes, from {', '.join(_AXES)} and {_FIRST}"
        )
    values.finite(key, array[tuple(slice(1 if name == _FIRST else None) for name in names)], matlab)
    array = array[tuple(0 if name == _FIRST else slice(None) for name in names)]
    kept = [name for name in names if name != _FIRST]
    groups = [[at for at, name in enumerate(kept) if name == axis] for axis in _AXES]
    shape = [math.prod(array.shape[at] for at in group) for group in groups]
    return array.transpose([at for group in groups for at in group]).astype(complex, order="C").reshape(shape)
