"""What a user asks for. Each setting is declared here once.

Its flag and help, its validation, its key in a topology file and its place in a report's `config` and in a
sweep's rows all follow from that declaration, and from the class that it stands in.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, SkipValidation

from emulator.inputs import limits, spelling
from nodes.algorithms.base import Receiver
from nodes.algorithms.builtin.sgd import Sgd
from nodes.algorithms.catalogue import BUILT_IN, ESTIMATORS, PRECODERS
from nodes.algorithms.estimator import Estimator
from nodes.algorithms.precoder import Precoder
from nodes.algorithms.program import Program

Csi = Literal["perfect", "covariance", "gains"]
SeChoice = Literal["predicted", "measured", "uatf"]
PowerControl = Literal["full", "fractional", "max-min"]
Algo = str | type[Receiver] | type[Program]
PrecoderChoice = str | type[Precoder]
NamedEstimator = str | type[Estimator]
Clusters = str | Callable[..., Any]
OwnFunction = Annotated[str, Field(pattern=".:.")] | Callable[..., Any]
"""A user's function, or its name as FILE.py:function."""

RECEIVER = "Receiver"
DOWNLINK = "Downlink"
SCENARIO = "Scenario"
RADIO = "Line of sight, motion and power control"
CHANNELS = "Your own channels"
NR = "A 5G NR uplink"
BITS = "Payloads and bits"
BLOCKS = "Blocks and latency"
HARDWARE = "Time on real hardware; any of these turns it on"
FAULTS = "Faults"
DASHBOARD = "Dashboard"
HOSTS = "Nodes on other hosts"
RESULTS = "Results"

SECTIONS = (
    RECEIVER,
    DOWNLINK,
    SCENARIO,
    RADIO,
    CHANNELS,
    NR,
    BITS,
    BLOCKS,
    HARDWARE,
    FAULTS,
    DASHBOARD,
    HOSTS,
    RESULTS,
)
"""The headings of a command's help, in their order."""


@dataclass(frozen=True)
class Declaration:
    """How a setting appears on the command line and in a topology file."""

    section: str
    """The heading that it stands under in the help."""
    help: str
    metavar: str | None = None
    """The word that stands for its value in the help."""
    flag: str | None = None
    """Its flag, given only where that does not follow from the setting's name."""
    repeated: bool = False
    """Whether the flag may be given several times."""
    bare: str | None = None
    """The value that the flag has if it is given without one. By default it needs one."""
    spelt: Callable[[Any], Any] | None = None
    """The function that reads a value as people write it."""
    table: Literal["radio", "run", "hardware"] | None = None
    """The table of a topology file in which it is also a key. The setting's default is then None."""
    usual: Any = None
    """The value that holds where neither the setting nor that table gives one."""
    param: str | None = None
    """The algorithm's parameter that it is another spelling of."""


def setting(section: str, metavar: str | None, help: str, default: Any = None, **details: Any) -> Any:
    """Return a dataclass field that carries its `Declaration`, whose other fields are the `details`."""
    return field(default=default, metadata={Declaration: Declaration(section, help, metavar, **details)})


class Files(tuple[str | PathLike[str], ...]):
    """Several channel files, whose arrays are stacked along a new first axis in this order."""

    def __str__(self) -> str:
        return " + ".join(map(str, self))


@dataclass(frozen=True, eq=False)
class Channels:
    """Channels from arrays in memory, read just as a .npz file with these names would be.

    `H` and `H_hat` are [block, AP, antenna, UE], or as `Settings.axes` says. `R` and `R_tilde` are
    [AP, UE, antenna, antenna], `p` is in W and `pilots` count from 0. `D` [AP, UE] says which UEs each AP
    serves, for `clusters="file"`.
    """

    H: ArrayLike | None = None
    R: ArrayLike | None = field(default=None, kw_only=True)
    H_hat: ArrayLike | None = field(default=None, kw_only=True)
    R_tilde: ArrayLike | None = field(default=None, kw_only=True)
    p: ArrayLike | None = field(default=None, kw_only=True)
    pilots: ArrayLike | None = field(default=None, kw_only=True)
    tau_p: int | None = field(default=None, kw_only=True)
    tau_c: int | None = field(default=None, kw_only=True)
    D: ArrayLike | None = field(default=None, kw_only=True)

    def __str__(self) -> str:
        return "arrays"


