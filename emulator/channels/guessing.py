"""Guesses at a file's variables and axes. They are only ever offered as flags, and never applied."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from emulator.channels import units
from emulator.channels.axes import DEFAULT_AXES, ChannelArray, fixed_index
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Variable, label
from emulator.channels.paths import PATH_DIMENSION, path_axis
from emulator.channels.remarks import Cure, FileError

_DIMENSION_PATTERNS = {
    "reim": r"re_?im|ri|iq|complex|real_?imag",
    "drop": r"drop|batch|setup",
    "path": PATH_DIMENSION,
    "antenna": r"(rx_?)?(ant(enna)?|elem(ent)?|port)|pol.*",
    "ap": r"ap|bs|rx|receiver|array|tile|host(name)?|ru|node|site",
    "ue": r"ue|user|tx(_?ant(enna)?)?|transmitter|pos(ition)?|location|point",
    "block": r"block|time|cycle|snapshot|sample|frame|symbol|sub_?carrier|sc|freq(uency)?|reali[sz]ation",
}
_LOSS_NAMES = r"loss|^pl(_?db)?$"
_GAIN_NAMES = rf"gain|beta|lsf|large_?scale|snr|{_LOSS_NAMES}"
_SIONNA_AXES = {6: "ap,antenna,ue,ue,first,block", 7: "drop,ap,antenna,ue,ue,first,block"}
_REAL_AND_IMAGINARY_NAMES = (
    ("real", "imag"),
    ("Real", "Imag"),
    ("re", "im"),
    ("Re", "Im"),
    ("I", "Q"),
    ("r", "i"),
    ("i", "q"),
)


def channels_entry(file: ChannelFile) -> str:
    """Return the entry of `--vars` that most likely names the channels or else their gains, or "".

    An array called H comes first, then complex ones and pairs of real ones, and then the largest.
    """
    arrays = [node for node in file.listing() if isinstance(node, Variable) and len(node.shape) > 1]
    arrays = [array for array in arrays if not re.search(r"(?i)pos|coord|dist", label(array.name))]
    candidates = {_with_partner(variable, arrays): variable for variable in arrays}

    def rank(name: str) -> tuple[bool, bool, int]:
        is_complex = candidates[name].dtype.kind == "c" or name != candidates[name].name
        return bool(re.search(r"(^|[./])H$", name)), is_complex, candidates[name].size

    best = max(candidates, key=rank, default=None)
    if best is None:
        return ""
    is_called_h, is_complex, _ = rank(best)
    if not is_called_h and not is_complex:
        gains = [array for array in arrays if _may_hold_gains(array)]
        if gains or len(candidates[best].shape) == 2:
            return gains_entry(gains or [candidates[best]])
    with suppress(FileError):
        stacked = file.find(file.stacking_name(best))
        paths = path_axis(file, stacked)
        cell_shape = candidates[best].shape
        if stacked.stacked_axes > 1:
            cell_shape = tuple(size for size in cell_shape if size > 1)
        # A cell with fewer axes than a channel has is one AP's, one UE's or one link's share.
        is_share = len(cell_shape) < len(DEFAULT_AXES) or paths is not None
        if is_share and stacked.ragged <= {paths}:
            return f"H={stacked.name}"
    return f"H={best}"


def _may_hold_gains(variable: Variable) -> bool:
    """Return whether a variable's name and shape are those of large-scale gains."""
    is_matrix = len(variable.shape) <= 3 and sorted(variable.shape)[-2] > 1
    return is_matrix and bool(re.search(_GAIN_NAMES, label(variable.name), re.I))


def gains_entry(candidates: Sequence[Variable]) -> str:
    """Return the entry of `--vars` for the likeliest of these real arrays, or "" if none holds gains."""
    # A script's path loss lacks the shadowing that its gains have.
    for variable in sorted(candidates, key=lambda array: bool(re.search(_LOSS_NAMES, array.name, re.I))):
        values = variable.read()
        is_in_db = units.is_in_db(variable) or (values < 0).any()
        is_loss = re.search(_LOSS_NAMES, label(variable.name), re.I) and (values > 1).all()
        has_both_signs = (values < 0).any() and (values > 0).any()
        if not is_loss and (_may_hold_gains(variable) or not has_both_signs):
            return f"{'gain_db' if is_in_db else 'gain'}={variable.name}"
    return ""


