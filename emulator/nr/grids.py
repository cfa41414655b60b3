"""The APs' received grids in a file of any format that channels may have, read slot by slot."""

import math
import re
import weakref
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from emulator.channels.advice import listing_lines
from emulator.channels.axes import fixed_index
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Variable, complex_from_parts
from emulator.channels.remarks import shape_text
from emulator.inputs.settings import Settings
from emulator.wording.errors import InputError, suggestion
from emulator.wording.text import plural
from nodes.arrays import Array
from nodes.nr.dmrs import PRB_SUBCARRIERS, SLOT_SYMBOLS
from nodes.nr.pusch import Pusch

AXES = ("slot", "ap", "antenna", "symbol", "subcarrier")
_WORDS = (*AXES, "reim", "ap*antenna", "antenna*ap", "slot*symbol", "first")
_MOST_LISTED = 30


class Grids:
    """A file's array of grids, which is read as [slot, AP, antenna, 14, subcarrier] whatever its own order.

    The settings' `axes` name its axes as they do for channels, and `vars` names the array among several.
    Without a number of `slots` it is taken whole.
    """

    fft_size = None

    def __init__(self, path: Path, pusch: Pusch, slots: int | None, settings: Settings) -> None:
        self._path = path
        self._latest: tuple[int, Array] | None = None
        try:
            self._file = ChannelFile(path)
            self._variable = _chosen_array(self._file, settings.vars)
            if path.suffix == ".npy":
                self._variable = replace(self._variable, name="its array")
            self._words = _parsed_axes(settings.axes) if settings.axes else list(AXES)
            self._shape = _fitted_shape(self._variable, self._words, self._file.matlab)
            self._axes = self._separate_axes(settings.aps, settings.antennas)
            held, self.aps, self.antennas = map(self._size, AXES[:3])
            self._require_fitting(pusch)
            if slots is not None and slots > held:
                raise InputError(f"the run asks for {slots:,} slots, but it has only {held:,}; ask for fewer")
        except InputError as error:
            raise InputError(f"--iq {path}: {error}") from None
        self.slots = slots or held
        self._kept_open: ExitStack | None = None

    def samples(self, slot: int, ap: int) -> Array:
        """Return one AP's grid in a slot, [N, 14, subcarriers]. All APs' are read together."""
        if self._latest is None or self._latest[0] != slot:
            try:
                self._latest = slot, self._read(slot)
            except InputError as error:
                raise InputError(f"--iq {self._path}: {error}") from None
        grid: Array = self._latest[1][ap]
        return grid

    def _read(self, slot: int) -> Array:
        """Read the grids of one slot, [L, N, 14, subcarriers]."""
        if self._kept_open is None:  # or a compressed file would be unpacked anew up to each slot
            self._kept_open = ExitStack()
            weakref.finalize(self, self._kept_open.close)
            self._kept_open.enter_context(self._file.opened())
        array = self._variable.read(self._index_of(slot))
        if slot == self.slots - 1:
            self._kept_open.close()
            self._kept_open = None
        kept = [(name, size) for name, size in self._axes if name not in ("slot", "fixed")]
        array = array.reshape([size for _, size in kept])
        names = [name for name, _ in kept]
        if "reim" in names:
            array = complex_from_parts(*np.moveaxis(array, names.index("reim"), 0))
            names.remove("reim")
        order = sorted(range(len(names)), key=lambda axis: AXES.index(names[axis]))
        grids = np.ascontiguousarray(array.transpose(order), complex)
        grids = grids.reshape(self.aps, self.antennas, SLOT_SYMBOLS, -1)
        if not np.isfinite(grids).all():
            ap = np.argwhere(~np.isfinite(grids))[0, 0]
            raise InputError(
                f"the grid of ap{ap + 1} in slot {slot} (from 0) has a value that is not a finite number; "
                "put zeros in the gaps"
            )
        return grids

    def _index_of(self, slot: int) -> tuple[slice, ...]:
        """Return the slice of the array that holds one slot."""
        slot_sizes = [size for name, size in self._axes if name == "slot"]
        entries = iter(np.unravel_index(slot, slot_sizes or 1))
        index = []
        for word in self._words:
            entry = int(next(entries)) if word.startswith("slot") else fixed_index(word)
            step = SLOT_SYMBOLS if word == "slot*symbol" else 1
            index.append(slice(None) if entry is None else slice(entry * step, (entry + 1) * step))
        return tuple(index)

    def _size(self, axis: str) -> int:
        return math.prod(size for name, size in self._axes if name == axis)

    def _separate_axes(self, aps: int | None, antennas: int | None) -> list[tuple[str, int]]:
        """Return the name and the size of each axis, with one that holds two things split in two."""
        axes = []
        for word, size in zip(self._words, self._shape, strict=True):
            entry = fixed_index(word)
            if entry is not None and entry >= size:
                raise InputError(
                    f"--axes takes entry {word} of an axis of {size}, whose entries count from 0"
                )
            if word == "slot*symbol":
                if size % SLOT_SYMBOLS:
                    raise InputError(f"it is cut short: its {size:,} OFDM symbols are no whole slots of 14")
                axes += [("slot", size // SLOT_SYMBOLS), ("symbol", SLOT_SYMBOLS)]
            elif "*" in word:
                sizes = _split_antennas(size, aps, antennas)
                axes += [(name, sizes[name]) for name in word.split("*")]
            else:
                axes.append((word if entry is None else "fixed", size))
        return axes

    def _require_fitting(self, pusch: Pusch) -> None:
        """Refuse an array that is not one of complex grids of this PUSCH."""
        variable = self._variable
        shape = f"{variable.name} is {shape_text(self._shape)}, read as [{', '.join(self._words)}]"
        if not variable.size:
            raise InputError(f"{shape}, and so is empty")
        is_complex = variable.dtype.kind == "c"
        if [size for name, size in self._axes if name == "reim"] != ([] if is_complex else [2]):
            raise InputError(
                f"{shape}, of the type {variable.dtype.name}; grids are complex, or real with one axis of "
                "length 2 that --axes calls reim"
            )
        if self._size("symbol") != SLOT_SYMBOLS:
            raise InputError(
                f"{shape}, which gives a slot {plural(self._size('symbol'), 'OFDM symbol')} and not 14; "
                "name its axes in their order with --axes"
            )
        subcarriers = self._size("subcarrier")
        if subcarriers != pusch.subcarriers:
            prbs, rest = divmod(subcarriers, PRB_SUBCARRIERS)
            cure = "cut it to the PUSCH's subcarriers" if rest else f"use --nr prbs={prbs}"
            raise InputError(
                f"{shape}, with {plural(subcarriers, 'subcarrier')}, which does not fit --nr "
                f"prbs={pusch.prbs}: that has {pusch.subcarriers:,}; {cure}, or check --axes"
            )


def _chosen_array(file: ChannelFile, named: str | None) -> Variable:
    """Return the array that --vars names, or else the only one that may hold grids."""
    if named:
        role, equals, name = named.partition("=")
        if equals and role.strip().lower() != "iq":
            raise InputError(f"a recording has one array, so write --vars iq=NAME, not {named[:80]!r}")
        variable = file.find((name if equals else named).strip())
    else:
        listing = file.listing()
        arrays = [node for node in listing if isinstance(node, Variable)]
        if len(arrays) > 1:
            arrays = [array for array in arrays if _may_hold_grids(array)]
            arrays = [array for array in arrays if array.dtype.kind == "c"] or arrays
        if len(arrays) != 1:
            lines = ["name the array of the grids with --vars iq=NAME. It holds:"]
            raise InputError("\n".join([*lines, *listing_lines(listing, _MOST_LISTED)]))
        [variable] = arrays
    if variable.flaw:
        raise InputError(variable.flaw)
    return variable


def _may_hold_grids(array: Variable) -> bool:
    """Return whether an array has room for a whole number of PRBs in a whole number of slots."""
    return len(array.shape) > 1 and array.size > 0 and not array.size % (SLOT_SYMBOLS * PRB_SUBCARRIERS)


def _parsed_axes(text: str) -> list[str]:
    """Return the words of --axes in their proper spelling, and refuse an unknown one."""
    words = []
    for typed in text.strip("[]() ").split(","):
        word = re.sub(r"(?<=[a-z])s\b|\s", "", typed.lower().replace("×", "*")).replace("block", "slot")
        if word not in _WORDS and not re.fullmatch(r"[0-9]{1,12}", word):
            raise InputError(f"--axes has no axis {typed[:80]!r} for grids; {suggestion(word, _WORDS)}")
        words.append(word)
    return words


def _fitted_shape(variable: Variable, words: list[str], matlab: bool) -> tuple[int, ...]:
    """Return an array's shape with one size for each word. MATLAB drops last axes of length 1."""
    shape = variable.shape
    if matlab and math.prod(shape[len(words) :]) == 1:
        shape = (shape + (1,) * len(words))[: len(words)]
    if len(shape) != len(words):
        raise InputError(
            f"{variable.name} is {shape_text(shape)}, with {len(shape)} axes, and not [{', '.join(words)}]; "
            f"name each of its axes with --axes, from {', '.join(_WORDS)} and numbers"
        )
    return shape


def _split_antennas(rows: int, aps: int | None, antennas: int | None) -> dict[str, int]:
    """Return the sizes of "ap" and "antenna" within an axis that holds both."""
    size = aps or antennas
    if not size:
        raise InputError(f"it has {rows} antennas in all; say how they are split, with --antennas or --aps")
    name, other = ("ap", "antenna") if aps else ("antenna", "ap")
    if rows % size:
        raise InputError(f"its {rows} antennas cannot be split by --{name}s {size}")
    return {name: size, other: rows // size}
