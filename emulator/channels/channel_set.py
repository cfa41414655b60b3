"""A file once its arrays have their roles, axes and units."""

from dataclasses import dataclass, field

from emulator.channels.axes import ChannelArray
from emulator.channels.remarks import Remarks
from emulator.inputs.settings import Csi
from nodes.arrays import Array


@dataclass
class ChannelSet:
    """Only what the run uses is here. `ues` counts all the file's positions, of which a drop may pick a few.

    `H` and `H_hat` are still in the file. `R` and `R_tilde` are [drops, L, K, N, N], `pilots` (from 0)
    [drops, K], and positions [L, 2 or 3] and [drops, K, 2 or 3] in metres. `p` [K] is in W, and `unit_gain`
    turns gains over the noise in the file's own unit into gains over the noise in W. `csi` is what the
    APs know if the file's estimates had to be set aside.
    """

    description: str
    drops: int
    aps: int
    antennas: int
    ues: int
    remarks: Remarks = field(default_factory=Remarks)
    H: ChannelArray | None = None
    H_hat: ChannelArray | None = None
    R: Array | None = None
    R_tilde: Array | None = None
    p: Array | None = None
    unit_gain: float = 1.0
    pilots: Array | None = None
    tau_p: int | None = None
    tau_c: int | None = None
    ap_positions: Array | None = None
    ue_positions: Array | None = None
    csi: Csi | None = None

    @property
    def samples(self) -> ChannelArray | None:
        return self.H or self.H_hat
