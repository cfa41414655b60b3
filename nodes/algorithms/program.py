"""The interface of an algorithm that talks both ways, or is not linear."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nodes.algorithms.costed import Costed
from nodes.algorithms.view import InAnAp, is_own
from nodes.arrays import Array

Arrays = dict[str, Any]
"""A message: real arrays, complex arrays and `Integers`, by name."""

GIVEN = ("p", "aps", "ap", "H_hat", "Sigma", "y", "round", "constellation")
"""The attributes that the emulator sets, and that a class may therefore not define."""

RNG_SEED = "_key_and_index_of_rng"
"""The attribute of a block's copy from which `rng` is made, if the program ever asks for it."""


@dataclass(frozen=True, eq=False)
class Integers:
    """Whole numbers that cross a link in exactly `bits` bits each, from 1 to 32.

    They lie in −2^(bits−1) … 2^(bits−1) − 1 or, unless `signed`, in 0 … 2^bits − 1. A complex one is two
    such numbers. They arrive as `Integers` again, with an array in `values`.
    """

    values: ArrayLike
    bits: int
    signed: bool = True


@dataclass(frozen=True, eq=False)
class SoftBits:
    """A program's own LLRs, with which `cpu` may end a block: ln P(1) / P(0) of each bit, [K, τu, bits].

    `constellation[n]` is the point whose bits spell the number n, with the highest bit first.
    """

    llr: ArrayLike


class Program(InAnAp, Costed, ABC):
    """A series of passes along the stripe, for each block.

    An inward pass comes first, and ends in `cpu`. That returns either the estimate or a message, which
    begins a round: an outward pass, and another inward one. A message is a dict of real arrays, complex
    arrays and `Integers`.

    Every node has a copy of the program for each block, so attributes that a method sets are that node's
    state until the block ends. The noise variance is 1. An annotated class attribute with a default is a
    parameter, as in a `Receiver`.
    """

    side: ClassVar[tuple[str, ...]] = ()
    """The names of the arrays that are side information, and so travel in `--side-wire`, once a pass."""

    hermitian: ClassVar[tuple[str, ...]] = ()
    """The names of the Hermitian matrices. They are side information, of K² reals and not 2K²."""

    symbolwise: ClassVar[bool] = False
    """True promises that the APs treat the symbols apart, so that they need not wait for a whole message.

    The last axis of every data array is then the symbols'. An AP may get any run of them, with its own copy
    of what `prepare` has set, and side information must not depend on them. `cpu` still gets whole blocks.
    """

    needs_qam: ClassVar[bool] = False
    """True refuses a run with Gaussian symbols."""

    most_rounds: ClassVar[int] = 200
    """A block that asks for more ends the run."""

    H_hat: Array
    """In an AP: its channel estimate, [N, K]."""
    Sigma: Array
    """In an AP: the covariance of its noise and estimation error, [N, N]."""
    y: Array
    """In an AP, after `prepare`: its data samples, [N, τu]."""
    if TYPE_CHECKING:  # as in `InAnAp`
        y_pilots: Array
        """In an AP: its samples of the pilots, [N, τp]."""
        x_pilots: Array
        """In an AP: the pilots as the UEs sent them, with their powers, [K, τp]."""
    round: int
    """0 in the first inward pass, and n in the n-th outward pass and the inward pass that follows it."""
    constellation: Array | None
    """The QAM points at unit power, of which UE k sends √p_k times one. None with Gaussian symbols."""

    def __init__(self, p: Array, aps: int) -> None:
        self.p = p
        self.aps = aps

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that belong to this node and this block, and that the check draws again."""
        if RNG_SEED not in vars(self):
            raise AttributeError("self.rng belongs to a block, so __init__ cannot draw from it")
        key, index = vars(self)[RNG_SEED]
        return np.random.default_rng(np.random.SeedSequence(int.from_bytes(key), spawn_key=index))

    def prepare(self) -> None:
        """Do an AP's work on its channel alone, once a block and before any pass."""

    @abstractmethod
    def inward(self, message: Arrays) -> Arrays:
        """Return what an AP sends towards the CPU. At the far end of the stripe, `message` is empty."""

    def outward(self, message: Arrays) -> Arrays:
        """Return what an AP sends away from the CPU. A junction sends it to every branch.

        A program whose `cpu` ever returns a message must define this.
        """
        raise NotImplementedError

    def merge(self, messages: Sequence[Arrays]) -> Arrays:
        """Return one inward message for those of several branches. Without it, only chains will do."""
        raise NotImplementedError

    @abstractmethod
    def cpu(self, message: Arrays) -> Arrays | Array | tuple[Array, ...] | SoftBits:
        """After each inward pass, return a message to send outward, or ŝ [K, τu] to end the block.

        Where ŝ_k = g_k s_k + disturbance, return (ŝ, g), and the decisions are taken on ŝ_k / g_k. With (ŝ,
        g, v), the soft bits take v [K] or [K, τu] for the variance of its error. Under QAM, `SoftBits(llr)`
        ends the block with the program's own LLRs, whose signs are the decisions.
        """


def seed_rng(program: Program, key: bytes, index: tuple[int, ...]) -> None:
    """Give a program the `rng` of a node's key and a block's index, unless it has its own."""
    if not is_own(program, "rng"):
        vars(program)[RNG_SEED] = key, index
