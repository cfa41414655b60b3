"""A deployment with every number fixed, and the channel statistics of one drop of its UEs."""

from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from emulator.inputs.limits import MOST_SNR_DB
from emulator.inputs.nr_keys import NrUplink
from emulator.inputs.settings import DOWNLINK, FIELDS, Csi, ScenarioSettings, Settings, flag, given, names_in
from emulator.inputs.user_function import UserFunction
from emulator.inputs.validation import checked
from emulator.scenario.cabling import cabled
from emulator.scenario.clusters import ClusterRule, cluster_rule, without_gaps
from emulator.scenario.drops import Drop
from emulator.scenario.interferers import Interferers
from emulator.scenario.layout import Layout, lay_out
from emulator.scenario.network import Network
from emulator.scenario.nr import chosen_uplink
from emulator.scenario.own_rules import own_pilots
from emulator.scenario.propagation import assign_pilots, gains_db, line_of_sight, local_scattering
from emulator.scenario.radio_model import RadioModel, own_power_control, radio_model
from emulator.scenario.sample_covariance import sample_covariance
from emulator.scenario.schema import USUAL_MHZ
from emulator.scenario.streams import Stream, generator
from emulator.scenario.topology import Topology, load_topology
from emulator.wording.errors import InputError
from nodes.algorithms.base import SILENT_POWER_W
from nodes.arrays import Array, adjoint, diagonal
from nodes.front_end import MMSE, EstimatorChoice
from nodes.nr.dmrs import SLOT_SYMBOLS
from nodes.nr.tiles import Tiling

T = TypeVar("T")

_MOST_PILOTS_BY_DEFAULT = 20


