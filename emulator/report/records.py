"""The report, format version 1. docs/report.md describes every field."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from emulator.inputs.settings import RunSettings
from emulator.measure.events import Event
from emulator.report.common_records import BlockCounts as BlockCounts
from emulator.report.common_records import Check as Check
from emulator.report.common_records import Direction
from emulator.report.common_records import Latency as Latency
from emulator.report.common_records import SeMethod as SeMethod
from emulator.report.downlink_records import DownlinkReport as DownlinkReport
from emulator.report.timing_records import Timing
from emulator.scenario.drops import Move

FORMAT_VERSION = 1


def se_method(moves: bool, is_program: bool) -> SeMethod:
    """The propositions know no motion, so where the channel `moves` they give the SE of a still one."""
    return "measured" if is_program else "still-channel" if moves else "propositions"


@dataclass(frozen=True, kw_only=True)
class Config(RunSettings):
    """Every setting as it took effect. Those below are never left open, or are no settings.

    `power_mw` is one number if all UEs share it.
    """

    algo: str = field()
    precoder: str | None = None
    topology: str = field()
    aps: int = field()
    antennas: int = field()
    ues: int = field()
    tau_c: int = field()
    tau_p: int = field()
    power_mw: float | tuple[float, ...] = field()
    noise_dbm: float = field()
    seed: int = field()
    channels: str | None = field()
    blocks: int = field()
    chunk: int = field()
    faults: tuple[str, ...] = field()
    bypass: bool = field()
    bandwidth_mhz: float
    propagation: dict[str, float]
    encrypted: bool

    @property
    def tau_u(self) -> int:
        return self.tau_c - self.tau_p - (self.tau_d or 0)

    @property
    def quantised(self) -> bool:
        return {self.wire, self.side_wire} != {"f64"}


@dataclass(frozen=True)
class NodeReport:
    """`next` is the node that it is wired to, and `pid` that of its latest process.

    `blocks` counts the delivered blocks that it had a part in.
    """

    name: str
    pid: int
    blocks: int
    stripe: str | None
    next: str | None
    position_m: tuple[float, ...]


@dataclass(frozen=True)
class RadioReport:
    """A radio worker serves so many `aps`, of which `shared_memory` get their samples that way."""

    name: str
    pid: int
    aps: int
    shared_memory: int


@dataclass(frozen=True)
class Irregular:
    """Messages that a link's receiving end did not take as they came."""

    lost: int
    corrupt: int
    truncated: int
    oversized: int
    duplicated: int
    reordered: int
    stale: int


@dataclass(frozen=True)
class LinkReport:
    """The run's totals as the receiving end counted them, and Table I's figures for one block.

    `block_data_symbols` and `block_side_symbols` are counted means over the `blocks` that arrived whole.
    """

    src: str
    dst: str
    blocks: int
    data_symbols: int
    side_symbols: int
    bytes: int
    messages: int
    clipped: int
    irregular: Irregular
    table_data_symbols: int | None
    table_side_symbols: int | None
    centralized_symbols: int
    block_data_symbols: float | None = None
    block_side_symbols: float | None = None
    direction: Direction = "inward"

    @property
    def a_block(self) -> tuple[float, float]:
        """Data and side symbols. A report from before these means were kept gives them from its totals."""
        if self.block_data_symbols is None or self.block_side_symbols is None:
            return self.data_symbols / self.blocks, self.side_symbols / self.blocks
        return self.block_data_symbols, self.block_side_symbols


@dataclass(frozen=True)
class Fronthaul:
    """What the design's busiest link needs for one block with every AP, against centralised processing.

    The figures are for both directions together, and the last two are the outward share of them.
    """

    link: str
    symbols: float
    centralized_symbols: float
    saving: float
    gbit_per_s: float
    bits_per_symbol: float
    outward_symbols: float = 0.0
    outward_gbit_per_s: float = 0.0


@dataclass(frozen=True)
class UeReport:
    """Means over the delivered blocks, or None without any. SE is in bit/s/Hz, and MSE in W.

    `se`, `sinr_db` and `mse` are the propositions' and assume an ideal link; the rest is measured. A program
    has no `sinr_db` or `mse`, and its `se` is measured too. `se_measured` is for a channel that moves. `_low`
    and `_high` bound 95% intervals, and `sinr_measured_p1_db` is the first percentile over the blocks.
    """

    name: str
    position_m: tuple[float, ...]
    power_mw: float
    pilot: int
    se: float | None
    sinr_db: float | None
    mse: float | None
    mse_measured: float | None
    sinr_measured_db: float | None
    wire_loss_db: float | None
    evm: float | None
    ber: float | None
    bits: int
    se_low: float | None = None
    se_high: float | None = None
    mse_measured_low: float | None = None
    mse_measured_high: float | None = None
    sinr_measured_db_low: float | None = None
    sinr_measured_db_high: float | None = None
    wire_loss_db_low: float | None = None
    wire_loss_db_high: float | None = None
    evm_low: float | None = None
    evm_high: float | None = None
    ber_low: float | None = None
    ber_high: float | None = None
    sinr_measured_p1_db: float | None = None
    gmi: float | None = None
    gmi_low: float | None = None
    gmi_high: float | None = None
    se_measured: float | None = None
    se_measured_low: float | None = None
    se_measured_high: float | None = None