@dataclass(frozen=True, kw_only=True)
class ScenarioSettings:
    """The settings of the world and the receiver, which a sweep can run over and its rows record."""

    __pydantic_config__ = ConfigDict(revalidate_instances="always", arbitrary_types_allowed=True)

    algo: SkipValidation[Algo | None] = setting(
        RECEIVER,
        "NAME",
        f"{', '.join(BUILT_IN)}, or your own FILE.py:Class.",
        table="run",
        usual="oslp",
        spelt=spelling.algo,
    )
    params: Mapping[str, Any] | None = setting(
        RECEIVER,
        "NAME=VALUE",
        "Set a parameter that is listed below; ALGO.NAME=VALUE aims it at one receiver. Repeatable.",
        flag="--param",
        repeated=True,
        spelt=spelling.assignments,
    )
    sgd_step: Annotated[float, Field(gt=0, allow_inf_nan=False)] = setting(
        RECEIVER, "MU", "The same as --param sgd.step=MU.", Sgd.step, param="sgd.step"
    )

    precoder: SkipValidation[PrecoderChoice | None] = setting(
        DOWNLINK,
        "NAME",
        f"Add a downlink: {', '.join(PRECODERS)}, or your own FILE.py:Class.",
        table="run",
        spelt=spelling.precoder,
    )
    tau_d: limits.TauD | None = setting(
        DOWNLINK, "N", "Downlink symbols in a block.  [default: (τc − τp) // 2]", table="radio"
    )
    ap_power_mw: limits.PowerMw | None = setting(
        DOWNLINK, "MW", "Limit each AP's mean power, by one common back-off.", table="radio"
    )

    topology: str | Path = setting(SCENARIO, "NAME|FILE", "A shipped topology or a TOML file.", "paper")
    aps: limits.Aps | None = setting(SCENARIO, "L", "Access points.  [paper: 24]")
    antennas: limits.Antennas | None = setting(SCENARIO, "N", "Antennas on each AP.", table="radio", usual=4)
    ues: limits.Ues | None = setting(SCENARIO, "K", "User equipments.  [paper: 10]")
    tau_c: limits.TauC | None = setting(
        SCENARIO, "N", "Channel uses in a coherence block.", table="radio", usual=2000
    )
    tau_p: limits.TauP | None = setting(SCENARIO, "N", "Pilots.  [default: min(K, 20)]", table="radio")
    pilots: SkipValidation[OwnFunction | None] = setting(
        SCENARIO, "FILE.py:F", "Assign the pilots by your function f(gains, tau_p)."
    )
    power_mw: limits.UePowerMw | Sequence[limits.UePowerMw] | None = setting(
        SCENARIO, "MW", "Transmit power of every UE.  [paper: 50]"
    )
    interferers: limits.Interferers | None = setting(
        SCENARIO, "N", "Transmitters from outside, placed like UEs, of which no AP is told.  [default: 0]"
    )
    interferer_mw: limits.UePowerMw | None = setting(
        SCENARIO, "MW", "Transmit power of every interferer.  [default: 50]"
    )
    noise_dbm: limits.NoiseDbm | None = setting(SCENARIO, "DBM", "Noise power.", table="radio", usual=-92.0)
    bandwidth_mhz: limits.BandwidthMhz | None = setting(
        SCENARIO, "MHZ", "The symbol rate of the single carrier.", table="radio", usual=100.0
    )
    seed: limits.Seed | None = setting(
        SCENARIO, "N", "Fixes the UEs, channels, symbols and noise.", table="run", usual=0
    )
    ap_order: str | None = setting(
        SCENARIO,
        "ORDER",
        "How the cable visits the APs: nearest, or a list like 3,1,2.",
        spelt=spelling.order,
    )
    order: str | None = setting(
        SCENARIO,
        "ORDER",
        "Reorder the APs after --ap-order: reverse, shuffle or a list like 3,1,2.",
        table="run",
        spelt=spelling.order,
    )
    csi: Csi | None = setting(
        SCENARIO,
        None,
        "What an AP knows: its channel, R, or its mean gains.  [default: a file's estimates, or else R]",
    )
    estimator: SkipValidation[NamedEstimator | None] = setting(
        SCENARIO,
        "NAME",
        f"The APs' channel estimator: {', '.join(ESTIMATORS)}, or your own FILE.py:Class.  [default: mmse]",
        table="run",
        spelt=spelling.estimator,
    )
    covariance_samples: limits.CovarianceSamples | None = setting(
        SCENARIO, "N", "An AP knows R only from so many other realisations.", table="radio"
    )
    adc_bits: limits.AdcBits | None = setting(
        SCENARIO, "B", "Quantise I and Q of each antenna to so many bits.", table="radio"
    )
    clusters: SkipValidation[Clusters | None] = setting(
        SCENARIO,
        "RULE",
        "The UEs that each AP serves: dcc, strongest:W, window:W, file, FILE.py:function or all.  "
        "[default: all]",
        table="run",
    )

    rician_db: limits.RicianDb | None = setting(
        RADIO, "DB", "Add a line of sight, this far above the scattered power.", table="radio"
    )
    speed_kmh: limits.SpeedKmh | None = setting(
        RADIO, "V", "The UEs' speed, at which the channel ages within a block.", table="radio"
    )
    carrier_ghz: limits.CarrierGhz | None = setting(RADIO, "F", "The carrier.", table="radio", usual=2.0)
    block_ms: limits.Duration | None = setting(
        RADIO, "T", "A block's time on the air.", table="radio", usual=1.0
    )
    symbol_us: limits.Duration | None = setting(
        RADIO, "T", "A symbol's time on the air, in place of --block-ms.", table="radio"
    )
    phase_drift_deg: limits.DriftDeg | None = setting(
        RADIO, "D", "The standard deviation of each AP's phase walk over one block.", table="radio"
    )
    power_control: PowerControl | OwnFunction | None = setting(
        RADIO,
        "RULE",
        "The UEs' powers, up to --power-mw: full, fractional, max-min or FILE.py:function.",
        table="radio",
        usual="full",
    )
    power_exponent: limits.Exponent | None = setting(
        RADIO, "X", "A fractional power is the gain to the power −X.", table="radio", usual=0.5
    )

    channels: SkipValidation[str | Path | Channels | Sequence[str | Path] | ArrayLike | None] = setting(
        CHANNELS,
        "FILE",
        "A .mat, .npz, .npy, HDF5 or NetCDF file; `stripe-emu channels FILE` shows it. Several are stacked.",
        repeated=True,
    )
    vars: str | None = setting(
        CHANNELS,
        "ROLE=NAME,…",
        "Which variable is H, H_hat, R, R_tilde, gain_db, p, pilots, ap_positions, … NAME may be a.b, a{2}, "
        "/group/set or re+im.",
        repeated=True,
        spelt=spelling.joined,
    )
    layout: Literal["stripes", "book"] | None = setting(
        CHANNELS, None, "The workspace's layout, where its names and sizes fit both."
    )
    axes: str | None = setting(
        CHANNELS,
        "A,B,…",
        "H's axes, from block, ap, antenna, ue, drop, path, reim, ap*antenna, and a number for one entry. "
        "Those of --iq are slot, ap, antenna, symbol and subcarrier.",
        spelt=spelling.joined,
    )
    gains: Literal["normalized", "physical"] | None = setting(
        CHANNELS, None, "Divided by the noise already (the default), or not."
    )
    gain_db: limits.GainDb | None = setting(CHANNELS, "DB", "Multiply every power gain by this.")
    snr_db: limits.SnrDb | None = setting(
        CHANNELS, "DB", "Scale all gains by one factor, to this mean SNR at an antenna."
    )
    gaps: Literal["skip", "zero"] | None = setting(
        CHANNELS, None, "Leave out the blocks with a NaN or all zero, or take a NaN for no path."
    )

    nr: str | Mapping[str, Any] | None = setting(
        NR,
        "[KEY=VALUE,…]",
        "Send a PUSCH, with the keys prbs, scs_khz, mcs, mcs_table, dmrs_type, dmrs_length, dmrs_extra, "
        "cell_id, first_rnti, first_slot, slots, tile and delay_spread_ns.",
        repeated=True,
        bare="",
        spelt=spelling.keys,
    )


