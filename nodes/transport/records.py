"""Dataclasses as msgpack, with every received field checked against its annotation."""

import dataclasses
import math
import operator
import typing
from collections.abc import Callable, Iterable
from functools import cache, partial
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

LOCAL = {"local": True}
"""The metadata of a field that each process fills in for itself. It is keyword-only, and never travels."""


class MalformedError(Exception):
    """Received bytes are not the message that they should be."""


class RecordCodec:
    """Encodes and decodes a closed set of dataclasses, each as [class name, fields]."""

    def __init__(self, kinds: Iterable[type]) -> None:
        self._readers = {kind.__name__: _reader_for(kind) for kind in kinds}

    def encode(self, record: object) -> bytes:
        """Return a dataclass as the bytes to send."""
        packed: bytes = msgpack.packb([type(record).__name__, record], default=_packable)
        return packed

    def decode(self, packed: bytes | memoryview) -> Any:
        """Return the record in received bytes, or raise a MalformedError."""
        try:
            # The limits keep a forged length from reserving memory that the message does not fill.
            name, fields = msgpack.unpackb(packed, max_array_len=_MOST_ENTRIES, max_map_len=_MOST_ENTRIES)
            return self._readers[name](fields)
        except (ValueError, TypeError, KeyError, OverflowError, msgpack.UnpackException) as error:
            raise MalformedError(f"{type(error).__name__}: {error}") from None


def _packable(value: Any) -> Any:
    """Return an array or a dataclass in a form that msgpack can pack: a dict, or the list of its fields."""
    if isinstance(value, np.ndarray):
        return msgpack_numpy.encode(np.ascontiguousarray(value))
    kind: type = type(value)
    return [getattr(value, name) for name in _travelling_fields(kind)]


@cache
def _travelling_fields(kind: type) -> tuple[str, ...]:
    """Return the names of those fields of a dataclass that are sent."""
    return tuple(field.name for field in dataclasses.fields(kind) if field.metadata != LOCAL)


def _read_array(fields: Any) -> Array:
    """Return a received array as a view of its bytes, once its type and shape have been checked."""
    # msgpack-numpy's own decoder unpickles object arrays and trusts the shape, so it is never called.
    dtype, shape, data = fields[b"type"], fields[b"shape"], fields[b"data"]
    if dtype not in _DTYPES or type(data) is not bytes or type(shape) is not list or len(shape) > 8:
        raise TypeError("not an array of an allowed type")
    has_valid_sizes = all(type(size) is int and size >= 1 for size in shape)
    if not has_valid_sizes or math.prod(shape) * np.dtype(dtype).itemsize != len(data):
        raise ValueError("an array's shape disagrees with its length")
    return np.frombuffer(data, dtype).reshape(shape)


def _require_type(kind: type, value: Any) -> Any:
    """Return the value if it has exactly that type, and otherwise raise a TypeError."""
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value


def _reader_for(hint: Any) -> _Reader:
    """Return a function that checks an unpacked value against an annotation, and converts it to that.

    A union must be `X | None`, and a tuple must be `tuple[X, ...]`.
    """
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if hint == Array:
        return _read_array
    if origin in (UnionType, typing.Union):
        read_value = _reader_for(arguments[0])
        return lambda value: None if value is None else read_value(value)
    if origin is tuple:
        read_entry = _reader_for(arguments[0])
        return lambda values: tuple(map(read_entry, _require_type(list, values)))
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return _record_reader(hint)
    if hint is float:
        return lambda value: float(value) if type(value) is int else _require_type(float, value)
    return partial(_require_type, hint)


def _record_reader(kind: type) -> _Reader:
    """Return a function that makes a dataclass from the unpacked list of its fields, and checks each."""
    hints = [*map(typing.get_type_hints(kind).get, _travelling_fields(kind))]
    readers = [_reader_for(hint) for hint in hints]
    has_only_scalars = all(hint in _SCALARS for hint in hints)

    def read(values: Any) -> Any:
        # Last fields that have a default may be missing, so that an older node can be told why it is refused.
        if len(_require_type(list, values)) > len(readers):
            raise ValueError(f"{kind.__name__} has only {len(readers)} fields")
        if has_only_scalars and [*map(type, values)] == hints:  # quicker than a call for each field
            return kind(*values)
        return kind(*map(operator.call, readers, values))

    return read
