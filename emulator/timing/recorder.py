"""Counts the arithmetic that an algorithm's results depend on, by what that arithmetic has to wait for."""

import linecache
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from types import FrameType
from typing import Any

import numpy as np

from emulator.timing.prices import price
from emulator.timing.traced import Traced
from nodes.algorithms.base import ReceiverError
from nodes.algorithms.costed import Costed
from nodes.algorithms.guard import describe
from nodes.algorithms.program import Integers, SoftBits
from nodes.arrays import Array

LINKED, SYMBOLS = 1, 2
"""The flags for what a value depends on: a message of this pass, and the data symbols."""

_LIBRARIES = ("numpy", "scipy", "emulator")


@dataclass(eq=False)
class Work:
    """A node's multiply-adds in one pass of a block, indexed by the flags LINKED and SYMBOLS."""

    macs: list[float] = field(default_factory=lambda: [0.0] * 4)


@dataclass(slots=True, eq=False)
class Step:
    """One operation, which is charged to `work` once something needs it. A constant has no `work`."""

    work: Work | None
    flags: int = 0
    cost: float = 0.0
    parents: Sequence["Step"] = ()


def mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """Return a value with `change` applied to all that its lists, tuples, dicts and records hold."""
    if isinstance(value, dict):
        return {key: mapped(entry, change) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        entries = [mapped(entry, change) for entry in value]
        return getattr(value, "_make", type(value))(entries)
    if isinstance(value, Integers):
        return replace(value, values=mapped(value.values, change))
    if isinstance(value, SoftBits):
        return SoftBits(mapped(value.llr, change))
    return change(value)


def plain(value: Any) -> Any:
    """Return a value with NumPy's own arrays in place of the traced ones in it."""
    return mapped(value, lambda leaf: leaf.value if isinstance(leaf, Traced) else leaf)


class Recorder:
    """Follows the operations on `Traced` arrays, and charges those that a result turns out to need."""

    def __init__(self, antennas: int) -> None:
        self.work = Work()
        """What the operations from now on belong to."""

        self.uncounted: dict[str, None] = {}
        """The descriptions of the work that could not be seen or priced, as the keys of a dict."""

        self._antennas = antennas
        self._title = ""
        self._has_declared_cost = False
        self._branches: list[Step] = []
        """The conditions on which the present call has branched, and which all that follows waits for."""

        self._escaped: list[tuple[Step, Array]] = []
        """The steps whose values have become plain in this call, each with the magnitudes of those."""

        self._missing: list[tuple[Array, str]] = []
        """The magnitudes of the released arrays that have not come back, each with where it left."""

        self._last_escape = ""

    def given(self, value: Any, flags: int | None = 0) -> Any:
        """Return traced copies of the arrays in a value, as inputs of the present work with these `flags`.

        With None for the flags they are constants, on which work costs nothing.
        """

        def traced(leaf: Any) -> Any:
            origin = Step(None) if flags is None else Step(self.work, flags)
            return Traced(np.array(leaf), [origin], self) if _is_array(leaf) else leaf

        return mapped(plain(value), traced)

    def needed(self, value: Any) -> Any:
        """Charge every operation that went into a value and has not been charged, and return it plain."""
        stack = self._steps(value)
        while stack:
            step = stack.pop()
            if step.work:
                step.work.macs[step.flags] += step.cost
            stack += step.parents
            step.cost, step.parents = 0.0, ()
        return plain(value)

    def call(self, owner: Costed, method: str, arguments: Sequence[Any], symbols: int, flags: int = 0) -> Any:
        """Call a method of an algorithm on traced arguments, and return its traced result.

        A cost that the class declares for a block of so many `symbols` replaces the count, and `flags` has
        SYMBOLS if it is spread over those. A method that fails on traced arrays is run again on plain ones.
        """
        self._title = f"{type(owner).__name__}.{method}"
        state = dict(vars(owner))
        if declared := self._declaration(owner, method, symbols):
            self.work.macs[flags] += declared[0]
            self.work.macs[flags | LINKED] += declared[1]
        self._has_declared_cost = declared is not None
        try:
            result = getattr(owner, method)(*arguments)
        except Exception:
            self._note_uncounted("it does not run on arrays that record")
            self._forget_call()
            self._branches = self._steps([arguments, state])
            vars(owner).update(plain(state))
            result = getattr(owner, method)(*plain(arguments))
        result, new_state = mapped((result, vars(owner)), self._adopted)
        vars(owner).update(new_state)
        for _, place in self._missing:
            self._note_uncounted(place)
        self._forget_call()
        self._has_declared_cost = False
        return result

    def apply(
        self,
        name: str,
        function: Callable[..., Any],
        arguments: Sequence[Any],
        keywords: dict[str, Any],
        written: Any = None,
        *,
        is_ufunc: bool = False,
    ) -> Any:
        """Carry out and record one operation on traced arrays, and return its traced result.

        It may write to the argument `written`, or to the `out` among its keywords.
        """
        targets = [written] if written is not None else keywords.get("out", ())
        targets = list(targets) if isinstance(targets, tuple | list) else [targets]
        parents = self._steps([arguments, keywords])
        plain_arguments = plain(arguments)
        result = function(*plain_arguments, **plain(keywords))
        if not any(parent.work for parent in parents):
            step = Step(None)
        else:
            if (cost := _priced(name, plain_arguments, result, is_ufunc)) is None:
                self._note_uncounted(f"{name} has no price, at {_caller()}")
            step = self._step(0.0 if self._has_declared_cost else cost or 0.0, [*parents, *self._branches])
            if isinstance(result, bool) and cost:  # as from allclose
                self.branched(Traced(result, [step], self))
        for out in targets:
            if isinstance(out, Traced):
                out.origin[0] = step
            elif _is_array(out):
                self._escape(step, out)
        viewed = arguments[0] if arguments and isinstance(arguments[0], Traced) else None

        def traced(leaf: Any) -> Any:
            if not _is_array(leaf):
                return leaf
            for candidate in (*targets, viewed):
                if isinstance(candidate, Traced) and np.may_share_memory(leaf, candidate.value):
                    return Traced(leaf, candidate.origin, self)
            return Traced(leaf, [step], self)

        return mapped(result, traced)

    def branched(self, condition: Traced) -> None:
        """Note that the code has branched on a value, so that the rest of this call waits for it."""
        if condition.origin[0].work:
            self.needed(condition)
            self._branches = [self._step(0.0, [condition.origin[0], *self._branches])]

    def read(self, number: Traced) -> None:
        """Note that a traced value has become a number of Python's."""
        self.branched(number)
        self._escape(number.origin[0], number.value)

    def released(self, array: Traced) -> None:
        """Note that a traced array has become a plain one, which is harmless only if it comes back as is."""
        self.needed(array)
        if array.origin[0].work:
            self._escape(array.origin[0], array.value)
            self._missing.append((self._escaped[-1][1], self._last_escape))

    def _forget_call(self) -> None:
        """Drop what is known of the branches and the escaped values of the present call."""
        self._branches = []
        self._escaped = []
        self._missing = []

    def _escape(self, step: Step, value: Any) -> None:
        """Remember the values of a step that have become plain, and the line at which they did."""
        if step.work:
            self._escaped.append((step, _magnitudes(value)))
            self._last_escape = f"an array leaves NumPy's sight at {_caller()}"

    def _steps(self, value: Any) -> list[Step]:
        """Return the steps that the arrays in a value come from."""
        steps: list[Step] = []
        mapped(value, lambda leaf: steps.extend(self._origins(leaf)))
        return steps

    def _origins(self, leaf: Any) -> list[Step]:
        """Return the steps that one array comes from.

        A plain array is a constant, unless values have escaped from which it may have been made.
        """
        if isinstance(leaf, Traced):
            return leaf.origin
        if not self._escaped or not _is_array(leaf):
            return []
        magnitudes = _magnitudes(leaf)
        escaped_magnitudes = np.concatenate([values for _, values in self._escaped])
        self._missing = [
            (values, place) for values, place in self._missing if not np.isin(values, magnitudes).all()
        ]
        # An array with just one magnitude is a multiple of ones or of I, and so took no work.
        if len(magnitudes) > 1 and not np.isin(magnitudes, escaped_magnitudes).all():
            self._note_uncounted(self._last_escape)
        return [step for step, _ in self._escaped]

    def _adopted(self, leaf: Any) -> Any:
        """Return a plain array that a method has left behind as a traced one, and other values as is."""
        if not _is_array(leaf):
            return leaf
        parents = [*self._origins(leaf), *self._branches]
        return Traced(leaf, [self._step(0.0, parents) if parents else Step(None)], self)

    def _step(self, cost: float, parents: Sequence[Step]) -> Step:
        """Return a step of the present work with the flags of its parents.

        A message of an earlier pass is there already, so that only its SYMBOLS flag carries over.
        """
        flags = 0
        for parent in parents:
            flags |= parent.flags if parent.work is self.work else parent.flags & SYMBOLS
        return Step(self.work, flags, cost, parents)

    def _note_uncounted(self, reason: str) -> None:
        """Record why some work of the present call was not counted, unless its cost is declared."""
        if not self._has_declared_cost:
            self.uncounted[f"{self._title}: {reason}"] = None

    def _declaration(self, owner: Costed, method: str, symbols: int) -> tuple[float, float] | None:
        """Return the cost that a class declares for a method, without and with its input, or None."""
        title = f'{type(owner).__name__}.multiply_adds("{method}", …)'
        try:
            declared = plain(owner.multiply_adds(method, self._antennas, symbols))
        except Exception as error:
            raise ReceiverError(f"{title} raised {describe(error)}") from error
        if declared is None:
            return None
        pair = declared if isinstance(declared, tuple | list) else (0, declared)
        are_numbers = all(isinstance(x, int | float | np.integer | np.floating) for x in pair)
        if len(pair) != 2 or not are_numbers or not all(0 <= x < math.inf for x in pair):
            raise ReceiverError(f"{title} must return None, a number of at least 0, or two, not {declared!r}")
        return float(pair[0]), float(pair[1])


def _is_array(value: object) -> bool:
    """Return whether a value is one of NumPy's own arrays or scalars, and holds numbers."""
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc"


def _priced(name: str, arguments: Sequence[Any], result: Any, is_ufunc: bool) -> float | None:
    """Return an operation's price, or None if it has none or its arguments came in an unusual way."""
    try:
        return price(name, arguments, result, is_ufunc=is_ufunc)
    except (AttributeError, IndexError, ValueError):
        return None


def _magnitudes(value: Any) -> Array:
    """Return the distinct sizes of a value's real and imaginary parts, without 0."""
    sizes = np.unique(np.abs(np.array([np.real(value), np.imag(value)], float)))
    nonzero: Array = sizes[sizes != 0]
    return nonzero


def _caller() -> str:
    """Return the file, number and text of the algorithm's own line that is being run."""
    frame: FrameType = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
    file, line = frame.f_code.co_filename, frame.f_lineno
    source = linecache.getline(file, line).strip()[:100]
    place = f"{PurePath(file).name}, line {line}"
    return f"{place} ({source})" if source else place