def imaginary_part_cure(samples: ChannelArray) -> Cure:
    """Return the `vars` or `axes` that may give real channels their imaginary part, or {}."""
    variable, words = samples.variable, samples.words
    if variable.dtype.kind == "c" or "reim" in words:
        return {}
    arrays = [node for node in samples.file.listing() if isinstance(node, Variable)]
    name = _with_partner(variable, arrays)
    if name != variable.name:
        return {"vars": f"H={name}"}
    halves_an_axis = any(
        fixed_index(word) is not None and size == 2 for word, size in zip(words, samples.shape, strict=True)
    )
    if halves_an_axis or 2 not in (variable.shape[0], variable.shape[-1]):
        return {}
    return {"axes": axes_of(samples.file, variable)}


def axes_of(file: ChannelFile, variable: Variable, sizes: Mapping[str, int] | None = None) -> str:
    """Return a guess at `--axes` for a variable.

    A MATLAB variable whose shape `is_multicell` gets that layout, whatever else the file says. Any other
    guess goes by the names of the files and the dimensions, then by the orders of known packages, then by the
    `sizes` that the file states for the letters L, N, K and M and for some words, and at last by the default
    order.
    """
    shape = variable.shape
    sizes = sizes or {}
    if file.matlab and is_multicell(shape, sizes):
        return "antenna,block,ue,ue,ap"
    words = {}  # by the axis
    for axis, dimension in enumerate(variable.dims):
        if word := axis_word(dimension):
            words[axis] = word
    if len(file.paths) > 1 and variable.stacked_axes:
        words[0] = _word_of_files(file.paths)
    own_axes = range(variable.stacked_axes, len(shape))
    if variable.dtype.kind != "c" and "reim" not in words.values() and own_axes:
        ends_of_two = [axis for axis in (own_axes[-1], own_axes[0]) if shape[axis] == 2 and axis not in words]
        if ends_of_two:
            words[ends_of_two[-1] if len(shape) > 6 else ends_of_two[0]] = "reim"
    paths = path_axis(file, variable)
    unnamed = _unnamed_axes(shape, words)
    if file.matlab and paths is not None and len(own_axes) <= 4 and paths == own_axes[0] + 2:
        _name_like_quadriga(variable, words, sizes)
    elif len(unnamed) in _SIONNA_AXES and not (file.matlab and sizes) and paths in (None, unnamed[-2]):
        words |= dict(zip(unnamed, _SIONNA_AXES[len(unnamed)].split(","), strict=True))
    elif (
        len(unnamed) == 5 and paths == unnamed[-1] and not variable.stacked_axes
    ):  # Sionna RT's, without time
        words |= dict(zip(unnamed, ("ap", "antenna", "ue", "ue", "path"), strict=True))
    elif file.matlab and len(unnamed) == len(shape) == 4 and paths == 1:  # the 5G Toolbox's path gains
        words |= dict(enumerate(("block", "path", "ue", "antenna")))
    if paths is not None:
        words[paths] = "path"
    _name_by_size(shape, words, _sizes_of_words(sizes))
    cell_axes = [axis for axis in range(variable.stacked_axes) if axis not in words]
    if len(cell_axes) == 2 and _used_names(words).isdisjoint(("ap", "ue")):  # a cell for each link
        words |= dict(zip(sorted(cell_axes, key=lambda axis: -shape[axis]), ("ap", "ue"), strict=True))
    _name_by_default_order(shape, words)
    return ",".join(words[axis] for axis in range(len(shape)))


def is_multicell(shape: Sequence[int], sizes: Mapping[str, int]) -> bool:
    """Return whether a shape is M×realisations×K×L×L, as in the code of Massive MIMO Networks.

    There each of L cells has K UEs and one AP of M antennas, and the last axis is the AP's.
    """
    if len(shape) != 5 or shape[3] != shape[4] or sizes.get("M") != shape[0]:
        return False
    return sizes.get("K", shape[2]) == shape[2] and sizes.get("L", shape[3]) == shape[3]


def _sizes_of_words(sizes: Mapping[str, int]) -> list[tuple[str, int]]:
    """Return the words of `--axes` with the lengths that a file's sizes suggest, the likeliest first.

    M may count the APs, an AP's antennas or all antennas, and takes whichever role L and N leave.
    """
    L, N, K, M = (sizes.get(letter, 0) for letter in "LNKM")
    pairs = [("ap*antenna", aps * antennas) for aps, antennas in ((L, N), (M, N)) if min(aps, antennas) > 1]
    pairs += [("ap", L), ("antenna", N), ("ue", K), ("ap", M), ("antenna", M)]
    return [*pairs, ("block", sizes.get("block", 0)), ("drop", sizes.get("drop", 0))]