@dataclass(frozen=True, kw_only=True)
class RunSettings(ScenarioSettings):
    """The scenario's settings and those that a launch adds, which are all that its report records."""

    iq: str | Path | None = setting(
        NR, "PATH", "Decode a recording: a file of grids, with --axes, or SigMF recordings, one for each AP."
    )

    modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = setting(
        BITS, "NAME", "gaussian, qpsk, 16qam, 64qam or 256qam.", "gaussian"
    )
    wire: str = setting(
        BITS, "FORMAT", "The data's format: f64, f32, f16, bfp4 … bfp16.", "f64", spelt=spelling.wire
    )
    side_wire: str = setting(
        BITS, "FORMAT", "Number format of the side information.", "f64", spelt=spelling.wire
    )
    rounding: Literal["nearest", "truncate"] = setting(
        BITS, None, "How a bfpN mantissa is made; truncate shifts, as srsRAN's compressor does.", "nearest"
    )

    blocks: limits.Blocks | None = setting(
        BLOCKS,
        "N",
        "Coherence blocks; a file gives its own number, and a launch of 0 runs until Ctrl-C.",
        table="run",
        usual=100,
    )
    chunk: Annotated[int, Field(ge=1)] | None = setting(
        BLOCKS, "N", "Data symbols in a message.  [default: the whole block]"
    )
    window: Annotated[int, Field(ge=1, le=128)] = setting(BLOCKS, "N", "Most blocks in flight.", 8)
    pace: Annotated[float, Field(ge=0.01, allow_inf_nan=False)] | None = setting(
        BLOCKS, "PER_S", "Most blocks a second.  [default: no limit]"
    )
    check: bool = setting(BLOCKS, None, "Do not compare each block with its reference.", True)
    probe: bool = setting(BLOCKS, None, "Do not measure the latency.", True)
    slot_ms: Annotated[float, Field(gt=0, le=1000, allow_inf_nan=False)] | None = setting(
        BLOCKS, "T", "Spend T on each probe symbol, and time the probe."
    )
    store_and_forward: bool = setting(
        BLOCKS, None, "Each AP waits for a whole block, to compare with the pipelined latency.", False
    )
    in_process: bool = setting(
        BLOCKS, None, "Run every node in this process, with the same figures, as for a debugger.", False
    )

    se: SeChoice | None = setting(
        RECEIVER,
        None,
        "The SE by the propositions, with each block's gain known, or with only the mean gain.  "
        "[default: predicted where that holds, else measured]",
    )

    link_gbit: limits.LinkGbit | None = setting(
        HARDWARE, "GBIT", "A link's rate in each direction, in Gbit/s.", table="hardware", usual=25.0
    )
    hop_ns: limits.HopNs | None = setting(
        HARDWARE, "NS", "Added to each message on each link, beside its cable.", table="hardware", usual=500.0
    )
    ap_gmacs: limits.Gmacs | None = setting(
        HARDWARE, "N", "An AP's complex multiply-adds a nanosecond.", table="hardware", usual=100.0
    )
    cpu_gmacs: limits.Gmacs | None = setting(
        HARDWARE, "N", "The CPU's complex multiply-adds a nanosecond.", table="hardware", usual=1000.0
    )
    mtu: limits.Mtu | None = setting(
        HARDWARE, "BYTES", "Links carry Ethernet frames of this size, with eCPRI headers.", table="hardware"
    )
    deadline_us: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = setting(
        HARDWARE, "US", "Most time from a block's last sample to its last estimate.", table="hardware"
    )

    faults: Sequence[str] | None = setting(
        FAULTS,
        "SPEC",
        "KIND:TARGET[@FROM[-TO]][,key=value], as in kill:ap7@20 or drop:ap3-ap4,p=0.1. Repeatable.",
        flag="--fault",
        repeated=True,
        table="run",
        usual=(),
        spelt=spelling.listed,
    )
    chaos: limits.Seed | None = setting(
        FAULTS, "SEED", "Add random faults, and print the flags that replay them."
    )
    bypass: bool | None = setting(
        FAULTS, None, "A dead AP has no relay, and cuts off those before it.", table="run", usual=True
    )
    detect_s: Annotated[float, Field(ge=0.2, le=3600, allow_inf_nan=False)] = setting(
        FAULTS, "S", "Silence that means a dead node or link.", 1.2
    )
    timeout_s: limits.TimeoutS = setting(FAULTS, "S", "Longest wait for any progress.", 60.0)

    listen: str | None = setting(
        HOSTS, "HOST[:PORT]", "Start no nodes; wait here (port 5550) for `stripe-emu node`."
    )
    remote_radios: bool = setting(
        HOSTS, None, "Wait for the radio workers too: radio1 for ap1 to ap32, and so on.", False
    )


