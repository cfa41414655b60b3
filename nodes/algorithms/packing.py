"""Side information as the flat run of real symbols that crosses a link."""

from functools import lru_cache

import numpy as np

from nodes.algorithms.base import Receiver, Side
from nodes.arrays import Array


class SidePacker:
    """Packs side information with the layout of a receiver's `start()`.

    A real array takes one symbol an entry and a complex one two. A Hermitian matrix takes one:
    its real parts on and above the diagonal, and its imaginary parts below.
    """

    def __init__(self, receiver: Receiver) -> None:
        self._fields = [
            _field(name, value.shape, np.iscomplexobj(value), name in receiver.hermitian)
            for name, value in receiver.start().items()
        ]
        *self._offsets, total = np.cumsum([0, *(len(field.sent) for field in self._fields)]).tolist()
        self.symbols: int = total

    def pack(self, side: Side, batch: tuple[int, ...] = ()) -> Array:
        """Return side information as the reals [*batch, symbols]."""
        parts = [field.pack(side[field.name], batch) for field in self._fields]
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((*batch, 0)), *parts], -1)

    def unpack(self, reals: Array) -> Side:
        """Return the side information that the reals [..., symbols] hold."""
        return {
            field.name: field.unpack(reals[..., offset:])
            for field, offset in zip(self._fields, self._offsets, strict=True)
        }

    def changed(self, reals: Array, prior: Array) -> Array:
        """Return which of the reals [symbols] belong to an entry that differs from that of the `prior`."""
        differences = self.unpack((reals != prior).astype(float))
        marks = {
            name: (value != 0) * (1 + 1j if np.iscomplexobj(value) else 1)
            for name, value in differences.items()
        }
        is_changed: Array = self.pack(marks) != 0
        return is_changed

    def places(self, ues: Array, all_ues: int) -> Array:
        """Return where the symbols of this packer lie among those of a packer for `all_ues` UEs.

        This one is for the `ues` alone, which ascend, and every axis of its arrays runs over them.
        """
        places = [np.empty(0, int)]
        offset = 0
        for field in self._fields:
            entries = ues if len(field.shape) == 1 else ues[:, None] * all_ues + ues
            places.append(offset + (entries[..., None] * field.width + np.arange(field.width)).ravel())
            offset += all_ues ** len(field.shape) * field.width
        return np.concatenate(places)

    def among(self, ues: Array, *, with_diagonals: bool) -> Array:
        """Return which symbols belong to the UEs that `ues` marks alone, where every axis runs over the UEs.

        `with_diagonals` adds the entries that belong to just one of the other UEs.
        """
        single = ues | with_diagonals
        pairs = (ues[:, None] & ues) | np.diag(single)
        marks = [np.repeat(single if len(field.shape) == 1 else pairs, field.width) for field in self._fields]
        return np.concatenate([np.empty(0, bool), *marks])


def side_symbols(receiver: Receiver) -> int:
    """Return the real symbols of a receiver's whole side information, without building its packer."""
    return sum(
        value.size * _width(value, name in receiver.hermitian) for name, value in receiver.start().items()
    )


def _width(value: Array, hermitian: bool) -> int:
    """Return the real symbols that an entry of an array takes."""
    return 2 if np.iscomplexobj(value) and not hermitian else 1


@lru_cache(maxsize=32)
def _field(name: str, shape: tuple[int, ...], is_complex: bool, hermitian: bool) -> "Field":
    """Return the packing of such an array. The nodes in one process share it, since it is as large."""
    return Field(name, np.empty(shape, complex if is_complex else float), hermitian)


class Field:
    """The packing of one array, which has the shape and the type of `value`."""

    def __init__(self, name: str, value: Array, hermitian: bool) -> None:
        self.name = name
        self.shape = value.shape
        self.dtype = np.dtype(complex if np.iscomplexobj(value) else float)
        self.width = _width(value, hermitian)
        self.sent: Array = np.arange(value.size * self.dtype.itemsize // 8)
        """The positions, among the array's flat reals, of those that travel."""

        self.source: Array = self.sent
        """For each of the flat reals, the symbol that gives it when multiplied by its `sign`."""

        self.sign: Array = np.ones(len(self.sent))
        if hermitian:
            entry = np.arange(value.size).reshape(value.shape)
            lower = np.tri(len(value), k=-1, dtype=int)
            self.sent = (2 * entry + lower).ravel()
            self.source = np.stack([np.minimum(entry, entry.T), np.maximum(entry, entry.T)], axis=-1).ravel()
            self.sign = np.stack([np.ones(value.shape), lower - lower.T], axis=-1).ravel()

    def pack(self, value: Array, batch: tuple[int, ...] = ()) -> Array:
        """Return the reals that travel for an array, [*batch, symbols]."""
        if value.ndim < len(batch) + len(self.shape):  # the same for the whole batch
            value = np.broadcast_to(value, batch + self.shape)
        return np.ascontiguousarray(value, self.dtype).view(float).reshape(*batch, -1).take(self.sent, -1)

    def unpack(self, reals: Array) -> Array:
        """Return the array that the first entries along the last axis of `reals` hold."""
        whole: Array = (reals.take(self.source, -1) * self.sign).view(self.dtype)
        return whole.reshape(reals.shape[:-1] + self.shape)
