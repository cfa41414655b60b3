"""The LDPC codes and their encoder (TS 38.212 §5.3.2)."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from nodes.arrays import Array

CORE_ROWS = 4
"""The first rows, which cover all message bits. Each later row adds one column of parity of its own."""

PUNCTURED_COLUMNS = 2
"""The first columns, which are never sent."""

LIFTING_SETS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
"""Each lifting size Z of Table 5.3.2-1, with the index of its set of shifts."""


@dataclass(frozen=True)
class LdpcCode:
    """Base graph 1 or 2, lifted by Z = `lifting`. A word is [columns, Z], with the message first.

    Each edge of the graph joins a row to a column with a shift: check z of the row takes bit (z + shift) mod
    Z of the column.
    """

    base_graph: int
    lifting: int

    @property
    def message_columns(self) -> int:
        return 22 if self.base_graph == 1 else 10

    @property
    def rows(self) -> int:
        return 46 if self.base_graph == 1 else 42

    @property
    def columns(self) -> int:
        return self.message_columns + self.rows

    def edges(self, rows: int) -> Array:
        """Return the row, the column and the shift of each edge in the first `rows` rows, [edges, 3]."""
        table = _base_graph(self.base_graph)
        edges: Array = table[table[:, 0] < rows][:, [0, 1, 2 + LIFTING_SETS[self.lifting]]]
        edges[:, 2] %= self.lifting
        return edges

    def encode(self, messages: Array, rows: int) -> Array:
        """Return the words [blocks, bits] of the messages [blocks, bits], with the parity of `rows` rows."""
        first = self.message_columns
        word: Array = np.zeros((first + rows, len(messages), self.lifting), np.uint8)
        word[:first] = messages.reshape(len(messages), first, -1).swapaxes(0, 1)
        edges = self.edges(rows)

        def checks(some_edges: Array) -> Array:
            total: Array = np.zeros_like(word[0])
            for _, column, shift in some_edges.tolist():
                total ^= np.roll(word[column], -shift, axis=-1)
            return total

        # In the sum of the core's rows all parity cancels, but for one of the first column's three shifts.
        core = edges[edges[:, 0] < CORE_ROWS]
        remaining_shift = np.bitwise_xor.reduce(core[core[:, 1] == first, 2])
        word[first] = np.roll(checks(core), remaining_shift, axis=-1)
        # Each further column then stands unshifted in a row whose other columns are known.
        for column in range(1, rows):
            row = column - 1 if column < CORE_ROWS else column
            word[first + column] = checks(edges[edges[:, 0] == row])
        return word.swapaxes(0, 1).reshape(len(messages), -1)


@cache
def _base_graph(number: int) -> Array:
    """Return a base graph's table, [edges, 10], in the order of its rows."""
    return np.loadtxt(Path(__file__).with_name(f"base_graph_{number}.txt"), np.int32)