@dataclass(frozen=True, kw_only=True)
class Settings(RunSettings):
    """The settings of a run; each is the flag of the same name in `stripe-emu launch --help`.

    None leaves the choice to the topology file, and then to the paper's default. Beyond the flags, `algo` may
    be a subclass of `Receiver` or `Program`, `precoder` one of `Precoder`, `estimator` one of `Estimator`,
    `channels` an array, `Channels(…)` or a list of files, and `power_mw` a list. `ap_positions` and
    `ue_positions` are [count, 2 or 3] in metres. `payload` [blocks, K, bits] is what the UEs send, in place
    of random bits.
    `pilots` may be a function f(gains, tau_p), and `power_control` a function f(gains, limit_mw).
    """

    ap_positions: SkipValidation[ArrayLike | None] = None
    ue_positions: SkipValidation[ArrayLike | None] = None
    payload: SkipValidation[ArrayLike | None] = None

    dashboard: bool = setting(
        DASHBOARD, None, "Serve a live page; without --blocks, run until Ctrl-C.", False
    )
    dashboard_port: Annotated[int, Field(ge=0, le=65_535)] | None = setting(
        DASHBOARD, "PORT", "Its port; 0 is any free one.  [default: 8050]"
    )
    dashboard_host: str | None = setting(
        DASHBOARD, "HOST", "Its address; beyond loopback, controls need a token."
    )

    keys: str | Path | None = setting(HOSTS, "FILE|DIR", "The harness's key file, from `stripe-emu keys`.")
    insecure: bool = setting(HOSTS, None, "Listen beyond loopback without keys.", False)

    out: str | Path | None = setting(
        RESULTS, "DIR", "Write the results to this folder; {time} in it is the time."
    )
    overwrite: bool = setting(RESULTS, None, "Replace the results that DIR already holds.", False)
    save_signals: bool = setting(RESULTS, None, "Also write every block's signals to DIR/signals.npz.", False)


