"""The CPU's end of an NR uplink: it gathers the soft bits of a slot's tiles, and decodes them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from nodes.arrays import Array
from nodes.nr.decoder import SlotDecoder
from nodes.nr.pusch import Pusch
from nodes.nr.tiles import Tiling
from nodes.transport.messages import BlockResult


class SlotAssembler:
    """Puts a slot's transport blocks on the result of its last tile, in one routing epoch.

    A lost tile is an erasure. A slot that began before the epoch is not decoded.
    """

    def __init__(self, pusch: Pusch) -> None:
        self._pusch = pusch
        self._tiles = len(Tiling(pusch))
        self._llrs: list[Array | None] = []

    def take(self, result: BlockResult) -> BlockResult:
        """Keep the soft bits of the next tile. Return its result, with the decoded bits if it ends a slot."""
        self._llrs.append(result.llr)
        if (result.block + 1) % self._tiles:
            return result
        llrs, self._llrs = self._llrs, []
        if len(llrs) < self._tiles:
            return result
        decoded = _decoder(self._pusch).decode(llrs)
        return replace(result, bits=np.packbits(decoded.bits, axis=1), crc_ok=decoded.crc_ok.astype(np.uint8))


_decoder = lru_cache(maxsize=4)(SlotDecoder)
