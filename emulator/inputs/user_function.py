"""A setting that is a user's function, which the harness calls for each drop."""

import reprlib
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain, count
from typing import Any

import numpy as np

from emulator.inputs.pickling import PackedClass, packed_class
from emulator.wording.errors import InputError
from nodes.algorithms.base import ReceiverError
from nodes.algorithms.guard import describe
from nodes.algorithms.plugin import load_module, unpickled_class
from nodes.arrays import Array


class UserFunction:
    """A user's function, with the name under which reports record it.

    `flag` names its setting in errors. It travels to a sweep's workers by value, as a user's class does.
    """

    def __init__(self, flag: str, function: Callable[..., Any], name: str) -> None:
        self._flag = flag
        self._function = function
        self.name = name

    @classmethod
    def of(cls, flag: str, given: object) -> "UserFunction":
        """Return the function that a setting holds, or that it names as `file.py:name` or `module:name`."""
        if isinstance(given, UserFunction):
            return given
        if callable(given):
            unwrapped = getattr(given, "func", given)  # as in functools.partial
            return cls(flag, given, getattr(unwrapped, "__name__", type(unwrapped).__name__).strip("<>"))
        source, _, name = str(given).rpartition(":")
        if not isinstance(given, str) or not source or not name:
            raise InputError(f"{flag} must be a function or FILE.py:function, not {reprlib.repr(given)}")
        try:
            module, _ = load_module(source)
        except ReceiverError as error:
            raise InputError(f"{flag}: {error}") from None
        function = getattr(module, name, None)
        if not callable(function):
            raise InputError(f"{flag}: {source} has no function {name}")
        return cls(flag, function, given)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __str__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._flag, self._packed.data, self.name)

    @cached_property
    def _packed(self) -> PackedClass:
        return packed_class(self._function, self.name)

    @property
    def fingerprint(self) -> str:
        """A hash of its code and of the values that it uses, by which a stored sweep notices an edit."""
        return self._packed.fingerprint

    def array(self, *arguments: Any) -> Array:
        """Return what the function makes of copies of the arguments, as an array of real numbers or bools."""
        try:
            result = self._function(*(np.array(each) if np.ndim(each) else each for each in arguments))
        except (Exception, SystemExit) as error:
            raise self.error(f"raised {describe(error)}") from None
        try:
            values = np.array(result)
        except (TypeError, ValueError):
            values = np.array(None)
        if values.dtype.kind not in "biuf":
            raise self.error(f"must return an array of real numbers, not {reprlib.repr(result)}")
        return values

    def error(self, problem: str) -> InputError:
        """Return the error to raise for something that the function did."""
        return InputError(f"{self._flag}: {self.name} {problem}")


def with_distinct_names(flag: str, values: Sequence[Any]) -> list[Any]:
    """Return a sweep's values of one setting, with each function under a name that no other value has.

    A second "lambda" becomes "lambda (2)", and so on.
    """
    taken = {value for value in values if isinstance(value, str)}
    functions: dict[int, UserFunction] = {}
    for value in values:
        if callable(value) and not isinstance(value, type) and id(value) not in functions:
            function = functions[id(value)] = UserFunction.of(flag, value)
            names = chain([function.name], (f"{function.name} ({number})" for number in count(2)))
            function.name = next(name for name in names if name not in taken)
            taken.add(function.name)
    return [functions.get(id(value), value) for value in values]


def _unpacked(flag: str, packed: bytes, name: str) -> UserFunction:
    """Return the function that a sweep has sent to this worker."""
    return UserFunction(flag, unpickled_class(packed).kind, name)
