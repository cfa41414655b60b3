"""The guard for a user's code: it makes the calls, checks the arrays, and names the line at fault.

What each interface demands of a returned value is in `receiver_guard`, `program_guard` and `precoder_guard`.
"""

import bdb
import cmath
import inspect
import linecache
import sys
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from types import CodeType, FrameType
from typing import Any, TypeVar

import numpy as np

from nodes.algorithms.base import ReceiverError
from nodes.algorithms.user_code import is_installed
from nodes.algorithms.view import is_missing_view
from nodes.arrays import Array, copied, is_hermitian

T = TypeVar("T")

Hint = Callable[[BaseException, str], str | None]
"""Returns the likely cause of an exception in the method of that name, or None if it knows of none."""

_NOT_THE_USERS = (f"{Path(__file__).parents[1]}/", "<frozen")


class BreachError(Exception):
    """A returned value breaks the interface. The guard adds the method and the line to the message."""


class Guard:
    """Calls an algorithm's methods, and turns every failure into a ReceiverError that names the user's line.

    A `stateless` algorithm gets copies of its arguments, so that arithmetic in place cannot change an AP's
    Σ_l or the harness's truth. It can also be called a second time, to find the line that returned a bad
    value. For any other algorithm, that value is blamed on the first line of the method.
    """

    def __init__(self, *, stateless: bool, hint: Hint | None = None) -> None:
        self.doing = ""
        """The title of the call that is under way, for whoever finds that it does not return."""

        self._stateless = stateless
        self._hint = hint

    def call(
        self, title: str, owner: object, method: str, arguments: tuple[Any, ...], check: Callable[[Any], T]
    ) -> T:
        """Call a method of `owner`, and return what `check` makes of its result.

        `check` raises BreachError for a bad result. Every error's message begins with the `title`.
        """
        self.doing = title
        try:
            result = getattr(owner, method)(*(copied(arguments) if self._stateless else arguments))
        except ReceiverError:
            raise  # a guard further in has explained it
        except (Exception, SystemExit) as error:
            problem = f"{title} raised {describe(error)}"
            hint = self._hint(error, method) if self._hint else None
            if not hint and is_missing_view(error, owner):
                hint = "only an AP has that, in the methods that it calls for a block"
            raise ReceiverError(f"{problem}; {hint}" if hint else problem) from error
        finally:
            self.doing = ""
        try:
            return check(result)
        except BreachError as breach:
            raise ReceiverError(
                f"{title}: {breach}{self._blame(getattr(owner, method), arguments)}"
            ) from None

    def _blame(self, method: Callable[..., object], arguments: tuple[Any, ...]) -> str:
        """Return the place in the user's file that a bad result came from, or "" if there is none."""
        code = getattr(inspect.unwrap(method), "__code__", None)
        if code is None or code.co_filename.startswith(_NOT_THE_USERS):
            return ""
        line = _return_line(method, code, arguments) if self._stateless else code.co_firstlineno
        return _place(code.co_filename, line, linecache.getline(code.co_filename, line).strip())


def describe(error: BaseException) -> str:
    """Return an exception as one line, with the last line of the user's own code that it passed through."""
    text = f"{type(error).__name__}: {error}"
    if isinstance(error, bdb.BdbQuit):
        text = "BdbQuit: the debugger has quit; breakpoint() can read the terminal only with --in-process"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(_NOT_THE_USERS)
    ]
    if not frames:
        return text
    blamed = next((frame for frame in reversed(frames) if not is_installed(frame.filename)), frames[0])
    return text + _place(blamed.filename, blamed.lineno, blamed.line)


def _place(filename: str, line: int | None, source: str | None) -> str:
    """Return a line of a file in brackets, as it ends an error's message."""
    return f" ({filename}, line {line}: {source})" if source else f" ({filename}, line {line})"


def _return_line(method: Callable[..., object], code: CodeType, arguments: tuple[Any, ...]) -> int:
    """Return the line at which `method` returns, by calling it once more under a profiler."""
    line = code.co_firstlineno

    def note_return(frame: FrameType, event: str, _: object) -> None:
        nonlocal line
        if event == "return" and frame.f_code is code:
            line = frame.f_lineno

    earlier_profiler = sys.getprofile()
    sys.setprofile(note_return)
    with suppress(Exception):
        method(*copied(arguments))
    sys.setprofile(earlier_profiler)
    return line


