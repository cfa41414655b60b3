"""The modulation and coding schemes, and the size of a transport block (TS 38.214 §6.1.4)."""

import math
from bisect import bisect_left
from fractions import Fraction
from typing import NamedTuple

# Tables 5.1.3.1-1 and 5.1.3.1-2: for each number of bits to a symbol, the code rates times 1024.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}

# Table 5.1.3.2-1.
_SMALL_SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184, 192, 208,
    224, 240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528, 552, 576, 608, 640,
    672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352,
    1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536,
    2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip


class Mcs(NamedTuple):
    """A modulation and coding scheme: the bits of a QAM symbol, and the code rate that is aimed at."""

    bits: int
    rate: Fraction


MCS_TABLES = {
    table: [Mcs(bits, Fraction(rate) / 1024) for bits, rates in rates_by_bits.items() for rate in rates]
    for table, rates_by_bits in _RATES.items()
}
"""The schemes of each table, each at its index."""


def transport_block_bits(mcs: Mcs, data_elements: int) -> int:
    """Return the size of one layer's transport block on so many resource elements (§6.1.4.2 and §5.1.3.2).

    The clause counts at most 156 elements of a PRB, which a slot with a whole symbol of DMRS never exceeds.
    """
    information = data_elements * mcs.bits * mcs.rate
    if information <= _SMALL_SIZES[-1]:
        step = 1 << max(3, _floor_log2(information) - 6)
        return _SMALL_SIZES[bisect_left(_SMALL_SIZES, information // step * step)]
    step = 1 << (_floor_log2(information - 24) - 5)
    # A tie is rounded up, where Python's `round` would take the even neighbour.
    quantised = max(3840, step * math.floor((information - 24) / step + Fraction(1, 2)))
    if mcs.rate <= Fraction(1, 4):
        code_blocks = math.ceil((quantised + 24) / 3816)
    elif quantised > 8424:
        code_blocks = math.ceil((quantised + 24) / 8424)
    else:
        code_blocks = 1
    return 8 * code_blocks * math.ceil((quantised + 24) / (8 * code_blocks)) - 24


def _floor_log2(value: Fraction) -> int:
    """Return ⌊log₂ value⌋ exactly, for a value of at least 1."""
    return math.floor(value).bit_length() - 1
