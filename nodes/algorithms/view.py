"""What an algorithm sees of the AP that it runs in, as attributes of `self`."""

import dis
import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, fields
from functools import lru_cache
from types import CodeType
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.algorithms.long_term import Named
from nodes.arrays import Array


class InAnAp:
    """The attributes that a receiver, a program or a precoder has while an AP calls it.

    The arrays cannot be written to. A class that has its own attribute of such a name keeps it.
    """

    if TYPE_CHECKING:  # at run time, an annotation would turn a user's own attribute into a parameter
        ap: int
        """The AP's number, from 0."""
        R: Array
        """The correlation E{hhᴴ} that the AP assumes for each UE, [K, N, N]."""
        pilots: Array
        """Each UE's pilot [K], from 0."""
        serves: Array
        """Whether the AP serves each UE, [K]."""
        ues: Array
        """Each UE's number [K], from 0. It shows which UEs a receiver is called for under its `works_on`."""


@dataclass(frozen=True, slots=True)
class ApView:
    """The values of the attributes of `InAnAp` in one drop.

    In the view of several APs, all but `pilots` have a first axis for those.
    """

    ap: int | Array
    R: Array | None
    pilots: Array
    serves: Array

    R_tilde: Array | None = None
    """The error covariance of each UE's estimate [K, N, N], for a receiver that `estimates_all_ues`."""

    ues: Array | None = None
    """The UEs that the view has been cut to, or None if it has all."""

    shares: Mapping[int, Named] | None = None
    """What a receiver's long-term step has told the APs, by their numbers. A node has only its own."""

    @classmethod
    def without_statistics(cls, aps: int, ues: int) -> "ApView":
        """Return the view of APs of which only the estimates are known. Each serves every UE."""
        return cls(np.arange(aps), None, np.arange(ues), np.ones((aps, ues), bool))

    def of(self, aps: int | Sequence[int]) -> "ApView":
        """Return the view of one AP or of some, from the view of all."""
        index = np.array(aps) if isinstance(aps, Sequence) else aps
        R, R_tilde = (None if matrices is None else matrices[index] for matrices in (self.R, self.R_tilde))
        return ApView(index, R, self.pilots, self.serves[index], R_tilde, shares=self.shares)

    def attributes(self) -> dict[str, Any]:
        """Return the attributes by name."""
        attributes: dict[str, Any] = {
            "ap": self.ap,
            "R": None if self.R is None else read_only(self.R),
            "pilots": read_only(self.pilots),
            "serves": read_only(self.serves),
            "ues": read_only(np.arange(len(self.pilots)) if self.ues is None else self.ues),
        }
        if self.R_tilde is not None:
            attributes["R_tilde"] = read_only(self.R_tilde)
        if self.shares is not None and isinstance(self.ap, int):
            share = self.shares.get(self.ap, {})
            attributes["known"] = {name: read_only(value) for name, value in share.items()}
        return attributes


def read_only(array: Array) -> Array:
    """Return a view of an array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def give(instance: object, attributes: Mapping[str, Any]) -> list[str]:
    """Set those of the attributes that an algorithm has no use of its own for, and return their names."""
    names = [name for name in attributes if not is_own(instance, name)]
    vars(instance).update({name: attributes[name] for name in names})
    return names


@contextmanager
def lent(instance: object, attributes: Mapping[str, Any]) -> Iterator[None]:
    """Give an algorithm the attributes for a while, so that one instance can stand for each node in turn."""
    names = give(instance, attributes)
    try:
        yield
    finally:
        for name in names:
            vars(instance).pop(name, None)


def is_missing_view(error: BaseException, instance: object) -> bool:
    """Return whether an error says that an algorithm lacks one of the attributes of a view."""
    names = [field.name for field in fields(ApView) if field.default is MISSING] + ["known"]
    return isinstance(error, AttributeError) and isinstance(instance, InAnAp) and error.name in names


def is_own(instance: object, name: str) -> bool:
    """Return whether an algorithm has an attribute of this name, or makes one wherever it finds none."""
    kind: type = type(instance)
    return name in vars(instance) or name in _names_of_class(kind)


@lru_cache(maxsize=256)
def _names_of_class(kind: type) -> frozenset[str]:
    """Return the attributes that a class defines, and those that its methods set after a look for them.

    The second kind is that of `if not hasattr(self, "R"): self.R = …`. The interfaces' own do not count.
    """
    members = {
        name: member
        for base in kind.__mro__
        if InAnAp not in base.__bases__
        for name, member in vars(base).items()
    }
    functions = [member for member in members.values() if inspect.isfunction(member)]
    codes = [code for function in functions for code in codes_in(function.__code__)]
    looked_for = {
        constant
        for code in codes
        if {"hasattr", "getattr", "vars", "__dict__"}.intersection(code.co_names)
        for constant in code.co_consts
        if isinstance(constant, str)
    }
    if not looked_for:
        return frozenset(members)
    assigned = {
        instruction.argval
        for code in codes
        for instruction in dis.get_instructions(code)
        if instruction.opname == "STORE_ATTR"
    }
    return frozenset(members) | (assigned & looked_for)


def codes_in(code: CodeType) -> list[CodeType]:
    """Return a function's code, and that of the functions and comprehensions inside it."""
    return [
        code,
        *(nested for inner in code.co_consts if inspect.iscode(inner) for nested in codes_in(inner)),
    ]
