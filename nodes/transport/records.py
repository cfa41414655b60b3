"""Dataclasses as msgpack, with every received field checked against its annotation."""

import dataclasses
import math
import operator
import typing
from collections.abc import Callable, Iterable
from functools import partial
from types import UnionType
from typing import Any

import msgpack
import msgpack_numpy
import numpy as np

from nodes.arrays import Array

_DTYPES = ("<f4", "<f8", "<c16", "<i8", "|u1")
_SCALARS = (bool, int, float, str, bytes)
_MOST_ENTRIES = 1 << 16
_Reader = Callable[[Any], Any]


class MalformedError(Exception):
    """Received bytes are not the message that they should be."""


class RecordCodec:
    """Encodes and decodes a closed set of dataclasses, each as [class name, fields]."""

    def __init__(self, kinds: Iterable[type]) -> None:
        self._readers = {kind.__name__: _reader(kind) for kind in kinds}

    def encode(self, record: object) -> bytes:
        packed: bytes = msgpack.packb([type(record).__name__, record], default=_plain)
        return packed

    def decode(self, packed: bytes | memoryview) -> Any:
        try:
            # The limits keep a forged length from reserving memory that the message does not fill.
            name, fields = msgpack.unpackb(packed, max_array_len=_MOST_ENTRIES, max_map_len=_MOST_ENTRIES)
            return self._readers[name](fields)
        except (ValueError, TypeError, KeyError, OverflowError, msgpack.UnpackException) as error:
            raise MalformedError(f"{type(error).__name__}: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return msgpack_numpy.encode(np.ascontiguousarray(value))
    return [getattr(value, name) for name in value.__dataclass_fields__]


def _read_array(fields: Any) -> Array:
    # msgpack-numpy's own decoder unpickles object arrays and trusts the shape, so it is never called.
    dtype, shape, data = fields[b"type"], fields[b"shape"], fields[b"data"]
    if dtype not in _DTYPES or type(data) is not bytes or type(shape) is not list or len(shape) > 8:
        raise TypeError("not an array of an allowed type")
    if any(type(n) is not int or n < 1 for n in shape) or math.prod(shape) * np.dtype(dtype).itemsize != len(
        data
    ):
        raise ValueError("an array's shape disagrees with its length")
    return np.frombuffer(data, dtype).reshape(shape)


def _exactly(kind: type, value: Any) -> Any:
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value


def _reader(hint: Any) -> _Reader:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint == Array:
        return _read_array
    if origin in (UnionType, typing.Union):
        present = _reader(arguments[0])
        return lambda value: None if value is None else present(value)
    if origin is tuple:
        entry = _reader(arguments[0])
        return lambda values: tuple(map(entry, _exactly(list, values)))
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return _record_reader(hint)
    if hint is float:
        return lambda value: float(value) if type(value) is int else _exactly(float, value)
    return partial(_exactly, hint)


def _record_reader(kind: type) -> _Reader:
    hints = [*typing.get_type_hints(kind).values()]
    readers, flat = [*map(_reader, hints)], all(hint in _SCALARS for hint in hints)

    def read(values: Any) -> Any:
        # Last fields that have a default may be missing, so that an older node can be told why it is refused.
        if len(_exactly(list, values)) > len(readers):
            raise ValueError(f"{kind.__name__} has only {len(readers)} fields")
        if flat and [*map(type, values)] == hints:
            return kind(*values)
        return kind(*map(operator.call, readers, values))

    return read
