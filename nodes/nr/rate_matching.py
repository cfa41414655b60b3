"""Rate matching and the concatenation of the code blocks (TS 38.212 §5.4.2 and §5.5).

The redundancy version is 0, and the circular buffer is not limited.
"""

import numpy as np

from nodes.arrays import Array
from nodes.nr.ldpc import CORE_ROWS, PUNCTURED_COLUMNS
from nodes.nr.min_sum import CERTAIN
from nodes.nr.segmentation import Segmentation


class RateMatching:
    """The choice of the bits that one UE sends on `symbols` QAM symbols, each of `symbol_bits` bits.

    `rows` counts the code's rows whose parity is sent at all. A word here ends with the last of them.
    """

    def __init__(self, segmentation: Segmentation, symbols: int, symbol_bits: int) -> None:
        code, blocks = segmentation.code, segmentation.code_blocks
        self._fillers = slice(segmentation.filled_bits, code.message_columns * code.lifting)
        buffer = np.delete(np.arange(code.columns * code.lifting), self._fillers)
        buffer = buffer[PUNCTURED_COLUMNS * code.lifting :]
        # The last code blocks take the symbols that are left over. Each bit of a symbol then comes from
        # another stretch of the buffer, which is the interleaver.
        choices = [
            np.resize(buffer, (symbol_bits, (symbols + block) // blocks)).T.ravel() for block in range(blocks)
        ]
        last_column = int(choices[-1].max()) // code.lifting
        self.rows = max(CORE_ROWS, last_column + 1 - code.message_columns)
        self._shape = blocks, code.message_columns + self.rows, code.lifting
        word_bits = self._shape[1] * code.lifting
        self._sent = np.concatenate([block * word_bits + choice for block, choice in enumerate(choices)])
        self._size = blocks * word_bits

    def match(self, words: Array) -> Array:
        """Return the bits [K, G] that are sent of the words [K, code blocks, bits]."""
        return words.reshape(len(words), -1).take(self._sent, axis=1)

    def recover(self, llrs: Array) -> Array:
        """Return the words' ln P(0)/P(1), [K, code blocks, columns, Z], from those of the sent bits [K, G].

        A bit that was sent several times gets their sum, and one that was never sent gets 0.
        """
        words = np.empty((len(llrs), *self._shape), np.float32)
        for of_ue, sent in zip(words, llrs, strict=True):
            of_ue[...] = np.bincount(self._sent, sent, self._size).reshape(self._shape)
        words.reshape(*words.shape[:2], -1)[..., self._fillers] = CERTAIN
        return words
