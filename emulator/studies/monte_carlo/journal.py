"""drops.jsonl: a sweep's finished drops, from which it resumes.

The first line has the format's version and the digest of each point. Every later line holds one drop.

Version 1 scored symbols in ways that have been corrected since, and version 2 has other rows for a drop that
sends any. The drops of a closed form are the same in both. So a journal of version 1 keeps those, and has the
others worked out again.
"""

import json
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from emulator.measure.drop_figures import counted_errors, drops_for_errors
from emulator.studies.monte_carlo.sweep_point import SweepPoint
from emulator.wording.errors import InputError, RunError
from nodes.arrays import Array

FORMAT_VERSION = 2
NAME = "drops.jsonl"
VERSION_1_COPY = "drops-version-1.jsonl"

_HEADER_START = b'{"format_version": '
_MOST_HEADER_BYTES = 1 << 26


def _header(points: Sequence[SweepPoint], version: int = FORMAT_VERSION) -> dict[str, object]:
    return {"format_version": version, "points": [point.digest for point in points]}


def _first_line(folder: Path) -> bytes:
    """Return the first line of a folder's journal, with its line break if it has one."""
    with (folder / NAME).open("rb") as file:
        return file.readline(_MOST_HEADER_BYTES)


def holds_sweep(folder: Path, points: Sequence[SweepPoint]) -> bool:
    """Whether `folder` has a journal of this very sweep, in any version of the format."""
    try:
        line = _first_line(folder)
        return line.endswith(b"\n") and json.loads(line) in (_header(points), _header(points, 1))
    except (OSError, ValueError, RecursionError):
        return False


def is_vacant(folder: Path) -> bool:
    """Whether a new journal would replace nothing: there is none, or it ends within its first line.

    A full disk or a kill leaves such a file, and a power cut may fill it with zeros.
    """
    try:
        line = _first_line(folder).rstrip(b"\0")
    except (FileNotFoundError, NotADirectoryError):
        return True
    except OSError as error:
        raise InputError(f"cannot use {folder / NAME}: {error.strerror}") from None
    return not line.endswith(b"\n") and _HEADER_START.startswith(line[: len(_HEADER_START)])


class Journal:
    """The values of a sweep's drops, which are kept in a file if there is a `folder`.

    Drops beyond those that are asked for stay in the file.
    """

    def __init__(self, folder: Path | None, points: Sequence[SweepPoint], resume: bool) -> None:
        self.values: list[Array] = [
            np.full((point.drops, len(point.algos), point.figures, point.scenario.ues), np.nan)
            for point in points
        ]
        """For each point [drop, algorithm, Figure, UE], which is NaN until a drop is done."""
        self.outdated = 0
        """The stored drops that were set aside, since an earlier release scored them."""
        self._points = points
        self._path = folder / NAME if folder else Path(os.devnull)
        try:
            if resume:
                self._read()
            else:
                self._path.write_text(json.dumps(_header(points)) + "\n")
        except OSError as error:
            if folder is not None and is_vacant(folder):
                with suppress(OSError):
                    self._path.unlink()
            raise InputError(f"cannot use {self._path}: {error.strerror}") from None

    def done(self, point: int) -> list[int]:
        """Return the numbers of a point's finished drops."""
        return [int(drop) for drop in np.flatnonzero(~np.isnan(self.values[point][:, 0, 0, 0]))]

    def missing(self, point: int) -> list[int]:
        """Return the numbers of the drops that a point still needs."""
        return [int(drop) for drop in np.flatnonzero(np.isnan(self.kept(point)[:, 0, 0, 0]))]

    def kept(self, point: int) -> Array:
        """Return the values that count: with `min_errors`, those of just enough first drops."""
        values, least = self.values[point], self._points[point].min_errors
        if least is None:
            return values
        unbroken = int(np.append(np.isnan(values[:, 0, 0, 0]), True).argmax())
        return values[: drops_for_errors(counted_errors(values[:unbroken, 0]), least)]

    def add(self, point: int, drops: Sequence[int], values: Sequence[object]) -> None:
        """Store the values of some finished drops of a point."""
        lines = [
            json.dumps({"point": point, "drop": drop, "values": of_drop}) + "\n"
            for drop, of_drop in zip(drops, values, strict=True)
        ]
        try:
            with self._path.open("a") as file:
                file.writelines(lines)
        except OSError as error:
            raise RunError(
                f"cannot write {self._path}: {error.strerror}; the same command resumes the sweep"
            ) from None
        self.values[point][list(drops)] = values

    def _read(self) -> None:
        """Take in the stored drops, and leave the file ready for more."""
        valid_lines = []
        with self._path.open("rb") as file:
            header = file.readline()
            is_version_1 = json.loads(header)["format_version"] == 1
            whole_bytes = len(header)
            for number, line in enumerate(file, 2):
                if not line.endswith(b"\n"):
                    break
                whole_bytes += len(line)
                if self._take_line(number, line, is_version_1) and is_version_1:
                    valid_lines.append(line)
        if is_version_1 and any(point.sends_symbols for point in self._points):
            self._upgrade(valid_lines)
        else:
            os.truncate(self._path, whole_bytes)  # a last line that a kill cut short

    def _take_line(self, number: int, line: bytes, is_version_1: bool) -> bool:
        """Take in one stored drop. Return False if it is outdated."""
        try:
            entry = json.loads(line)
            if is_version_1 and self._points[entry["point"]].sends_symbols:
                self.outdated += 1
                return False
            values = self.values[entry["point"]]
            if entry["drop"] < len(values):
                values[entry["drop"]] = np.reshape(entry["values"], values.shape[1:])
        except (ValueError, TypeError, LookupError, RecursionError):
            raise InputError(
                f"{self._path}, line {number} is damaged; delete that line, or add --overwrite"
            ) from None
        return True

    def _upgrade(self, valid_lines: Sequence[bytes]) -> None:
        """Keep a copy of a journal of version 1, and replace it in one step by one with its valid drops."""
        shutil.copyfile(self._path, self._path.with_name(VERSION_1_COPY))
        upgraded = self._path.with_name(f".{NAME}")
        upgraded.write_bytes(b"".join([json.dumps(_header(self._points)).encode(), b"\n", *valid_lines]))
        upgraded.replace(self._path)
