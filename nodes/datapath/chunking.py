"""How a block's τu data symbols are cut into messages."""

from dataclasses import dataclass

from nodes.nr.pusch import Pusch
from nodes.nr.tiles import Tiling

# Small chunks are worked on together, up to these sizes. For larger ones that saves nothing.
_MOST_CHUNKS = 256
_MOST_SYMBOLS = 2048


@dataclass(slots=True)
class Span:
    """A run of `count` chunks of `size` data symbols each, from symbol `start` of a block."""

    start: int
    size: int
    count: int

    @property
    def stop(self) -> int:
        """The number of the first symbol after it."""
        return self.start + self.size * self.count


class Chunking:
    """The division of a block's `tau_u` symbols into `count` chunks of `chunk`. The last may be shorter."""

    def __init__(self, tau_u: int, chunk: int) -> None:
        self.tau_u = tau_u
        self._chunk = chunk
        self._full_chunks, self._remainder = divmod(tau_u, chunk)
        self._most_in_a_span = max(1, min(_MOST_CHUNKS, _MOST_SYMBOLS // chunk))
        self.count = self._full_chunks + 1 if self._remainder else self._full_chunks

    def of(self, block: int) -> "Chunking":
        """Return the division of the block with this number. Every block has the same `count` of chunks."""
        return self

    def size(self, index: int) -> int:
        """Return the number of symbols in the chunk at `index`."""
        return self._chunk if index < self._full_chunks else self._remainder

    def slices(self) -> list[slice]:
        """Return each chunk's symbols as a slice of the block's."""
        return [
            slice(index * self._chunk, index * self._chunk + self.size(index)) for index in range(self.count)
        ]

    def span(self, index: int, most: int) -> Span:
        """Return up to `most` chunks from `index` on. The first chunk, and a shorter last, stand alone."""
        count = 1
        if 0 < index < self._full_chunks:
            count = min(most, self._most_in_a_span, self._full_chunks - index)
        return Span(index * self._chunk, self.size(index), count)


class TileChunking(Chunking):
    """The division of the tiles of NR slots. A narrower last tile has as many chunks, each narrower."""

    def __init__(self, pusch: Pusch, chunk: int) -> None:
        tiling = Tiling(pusch)
        super().__init__(tiling.tau_u(0), chunk)
        assert tile_chunk_fits(pusch, chunk)
        self._tiles = len(tiling)
        last_tau_u = tiling.tau_u(-1)
        self._last = Chunking(last_tau_u, chunk * last_tau_u // self.tau_u)

    def of(self, block: int) -> Chunking:
        return self if (block + 1) % self._tiles else self._last


def tile_chunk_fits(pusch: Pusch, chunk: int) -> bool:
    """Return whether a chunk of a full tile scales to a whole number of symbols in the last one."""
    widths = Tiling(pusch).widths
    return not chunk * int(widths[-1]) % int(widths[0])
