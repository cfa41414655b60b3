"""The check of a run: which blocks are held to the oracle, and the account of how they fared."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from emulator.measure.oracle import Need, Oracle
from emulator.measure.reference import TOLERANCE

B = TypeVar("B")


@dataclass(frozen=True)
class Failure:
    """A block that was further from its oracle than it may be."""

    block: int
    error: float
    tolerance: float


class Check(Generic[B]):
    """Holds the blocks of one direction to their oracle.

    With `every_block` off, `first_blocks` still compares the first block of each set of nodes. That is for
    a user's code, since some figures come from this process's copy of it.
    """

    def __init__(self, oracle: Oracle[B], *, every_block: bool, first_blocks: bool) -> None:
        self.oracle = oracle
        self._every_block, self._first_blocks = every_block, first_blocks
        self._compared_nodes: Hashable = None
        self.blocks = 0
        self.max_error = 0.0
        self.tolerance = TOLERANCE
        """The widest that any block was given."""
        self.failure: Failure | None = None
        """The worst one."""
        self.mismatched_block: int | None = None
        """One that was compared although the check is off, and differed."""

    @property
    def need(self) -> Need:
        """The most that it may need of any block's samples."""
        return self.oracle.need if self._every_block or self._first_blocks else Need.NOTHING

    def compares(self, nodes: Hashable) -> bool:
        """Whether the next block is compared. `nodes` changes whenever the nodes may have."""
        return self._every_block or (self._first_blocks and nodes != self._compared_nodes)

    def add(self, number: int, block: B, nodes: Hashable) -> float | None:
        """Compare a block if it is due, and return its error, or None if the check is off."""
        if not self.compares(nodes):
            return None
        self._compared_nodes = nodes
        error, tolerance = self.oracle.compare(block)
        if not self._every_block:
            if error > tolerance:
                self.mismatched_block = number
            return None
        self.blocks += 1
        self.max_error = max(self.max_error, error)
        self.tolerance = max(self.tolerance, tolerance)
        if error > tolerance and (self.failure is None or error > self.failure.error):
            self.failure = Failure(number, error, tolerance)
        return error
