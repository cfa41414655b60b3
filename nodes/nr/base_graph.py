"""The choice of the LDPC base graph (TS 38.212 §6.2.2), and the one that Sionna 2.2 makes in its place.

The clause goes by the transport block without its CRC, and by the code rate of the MCS. Sionna applies the
same limits to the block with its CRC, and to the rate that this really has. So just below a limit it sends
base graph 1 where the standard has 2. That is so for about 2 in 1,000 sizes, most of them at MCS 9.
"""

from fractions import Fraction

from nodes.nr.crc import CRC16

LONGEST_SHORT_BLOCK = 3824
"""The largest transport block that has a CRC of 16 bits."""


def standard_base_graph(transport_block_bits: int, rate: Fraction) -> int:
    """Return the base graph that the standard gives a transport block whose MCS has this code rate."""
    if transport_block_bits <= 292 or rate <= Fraction(1, 4):
        return 2
    return 2 if transport_block_bits <= LONGEST_SHORT_BLOCK and rate <= Fraction(67, 100) else 1


def base_graphs(transport_block_bits: int, rate: Fraction, coded_bits: int) -> tuple[int, ...]:
    """Return the standard's base graph, with Sionna's before it if Sionna sends another."""
    standard = standard_base_graph(transport_block_bits, rate)
    bits = transport_block_bits + CRC16.bits
    real_rate = Fraction(bits, coded_bits)
    # Sionna refuses to send base graph 1 at a rate below a third.
    if transport_block_bits > LONGEST_SHORT_BLOCK or real_rate < Fraction(1, 3):
        return (standard,)
    return tuple(dict.fromkeys([standard_base_graph(bits, real_rate), standard]))
