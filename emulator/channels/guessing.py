"""Guesses at a file's variables and axes. They are only ever offered as flags, and never applied."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from emulator.channels.axes import USUAL, ChannelArray, entry
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Variable
from emulator.channels.remarks import Cure, FileError

_DIMENSIONS = {
    "reim": r"re_?im|ri|iq|complex|real_?imag",
    "drop": r"drop|batch|setup",
    "antenna": r"(rx_?)?(ant(enna)?|elem(ent)?|port)|pol.*",
    "ap": r"ap|bs|rx|receiver|array|tile|host(name)?|ru|node|site",
    "ue": r"ue|user|tx(_?ant(enna)?)?|transmitter|pos(ition)?|location|point",
    "block": r"block|time|cycle|snapshot|sample|frame|symbol|sub_?carrier|sc|freq(uency)?|reali[sz]ation",
}
_SIONNA = {6: "ap,antenna,ue,ue,first,block", 7: "drop,ap,antenna,ue,ue,first,block"}
_PARTS = (("real", "imag"), ("Real", "Imag"), ("re", "im"), ("Re", "Im"), ("I", "Q"), ("r", "i"), ("i", "q"))


def channels_variable(file: ChannelFile) -> str | None:
    """The largest array, where complex ones and pairs of real ones come first."""
    arrays = [node for node in file.listing() if isinstance(node, Variable) and len(node.shape) > 1]
    choices = {_with_partner(variable, arrays): variable for variable in arrays}

    def rank(name: str) -> tuple[bool, bool, int]:
        is_complex = choices[name].dtype.kind == "c" or name != choices[name].name
        return bool(re.search(r"(^|[./])H$", name)), is_complex, choices[name].size

    best = max(choices, key=rank, default=None)
    if best is not None and len(choices[best].shape) < len(USUAL):  # it may be one AP's or one UE's share
        with suppress(FileError):
            return file.find(re.sub(r"(?<=[{(])1(?=[})])", ":", best)).name
    return best


def imaginary_part(samples: ChannelArray) -> Cure:
    """Where the missing half of real channels may be."""
    variable, words = samples.variable, samples.words
    if variable.dtype.kind == "c" or "reim" in words:
        return {}
    arrays = [node for node in samples.file.listing() if isinstance(node, Variable)]
    if (name := _with_partner(variable, arrays)) != variable.name:
        return {"vars": f"H={name}"}
    cut = any(entry(word) is not None and size == 2 for word, size in zip(words, samples.shape, strict=True))
    if cut or 2 not in (variable.shape[0], variable.shape[-1]):
        return {}
    return {"axes": axes_of(variable)}


def axes_of(variable: Variable, sizes: Mapping[str, int] | None = None) -> str:
    """By the names of its dimensions, by the file's `sizes` of some axes, and then the longest is
    the blocks'.
    """
    shape = variable.shape
    words = {at: word for at, name in enumerate(variable.dims) if (word := meaning(name))}
    if variable.dtype.kind != "c" and "reim" not in words.values():
        ends = [at for at in (len(shape) - 1, 0) if shape[at] == 2 and at not in words]
        words |= dict.fromkeys(ends[-1:] if len(shape) > 6 else ends[:1], "reim")
    left = [at for at in range(len(shape)) if at not in words]
    if len(left) in _SIONNA:
        words |= dict(zip(left, _SIONNA[len(left)].split(","), strict=True))
        return ",".join(words[at] for at in range(len(shape)))
    for word, size in (sizes or {}).items():
        taken = {part for known in words.values() for part in known.split("*")}
        if taken.isdisjoint(word.split("*")) and (fitting := [at for at in left if shape[at] == size]):
            words[fitting[0]] = word
            left.remove(fitting[0])
    taken = {part for known in words.values() for part in known.split("*")}
    wanted = [word for word in ("ap", "antenna", "ue") if word not in taken]
    while len(left) > len(wanted) or (len(left) == 3 and "block" not in words.values()):
        blocks = left[0] if "block" in words.values() else max(left, key=lambda at: shape[at])
        words[blocks] = "block"
        left.remove(blocks)
    if len(left) < len(wanted) and "antenna" in wanted:
        wanted.remove("antenna")
    words |= dict(zip(left, wanted, strict=False))
    return ",".join(words[at] for at in range(len(shape)))


def meaning(dimension: str) -> str | None:
    bare = re.sub(r"^(n|num)_|_?(idx|index|id)$|s$", "", dimension.lower())
    return next(
        (
            word
            for word, pattern in _DIMENSIONS.items()
            if re.fullmatch(pattern, bare) or re.fullmatch(pattern, dimension.lower())
        ),
        None,
    )


def _with_partner(variable: Variable, arrays: Sequence[Variable]) -> str:
    """As `re+im`, if another real array's name differs from this one's only in that."""
    names = {other.name for other in arrays if other.shape == variable.shape and other.dtype.kind != "c"}
    for real, imaginary in _PARTS if variable.name in names else ():
        for found in re.finditer(real, variable.name):
            partner = variable.name[: found.start()] + imaginary + variable.name[found.end() :]
            if partner in names:
                return f"{variable.name}+{partner}"
    return variable.name
