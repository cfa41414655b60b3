"""`--axes`: from an array in any order to realisations as [block, AP, antenna, UE]."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Index, Variable, from_parts, in_memory
from emulator.channels.remarks import FileError, shape_text
from emulator.wording.errors import InputError, suggestion
from nodes.arrays import Array

USUAL = ("block", "ap", "antenna", "ue")
JOINED = ("ap*antenna", "antenna*ap")
WORDS = (*USUAL, "drop", "reim", *JOINED, "first")
MOST_HELD = 1 << 24
"""A slice of up to this many entries is read once. Of a larger one, each drop reads just its own UEs."""


def parse_axes(text: str) -> list[str]:
    words = []
    for written in text.strip("[]() ").split(","):
        word = re.sub(r"(?<=[a-z])s\b|\s", "", written.lower().replace("×", "*"))
        if word not in WORDS and not re.fullmatch(r"[0-9]{1,12}", word):
            raise InputError(f"--axes has no axis {written[:80]!r}; {suggestion(word, WORDS)}")
        words.append(word)
    return words


def entry(word: str) -> int | None:
    """The one entry that this word takes of its axis, if it does."""
    return 0 if word == "first" else int(word) if word.isdecimal() else None


class ChannelArray:
    """Axes of one name are merged, with the last running fastest. A name that is left out has length 1.

    `aps` or else `antennas` splits an axis that holds both. `block_shape` has the axes that make the blocks.
    """

    def __init__(
        self,
        file: ChannelFile,
        variable: Variable,
        words: Sequence[str],
        aps: int | None,
        antennas: int | None,
    ) -> None:
        self.file, self.variable, self.words = file, variable, list(words)
        self.shape = shape = _fitted_shape(variable, file.matlab, words)
        for word, size in zip(words, shape, strict=True):
            if (entry(word) or 0) >= size:
                raise FileError(f"--axes takes entry {word} of an axis of {size}, whose entries count from 0")
        pairs = [size for word, size in zip(words, shape, strict=True) if word == "reim"]
        if pairs and (pairs != [2] or variable.dtype.kind == "c"):
            raise FileError(
                f"{variable.name} is {variable.dtype.name}, {shape_text(shape)}, "
                "and reim in --axes is for one axis of length 2 in a real array"
            )
        self._split = self._split_sizes(aps, antennas)
        self.drops, self.blocks, self.aps, self.antennas, self.ues = (
            math.prod(size for name, size in self._parts if name == axis) for axis in ("drop", *USUAL)
        )
        self.block_shape = [size for name, size in self._parts if name == "block" and size > 1]
        self.size = self.drops * self.blocks * self.aps * self.antennas * self.ues

    def read(self, drop: int, ues: Array) -> Array:
        """[B, L, N, K] in double precision, for these ascending UEs."""
        index: list[slice | Array] = [slice(None)] * len(self.words)
        places = [at for at, word in enumerate(self.words) if word == "drop"]
        for at, taken in zip(
            places, np.unravel_index(drop, [self.shape[at] for at in places] or 1), strict=False
        ):
            index[at] = slice(taken, taken + 1)
        # Only the slowest axis of the UEs is cut in the file, and the others in memory.
        slowest = next(
            (at for at, word in enumerate(self.words) if word == "ue" and self.shape[at] > 1), None
        )
        if slowest is not None:
            inner = self.ues // self.shape[slowest]
            rows, row_of = np.unique(ues // inner, return_inverse=True)
            index[slowest] = rows if np.ptp(rows) >= len(rows) else slice(rows[0], rows[-1] + 1)
            ues = row_of * inner + ues % inner
        with self.file.opened():
            array = self._held.read(tuple(index)) if self._held else self.variable.read(self._cut(index))
        parts = [
            part for word, size in zip(self.words, array.shape, strict=True) for part in self._of(word, size)
        ]
        array, names = array.reshape([size for _, size in parts]), [name for name, _ in parts]
        if "reim" in names:
            array = from_parts(*np.moveaxis(array, names.index("reim"), 0))
            names.remove("reim")
        order = sorted(range(len(names)), key=lambda at: USUAL.index(names[at]) if names[at] in USUAL else -1)
        array = array.transpose(order).reshape(self.blocks, self.aps, self.antennas, -1)
        return np.ascontiguousarray(array if len(ues) == array.shape[-1] else array[..., ues], complex)

    @cached_property
    def _held(self) -> Variable | None:
        if self.size > MOST_HELD:
            return None
        index = self._cut([slice(None)] * len(self.words))
        if (key := f"{self.variable.name} {index}") not in self.file.held:
            self.file.held[key] = self.variable.read(index)
        return in_memory(self.variable.name, self.file.held[key])

    def _cut(self, index: Sequence[slice | Array]) -> Index:
        taken = map(entry, self.words)
        return tuple(old if at is None else slice(at, at + 1) for at, old in zip(taken, index, strict=True))

    def _of(self, word: str, size: int) -> list[tuple[str, int]]:
        return [(name, self._split[name]) for name in word.split("*")] if word in JOINED else [(word, size)]

    @property
    def _parts(self) -> list[tuple[str, int]]:
        return [
            part for word, size in zip(self.words, self.shape, strict=True) for part in self._of(word, size)
        ]

    def _split_sizes(self, aps: int | None, antennas: int | None) -> dict[str, int]:
        sizes = {
            name: [size for word, size in zip(self.words, self.shape, strict=True) if word in words]
            for name, words in (("ap", ["ap"]), ("antenna", ["antenna"]), ("both", JOINED))
        }
        if not sizes["both"]:
            return {}
        if len(sizes["both"]) > 1:
            raise InputError("--axes can split only one axis into APs and antennas")
        [rows], name, other = sizes["both"], *(("ap", "antenna") if aps else ("antenna", "ap"))
        if not (wanted := aps or antennas):
            raise FileError(
                f"{self.variable.name} has {rows} antennas in all, and nothing says how many belong to each "
                "AP; add --antennas N or --aps L",
                antennas=math.prod(sizes["antenna"]),
            )
        share, rest = divmod(wanted, math.prod(sizes[name]))
        if rest or rows % share:
            raise FileError(
                f"the {rows} antennas of {self.variable.name} cannot be split by --{name}s {wanted}"
            )
        return {name: share, other: rows // share}


def _fitted_shape(variable: Variable, matlab: bool, words: Sequence[str]) -> tuple[int, ...]:
    """MATLAB drops trailing axes of length 1, but keeps two."""
    shape, axes = variable.shape, len(words)
    if matlab and math.prod(shape[axes:]) == 1:
        shape = (shape + (1,) * axes)[:axes]
    if len(shape) != axes:
        raise FileError(
            f"{variable.name} is {shape_text(shape)}, with {len(shape)} axes, and not [{', '.join(words)}]; "
            f"name each of its axes with --axes, from {', '.join(WORDS)} and numbers",
            axes="",
        )
    return shape
