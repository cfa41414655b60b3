"""How a block's τu data symbols are cut into messages."""

from dataclasses import dataclass

# Small chunks are worked on together, up to these sizes. For larger ones that saves nothing.
_MOST_CHUNKS = 256
_MOST_SYMBOLS = 2048


@dataclass(slots=True)
class Span:
    """`count` chunks of `size` data symbols each, from symbol `start` of a block."""

    start: int
    size: int
    count: int

    @property
    def stop(self) -> int:
        return self.start + self.size * self.count


class Chunking:
    def __init__(self, tau_u: int, chunk: int) -> None:
        self._chunk = chunk
        self._full, self._rest = divmod(tau_u, chunk)
        self._most = max(1, min(_MOST_CHUNKS, _MOST_SYMBOLS // chunk))
        self.count = self._full + bool(self._rest)

    def size(self, index: int) -> int:
        return self._chunk if index < self._full else self._rest

    def slices(self) -> list[slice]:
        return [slice(at * self._chunk, at * self._chunk + self.size(at)) for at in range(self.count)]

    def span(self, index: int, most: int) -> Span:
        """Up to `most` chunks from `index` on. The first, and a shorter last one, stand alone."""
        count = min(most, self._most, self._full - index) if 0 < index < self._full else 1
        return Span(index * self._chunk, self.size(index), count)
