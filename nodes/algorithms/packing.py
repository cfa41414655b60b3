"""Side information as the flat run of real symbols that crosses a link."""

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
            Field(name, value, name in receiver.hermitian) for name, value in receiver.start().items()
        ]
        self._ends = np.cumsum([0, *(len(field.sent) for field in self._fields)]).tolist()
        self.symbols: int = self._ends[-1]

    def pack(self, side: Side, batch: tuple[int, ...] = ()) -> Array:
        """Reals [*batch, symbols]."""
        parts = [field.pack(side[field.name], batch) for field in self._fields]
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((*batch, 0)), *parts], -1)

    def unpack(self, reals: Array) -> Side:
        return {
            f.name: f.unpack(reals[..., begin:]) for f, begin in zip(self._fields, self._ends, strict=False)
        }


class Field:
    """Of an array's flat reals, `sent` picks those that travel; `source` and `sign` rebuild all."""

    def __init__(self, name: str, value: Array, hermitian: bool) -> None:
        self.name, self.shape = name, value.shape
        self.dtype = np.dtype(complex if np.iscomplexobj(value) else float)
        self.sent: Array = np.arange(value.size * self.dtype.itemsize // 8)
        self.source: Array = self.sent
        self.sign: Array = np.ones(len(self.sent))
        if hermitian:
            entry = np.arange(value.size).reshape(value.shape)
            lower = np.tri(len(value), k=-1, dtype=int)
            self.sent = (2 * entry + lower).ravel()
            self.source = np.stack([np.minimum(entry, entry.T), np.maximum(entry, entry.T)], axis=-1).ravel()
            self.sign = np.stack([np.ones(value.shape), lower - lower.T], axis=-1).ravel()

    def pack(self, value: Array, batch: tuple[int, ...] = ()) -> Array:
        if value.ndim < len(batch) + len(self.shape):  # the same for the whole batch
            value = np.broadcast_to(value, batch + self.shape)
        return np.ascontiguousarray(value, self.dtype).view(float).reshape(*batch, -1).take(self.sent, -1)

    def unpack(self, reals: Array) -> Array:
        whole: Array = (reals.take(self.source, -1) * self.sign).view(self.dtype)
        return whole.reshape(reals.shape[:-1] + self.shape)