@dataclass(frozen=True)
class Overall:
    """Means over the UEs and the delivered blocks, with their 95% intervals."""

    se: float | None
    se_low: float | None
    se_high: float | None
    mse_measured: float | None
    mse_measured_low: float | None
    mse_measured_high: float | None
    ber: float | None
    ber_low: float | None
    ber_high: float | None
    gmi: float | None = None
    gmi_low: float | None = None
    gmi_high: float | None = None
    se_measured: float | None = None
    se_measured_low: float | None = None
    se_measured_high: float | None = None


@dataclass(frozen=True)
class Stage:
    """For each UE, what the CPU would get if the stripe ended after `ap`; means over `blocks` blocks."""

    ap: str
    blocks: int
    se: tuple[float | None, ...]
    sinr_db: tuple[float | None, ...]
    mse: tuple[float | None, ...]


@dataclass(frozen=True)
class Stretch:
    """Some `symbols` in a row of every block. The SINR and the BER are means of the UEs' own.

    `time_us` runs from the last pilot to its middle.
    """

    link: Literal["uplink", "downlink"]
    first_symbol: int
    symbols: int
    time_us: float | None
    sinr_measured_db: float | None
    ber: float | None
    ue_sinr_measured_db: tuple[float | None, ...]
    ue_ber: tuple[float | None, ...]


@dataclass(frozen=True)
class DropReport:
    """An entry of a file's drop axis, or the time between two moves: each UE's SE over its delivered
    `blocks`, and the mean of those.
    """

    blocks: int
    se: tuple[float | None, ...]
    se_mean: float | None


@dataclass(frozen=True)
class DropsReport:
    """Of `se_mean` over the drops that delivered a block. `se_std` is the sample's, and needs two of them."""

    se_mean: float | None
    se_std: float | None
    se_min: float | None
    se_max: float | None
    each: tuple[DropReport, ...]


@dataclass(frozen=True)
class Speed:
    startup_s: float
    blocks_per_s: float | None


@dataclass(frozen=True)
class Phase:
    """A run of blocks; `se` is the mean over the UEs and the delivered blocks."""

    first_block: int
    blocks: int
    lost: int
    se: float | None


@dataclass(frozen=True)
class LinkMeasurement:
    """What the receiving end saw of a link while a fault was on it."""

    messages: int
    irregular: Irregular
    loss: float | None
    delay_ms: float | None
    delay_std_ms: float | None
    mbit_per_s: float | None


@dataclass(frozen=True)
class FaultReport:
    """An injected fault, or with `spec` None a failure that came from outside."""

    spec: str | None
    target: str
    injected_s: float | None
    detected_s: float | None
    rerouted_s: float | None
    recovered_s: float | None
    lifted_s: float | None
    rejoined_s: float | None
    time_to_recover_s: float | None
    before: Phase | None
    during: Phase | None
    after: Phase | None
    measured: LinkMeasurement | None


@dataclass(frozen=True)
class RunRecord:
    """Everything that a run measured: the keys of a `Report`."""

    format_version: int
    versions: dict[str, str]
    status: Literal["running", "finished", "interrupted", "failed"]
    error: str | None
    warnings: tuple[str, ...]
    understood: tuple[str, ...]
    config: Config
    nodes: tuple[NodeReport, ...]
    links: tuple[LinkReport, ...]
    fronthaul: Fronthaul | None
    blocks: BlockCounts
    ues: tuple[UeReport, ...]
    stages: tuple[Stage, ...]
    check: Check
    latency: Latency
    speed: Speed
    events: tuple[Event, ...]
    faults: tuple[FaultReport, ...]
    drops: DropsReport | None = None
    overall: Overall | None = None
    se_method: SeMethod = "propositions"
    downlink: DownlinkReport | None = None
    timing: Timing | None = None
    within_block: tuple[Stretch, ...] = ()
    moves: tuple[Move, ...] = ()
    radios: tuple[RadioReport, ...] = ()


def stage_rows(report: RunRecord) -> Iterator[dict[str, object]]:
    """One for each AP and UE."""
    stripes = {node.name: node.stripe for node in report.nodes}
    for stage in report.stages:
        for ue, se, sinr_db, mse in zip(report.ues, stage.se, stage.sinr_db, stage.mse, strict=True):
            yield {
                "ap": stage.ap,
                "stripe": stripes[stage.ap],
                "ue": ue.name,
                "blocks": stage.blocks,
                "se": se,
                "sinr_db": sinr_db,
                "mse": mse,
            }


def optional_tables(report: RunRecord) -> dict[str, Sequence[object]]:
    """Those of the downlink, of the virtual clock and of a moving channel, if the run has them."""
    parts = (("downlink", report.downlink, "ues aps links"), ("timing", report.timing, "links nodes"))
    tables = {
        f"{name}_{key}": getattr(part, key) for name, part, keys in parts if part for key in keys.split()
    }
    along = [
        {"link": x.link, "first_symbol": x.first_symbol, "symbols": x.symbols, "time_us": x.time_us}
        | {"ue": ue.name, "sinr_measured_db": sinr_db, "ber": ber}
        for x in report.within_block
        for ue, sinr_db, ber in zip(report.ues, x.ue_sinr_measured_db, x.ue_ber, strict=True)
    ]
    return tables | ({"within_block": along} if along else {})


def made_moves(report: RunRecord) -> list[Move]:
    """Those whose block has come."""
    return [move for move in report.moves if move.first_block < report.blocks.sent]
