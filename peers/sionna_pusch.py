"""Sionna's transmitter and receiver for one of our PUSCHs."""

from typing import Any

import numpy as np
import torch
from sionna.phy.nr import (
    CarrierConfig,
    PUSCHConfig,
    PUSCHDMRSConfig,
    PUSCHReceiver,
    PUSCHTransmitter,
    TBConfig,
)

from nodes.arrays import Array
from nodes.nr.pusch import Pusch


class SionnaPusch:
    """One slot of a PUSCH in Sionna, with its default receiver in single precision."""

    def __init__(self, pusch: Pusch, slot: int = 0) -> None:
        configs = [_config(pusch, slot, ue) for ue in range(pusch.ues)]
        self.transport_block_bits = int(configs[0].tb_size)
        self._transmitter = PUSCHTransmitter(configs, return_bits=False, precision="single")
        self._receiver = PUSCHReceiver(self._transmitter, return_tb_crc_status=True, precision="single")

    def grid(self, bits: Array) -> Array:
        """Return the grid [K, 14, subcarriers] that carries the transport blocks [K, bits]."""
        grid: Array = self._transmitter(torch.tensor(bits[None], dtype=torch.float32))[0, :, 0].numpy()
        return grid

    def decode(self, grids: Array) -> tuple[Array, Array]:
        """Return the bits and their CRCs' verdicts, from all APs' grids [L, N, 14, subcarriers].

        The receiver is told that the noise has the variance 1.
        """
        y = torch.as_tensor(grids.reshape(1, 1, -1, *grids.shape[2:]), dtype=torch.complex64)
        with torch.inference_mode():
            bits, crc_ok = self._receiver(y, torch.tensor(1.0))
        return bits[0].numpy().astype(np.uint8), crc_ok[0].numpy().astype(bool)


def _config(pusch: Pusch, slot: int, ue: int) -> Any:
    """Return Sionna's configuration of one UE."""
    carrier = CarrierConfig(
        n_cell_id=pusch.cell_id,
        subcarrier_spacing=pusch.scs_khz,
        n_size_grid=pusch.prbs,
        slot_number=(pusch.first_slot + slot) % (10 * pusch.scs_khz // 15),
    )
    dmrs = PUSCHDMRSConfig(
        config_type=pusch.dmrs_type,
        length=pusch.dmrs_length,
        additional_position=pusch.dmrs_extra,
        num_cdm_groups_without_data=pusch.dmrs_type + 1,
        dmrs_port_set=[ue],
    )
    scheme = TBConfig(mcs_index=pusch.mcs, mcs_table=pusch.mcs_table, channel_type="PUSCH")
    return PUSCHConfig(carrier, dmrs, scheme, n_rnti=pusch.first_rnti + ue)
