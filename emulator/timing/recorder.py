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
from nodes.algorithms.program import Integers
from nodes.arrays import Array

LINKED, SYMBOLS = 1, 2
"""Flags for what a value depends on: a message of this pass, and the data symbols."""

_LIBRARIES = ("numpy", "scipy", "emulator")


@dataclass(eq=False)
class Work:
    """A node's multiply-adds in one pass of a block, indexed by those flags."""

    macs: list[float] = field(default_factory=lambda: [0.0] * 4)


@dataclass(slots=True, eq=False)
class Step:
    """One operation, which is charged to `work` once something needs it. A constant has no `work`."""

    work: Work | None
    flags: int = 0
    cost: float = 0.0
    parents: Sequence["Step"] = ()


def mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """With `change` applied to all that lists, tuples, dicts and `Integers` hold."""
    if isinstance(value, dict):
        return {key: mapped(entry, change) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        entries = [mapped(entry, change) for entry in value]
        return getattr(value, "_make", type(value))(entries)
    if isinstance(value, Integers):
        return replace(value, values=mapped(value.values, change))
    return change(value)


def plain(value: Any) -> Any:
    return mapped(value, lambda leaf: leaf.value if isinstance(leaf, Traced) else leaf)


class Recorder:
    """`work` gets what is done now, and `uncounted` names the work that it could not see or price."""

    def __init__(self, antennas: int) -> None:
        self.work = Work()
        self.uncounted: dict[str, None] = {}
        self._antennas = antennas
        self._branches: list[Step] = []
        self._escaped: list[tuple[Step, Array]] = []
        self._missing: list[tuple[Array, str]] = []
        self._place = self._title = ""
        self._declared = False

    def given(self, value: Any, flags: int | None = 0) -> Any:
        """Copies of these arrays, as inputs of the present work or, with None, as constants."""

        def traced(leaf: Any) -> Any:
            origin = Step(None) if flags is None else Step(self.work, flags)
            return Traced(np.array(leaf), [origin], self) if _is_array(leaf) else leaf

        return mapped(plain(value), traced)

    def needed(self, value: Any) -> Any:
        """Charge all that went into it, and return it plain."""
        stack = self._steps(value)
        while stack:
            step = stack.pop()
            if step.work:
                step.work.macs[step.flags] += step.cost
            stack += step.parents
            step.cost, step.parents = 0.0, ()
        return plain(value)

    def call(self, owner: Costed, method: str, arguments: Sequence[Any], symbols: int, flags: int = 0) -> Any:
        """One method of an algorithm. `flags` has SYMBOLS if a declared cost is spread over those."""
        self._title, state = f"{type(owner).__name__}.{method}", dict(vars(owner))
        if declared := self._declaration(owner, method, symbols):
            self.work.macs[flags] += declared[0]
            self.work.macs[flags | LINKED] += declared[1]
        self._declared = declared is not None
        try:
            result, after = getattr(owner, method)(*arguments), vars(owner)
        except Exception:
            self._note("it does not run on arrays that record")
            self._branches, self._escaped, self._missing = self._steps([arguments, state]), [], []
            vars(owner).update(plain(state))
            result, after = getattr(owner, method)(*plain(arguments)), vars(owner)
        result, after = mapped((result, after), self._adopted)
        vars(owner).update(after)
        for _, place in self._missing:
            self._note(place)
        self._branches, self._escaped, self._missing, self._declared = [], [], [], False
        return result

    def apply(
        self,
        name: str,
        function: Callable[..., Any],
        arguments: Sequence[Any],
        more: dict[str, Any],
        written: Any = None,
        *,
        is_ufunc: bool = False,
    ) -> Any:
        """An operation on traced arrays, which may write to one of its arguments or to its `out`."""
        outs = [written] if written is not None else more.get("out", ())
        outs = list(outs) if isinstance(outs, tuple | list) else [outs]
        parents, bare = self._steps([arguments, more]), plain(arguments)
        result = function(*bare, **plain(more))
        if not any(parent.work for parent in parents):
            step = Step(None)
        else:
            if (cost := _priced(name, bare, result, is_ufunc)) is None:
                self._note(f"{name} has no price, at {_caller()}")
            step = self._step(0.0 if self._declared else cost or 0.0, [*parents, *self._branches])
            if isinstance(result, bool) and cost:  # as from allclose
                self.branched(Traced(result, [step], self))
        for out in outs:
            if isinstance(out, Traced):
                out.origin[0] = step
            elif _is_array(out):
                self._escape(step, out)
        viewed = arguments[0] if arguments and isinstance(arguments[0], Traced) else None

        def traced(leaf: Any) -> Any:
            if not _is_array(leaf):
                return leaf
            for known in (*outs, viewed):
                if isinstance(known, Traced) and np.may_share_memory(leaf, known.value):
                    return Traced(leaf, known.origin, self)
            return Traced(leaf, [step], self)

        return mapped(result, traced)

    def branched(self, condition: Traced) -> None:
        """All that follows in this call waits for it."""
        if condition.origin[0].work:
            self.needed(condition)
            self._branches = [self._step(0.0, [condition.origin[0], *self._branches])]

    def read(self, number: Traced) -> None:
        """It has become a number of Python's."""
        self.branched(number)
        self._escape(number.origin[0], number.value)

    def released(self, array: Traced) -> None:
        """It has become a plain array. That is harmless only if its values come back as they are."""
        self.needed(array)
        if array.origin[0].work:
            self._escape(array.origin[0], array.value)
            self._missing.append((self._escaped[-1][1], self._place))

    def _escape(self, step: Step, value: Any) -> None:
        if step.work:
            self._escaped.append((step, _magnitudes(value)))
            self._place = f"an array leaves NumPy's sight at {_caller()}"

    def _steps(self, value: Any) -> list[Step]:
        steps: list[Step] = []
        mapped(value, lambda leaf: steps.extend(self._origins(leaf)))
        return steps

    def _origins(self, leaf: Any) -> list[Step]:
        """A plain array is a constant, unless values have escaped from which it may have been made."""
        if isinstance(leaf, Traced):
            return leaf.origin
        if not self._escaped or not _is_array(leaf):
            return []
        own, known = _magnitudes(leaf), np.concatenate([values for _, values in self._escaped])
        self._missing = [entry for entry in self._missing if not np.isin(entry[0], own).all()]
        if not np.isin(own, known).all() and len(own) > 1:  # one value is a multiple of ones, or of I
            self._note(self._place)
        return [step for step, _ in self._escaped]

    def _adopted(self, leaf: Any) -> Any:
        if not _is_array(leaf):
            return leaf
        parents = [*self._origins(leaf), *self._branches]
        return Traced(leaf, [self._step(0.0, parents) if parents else Step(None)], self)

    def _step(self, cost: float, parents: Sequence[Step]) -> Step:
        """What came with an earlier pass is there already."""
        flags = 0
        for parent in parents:
            flags |= parent.flags if parent.work is self.work else parent.flags & SYMBOLS
        return Step(self.work, flags, cost, parents)

    def _note(self, reason: str) -> None:
        if not self._declared:
            self.uncounted[f"{self._title}: {reason}"] = None

    def _declaration(self, owner: Costed, method: str, symbols: int) -> tuple[float, float] | None:
        title = f'{type(owner).__name__}.multiply_adds("{method}", …)'
        try:
            declared = plain(owner.multiply_adds(method, self._antennas, symbols))
        except Exception as error:
            raise ReceiverError(f"{title} raised {describe(error)}") from error
        if declared is None:
            return None
        pair = declared if isinstance(declared, tuple | list) else (0, declared)
        numbers = all(isinstance(x, int | float | np.integer | np.floating) for x in pair)
        if len(pair) != 2 or not numbers or not all(0 <= x < math.inf for x in pair):
            raise ReceiverError(f"{title} must return None, a number of at least 0, or two, not {declared!r}")
        return float(pair[0]), float(pair[1])


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc"


def _priced(name: str, arguments: Sequence[Any], result: Any, is_ufunc: bool) -> float | None:
    """An operation whose arguments were given in an unusual way has no price either."""
    try:
        return price(name, arguments, result, is_ufunc=is_ufunc)
    except (AttributeError, IndexError, ValueError):
        return None


def _magnitudes(value: Any) -> Array:
    """The distinct sizes of its real and imaginary parts, without 0."""
    sizes = np.unique(np.abs(np.array([np.real(value), np.imag(value)], float)))
    others: Array = sizes[sizes != 0]
    return others


def _caller() -> str:
    """The algorithm's own line that is being run."""
    frame: FrameType = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame = frame.f_back
    file, line = frame.f_code.co_filename, frame.f_lineno
    source = linecache.getline(file, line).strip()[:100]
    return f"{PurePath(file).name}, line {line}" + f" ({source})" * bool(source)
