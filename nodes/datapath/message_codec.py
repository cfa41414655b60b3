"""A program's named arrays as a payload, and back."""

from functools import lru_cache

import numpy as np

from nodes.algorithms.guard import BreachError
from nodes.algorithms.packing import Field
from nodes.algorithms.program import Arrays, Integers
from nodes.algorithms.program_guard import GuardedProgram
from nodes.arrays import Array
from nodes.transport.fronthaul.parts import Kind, Part, pack_integers, unpack_integers
from nodes.transport.fronthaul.wire import Payload
from nodes.transport.messages import Configure
from nodes.transport.sockets import Frame

_USUAL_LIMIT_BYTES = 64 << 20


class MessageCodec:
    """Encodes and decodes the messages of one program, in the run's number formats."""

    def __init__(self, config: Configure, guard: GuardedProgram) -> None:
        self._formats = config.formats
        self._guard = guard
        rows = max(config.aps * config.antennas, len(config.p))
        self.most_bytes = max(_USUAL_LIMIT_BYTES, 4 * 16 * rows * config.tau_c)
        """The limit on a message: 64 MiB or, if that is more, four times all samples or symbols."""

    def encode(self, message: Arrays) -> Payload:
        """Return the payload for a message that the guard has checked."""
        parts = tuple(self._describe(name, value) for name, value in message.items())
        if (size := sum(part.size(self._formats) for part in parts)) > self.most_bytes:
            raise BreachError(f"the message has {size:,} bytes, above the limit of {self.most_bytes:,}")
        data_frames: list[Frame] = []
        side_frames: list[Frame] = []
        clipped = 0
        for part, value in zip(parts, message.values(), strict=True):
            frame, clipped_in_part = self._encode_part(part, value)
            (side_frames if part.side else data_frames).append(frame)
            clipped += clipped_in_part
        # Joining copies, so the program may go on to change its arrays.
        data, side = b"".join(data_frames), b"".join(side_frames)
        side_symbols = sum(part.symbols for part in parts if part.side)
        return Payload(data, 0, 0, clipped, side, side_symbols, parts=parts)

    def decode(self, chunk: Payload, first: Payload) -> Arrays:
        """Return a chunk's data with the side information of its pass's `first` chunk, all as new arrays."""
        arrays = {}
        for payload, frame, side in ((chunk, chunk.data, False), (first, first.side, True)):
            rest = memoryview(frame)
            for part in payload.parts or ():
                if part.side == side:
                    size = part.size(self._formats)
                    arrays[part.name] = self._decode_part(part, rest[:size])
                    rest = rest[size:]
        return arrays

    def resolution(self, name: str, value: Array) -> Array:
        """Return about the largest error that a link leaves in each entry of a message's array of floats."""
        part = self._describe(name, value)
        number_format = self._formats.side if part.side else self._formats.data
        errors = number_format.resolution(_reals_of(part, value).reshape(part.rows, -1))
        return _array_of(part, errors.ravel())

    def _describe(self, name: str, value: Array | Integers) -> Part:
        """Return the entry of a message's header that describes one of its arrays."""
        side = self._guard.is_side(name)
        if isinstance(value, Integers):
            kind = Kind.SIGNED if value.signed else Kind.UNSIGNED
            values = np.asarray(value.values)
            return Part(name, kind, side, np.iscomplexobj(values), value.bits, values.shape)
        if self._guard.is_hermitian(name):
            return Part(name, Kind.HERMITIAN, True, True, 0, value.shape)
        return Part(name, Kind.FLOAT, side, np.iscomplexobj(value), 0, value.shape)

    def _encode_part(self, part: Part, value: Array | Integers) -> tuple[Frame, int]:
        """Return the bytes of one array, and how many of its numbers the format had to clip."""
        reals = _reals_of(part, np.asarray(value.values if isinstance(value, Integers) else value))
        if part.bits:
            return pack_integers(reals, part.bits), 0
        number_format = self._formats.side if part.side else self._formats.data
        return number_format.encode(reals.reshape(part.rows, -1))

    def _decode_part(self, part: Part, frame: Frame) -> Array | Integers:
        """Return the array that `part` describes, from its bytes."""
        if part.bits:
            reals = unpack_integers(frame, part.symbols, part.bits, part.kind == Kind.SIGNED)
        else:
            number_format = self._formats.side if part.side else self._formats.data
            reals = number_format.decode(frame, part.rows, part.symbols // part.rows).ravel()
        values = _array_of(part, reals)
        return Integers(values, part.bits, part.kind == Kind.SIGNED) if part.bits else values


def _reals_of(part: Part, values: Array) -> Array:
    """Return the real symbols that travel for the array that `part` describes."""
    if part.kind == Kind.HERMITIAN:
        return _hermitian(part.shape[0]).pack(values)
    return np.ascontiguousarray(values, complex if part.complex else float).view(float)


def _array_of(part: Part, reals: Array) -> Array:
    """Return the array that `part` describes, from the flat run of its real symbols."""
    if part.kind == Kind.HERMITIAN:
        return _hermitian(part.shape[0]).unpack(reals)
    return (np.asarray(reals, float).view(complex) if part.complex else reals).reshape(part.shape)


def drop_side(payload: Payload) -> None:
    """Remove the side information from a payload, which only the first chunk of a pass carries."""
    payload.parts = tuple(part for part in payload.parts or () if not part.side)
    payload.side, payload.side_symbols = b"", 0


@lru_cache(maxsize=8)
def _hermitian(size: int) -> Field:
    """Return the packing of a Hermitian matrix with so many rows."""
    return Field("", np.zeros((size, size), complex), hermitian=True)
