"""Holds a program to its interface. Every failure names the method and the pass."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from nodes.algorithms.base import ReceiverError
from nodes.algorithms.estimate import Estimate
from nodes.algorithms.plugin import describe
from nodes.algorithms.program import GIVEN, Arrays, Integers, Program, is_two_way
from nodes.arrays import Array, is_hermitian

T = TypeVar("T")

MOST_ROUNDS = 60_000
MOST_ARRAYS, MOST_AXES, MOST_BITS, LONGEST_NAME = 32, 8, 32, 40


class BreachError(Exception):
    """What is wrong with a returned value."""


def require_declarations(program: Program) -> None:
    kind = type(program)
    if clash := [name for name in GIVEN if hasattr(kind, name)]:
        raise ReceiverError(f"the emulator sets {kind.__name__}.{clash[0]}; give your own another name")
    for name in ("side", "hermitian"):
        listed = getattr(program, name)
        if not isinstance(listed, str | tuple | list | set) or not all(isinstance(n, str) for n in listed):
            raise ReceiverError(f'{kind.__name__}.{name} must list names, as in {name} = ("M",)')
    if type(program.most_rounds) is not int or not 0 <= program.most_rounds <= MOST_ROUNDS:
        raise ReceiverError(f"{kind.__name__}.most_rounds must be a whole number up to {MOST_ROUNDS:,}")
    if not hasattr(program, "p"):
        raise ReceiverError(f"{kind.__name__}.__init__ must call super().__init__(p, aps)")


def names_in(declared: Any) -> frozenset[str]:
    """("M") is an easy slip for ("M",)."""
    return frozenset([declared] if isinstance(declared, str) else declared)


class ProgramGuard:
    """`doing` names the call that is under way, for whoever finds that it does not return.

    A program that stands for the passes of a `precoder` goes by that name. With `gathered`, the names of
    its Hermitian matrices, all its arrays are side information.
    """

    def __init__(self, program: Program, precoder: str = "", gathered: frozenset[str] | None = None) -> None:
        self.doing = ""
        self._name, self._precoder = type(program).__name__, precoder
        self._hermitian = names_in(program.hermitian) if gathered is None else gathered
        self._side = names_in(program.side) | self._hermitian if gathered is None else None

    def call(self, copy: Program, method: str, check: Callable[[Any], T], *arguments: object) -> T:
        number = 2 * copy.round + (method != "outward")
        title = f"{self._name}.{method} {'after' if method == 'cpu' else 'in'} pass {number}"
        self.doing = title = f"the precoder {self._precoder}" if self._precoder else title
        try:
            result = getattr(copy, method)(*arguments)
        except ReceiverError:
            raise
        except (Exception, SystemExit) as error:
            raise ReceiverError(f"{title} raised {describe(error)}{_hint(error, method)}") from error
        finally:
            self.doing = ""
        try:
            return check(result)
        except BreachError as breach:
            code = getattr(getattr(copy, method), "__code__", None)
            place = (
                f" ({code.co_filename}, line {code.co_firstlineno})" if code and not self._precoder else ""
            )
            raise ReceiverError(f"{title}: {breach}{place}") from None

    def is_side(self, name: str) -> bool:
        return self._side is None or name in self._side

    def is_hermitian(self, name: str) -> bool:
        return name in self._hermitian

    def message(self, value: object, symbols: int | None) -> Arrays:
        """With arrays for values. The data must have so many `symbols`, if that is given."""
        if not isinstance(value, dict):
            raise BreachError(f"it must return a message, which is a dict of arrays, not {_kind(value)}")
        if len(value) > MOST_ARRAYS:
            raise BreachError(f"the message has {len(value):,} arrays, above the limit of {MOST_ARRAYS}")
        checked: Arrays = {}
        for name, entry in value.items():
            if not isinstance(name, str) or not name.isprintable() or len(name) > LONGEST_NAME:
                raise BreachError(f"an array's name must be text of up to {LONGEST_NAME} characters")
            if isinstance(entry, Integers):
                checked[name] = _integers(repr(name), entry)
                array = checked[name].values
            else:
                array = checked[name] = _floats(repr(name), entry)
            if name in self._hermitian:
                _require_hermitian(name, checked[name])
            elif symbols is not None and not self.is_side(name) and array.shape[-1:] != (symbols,):
                raise BreachError(
                    f"{name!r} has shape {array.shape}, but in a symbolwise program the last axis of the "
                    f"data is that of the {symbols} symbols; list it in `side` if it does not depend on them"
                )
        return checked


def estimate(result: object, shape: tuple[int, int]) -> Estimate:
    """From what `cpu` returned to end a block."""
    several = isinstance(result, tuple) and len(result) in (2, 3) and np.ndim(result[0]) == 2
    s_hat, gain, *rest = result if several and isinstance(result, tuple) else (result, 1.0)
    if s_hat is None:
        raise BreachError("it must return the estimate, or a message to send outward, not None")
    s_hat, gain = _numbers("the estimate", s_hat), _numbers("the gain", gain)
    if s_hat.shape != shape:
        raise BreachError(f"the estimate has shape {s_hat.shape}, but must be {shape}, K×τu")
    if gain.shape not in ((), shape[:1]):
        raise BreachError(f"the gain has shape {gain.shape}, but must be {shape[:1]}, one for each UE")
    variance = _numbers("the variance", rest[0]) if rest else None
    if variance is not None:
        if variance.shape not in (shape[:1], shape) or np.iscomplexobj(variance) or variance.min() < 0:
            raise BreachError(f"the variance must be real, at least 0, and of shape {shape[:1]} or {shape}")
        variance = variance.reshape(shape[0], -1)
    return Estimate(np.array(s_hat, complex, order="C"), np.broadcast_to(gain, shape[:1]), several, variance)


def require_another_round(program: Program) -> None:
    if not is_two_way(program):
        raise BreachError("it returned a message, but the class has no outward(self, message) to take it")
    if program.round >= program.most_rounds:
        raise BreachError(
            f"it has not stopped after {program.most_rounds:,} rounds; return the estimate to end a block, "
            "or raise most_rounds in the class"
        )


def _hint(error: BaseException, method: str) -> str:
    if isinstance(error, AttributeError) and error.name in GIVEN:
        return "; prepare() has no samples yet" if method == "prepare" else "; only an AP has that"
    return "; at the far end the message is empty" * (isinstance(error, KeyError) and method == "inward")


def _kind(value: object) -> str:
    return "None" if value is None else type(value).__name__


def _numbers(name: str, value: object) -> Array:
    try:
        array: Array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise BreachError(f"{name} must be an array of numbers, not {_kind(value)}")
    if not array.size or array.ndim > MOST_AXES:
        raise BreachError(
            f"{name} has shape {array.shape}; it must have entries, and at most {MOST_AXES} axes"
        )
    # The norm is much the quicker test, but overflows before the entries do.
    if array.dtype.kind in "fc" and not np.isfinite(np.vdot(array, array)) and not np.isfinite(array).all():
        raise BreachError(f"{name} holds NaN or infinity")
    return array


def _floats(name: str, value: object) -> Array:
    array = _numbers(name, value)
    if array.dtype.kind in "biu":
        raise BreachError(
            f"{name} holds integers; state their width with Integers(values, bits), or send floats"
        )
    return array


def _integers(name: str, value: Integers) -> Integers:
    array, bits = _numbers(name, value.values), value.bits
    if not isinstance(bits, int | np.integer) or not 1 <= bits <= MOST_BITS:
        raise BreachError(f"{name} must have from 1 to {MOST_BITS} bits, not {bits!r}")
    reals = np.ascontiguousarray(array, complex).view(float) if array.dtype.kind == "c" else array
    if reals.dtype.kind == "f" and (reals != np.rint(reals)).any():
        raise BreachError(f"{name} is Integers, but holds fractions; round them first")
    low = -(1 << int(bits) - 1) if value.signed else 0
    high = low + (1 << int(bits)) - 1
    if (least := int(reals.min())) < low or (most := int(reals.max())) > high:
        raise BreachError(
            f"{name} holds {least if least < low else most}, and {bits} {'un' * (not value.signed)}signed "
            f"bits reach from {low} to {high}; clip the values, or give them more bits"
        )
    return Integers(array, int(bits), bool(value.signed))


def _require_hermitian(name: str, value: Array | Integers) -> None:
    if isinstance(value, Integers) or value.ndim != 2 or len(value) != value.shape[1]:
        raise BreachError(f"`hermitian` lists {name!r}, which is no square matrix of floats")
    if not is_hermitian(value):
        raise BreachError(f"{name!r} is listed in `hermitian` but is not Hermitian")
