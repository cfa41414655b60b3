"""What the guard demands of a program: its declarations, its messages and its estimate."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from nodes.algorithms.base import ReceiverError
from nodes.algorithms.estimate import Estimate
from nodes.algorithms.guard import (
    BreachError,
    Guard,
    checked_copy,
    finite_numbers,
    names_in,
    overrides,
    require_hermitian,
    require_initialised,
    require_sendable,
    type_name,
)
from nodes.algorithms.program import GIVEN, Arrays, Integers, Program, SoftBits
from nodes.arrays import Array

T = TypeVar("T")

MOST_ROUNDS = 60_000
MOST_ARRAYS = 32
MOST_AXES = 8
MOST_BITS = 32
LONGEST_NAME = 40

_SUREST_LLR = 1e13  # as sure as the emulator's own get, and far from the end of single precision


def require_declarations(program: Program) -> None:
    """Refuse a program whose class attributes are malformed, or clash with those that the emulator sets."""
    kind = type(program)
    if clashes := [name for name in GIVEN if hasattr(kind, name)]:
        raise ReceiverError(f"the emulator sets {kind.__name__}.{clashes[0]}; give your own another name")
    for attribute in ("side", "hermitian"):
        names = getattr(program, attribute)
        if not isinstance(names, str | tuple | list | set) or not all(
            isinstance(name, str) for name in names
        ):
            raise ReceiverError(f'{kind.__name__}.{attribute} must list names, as in {attribute} = ("M",)')
    if type(program.most_rounds) is not int or not 0 <= program.most_rounds <= MOST_ROUNDS:
        raise ReceiverError(f"{kind.__name__}.most_rounds must be a whole number up to {MOST_ROUNDS:,}")
    require_initialised(program)


class GuardedProgram:
    """Makes one node's calls to the copies of a program, and checks the messages that they return.

    Errors name the method and the pass, or else the `title`, which a program that stands for a precoder's
    pass has. If `gathered` is given, all arrays are side information, and those that it names are Hermitian.
    """

    def __init__(self, program: Program, title: str = "", gathered: frozenset[str] | None = None) -> None:
        self._guard = Guard(stateless=False, hint=_likely_cause)
        self._name = type(program).__name__
        self._title = title
        self._all_is_side = gathered is not None
        self._hermitian = names_in(program.hermitian) if gathered is None else gathered
        self._side = names_in(program.side) | self._hermitian

    @property
    def doing(self) -> str:
        """The call that is under way, or "" between calls."""
        return self._guard.doing

    def call(self, program: Program, method: str, check: Callable[[Any], T], *arguments: object) -> T:
        """Call a method of one copy of the program, and return what `check` makes of its result."""
        pass_number = 2 * program.round if method == "outward" else 2 * program.round + 1
        when = "after" if method == "cpu" else "in"
        title = self._title or f"{self._name}.{method} {when} pass {pass_number}"
        return self._guard.call(title, program, method, arguments, check)

    def is_side(self, name: str) -> bool:
        """Return whether the array of this name is side information, and not data."""
        return self._all_is_side or name in self._side

    def is_hermitian(self, name: str) -> bool:
        """Return whether the array of this name is declared Hermitian."""
        return name in self._hermitian

    def checked_message(self, value: object, symbols: int | None) -> Arrays:
        """Return a message with its values as arrays. Its data must have so many `symbols`, unless None."""
        if not isinstance(value, dict):
            raise BreachError(f"it must return a message, which is a dict of arrays, not {type_name(value)}")
        if len(value) > MOST_ARRAYS:
            raise BreachError(f"the message has {len(value):,} arrays, above the limit of {MOST_ARRAYS}")
        message: Arrays = {}
        for name, entry in value.items():
            if not isinstance(name, str) or not name.isprintable() or len(name) > LONGEST_NAME:
                raise BreachError(f"an array's name must be text of up to {LONGEST_NAME} characters")
            if isinstance(entry, Integers):
                message[name] = _checked_integers(repr(name), entry)
                array = message[name].values
            else:
                array = message[name] = _checked_floats(repr(name), entry)
            if name in self._hermitian:
                if isinstance(entry, Integers) or array.ndim != 2 or len(array) != array.shape[1]:
                    raise BreachError(f"`hermitian` lists {name!r}, which is no square matrix of floats")
                require_hermitian(repr(name), array)
            elif symbols is not None and not self.is_side(name) and array.shape[-1:] != (symbols,):
                raise BreachError(
                    f"{name!r} has shape {array.shape}, but in a symbolwise program the last axis of the "
                    f"data is that of the {symbols} symbols; list it in `side` if it does not depend on them"
                )
        return message


def checked_estimate(result: Any, shape: tuple[int, int]) -> Estimate:
    """Return the estimate that `cpu` ended a block with: ŝ, (ŝ, g) or (ŝ, g, v), where ŝ has this shape."""
    has_gain = isinstance(result, tuple) and len(result) in (2, 3) and np.ndim(result[0]) == 2
    s_hat, gain = result[:2] if has_gain else (result, 1.0)
    if s_hat is None:
        raise BreachError("it must return the estimate, or a message to send outward, not None")
    s_hat = _checked_numbers("the estimate", s_hat)
    gain = _checked_numbers("the gain", gain)
    if s_hat.shape != shape:
        raise BreachError(f"the estimate has shape {s_hat.shape}, but must be {shape}, K×τu")
    if gain.shape not in ((), shape[:1]):
        raise BreachError(f"the gain has shape {gain.shape}, but must be {shape[:1]}, one for each UE")
    return Estimate(
        s_hat=np.array(s_hat, complex, order="C"),
        gain=np.broadcast_to(gain, shape[:1]),
        knows_gain=has_gain,
        variance=_checked_variance(result[2], shape) if has_gain and len(result) == 3 else None,
    )


def checked_llrs(result: SoftBits, shape: tuple[int, int], bits: int) -> Array:
    """Return the LLRs that `cpu` ended a block with, for symbols of this shape with so many `bits`, or 0."""
    if not bits:
        raise BreachError("it returned SoftBits, but Gaussian symbols have no bits; add --modulation")
    llr = checked_copy("llr", result.llr, (*shape, bits), "K×τu×bits")
    if np.iscomplexobj(llr):
        raise BreachError("the LLRs are complex, but must be real")
    return np.clip(llr, -_SUREST_LLR, _SUREST_LLR)


def require_another_round(program: Program) -> None:
    """Refuse a message from `cpu` if the program has no outward pass, or has used up its rounds."""
    if not overrides(type(program), Program.outward):
        raise BreachError("it returned a message, but the class has no outward(self, message) to take it")
    if program.round >= program.most_rounds:
        raise BreachError(
            f"it has not stopped after {program.most_rounds:,} rounds; return the estimate to end a block, "
            "or raise most_rounds in the class"
        )


def require_nothing(result: object) -> None:
    """Refuse any result of `prepare`, which would be thrown away."""
    if result is not None:
        raise BreachError("it must return nothing; keep what it works out in attributes of self")


def _likely_cause(error: BaseException, method: str) -> str | None:
    """Return the usual mistake behind an exception in a method of a program, if there is one."""
    if isinstance(error, AttributeError) and error.name in GIVEN:
        return "prepare() has no samples yet" if method == "prepare" else "only an AP has that"
    if isinstance(error, AttributeError) and error.name in ("y_pilots", "x_pilots"):
        return "only an AP has that"
    if isinstance(error, KeyError) and method == "inward":
        return "at the far end the message is empty"
    return None


def _checked_numbers(name: str, value: object) -> Array:
    """Return a value as an array of finite numbers that a message can carry."""
    array = finite_numbers(name, value)
    require_sendable(name, array, MOST_AXES)
    return array


def _checked_variance(value: object, shape: tuple[int, int]) -> Array:
    """Return the variance of the error of an estimate of this shape, as [K, 1] or [K, τu]."""
    variance = _checked_numbers("the variance", value)
    if variance.shape not in (shape[:1], shape) or np.iscomplexobj(variance) or variance.min() < 0:
        raise BreachError(f"the variance must be real, at least 0, and of shape {shape[:1]} or {shape}")
    return variance.reshape(shape[0], -1)


def _checked_floats(name: str, value: object) -> Array:
    """Return a value as a real or complex array. Integers are refused, since their width is not stated."""
    array = _checked_numbers(name, value)
    if array.dtype.kind in "biu":
        raise BreachError(
            f"{name} holds integers; state their width with Integers(values, bits), or send floats"
        )
    return array


def _checked_integers(name: str, value: Integers) -> Integers:
    """Return `Integers` with an array for their values, which must be whole and fit their bits."""
    array = _checked_numbers(name, value.values)
    if not isinstance(value.bits, int | np.integer) or not 1 <= value.bits <= MOST_BITS:
        raise BreachError(f"{name} must have from 1 to {MOST_BITS} bits, not {value.bits!r}")
    bits = int(value.bits)
    reals = np.ascontiguousarray(array, complex).view(float) if array.dtype.kind == "c" else array
    if reals.dtype.kind == "f" and (reals != np.rint(reals)).any():
        raise BreachError(f"{name} is Integers, but holds fractions; round them first")
    low = -(2 ** (bits - 1)) if value.signed else 0
    high = low + 2**bits - 1
    for extreme in (int(reals.min()), int(reals.max())):
        if not low <= extreme <= high:
            raise BreachError(
                f"{name} holds {extreme}, and {bits} {'signed' if value.signed else 'unsigned'} "
                f"bits reach from {low} to {high}; clip the values, or give them more bits"
            )
    return Integers(array, bits, bool(value.signed))