# What a class declares.


def overrides(kind: type, method: Callable[..., object]) -> bool:
    """Return whether a class has its own version of an optional method of its interface."""
    return getattr(kind, method.__name__) is not method


def names_in(declared: Any) -> frozenset[str]:
    """Return the names that an attribute such as `hermitian` lists. It forgives ("M") for ("M",)."""
    return frozenset([declared] if isinstance(declared, str) else declared)


def require_initialised(algorithm: object) -> None:
    """Refuse an algorithm whose `__init__` has not called that of its interface."""
    if not hasattr(algorithm, "p"):
        raise ReceiverError(f"{type(algorithm).__name__}.__init__ must call super().__init__(p, aps)")


# What a method returns. Each check raises BreachError, and calls the value by the `name` that it is given.


def type_name(value: object) -> str:
    """Return what an error calls a value that is of the wrong type."""
    return "None" if value is None else type(value).__name__


def checked_tuple(result: object, length: int, form: str) -> Sequence[Any]:
    """Return a result that must have so many parts. `form` spells them out for the error."""
    if not isinstance(result, tuple | list) or len(result) != length:
        raise BreachError(f"it must return {form}")
    return result


def finite_numbers(name: str, value: object) -> Array:
    """Return a value as an array of finite numbers, which may share the user's memory."""
    try:
        array: Array = np.asarray(value)
        if array.dtype.kind == "O" and value is not None:
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise BreachError(f"{name} must be an array of numbers, not {type_name(value)}")
    # The norm is much the quicker test, but overflows before the entries do.
    if (
        array.dtype.kind in "fc"
        and not cmath.isfinite(np.vdot(array, array))
        and not np.isfinite(array).all()
    ):
        raise BreachError(f"{name} holds NaN or infinity")
    return array


def checked_copy(
    name: str,
    value: object,
    shape: tuple[int, ...] | None = None,
    meaning: str = "",
    batch: tuple[int, ...] = (),
) -> Array:
    """Return a copy of an array in double precision, since the user's code may fill the same one again.

    It must have the `shape`, if one is given, with or without the `batch` axes in front. `meaning` explains
    that shape in the error.
    """
    if value is None and shape is not None:
        raise BreachError(f"{name} is None, but must be {shape}, {meaning}")
    array = finite_numbers(name, value)
    if shape is not None and array.shape not in (shape, batch + shape):
        raise BreachError(f"{name} has shape {array.shape}, but must be {shape}, {meaning}")
    return array.astype(complex if array.dtype.kind == "c" else float)


def square_or_identity(name: str, value: object, ues: int, batch: tuple[int, ...]) -> Array | None:
    """Return a checked copy of a K×K matrix, or the None that stands for the identity."""
    return None if value is None else checked_copy(name, value, (ues, ues), "K×K", batch)


def require_sendable(name: str, array: Array, most_axes: int) -> None:
    """Refuse an array whose shape no message can describe."""
    if not array.size or array.ndim > most_axes:
        raise BreachError(
            f"{name} has shape {array.shape}; it must have entries, and at most {most_axes} axes"
        )


def require_hermitian(name: str, array: Array) -> None:
    """Refuse an array that is declared Hermitian and is not, since only half of it would travel."""
    is_square = array.ndim > 1 and array.shape[-1] == array.shape[-2]
    if not (is_square and is_hermitian(array)):
        raise BreachError(f"{name} is listed in `hermitian` but is not Hermitian")


# The promise of `batched`.


def tested_batch(
    run_batch: Callable[[], Sequence[T] | Array],
    run_one: Callable[[int], T],
    *,
    size: int,
    entries: Iterable[int],
    agree: Callable[[T, T], bool],
) -> Any:
    """Return the result of `run_batch()` if the algorithm keeps the promise of `batched`, and otherwise None.

    It keeps the promise if the batch runs, has a result for each of its `size` inputs, and at each of the
    `entries` has one for which `agree(from_batch, run_one(entry))` holds. An error in `run_one` is no matter
    of batches, and is raised.
    """
    single_results = {entry: run_one(entry) for entry in entries}
    try:
        results = run_batch()
        is_kept = len(results) == size and all(
            agree(results[entry], single) for entry, single in single_results.items()
        )
    except (ReceiverError, ValueError):
        return None
    return results if is_kept else None