@dataclass(frozen=True)
class Scenario:
    """A deployment and its coherence block, as the flags, the topology and the defaults together fix them."""

    topology: Topology
    layout: Layout
    network: Network
    """The layout's wiring after `--order`."""
    antennas: int
    tau_c: int
    tau_p: int
    p: Array
    """The UEs' transmit powers [K] in W, with `SILENT_POWER_W` in place of 0."""
    noise_dbm: float
    seed: int
    order: str | None
    csi: Csi | None
    tau_d: int | None = None
    """The downlink's symbols in a block, or None without a downlink."""
    ap_power_mw: float | None = None
    radio: RadioModel = field(default_factory=RadioModel)
    p_limit: Array | None = None
    """The powers [K] in W that power control began with, once it has set `p`."""
    clusters: ClusterRule | None = None
    """The rule for the UEs that each AP serves, or None if it serves them all."""
    widens_clusters: bool = False
    """Each UE is also served by the APs between those that the rule gives it."""
    estimator: EstimatorChoice = MMSE
    """The APs' estimator. A plan or a sweep's worker fills it in, since only they load a user's class."""
    adc_bits: int | None = None
    covariance_samples: int | None = None
    pilot_rule: UserFunction | None = None
    """The user's function that assigns the pilots, if there is one."""
    power_rule: UserFunction | None = None
    """The user's function that controls the powers, if there is one."""
    bandwidth_mhz: float = USUAL_MHZ
    """The symbol rate of a single carrier, or under NR the width of all subcarriers."""
    nr: NrUplink | None = None
    """The NR uplink, if any. A block is then a tile, and `tau_c` and `tau_p` are those of a slot's first."""

    @property
    def aps(self) -> int:
        """The number of APs, L."""
        return len(self.layout.aps)

    @property
    def ues(self) -> int:
        """The number of UEs, K."""
        return len(self.p)

    @property
    def interferers(self) -> int:
        """The number of interferers, I."""
        return len(self.layout.interferer_mw)

    @property
    def silent(self) -> Array:
        """Whether each UE [K] has the power 0."""
        silent: Array = self.p == SILENT_POWER_W
        return silent

    @property
    def tau_u(self) -> int:
        """The number of uplink data symbols in a block."""
        return self.tau_c - self.tau_p - (self.tau_d or 0)

    @property
    def blocks_a_slot(self) -> int:
        """The tiles of an NR slot, T, and otherwise 1. Block number slot · T + tile is that tile."""
        return 1 if self.nr is None else -(-self.nr.pusch.subcarriers // self.nr.pusch.tile)

    @property
    def block_s(self) -> float:
        """The time in seconds that a block's samples take at the whole bandwidth."""
        if self.nr:
            return self.nr.pusch.slot_s / self.blocks_a_slot
        return self.tau_c / (self.bandwidth_mhz * 1e6)

    def gbit_per_s(self, block_bytes: float) -> float:
        """Return the rate that a link needs to carry so many bytes for each block in real time."""
        return 8 * block_bytes / self.block_s / 1e9

    @property
    def uplink_share(self) -> float:
        """The share of a block that carries uplink data, τu / τc."""
        if self.nr:
            return len(self.nr.pusch.data_symbols) / SLOT_SYMBOLS
        return 1 - (self.tau_c - self.tau_u) / self.tau_c

    @property
    def downlink_share(self) -> float:
        """The share of a block that carries downlink data, τd / τc."""
        return (self.tau_d or 0) / self.tau_c

    @property
    def powers_mw(self) -> tuple[float, ...]:
        """Each UE's transmit power, after any power control."""
        return _milliwatts(self.p)

    def effective_settings(self, settings: ScenarioSettings) -> dict[str, Any]:
        """Return every scenario setting as it took effect. The power is one number if all UEs share it."""
        values = {
            setting.name: getattr(self, setting.name, getattr(settings, setting.name))
            for setting in fields(ScenarioSettings)
        }
        values |= asdict(self.radio)
        limits_mw = _milliwatts(given_or(self.p_limit, self.p))
        values["topology"] = self.topology.name
        values["estimator"] = None  # whoever has loaded it knows its name
        values["layout"] = settings.layout
        values["bandwidth_mhz"] = settings.bandwidth_mhz  # so that a stored sweep keeps its digest
        values["nr"] = self.nr.text if self.nr else None
        values["channels"] = None if settings.channels is None else str(settings.channels)
        values["clusters"] = None if self.clusters is None else str(self.clusters)
        values["power_mw"] = limits_mw if len(set(limits_mw)) > 1 else limits_mw[0]
        values["pilots"] = self.pilot_rule.name if self.pilot_rule else None
        interferer_mw = set(self.layout.interferer_mw.tolist())
        values["interferers"] = self.interferers or settings.interferers
        values["interferer_mw"] = interferer_mw.pop() if len(interferer_mw) == 1 else None
        return values

    def in_drop(self, drop: Drop) -> "Scenario":
        """Return the scenario with the powers that the UEs have in a drop."""
        return self if drop.p is None else replace(self, p=drop.p)

    def ue_positions(self, drop: int = 0) -> Array:
        """Return the UEs' positions in the drop of that number, [K, 3] in metres."""
        return self.layout.drop_ues(generator(self.seed, Stream.DROP, drop))

    def interferer_positions(self, drop: int = 0) -> Array:
        """Return the interferers' positions in the drop of that number, [I, 3] in metres."""
        return self.layout.drop_interferers(generator(self.seed, Stream.INTERFERER_DROP, drop))

    def drop(self, number: int = 0, moved: Array | None = None) -> Drop:
        """Return the drop of that number: the UEs' positions, their channel statistics and their pilots.

        UEs that have `moved` to other positions, [K, 3] in metres, keep their pilots and their shadowing.
        The clusters follow them.
        """
        drawn_positions = self.ue_positions(number)
        ues = given_or(moved, drawn_positions)
        gains = self._gains_over_noise(number, drawn_positions, moved)
        _require_precision(gains * self.p, "SNR", "--power-mw")
        gains_before_moves = gains if moved is None else self._gains_over_noise(number, drawn_positions, None)
        pilots = self.assigned_pilots(gains_before_moves)
        covariance, mean = self._channel_statistics(ues, gains)
        drop = Drop(ues, covariance, pilots, csi=self.csi, interferers=self._interferers(number, ues))
        if mean is not None:
            columns = mean.mT[..., None]
            drop = replace(drop, R=covariance + columns @ adjoint(columns), mean=mean, spread=covariance)
        return self.completed(drop, number)

    def assigned_pilots(self, gains: Array) -> Array:
        """Return each UE's pilot [K], from 0, for a drop's mean gains [L, K] at one antenna."""
        if self.nr:
            return np.arange(self.ues)
        if self.pilot_rule is None:
            return assign_pilots(gains, self.tau_p)
        return own_pilots(self.pilot_rule, gains, self.tau_p)

    def completed(self, drop: Drop, number: int) -> Drop:
        """Return the drop of that number without the silent UEs' channels, and with what its APs are told.

        That is any sample covariance, and the clusters if it has none yet.
        """
        drop = drop.without(self.silent)
        if self.covariance_samples:
            rng = generator(self.seed, Stream.COVARIANCE, number)
            drop = replace(drop, sampled=sample_covariance(drop.covariance, self.covariance_samples, rng))
        if self.clusters is None or drop.serves is not None:
            return drop
        gains = diagonal(drop.R).real.mean(axis=-1)
        serves = self.clusters.serves(gains, drop.pilots, self.network.order)
        return self.widened(replace(drop, serves=serves))

    def widened(self, drop: Drop) -> Drop:
        """Return a drop with its clusters widened if this scenario widens them, and otherwise as it is."""
        if not self.widens_clusters or drop.serves is None:
            return drop
        return replace(drop, serves=without_gaps(drop.serves, self.network), is_widened=True)

    def _channel_statistics(self, positions: Array, gains: Array) -> tuple[Array, Array | None]:
        """Return the covariances [L, K, N, N] and any lines of sight [L, N, K] from these `positions`."""
        layout, model = self.layout, self.topology.content.propagation
        R = gains[..., None, None] * local_scattering(
            layout.aps, positions, self.antennas, model, layout.facing
        )
        if self.radio.rician_db is None:
            return R, None
        k_factor = 10 ** (self.radio.rician_db / 10)
        mean = np.sqrt(gains * k_factor / (k_factor + 1))[:, None] * line_of_sight(
            layout.aps,
            layout.facing,
            positions,
            self.antennas,
            model.antenna_spacing,
            self.radio.wavelength_m,
        )
        return R / (k_factor + 1), mean

    def _interferers(self, number: int, ues: Array) -> Interferers | None:
        """Return any interferers of the drop of that number, in which the UEs are at `ues`."""
        if not self.interferers:
            return None
        model = self.topology.content.propagation
        positions, p = self.interferer_positions(number), self.layout.interferer_mw / 1000
        rng = generator(self.seed, Stream.INTERFERER_SHADOWING, number)
        gains = self._over_noise(gains_db(self.layout.aps, positions, model, rng))
        _require_precision(gains * p, "interferer's power over the noise", "--interferer-mw")
        covariance, mean = self._channel_statistics(positions, gains)
        gains_at_ues = self._over_noise(gains_db(ues, positions, model, rng))
        return Interferers(positions, p, covariance, mean, gains_at_ues)

    def _gains_over_noise(self, number: int, drawn_positions: Array, moved: Array | None) -> Array:
        """Return a drop's linear gains [L, K], divided by the noise power in W."""
        model = self.topology.content.propagation
        rng = generator(self.seed, Stream.SHADOWING, number)
        return self._over_noise(gains_db(self.layout.aps, drawn_positions, model, rng, moved))

    def _over_noise(self, beta_db: Array) -> Array:
        """Return gains in dB as linear ones, divided by the noise power in W."""
        gains: Array = 10 ** ((beta_db - (self.noise_dbm - 30)) / 10)
        return gains


def _require_precision(over_noise: Array, what: str, power_flag: str) -> None:
    """Raise an InputError if one of these received powers is too far above the noise to compute with."""
    if over_noise.max() > 10 ** (MOST_SNR_DB / 10):
        raise InputError(
            f"the strongest {what} is {10 * np.log10(over_noise.max()):.0f} dB, and double precision ends at "
            f"{MOST_SNR_DB:.0f} dB; lower {power_flag} or raise --noise-dbm"
        )


def _milliwatts(p: Array) -> tuple[float, ...]:
    """Return powers in W as mW, rounded to 14 digits so that they read as they were typed."""
    return tuple(0.0 if watts == SILENT_POWER_W else float(f"{1000 * watts:.14g}") for watts in p)


def with_silent_power(p: Array) -> Array:
    """Return powers in W as a scenario holds them, with `SILENT_POWER_W` in place of 0."""
    return np.where(p == 0, SILENT_POWER_W, p)


def given_or(wanted: T | None, otherwise: T) -> T:
    """Return `wanted`, or `otherwise` if that is None."""
    return otherwise if wanted is None else wanted


def build_scenario(settings: Settings) -> Scenario:
    """Return the scenario of these settings. They override the topology file, and that the defaults."""
    topology = load_topology(settings.topology)
    choose = partial(topology.choose, settings)
    layout = _layout(settings, topology)
    K = len(layout.power_mw)
    power_mw = layout.power_mw if settings.power_mw is None else np.atleast_1d(settings.power_mw)
    if len(power_mw) not in (1, K):
        raise InputError(f"power_mw has {len(power_mw)} powers for {K} UEs")
    if not power_mw.any():
        raise InputError("every UE has the power 0, so nothing is sent; give --power-mw a power above 0")
    tau_c = choose("tau_c")
    tau_p = choose("tau_p") or min(K, _MOST_PILOTS_BY_DEFAULT)
    bandwidth_mhz = choose("bandwidth_mhz")
    nr = chosen_uplink(settings, topology, K)
    if nr:
        tiling = Tiling(nr.pusch)
        tau_p = tiling.tau_p(0)
        tau_c = tau_p + tiling.tau_u(0)
        bandwidth_mhz = nr.pusch.subcarriers * nr.pusch.scs_khz / 1000
    if tau_p >= tau_c:
        raise InputError(
            f"τp = {tau_p} pilots leave no room for data in τc = {tau_c}; raise --tau-c or lower --tau-p"
        )
    seed = choose("seed")
    order = settings.order if settings.ap_order else choose("order")
    try:
        layout, network = cabled(layout, settings.ap_order, order, generator(seed, Stream.ORDER))
    except InputError as error:
        if order != settings.order:  # the order at fault is the topology file's
            raise topology.error("run.order", str(error).replace("--order", "it", 1)) from None
        raise
    tau_d, ap_power_mw = _downlink(settings, topology, tau_c - tau_p)
    power_rule = own_power_control(settings)
    radio = radio_model(settings, topology, tau_c, power_rule)
    if nr and radio.speed_kmh is not None:
        radio = replace(radio, block_ms=1000 * nr.pusch.slot_s, symbol_us=None)
    return Scenario(
        topology=topology,
        layout=layout,
        network=network,
        antennas=choose("antennas"),
        tau_c=tau_c,
        tau_p=tau_p,
        p=with_silent_power(np.resize(power_mw, K) / 1000),
        noise_dbm=choose("noise_dbm"),
        seed=seed,
        order=order,
        csi=settings.csi,
        tau_d=tau_d,
        ap_power_mw=ap_power_mw,
        radio=radio,
        pilot_rule=None if settings.pilots is None else UserFunction.of("--pilots", settings.pilots),
        power_rule=power_rule,
        adc_bits=choose("adc_bits"),
        covariance_samples=choose("covariance_samples"),
        clusters=_clusters(settings, topology),
        bandwidth_mhz=float(bandwidth_mhz),
        nr=nr,
    )


def _clusters(settings: Settings, topology: Topology) -> ClusterRule | None:
    """Return the rule for the clusters that the settings or else the topology give, if any."""
    if settings.clusters is not None:
        return cluster_rule(settings.clusters)
    try:
        return cluster_rule(topology.choose(settings, "clusters"), may_load_code=False)
    except InputError as error:
        raise topology.error("run.clusters", str(error).removeprefix("--clusters ")) from None


def _layout(settings: Settings, topology: Topology) -> Layout:
    """Return the topology's layout, with the APs, the UEs and the interferers that the settings give."""
    ap_positions = None if settings.ap_positions is None else np.asarray(settings.ap_positions)
    ue_positions = None if settings.ue_positions is None else np.asarray(settings.ue_positions)
    aps = _requested_count("ap", settings.aps, ap_positions)
    ues = _requested_count("ue", settings.ues, ue_positions)
    layout = lay_out(topology, aps, ues, settings.interferers).moved(ap_positions, ue_positions)
    if settings.interferers and not layout.interferer_groups:
        layout = layout.with_interferers(settings.interferers)
    if settings.interferer_mw is None:
        return layout
    if settings.interferers is None and not layout.interferer_groups:
        raise InputError(
            f"--interferer-mw needs interferers, and {topology.name} has none; add --interferers 1"
        )
    return layout.at_interferer_power(settings.interferer_mw)


def usual_tau_d(data_symbols: int) -> int:
    """Return the default τd, which is half of the symbols after the pilots."""
    return max(1, data_symbols // 2)


def _downlink(settings: Settings, topology: Topology, data_symbols: int) -> tuple[int | None, float | None]:
    """Return τd and the limit on an AP's power in mW. Both are None without a precoder."""
    if topology.choose(settings, "precoder") is None:
        downlink_flags = list(given(settings, names_in(DOWNLINK)))
        if downlink_flags:
            raise InputError(f"{flag(downlink_flags[0])} describes the downlink, and needs --precoder")
        return None, None
    tau_d = topology.choose(settings, "tau_d") or usual_tau_d(data_symbols)
    if tau_d >= data_symbols:
        raise InputError(
            f"τd = {tau_d} leaves no uplink symbol among the {data_symbols} after the pilots; "
            "lower --tau-d or raise --tau-c"
        )
    return tau_d, topology.choose(settings, "ap_power_mw")


def _requested_count(kind: str, count: int | None, positions: Array | None) -> int | None:
    """Return the number of APs or UEs (`kind` is "ap" or "ue") that a count or positions ask for, if any."""
    if positions is None:
        return count
    if count not in (None, len(positions)):
        raise InputError(f"{kind}_positions has {len(positions)} rows, but {kind}s is {count}")
    return int(checked(f"{kind}s", len(positions), FIELDS[f"{kind}s"].type))
