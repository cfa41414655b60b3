"""What a link carries under clusters, and the frame in which a pass's first message says so."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import msgpack
import numpy as np

from nodes.arrays import Array


@dataclass(frozen=True, eq=False)
class Layout:
    """The part of a receiver's estimate and side information that is in use on a link. Both arrays ascend."""

    rows: Array
    """The UEs whose rows of the estimate travel. The other rows are 0."""

    entries: Array
    """The real symbols that travel, by their places in the whole packed side information.

    The others have the values of the receiver's `start()`.
    """

    @cached_property
    def frame(self) -> bytes:
        """The layout as it travels: a msgpack list with the steps of `rows` and those of `entries`."""
        packed: bytes = msgpack.packb([_steps(self.rows), _steps(self.entries)])
        return packed


@lru_cache(maxsize=64)  # a link's layout seldom changes
def read_layout(frame: bytes, rows: int, entries: int) -> Layout | None:
    """Return the layout in a received frame, or None unless it is sound and has so many rows and entries."""
    try:
        row_steps, entry_steps = msgpack.unpackb(frame, max_map_len=0)
        return Layout(rows=_positions(row_steps, rows), entries=_positions(entry_steps, entries))
    except (ValueError, TypeError, msgpack.UnpackException):
        return None


def _steps(positions: Array) -> list[int]:
    """Return ascending positions as the steps that lead to them from −1, of which most take one byte.

    A positive step is the distance to the next position, and a step of −n stands for n steps of 1.
    """
    distances = np.diff(positions, prepend=-1)
    is_one = distances == 1
    continues_run = is_one & np.concatenate([[False], is_one])[:-1]
    starts = np.flatnonzero(~continues_run)
    run_lengths = np.diff(starts, append=len(distances))
    steps: list[int] = np.where(is_one[starts], -run_lengths, distances[starts]).tolist()
    return steps


def _positions(steps: object, count: int) -> Array:
    """Return the positions that some received steps lead to. Raise ValueError unless there are `count`."""
    if type(steps) is not list or not all(type(step) is int and 0 < abs(step) < 1 << 31 for step in steps):
        raise ValueError("not a list of steps")
    signed = np.array(steps, int)
    repeats = np.maximum(-signed, 1)
    if repeats.sum() != count:
        raise ValueError("the steps disagree with the header")
    positions: Array = np.repeat(np.maximum(signed, 1), repeats).cumsum() - 1
    return positions
