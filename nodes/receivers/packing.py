"""Side information as the flat run of real symbols that crosses a link."""

from functools import cache

import numpy as np

from nodes.arrays import Array
from nodes.receivers.base import Receiver, Side


class SidePacker:
    """Packs side information with the layout of a receiver's `start()`.

    A real array takes one symbol an entry and a complex one two. A Hermitian matrix takes one:
    its real parts on and above the diagonal, and its imaginary parts below.
    """

    def __init__(self, receiver: Receiver) -> None:
        self._fields: list[tuple[str, tuple[int, ...], str, slice]] = []
        self.symbols = 0
        for name, value in receiver.start().items():
            kind = "real"
            if np.iscomplexobj(value):
                kind = "hermitian" if name in receiver.hermitian else "complex"
            end = self.symbols + value.size * (2 if kind == "complex" else 1)
            self._fields.append((name, value.shape, kind, slice(self.symbols, end)))
            self.symbols = end

    def pack(self, side: Side) -> Array:
        reals = np.empty(self.symbols)
        for name, shape, kind, span in self._fields:
            value = side[name]
            if kind == "hermitian":
                value = np.where(_lower(shape[0]), value.imag, value.real)
            elif kind == "complex":
                value = np.ascontiguousarray(value, dtype=complex).view(float)
            reals[span] = value.ravel()
        return reals

    def unpack(self, reals: Array) -> Side:
        side = {}
        for name, shape, kind, span in self._fields:
            value = reals[span].copy()
            value = (value.view(complex) if kind == "complex" else value).reshape(shape)
            if kind == "hermitian":
                lower = _lower(shape[0])
                imaginary = np.where(lower, value, 0)
                value = np.where(lower, value.T, value) + 1j * (imaginary - imaginary.T)
            side[name] = value
        return side


@cache
def _lower(size: int) -> Array:
    return np.tri(size, k=-1, dtype=bool)
