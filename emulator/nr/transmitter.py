"""The UEs' transmitter: from transport blocks to a slot's grid (TS 38.212 §6.2 and TS 38.211 §6.3.1)."""

import numpy as np

from nodes.arrays import Array
from nodes.nr.dmrs import SLOT_SYMBOLS
from nodes.nr.mapping import labels_of
from nodes.nr.pusch import Pusch
from nodes.nr.rate_matching import RateMatching
from nodes.nr.scrambling import scrambling_bits
from nodes.nr.segmentation import segmentation


class Transmitter:
    """The transmitters of all UEs of a PUSCH."""

    def __init__(self, pusch: Pusch) -> None:
        self._pusch = pusch
        self._segmentation = segmentation(pusch.transport_block_bits, pusch.base_graphs[0])
        self._rate_matching = RateMatching(self._segmentation, pusch.data_elements, pusch.scheme.bits)

    def random_bits(self, rng: np.random.Generator) -> Array:
        """Draw a transport block for each UE, [K, bits]."""
        return rng.integers(2, size=(self._pusch.ues, self._pusch.transport_block_bits), dtype=np.uint8)

    def labels(self, bits: Array) -> Array:
        """Return the labels [K, data symbols, subcarriers] in `Pusch.qam` of transport blocks [K, bits]."""
        pusch = self._pusch
        messages = self._segmentation.split(bits.astype(np.uint8))
        words = self._segmentation.code.encode(
            messages.reshape(-1, messages.shape[-1]), self._rate_matching.rows
        )
        coded = self._rate_matching.match(words.reshape(*messages.shape[:2], -1))
        scrambled = coded ^ scrambling_bits(pusch.rntis, pusch.cell_id, coded.shape[1])
        return labels_of(pusch.qam, scrambled).reshape(pusch.ues, -1, pusch.subcarriers)

    def grid(self, slot: int, bits: Array) -> Array:
        """Return the grid [K, 14, subcarriers] that carries transport blocks [K, bits], at the power 1."""
        return self.grid_of_labels(slot, self.labels(bits))

    def grid_of_labels(self, slot: int, labels: Array) -> Array:
        """Return the same grid from what `labels` has given."""
        pusch = self._pusch
        grid = np.empty((pusch.ues, SLOT_SYMBOLS, pusch.subcarriers), complex)
        grid[:, pusch.data_symbols] = pusch.qam.points.take(labels)
        grid[:, pusch.dmrs.symbols] = pusch.sent_dmrs(slot)
        return grid