def _word_of_files(paths: Sequence[Path]) -> str:
    """Return the word of `--axes` that the names of stacked files suggest, such as "ue" for user_3.npy."""
    # The word that counts is the last before the first place in which the names differ.
    first_words, other_words = (re.findall(r"[A-Za-z]+|[0-9]+", str(path)) for path in paths[:2])
    shared = takewhile(lambda pair: pair[0] == pair[1], zip(first_words, other_words, strict=False))
    names = [word for word, _ in shared if word.isalpha()]
    return (axis_word(names[-1]) if names else None) or "drop"


def _name_like_quadriga(variable: Variable, words: dict[int, str], sizes: Mapping[str, int]) -> None:
    """Name the axes [receiver, transmitter] of the cells, and [their antennas, path, snapshot] within them.

    The APs are the side that L or K shows, or else that with more antennas, or else the transmitters.
    """
    shape = variable.shape
    cells = variable.stacked_axes
    aps_receive = shape[cells] > shape[cells + 1]
    if cells >= 2 and shape[cells - 2] != shape[cells - 1]:
        if sizes.get("L") in shape[cells - 2 : cells]:
            aps_receive = sizes["L"] == shape[cells - 2]
        elif sizes.get("K") in shape[cells - 2 : cells]:
            aps_receive = sizes["K"] == shape[cells - 1]
    devices = ["ap", "ue"] if aps_receive else ["ue", "ap"]
    antennas = ["antenna", "ue"] if aps_receive else ["ue", "antenna"]
    names = [*["ue"] * cells, *devices][-cells:] if cells >= 2 else ["ue"] * cells
    for axis, word in enumerate([*names, *antennas, "path", "block"][: len(shape)]):
        words.setdefault(axis, word)


def _unnamed_axes(shape: Sequence[int], words: Mapping[int, str]) -> list[int]:
    """Return the axes that have no word yet."""
    return [axis for axis in range(len(shape)) if axis not in words]


def _used_names(words: Mapping[int, str]) -> set[str]:
    """Return the names in these words, where one such as "ap*antenna" has two."""
    return {name for word in words.values() for name in word.split("*")}


def _name_by_size(shape: Sequence[int], words: dict[int, str], sizes: Sequence[tuple[str, int]]) -> None:
    """Give each word in `sizes` that `words` lacks to the first unnamed axis of that size."""
    for word, size in sizes:
        fitting_axes = [axis for axis in _unnamed_axes(shape, words) if shape[axis] == size]
        if fitting_axes and _used_names(words).isdisjoint(word.split("*")):
            words[fitting_axes[0]] = word


def _name_by_default_order(shape: Sequence[int], words: dict[int, str]) -> None:
    """Name all axes that `words` lacks: the longest and any in excess "block", and then AP, antenna, UE."""
    unnamed = _unnamed_axes(shape, words)
    missing_words = [word for word in ("ap", "antenna", "ue") if word not in _used_names(words)]
    while len(unnamed) > len(missing_words) or (len(unnamed) == 3 and "block" not in words.values()):
        block_axis = unnamed[0] if "block" in words.values() else max(unnamed, key=lambda axis: shape[axis])
        words[block_axis] = "block"
        unnamed.remove(block_axis)
    if len(unnamed) < len(missing_words) and "antenna" in missing_words:
        missing_words.remove("antenna")
    words.update(zip(unnamed, missing_words, strict=False))


def axis_word(dimension: str) -> str | None:
    """Return the word of `--axes` that a dimension's name suggests, such as "ue" for "num_users", if any."""
    name = dimension.lower()
    stem = re.sub(r"^(n|num)_|_?(idx|index|id)$|s$", "", name)
    for word, pattern in _DIMENSION_PATTERNS.items():
        if re.fullmatch(pattern, stem) or re.fullmatch(pattern, name):
            return word
    return None


def _with_partner(variable: Variable, arrays: Sequence[Variable]) -> str:
    """Return the variable's name, or "re+im" if another real array is named like its imaginary part."""
    real_names = {other.name for other in arrays if other.shape == variable.shape and other.dtype.kind != "c"}
    if variable.name not in real_names:
        return variable.name
    for real, imaginary in _REAL_AND_IMAGINARY_NAMES:
        for match in re.finditer(real, variable.name):
            partner = variable.name[: match.start()] + imaginary + variable.name[match.end() :]
            if partner in real_names:
                return f"{variable.name}+{partner}"
    return variable.name
