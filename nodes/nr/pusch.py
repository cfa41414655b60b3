"""The configuration of a PUSCH, which the UEs, the APs and the CPU all know."""

from dataclasses import dataclass

from nodes.arrays import Array
from nodes.modulation import BITS, Qam, qam
from nodes.nr.base_graph import base_graphs
from nodes.nr.dmrs import PRB_SUBCARRIERS, SLOT_SYMBOLS, Dmrs
from nodes.nr.mcs import MCS_TABLES, Mcs, transport_block_bits


@dataclass(frozen=True)
class Pusch:
    """A PUSCH on which every UE sends one layer over all PRBs and all 14 symbols.

    UE k, from 0, has the DMRS port k and the RNTI `first_rnti` + k. A `slot` counts from the run's first,
    which has the number `first_slot` in its frame. The other fields are the keys of --nr.
    """

    ues: int
    prbs: int
    scs_khz: int
    mcs: int
    mcs_table: int
    dmrs_type: int
    dmrs_length: int
    dmrs_extra: int
    cell_id: int
    first_rnti: int
    first_slot: int
    tile: int
    base_graph: int | None = None

    @property
    def subcarriers(self) -> int:
        return PRB_SUBCARRIERS * self.prbs

    @property
    def subframe_slots(self) -> int:
        """2^μ, the slots in a millisecond."""
        return self.scs_khz // 15

    @property
    def slot_s(self) -> float:
        """The mean length of a slot."""
        return 1e-3 / self.subframe_slots

    @property
    def rntis(self) -> range:
        return range(self.first_rnti, self.first_rnti + self.ues)

    @property
    def dmrs(self) -> Dmrs:
        return Dmrs(self.dmrs_type, self.dmrs_length, self.dmrs_extra)

    @property
    def data_symbols(self) -> list[int]:
        """The OFDM symbols of a slot that hold data."""
        return sorted(set(range(SLOT_SYMBOLS)) - set(self.dmrs.symbols))

    @property
    def data_elements(self) -> int:
        """The QAM symbols that each UE sends in a slot."""
        return len(self.data_symbols) * self.subcarriers

    @property
    def scheme(self) -> Mcs:
        return MCS_TABLES[self.mcs_table][self.mcs]

    @property
    def modulation(self) -> str:
        """The name of the QAM, such as "16qam"."""
        return next(name for name, bits in BITS.items() if bits == self.scheme.bits)

    @property
    def qam(self) -> Qam:
        alphabet = qam(self.modulation)
        assert alphabet is not None
        return alphabet

    @property
    def transport_block_bits(self) -> int:
        return transport_block_bits(self.scheme, self.data_elements)

    @property
    def coded_bits(self) -> int:
        """G, the bits that each UE sends in a slot."""
        return self.data_elements * self.scheme.bits

    @property
    def base_graphs(self) -> tuple[int, ...]:
        """The LDPC base graphs that a slot may have. The UEs send the first, and the CPU tries each."""
        if self.base_graph:
            return (self.base_graph,)
        return base_graphs(self.transport_block_bits, self.scheme.rate, self.coded_bits)

    def slot_number(self, slot: int) -> int:
        """Return a slot's number in its frame of 10 ms."""
        return (self.first_slot + slot) % (10 * self.subframe_slots)

    def sent_dmrs(self, slot: int) -> Array:
        """Return the UEs' DMRS in a slot, [K, DMRS symbols, subcarriers], at a mean power of 1."""
        sequence = self.dmrs.sequence(self.cell_id, self.slot_number(slot), self.subcarriers)
        sent: Array = self.dmrs.covers(self.ues, self.subcarriers) * sequence
        return sent
