"""A file once its arrays have their roles, axes and units."""

from dataclasses import dataclass, field

from emulator.channels.axes import ChannelArray
from emulator.channels.remarks import Remarks
from emulator.inputs.settings import Csi
from nodes.arrays import Array


@dataclass
class ChannelSet:
    """What a run uses of a channel file: its sizes, its arrays in known orders, and remarks on them."""

    description: str
    """How the file was understood, in a few words for the user."""
    drops: int
    aps: int
    antennas: int
    ues: int
    """The number of all the file's UEs, of which a drop may pick a few."""
    remarks: Remarks = field(default_factory=Remarks)
    H: ChannelArray | None = None
    """The channel's realisations, which are still in the file."""
    H_hat: ChannelArray | None = None
    """The channel estimates, which are still in the file."""
    R: Array | None = None
    """The correlation matrices [drops, L, K, N, N]. The first axis is 1 if all drops share them."""
    R_tilde: Array | None = None
    """The error covariance of the estimates, shaped like `R`."""
    p: Array | None = None
    """The UEs' powers [K] in W."""
    unit_gain: float = 1.0
    """The factor from gains over the noise in the file's unit to gains over the noise in W."""
    pilots: Array | None = None
    """Each UE's pilot [drops, K], numbered from 0."""
    tau_p: int | None = None
    tau_c: int | None = None
    ap_positions: Array | None = None
    """The APs' positions [L, 2 or 3] in metres."""
    ue_positions: Array | None = None
    """The UEs' positions [drops, K, 2 or 3] in metres."""
    csi: Csi | None = None
    """What the APs know, if the file's estimates had to be set aside."""
    serves: Array | None = None
    """Whether each AP serves each UE, [drops, L, K], if the run takes its clusters from the file."""

    @property
    def samples(self) -> ChannelArray | None:
        """The realisations of the channel, or else of its estimates, if the file has either."""
        return self.H or self.H_hat
