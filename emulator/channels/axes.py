"""Reads an array in any order, as `--axes` names it, as realisations [block, AP, antenna, UE]."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Index, Variable, complex_from_parts, in_memory
from emulator.channels.remarks import FileError, shape_text
from emulator.wording.errors import InputError, suggestion
from nodes.arrays import Array

DEFAULT_AXES = ("block", "ap", "antenna", "ue")
JOINED_AXES = ("ap*antenna", "antenna*ap")
AXIS_WORDS = (*DEFAULT_AXES, "drop", "path", "reim", *JOINED_AXES, "first")
MOST_HELD = 1 << 24
"""A slice of up to this many entries is read once. Of a larger one, each drop reads just its own UEs."""


def parse_axes(text: str) -> list[str]:
    """Return the words of `--axes` in their proper spelling, and refuse an unknown one."""
    words = []
    for typed_word in text.strip("[]() ").split(","):
        word = re.sub(r"(?<=[a-z])s\b|\s", "", typed_word.lower().replace("×", "*"))
        if word not in AXIS_WORDS and not re.fullmatch(r"[0-9]{1,12}", word):
            raise InputError(f"--axes has no axis {typed_word[:80]!r}; {suggestion(word, AXIS_WORDS)}")
        words.append(word)
    return words


def fixed_index(word: str) -> int | None:
    """Return the one entry, from 0, that "first" or a number takes of its axis. Other words give None."""
    if word == "first":
        return 0
    return int(word) if word.isdecimal() else None


class ChannelArray:
    """A file's array of realisations, which is read as [block, AP, antenna, UE] whatever its own order.

    `words` names each of its axes as `--axes` does. Axes of one name are merged, with the last running
    fastest, and a name that is left out has length 1. Paths are summed, and with `nan_is_no_path` a NaN
    among them counts as 0. `aps` or else `antennas` splits an axis that holds both.
    """

    def __init__(
        self,
        file: ChannelFile,
        variable: Variable,
        words: Sequence[str],
        aps: int | None,
        antennas: int | None,
        nan_is_no_path: bool = False,
    ) -> None:
        self._nan_is_no_path = nan_is_no_path
        self.file = file
        self.variable = variable
        self.words = list(words)
        self.shape = _fitted_shape(variable, file.matlab, words)
        """The size of the axis of each word."""
        self._require_fitting_words()
        self._split = self._split_sizes(aps, antennas)
        axes = self._separate_axes(self.shape)
        self.drops, self.blocks, self.aps, self.antennas, self.ues = (
            math.prod(size for name, size in axes if name == axis) for axis in ("drop", *DEFAULT_AXES)
        )
        self.block_shape = [size for name, size in axes if name == "block" and size > 1]
        """The sizes of the axes that are merged into the blocks."""
        self.size = self.drops * self.blocks * self.aps * self.antennas * self.ues
        self.paths = math.prod(self.sizes_of("path"))
        self.entries = self.size * self.paths
        """The number of complex entries that are read, which is `size` before the paths are summed."""

    def read(self, drop: int, ues: Array) -> Array:
        """Return one drop's realisations [B, L, N, K] in double precision, for these ascending UEs."""
        index, ues_in_slice = self._slice_of(drop, ues)
        with self.file.opened():
            if self._in_memory:
                array = self._in_memory.read(tuple(index))
            else:
                array = self.variable.read(self._with_fixed_indices(index))
        array = self._in_default_order(array)
        if len(ues_in_slice) != array.shape[-1]:
            array = array[..., ues_in_slice]
        return np.ascontiguousarray(array, complex)

    def _slice_of(self, drop: int, ues: Array) -> tuple[list[slice | Array], Array]:
        """Return the index of the slice that holds these UEs of a drop, and their numbers in that slice."""
        index: list[slice | Array] = [slice(None)] * len(self.words)
        drop_axes = [axis for axis, word in enumerate(self.words) if word == "drop"]
        drop_entries = np.unravel_index(drop, [self.shape[axis] for axis in drop_axes] or 1)
        for axis, entry in zip(drop_axes, drop_entries, strict=False):
            index[axis] = slice(entry, entry + 1)
        ue_axes = [axis for axis, word in enumerate(self.words) if word == "ue" and self.shape[axis] > 1]
        if not ue_axes:
            return index, ues
        # Only the slowest axis of the UEs is cut in the file, and the others in memory.
        slowest = ue_axes[0]
        ues_per_row = self.ues // self.shape[slowest]
        rows, row_of_ue = np.unique(ues // ues_per_row, return_inverse=True)
        has_gaps = np.ptp(rows) >= len(rows)
        index[slowest] = rows if has_gaps else slice(rows[0], rows[-1] + 1)
        return index, row_of_ue * ues_per_row + ues % ues_per_row

    def _in_default_order(self, array: Array) -> Array:
        """Return a slice of one drop, which has the file's axes, as [block, AP, antenna, UE]."""
        axes = self._separate_axes(array.shape)
        array = array.reshape([size for _, size in axes])
        names = [name for name, _ in axes]
        if "reim" in names:
            array = complex_from_parts(*np.moveaxis(array, names.index("reim"), 0))
            names.remove("reim")
        if "path" in names:
            add = np.nansum if self._nan_is_no_path else np.sum
            array = add(array, tuple(axis for axis, name in enumerate(names) if name == "path"), complex)
            names = [name for name in names if name != "path"]
        ranks = [DEFAULT_AXES.index(name) if name in DEFAULT_AXES else -1 for name in names]
        order = sorted(range(len(names)), key=ranks.__getitem__)
        return array.transpose(order).reshape(self.blocks, self.aps, self.antennas, -1)

    @cached_property
    def _in_memory(self) -> Variable | None:
        """All of the array that `--axes` keeps, read once, or None if that is too large to hold."""
        if self.entries > MOST_HELD:
            return None
        index = self._with_fixed_indices([slice(None)] * len(self.words))
        key = f"{self.variable.name} {index}"
        if key not in self.file.slice_cache:
            self.file.slice_cache[key] = self.variable.read(index)
        return in_memory(self.variable.name, self.file.slice_cache[key])

    def _with_fixed_indices(self, index: Sequence[slice | Array]) -> Index:
        """Return the index narrowed to one entry on each axis whose word is a number or "first"."""
        entries = map(fixed_index, self.words)
        return tuple(
            part if entry is None else slice(entry, entry + 1)
            for entry, part in zip(entries, index, strict=True)
        )

    def _separate_axes(self, shape: Sequence[int]) -> list[tuple[str, int]]:
        """Return the name and size of each axis of this shape, with one of APs and antennas split in two."""
        axes = []
        for word, size in zip(self.words, shape, strict=True):
            if word in JOINED_AXES:
                axes += [(name, self._split[name]) for name in word.split("*")]
            else:
                axes.append((word, size))
        return axes

    def sizes_of(self, *names: str) -> list[int]:
        """Return the sizes of the axes whose word is one of these."""
        return [size for word, size in zip(self.words, self.shape, strict=True) if word in names]

    def _require_fitting_words(self) -> None:
        """Raise a FileError for unequal cells, a number beyond its axis, or a "reim" that is no pair."""
        variable = self.variable
        if variable.ragged and any(self.words[axis] != "path" for axis in variable.ragged):
            raise FileError(variable.flaw, axes="")
        for word, size in zip(self.words, self.shape, strict=True):
            if (fixed_index(word) or 0) >= size:
                raise FileError(f"--axes takes entry {word} of an axis of {size}, whose entries count from 0")
        reim_sizes = self.sizes_of("reim")
        if reim_sizes and (reim_sizes != [2] or variable.dtype.kind == "c"):
            raise FileError(
                f"{variable.name} is {variable.dtype.name}, {shape_text(self.shape)}, "
                "and reim in --axes is for one axis of length 2 in a real array"
            )

    def _split_sizes(self, aps: int | None, antennas: int | None) -> dict[str, int]:
        """Return the sizes of "ap" and "antenna" within the axis that holds both, or {} if there is none."""
        joined_sizes = self.sizes_of(*JOINED_AXES)
        if not joined_sizes:
            return {}
        if len(joined_sizes) > 1:
            raise InputError("--axes can split only one axis into APs and antennas")
        rows = joined_sizes[0]
        total = aps or antennas
        if not total:
            raise FileError(
                f"{self.variable.name} has {rows} antennas in all, and nothing says how many belong to each "
                "AP; add --antennas N or --aps L",
                antennas=math.prod(self.sizes_of("antenna")),
            )
        name, other_name = ("ap", "antenna") if aps else ("antenna", "ap")
        # Other axes of the same name already make up a part of the total.
        size, remainder = divmod(total, math.prod(self.sizes_of(name)))
        if remainder or rows % size:
            raise FileError(
                f"the {rows} antennas of {self.variable.name} cannot be split by --{name}s {total}"
            )
        return {name: size, other_name: rows // size}


def _fitted_shape(variable: Variable, matlab: bool, words: Sequence[str]) -> tuple[int, ...]:
    """Return the variable's shape with one size for each word, or raise a FileError.

    MATLAB drops trailing axes of length 1 but keeps two, so there such axes are added or taken away.
    """
    shape = variable.shape
    axes = len(words)
    if matlab and math.prod(shape[axes:]) == 1:
        shape = (shape + (1,) * axes)[:axes]
    if len(shape) != axes:
        raise FileError(
            f"{variable.name} is {shape_text(shape)}, with {len(shape)} axes, and not [{', '.join(words)}]; "
            f"name each of its axes with --axes, from {', '.join(AXIS_WORDS)} and numbers",
            axes="",
        )
    return shape
