"""Guesses at a file's variables and axes. They are only ever offered as flags, and never applied."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from emulator.channels.axes import DEFAULT_AXES, ChannelArray, fixed_index
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Variable
from emulator.channels.remarks import Cure, FileError

_DIMENSION_PATTERNS = {
    "reim": r"re_?im|ri|iq|complex|real_?imag",
    "drop": r"drop|batch|setup",
    "antenna": r"(rx_?)?(ant(enna)?|elem(ent)?|port)|pol.*",
    "ap": r"ap|bs|rx|receiver|array|tile|host(name)?|ru|node|site",
    "ue": r"ue|user|tx(_?ant(enna)?)?|transmitter|pos(ition)?|location|point",
    "block": r"block|time|cycle|snapshot|sample|frame|symbol|sub_?carrier|sc|freq(uency)?|reali[sz]ation",
}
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


def channels_variable(file: ChannelFile) -> str | None:
    """Return the name of the array that most likely holds the channels, or None if none could.

    An array called H comes first, then complex ones and pairs of real ones, and then the largest.
    """
    arrays = [node for node in file.listing() if isinstance(node, Variable) and len(node.shape) > 1]
    candidates = {_with_partner(variable, arrays): variable for variable in arrays}

    def rank(name: str) -> tuple[bool, bool, int]:
        is_complex = candidates[name].dtype.kind == "c" or name != candidates[name].name
        return bool(re.search(r"(^|[./])H$", name)), is_complex, candidates[name].size

    best = max(candidates, key=rank, default=None)
    if best is not None and len(candidates[best].shape) < len(
        DEFAULT_AXES
    ):  # it may be one AP's or one UE's share
        with suppress(FileError):
            return file.find(re.sub(r"(?<=[{(])1(?=[})])", ":", best)).name
    return best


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
    return {"axes": axes_of(variable)}


def axes_of(variable: Variable, sizes: Mapping[str, int] | None = None) -> str:
    """Return a guess at `--axes` for a variable.

    It goes by the names of its dimensions, then by Sionna's orders, then by the `sizes` that the file states
    for some words, and at last by the default order.
    """
    shape = variable.shape
    words = {}  # by the axis
    for axis, dimension in enumerate(variable.dims):
        if word := axis_word(dimension):
            words[axis] = word
    if variable.dtype.kind != "c" and "reim" not in words.values():
        ends_of_two = [axis for axis in (len(shape) - 1, 0) if shape[axis] == 2 and axis not in words]
        if ends_of_two:
            words[ends_of_two[-1] if len(shape) > 6 else ends_of_two[0]] = "reim"
    unnamed = _unnamed_axes(shape, words)
    if len(unnamed) in _SIONNA_AXES:
        words |= dict(zip(unnamed, _SIONNA_AXES[len(unnamed)].split(","), strict=True))
    else:
        _name_by_size(shape, words, sizes or {})
        _name_by_default_order(shape, words)
    return ",".join(words[axis] for axis in range(len(shape)))


def _unnamed_axes(shape: Sequence[int], words: Mapping[int, str]) -> list[int]:
    """Return the axes that have no word yet."""
    return [axis for axis in range(len(shape)) if axis not in words]


def _used_names(words: Mapping[int, str]) -> set[str]:
    """Return the names in these words, where one such as "ap*antenna" has two."""
    return {name for word in words.values() for name in word.split("*")}


def _name_by_size(shape: Sequence[int], words: dict[int, str], sizes: Mapping[str, int]) -> None:
    """Give each word in `sizes` that `words` lacks to the first unnamed axis of that size."""
    for word, size in sizes.items():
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
