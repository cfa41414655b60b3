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
            _Field(name, value, name in receiver.hermitian) for name, value in receiver.start().items()
        ]
        self._ends = np.cumsum([0, *(len(field.sent) for field in self._fields)]).tolist()
        self.symbols: int = self._ends[-1]

    def pack(self, side: Side, batch: tuple[int, ...] = ()) -> Array:
        """Reals [*batch, symbols]."""
        parts = [
            np.ascontiguousarray(side[f.name], f.dtype).view(float).reshape(*batch, -1).take(f.sent, -1)
            for f in self._fields
        ]
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((*batch, 0)), *parts], -1)

    def unpack(self, reals: Array) -> Side:
        batch = reals.shape[:-1]
        return {
            f.name: (reals[..., begin:].take(f.source, -1) * f.sign).view(f.dtype).reshape(batch + f.shape)
            for f, begin in zip(self._fields, self._ends, strict=False)
        }


class _Field:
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
