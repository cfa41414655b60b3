"""drops.jsonl, format version 1: a sweep's finished drops, from which it resumes."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emulator.measure.drop_figures import bit_errors, enough
from emulator.studies.monte_carlo.points import SweepPoint
from emulator.wording.errors import InputError, RunError
from nodes.arrays import Array

FORMAT_VERSION = 1
NAME = "drops.jsonl"


def _header(points: Sequence[SweepPoint]) -> dict[str, object]:
    return {"format_version": FORMAT_VERSION, "points": [point.digest for point in points]}


def holds_sweep(folder: Path, points: Sequence[SweepPoint]) -> bool:
    """Whether `folder` has a journal of this very sweep."""
    try:
        with (folder / NAME).open("rb") as file:
            return bool(json.loads(file.readline(1 << 20)) == _header(points))
    except (OSError, ValueError, RecursionError):
        return False


class Journal:
    """The first line names the points, and each later one holds a drop.

    `values[i]` is [drop, algo, Figure, UE] for point i, and NaN until a drop is done.
    Drops beyond those that are asked for stay in the file. Without a folder, nothing is kept.
    """

    def __init__(self, folder: Path | None, points: Sequence[SweepPoint], resume: bool) -> None:
        self.values: list[Array] = [
            np.full((p.drops, len(p.algos), p.figures, p.scenario.ues), np.nan) for p in points
        ]
        self._points = points
        self._path = folder / NAME if folder else Path(os.devnull)
        try:
            if resume:
                self._read()
            else:
                self._path.write_text(json.dumps(_header(points)) + "\n")
        except OSError as error:
            raise InputError(f"cannot use {self._path}: {error.strerror}") from None

    def done(self, point: int) -> list[int]:
        return [int(drop) for drop in np.flatnonzero(~np.isnan(self.values[point][:, 0, 0, 0]))]

    def missing(self, point: int) -> list[int]:
        return [int(drop) for drop in np.flatnonzero(np.isnan(self.kept(point)[:, 0, 0, 0]))]

    def kept(self, point: int) -> Array:
        """The values that count: with `min_errors`, those of the fewest first drops that have enough."""
        values, least = self.values[point], self._points[point].min_errors
        if least is None:
            return values
        unbroken = int(np.append(np.isnan(values[:, 0, 0, 0]), True).argmax())
        return values[: enough(bit_errors(values[:unbroken, 0]), least)]

    def add(self, point: int, drops: Sequence[int], values: Sequence[object]) -> None:
        lines = [
            json.dumps({"point": point, "drop": drop, "values": v}) + "\n"
            for drop, v in zip(drops, values, strict=True)
        ]
        try:
            with self._path.open("a") as file:
                file.writelines(lines)
        except OSError as error:
            raise RunError(f"cannot write {self._path}: {error.strerror}") from None
        self.values[point][list(drops)] = values

    def _read(self) -> None:
        with self._path.open("rb") as file:
            whole = len(file.readline())
            for number, line in enumerate(file, 2):
                if not line.endswith(b"\n"):
                    break
                whole += len(line)
                try:
                    entry = json.loads(line)
                    if entry["drop"] < len(values := self.values[entry["point"]]):
                        values[entry["drop"]] = np.reshape(entry["values"], values.shape[1:])
                except (ValueError, TypeError, LookupError, RecursionError):
                    raise InputError(
                        f"{self._path}, line {number} is damaged; delete that line, or add --overwrite"
                    ) from None
        os.truncate(self._path, whole)  # a last line that a kill cut short
