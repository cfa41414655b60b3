"""An array that tells a recorder of every operation on it.

It is no subclass of NumPy's, since that would slip into compiled code unnoticed. This one has to be asked for
its values, and so the recorder knows when it has lost sight of them.
"""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from nodes.arrays import Array

if TYPE_CHECKING:
    from emulator.timing.recorder import Recorder, Step

_VIEWS = {"T": "transpose", "mT": "swapaxes", "real": "real", "imag": "imag"}


class Traced(NDArrayOperatorsMixin):
    """Behaves as the NumPy array `value` does, and sends every operation through its recorder."""

    __slots__ = ("origin", "recorder", "value")

    def __init__(self, value: Any, origin: "list[Step]", recorder: "Recorder") -> None:
        self.value = value
        self.origin = origin
        """A list of one: the step that last wrote its memory. Its views share the list."""

        self.recorder = recorder

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        name = ufunc.__name__ if method in ("__call__", "outer") else "sum"
        written = inputs[0] if method == "at" else None
        return self.recorder.apply(name, getattr(ufunc, method), inputs, keywords, written, is_ufunc=True)

    def __array_function__(self, function: Callable[..., Any], _: Any, arguments: Any, keywords: Any) -> Any:
        name = function.__name__
        if name == "norm" and "ord" in keywords:
            arguments = (*arguments, keywords.pop("ord"))
        writes = name in ("copyto", "fill_diagonal", "put", "put_along_axis")
        return self.recorder.apply(name, function, arguments, keywords, arguments[0] if writes else None)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        self.recorder.released(self)
        return np.array(self.value, dtype, copy=copy)

    def __getattr__(self, name: str) -> Any:
        if name in _VIEWS:
            return self.recorder.apply(_VIEWS[name], operator.attrgetter(name), (self,), {})
        if name in ("shape", "dtype", "ndim", "size", "itemsize", "nbytes"):
            return getattr(self.value, name)
        if name.startswith("_") or name in self.__slots__ or not callable(getattr(self.value, name)):
            raise AttributeError(name)
        return partial(self._method, name)

    def __getitem__(self, index: Any) -> Any:
        return self.recorder.apply("getitem", operator.getitem, (self, index), {})

    def __setitem__(self, index: Any, value: Any) -> None:
        self.recorder.apply("setitem", operator.setitem, (self, index, value), {}, self)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __copy__(self) -> Any:
        return self._method("copy")

    def __deepcopy__(self, _: Any) -> Any:
        return self._method("copy")

    def __bool__(self) -> bool:
        self.recorder.branched(self)
        return bool(self.value)

    def __index__(self) -> int:
        index = operator.index(self.value)
        self.recorder.branched(self)
        return index

    def __int__(self) -> int:
        return int(self.item())

    def __float__(self) -> float:
        return float(self.item())

    def __complex__(self) -> complex:
        return complex(self.item())

    def __format__(self, form: str) -> str:
        return format(self.value, form)

    def item(self, *index: int) -> Any:
        number = self.value.item(*index)
        self.recorder.read(self)
        return number

    def tolist(self) -> Any:
        return self.__array__().tolist()

    def _method(self, name: str, *arguments: Any, **keywords: Any) -> Any:
        """Call the array's method of this name through the recorder."""

        def call(value: Any, *plain_arguments: Any, **plain_keywords: Any) -> Any:
            return getattr(value, name)(*plain_arguments, **plain_keywords)

        written = self if name in ("fill", "sort", "put", "partition") else None
        return self.recorder.apply(name, call, (self, *arguments), keywords, written)