FIELDS = {setting_field.name: setting_field for setting_field in fields(Settings)}
"""The dataclass field of every setting, by its name."""

DECLARED: dict[str, Declaration] = {
    name: setting_field.metadata[Declaration]
    for name, setting_field in FIELDS.items()
    if setting_field.metadata
}
"""The declaration of every setting that has a flag, by its name."""


def names_in(*sections: str) -> list[str]:
    """Return the names of the settings that stand in these sections of the help."""
    return [name for name, declaration in DECLARED.items() if declaration.section in sections]


def given(settings: ScenarioSettings, names: Sequence[str]) -> dict[str, Any]:
    """Return the values of those of the named settings that are neither None nor at their defaults."""
    values = {}
    for name in names:
        value = getattr(settings, name)
        default = FIELDS[name].default
        if value is not None and (default is None or value != default):
            values[name] = value
    return values


def flag(name: str) -> str:
    """Return the flag of a setting or of a study's argument, such as `--tau-c` for `tau_c`."""
    declared_flag = DECLARED[name].flag if name in DECLARED else None
    return declared_flag or "--" + name.replace("_", "-")


def command_words(settings: Settings, names: Sequence[str]) -> list[str]:
    """Return the words of a command line that would give the named settings these values."""
    words = []
    for name, value in given(settings, names).items():
        if isinstance(value, Mapping):
            for key, entry in value.items():
                words += [flag(name), f"{key}={entry}"]
        elif isinstance(value, float):
            words += [flag(name), str(value).removesuffix(".0")]
        else:
            words += [flag(name), str(value)]
    return words
