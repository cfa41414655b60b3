"""Channels in this project's axes, whatever file they came from."""

from dataclasses import dataclass, field

from nodes.arrays import Array


@dataclass
class ChannelSet:
    """Noise variance 1, and powers in W.

    `H` and `H_hat` are [B, L, N, K]; `R` and `R_tilde` [L, K, N, N]; `p` and `pilots` (from 0) [K];
    positions [L] and [K], as x + iy in metres. `notes` say in words what was understood.
    """

    layout: str
    aps: int
    antennas: int
    ues: int
    H: Array | None = None
    H_hat: Array | None = None
    R: Array | None = None
    R_tilde: Array | None = None
    p: Array | None = None
    pilots: Array | None = None
    tau_p: int | None = None
    tau_c: int | None = None
    ap_positions: Array | None = None
    ue_positions: Array | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def realisations(self) -> int | None:
        samples = self.H if self.H is not None else self.H_hat
        return None if samples is None else len(samples)


def shape_text(array: Array) -> str:
    return "×".join(map(str, array.shape)) or "one number"
