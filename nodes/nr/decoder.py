"""The CPU's end of a PUSCH: from the tiles' LLRs to checked transport blocks (TS 38.212 §6.2, backwards)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.arrays import Array
from nodes.nr import min_sum
from nodes.nr.mapping import nr_llrs
from nodes.nr.pusch import Pusch
from nodes.nr.rate_matching import RateMatching
from nodes.nr.scrambling import scrambling_bits
from nodes.nr.segmentation import segmentation
from nodes.nr.tiles import Tiling

_LARGEST_LLR = 1e4


class DecodedSlot(NamedTuple):
    """The transport blocks of one slot."""

    bits: Array
    """The decoder's best guess, [K, transport block bits]."""

    crc_ok: Array
    """Whether each UE's block is right, [K]: all its code blocks were found, and all its CRCs hold."""

    iterations: Array
    """The decoder's passes for each code block, [K, code blocks]."""


class SlotDecoder:
    """The decoder of one PUSCH. It keeps nothing from slot to slot."""

    def __init__(self, pusch: Pusch) -> None:
        self._pusch = pusch
        self._tiling = Tiling(pusch)
        self._segmentations = {
            graph: segmentation(pusch.transport_block_bits, graph) for graph in pusch.base_graphs
        }
        self._rate_matchings = {
            graph: RateMatching(segmented, pusch.data_elements, pusch.scheme.bits)
            for graph, segmented in self._segmentations.items()
        }

    def decode(self, tiles: Sequence[Array | None]) -> DecodedSlot:
        """Decode a slot from each tile's LLRs [K, τu, bits], as `soft_bits` gives them.

        None stands for a lost tile. Its bits are erased, as is any bit whose LLR is not a number.
        """
        pusch = self._pusch
        llrs = nr_llrs(self._tiling.joined(tiles, pusch.ues, pusch.scheme.bits))
        llrs[np.isnan(llrs)] = 0
        llrs.clip(-_LARGEST_LLR, _LARGEST_LLR, out=llrs)
        llrs *= 1 - 2 * scrambling_bits(pusch.rntis, pusch.cell_id, llrs.shape[1]).view(np.int8)
        slot = self._with_graph(pusch.base_graphs[0], llrs)
        for base_graph in pusch.base_graphs[1:]:
            if not slot.crc_ok.all():
                other = self._with_graph(base_graph, llrs)
                for of_slot, of_other in zip(slot, other, strict=True):
                    of_slot[other.crc_ok] = of_other[other.crc_ok]
        return slot

    def _with_graph(self, base_graph: int, llrs: Array) -> DecodedSlot:
        """Decode the coded bits' ln P(0)/P(1), [K, G], as words of one base graph."""
        segmented = self._segmentations[base_graph]
        words = self._rate_matchings[base_graph].recover(llrs)
        blocks = words.shape[:2]
        decoded = min_sum.decode(segmented.code, words.reshape(-1, *words.shape[2:]))
        bits, crcs_hold = segmented.join(decoded.messages.reshape(*blocks, -1))
        found = decoded.found.reshape(blocks).all(axis=1)
        return DecodedSlot(bits, found & crcs_hold, decoded.iterations.reshape(blocks))
