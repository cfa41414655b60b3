"""The report's `downlink`."""

from dataclasses import dataclass

from emulator.report.common_records import BlockCounts, Check, Direction, Latency, SeMethod


@dataclass(frozen=True)
class DownlinkUe:
    """`se` and `sinr_db` are the hardening bound's, for ideal links, and `power_mw` is spent on this UE."""

    name: str
    power_mw: float | None
    se: float | None
    sinr_db: float | None
    se_measured: float | None
    se_measured_low: float | None
    se_measured_high: float | None
    ber: float | None
    ber_low: float | None
    ber_high: float | None
    gmi: float | None
    gmi_low: float | None
    gmi_high: float | None
    bits: int


@dataclass(frozen=True)
class DownlinkAp:
    """Mean powers over the `blocks` in which it radiated: measured, and by the long-term quantities."""

    name: str
    blocks: int
    power_mw: float | None
    predicted_power_mw: float | None
    long_term_symbols: int


@dataclass(frozen=True)
class DownlinkLink:
    """The downlink's part of a `LinkReport`."""

    src: str
    dst: str
    blocks: int
    data_symbols: int
    side_symbols: int
    bytes: int
    messages: int
    block_data_symbols: float | None
    block_side_symbols: float | None
    direction: Direction


@dataclass(frozen=True)
class DownlinkSpan:
    """Blocks in a row in which all APs radiated but the `silent` ones."""

    first_block: int
    blocks: int
    silent: tuple[str, ...]
    stale: bool


@dataclass(frozen=True)
class LongTermReport:
    """The long-term quantities were `computed` so often, and the APs told so many real `symbols` in all."""

    realizations: int
    computed: int
    symbols: int
    back_off_db: float


@dataclass(frozen=True)
class DownlinkReport:
    """`symbols` and `gbit_per_s` are a block's on the busiest link, in both directions together."""

    params: dict[str, bool | int | float | str | None]
    blocks: BlockCounts
    stale_blocks: int
    spans: tuple[DownlinkSpan, ...]
    ues: tuple[DownlinkUe, ...]
    aps: tuple[DownlinkAp, ...]
    links: tuple[DownlinkLink, ...]
    symbols: float | None
    gbit_per_s: float | None
    long_term: LongTermReport
    latency: Latency
    check: Check
    se_method: SeMethod = "propositions"
