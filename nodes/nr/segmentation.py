"""A transport block's CRC and its code blocks (TS 38.212 §6.2.1, §6.2.3 and §5.2.2)."""

import math
from dataclasses import dataclass

import numpy as np

from nodes.arrays import Array
from nodes.nr.base_graph import LONGEST_SHORT_BLOCK
from nodes.nr.crc import CRC16, CRC24A, CRC24B, Crc
from nodes.nr.ldpc import LIFTING_SETS, LdpcCode


@dataclass(frozen=True)
class Segmentation:
    """How a transport block becomes the messages of one or more code blocks."""

    crc: Crc
    """The CRC of the whole transport block."""

    code: LdpcCode
    code_blocks: int

    filled_bits: int
    """K′, the bits of a message with its own CRC. Zeros, the filler bits, make up the rest."""

    def split(self, transport_blocks: Array) -> Array:
        """Return the messages [K, code blocks, bits] of the transport blocks [K, bits]."""
        pieces = self.crc.attached(transport_blocks).reshape(len(transport_blocks), self.code_blocks, -1)
        if self.code_blocks > 1:
            pieces = CRC24B.attached(pieces)
        fillers = self.code.message_columns * self.code.lifting - self.filled_bits
        return np.pad(pieces, ((0, 0), (0, 0), (0, fillers)))

    def join(self, messages: Array) -> tuple[Array, Array]:
        """Return the transport blocks [K, bits] in the messages, and whether all CRCs of each hold."""
        pieces = messages[..., : self.filled_bits]
        pieces_hold = np.ones(len(pieces), bool)
        if self.code_blocks > 1:
            pieces_hold &= CRC24B.holds(pieces).all(axis=1)
            pieces = pieces[..., : -CRC24B.bits]
        words = pieces.reshape(len(pieces), -1)
        return words[:, : -self.crc.bits], pieces_hold & self.crc.holds(words)


def segmentation(transport_block_bits: int, base_graph: int) -> Segmentation:
    """Return the segmentation of a transport block for one of the base graphs."""
    crc = CRC16 if transport_block_bits <= LONGEST_SHORT_BLOCK else CRC24A
    bits = transport_block_bits + crc.bits
    longest_message, columns = (8448, 22) if base_graph == 1 else (3840, _columns_of_graph_2(bits))
    code_blocks, filled_bits = 1, bits
    if bits > longest_message:
        code_blocks = math.ceil(bits / (longest_message - CRC24B.bits))
        filled_bits = bits // code_blocks + CRC24B.bits
    lifting = min(size for size in LIFTING_SETS if columns * size >= filled_bits)
    return Segmentation(crc, LdpcCode(base_graph, lifting), code_blocks, filled_bits)


def _columns_of_graph_2(bits: int) -> int:
    """Return K_b, the columns of base graph 2 that a transport block of so many bits may fill."""
    for fewest_bits, columns in ((641, 10), (561, 9), (193, 8)):
        if bits >= fewest_bits:
            return columns
    return 6
