"""A deployment with every number settled, and the channel statistics of one drop of its UEs."""

from dataclasses import asdict, dataclass, field, fields
from functools import partial
from typing import Any, TypeVar

import numpy as np

from emulator.inputs.limits import MOST_SNR_DB
from emulator.inputs.settings import DOWNLINK, FIELDS, Csi, ScenarioSettings, Settings, flag, given, names_in
from emulator.inputs.validation import checked
from emulator.scenario.cabling import cabled
from emulator.scenario.drops import Drop
from emulator.scenario.layout import Layout, lay_out
from emulator.scenario.network import Network
from emulator.scenario.propagation import assign_pilots, gains_db, line_of_sight, local_scattering
from emulator.scenario.radio_model import RadioModel, radio_model
from emulator.scenario.streams import Stream, generator
from emulator.scenario.topology import Topology, load_topology
from emulator.wording.errors import InputError
from nodes.arrays import Array, adjoint

T = TypeVar("T")

_MOST_PILOTS_BY_DEFAULT = 20


@dataclass(frozen=True)
class Scenario:
    """`network` is the layout's wiring after `--order`, and `p` [K] the transmit powers in W.

    `tau_d` is None without a downlink. Once power control has set `p`, `p_limit` has what it began with.
    """

    topology: Topology
    layout: Layout
    network: Network
    antennas: int
    tau_c: int
    tau_p: int
    p: Array
    noise_dbm: float
    seed: int
    order: str | None
    csi: Csi | None
    tau_d: int | None = None
    ap_power_mw: float | None = None
    radio: RadioModel = field(default_factory=RadioModel)
    p_limit: Array | None = None

    @property
    def aps(self) -> int:
        return len(self.layout.aps)

    @property
    def ues(self) -> int:
        return len(self.p)

    @property
    def tau_u(self) -> int:
        return self.tau_c - self.tau_p - (self.tau_d or 0)

    @property
    def block_s(self) -> float:
        """How long a block's samples take at the whole bandwidth."""
        return self.tau_c / (self.topology.bandwidth_mhz * 1e6)

    def gbit_per_s(self, block_bytes: float) -> float:
        return 8 * block_bytes / self.block_s / 1e9

    @property
    def uplink_share(self) -> float:
        return 1 - (self.tau_c - self.tau_u) / self.tau_c

    @property
    def downlink_share(self) -> float:
        return (self.tau_d or 0) / self.tau_c

    @property
    def powers_mw(self) -> tuple[float, ...]:
        return _milliwatts(self.p)

    def settled(self, settings: ScenarioSettings) -> dict[str, Any]:
        """Every scenario setting as it took effect. The power is one number if all UEs share it."""
        values = {
            known.name: getattr(self, known.name, getattr(settings, known.name))
            for known in fields(ScenarioSettings)
        }
        limits = _milliwatts(first(self.p_limit, self.p))
        return (
            values
            | asdict(self.radio)
            | {
                "topology": self.topology.name,
                "layout": settings.layout,
                "channels": None if settings.channels is None else str(settings.channels),
                "power_mw": limits if len(set(limits)) > 1 else limits[0],
            }
        )

    def ue_positions(self, drop: int = 0) -> Array:
        return self.layout.drop_ues(generator(self.seed, Stream.DROP, drop))

    def drop(self, number: int = 0, moved: Array | None = None) -> Drop:
        """UEs that have `moved` to other places, [K, 3], keep their pilots and their shadowing."""
        layout, model, dropped = self.layout, self.topology.content.propagation, self.ue_positions(number)
        ues, gains = first(moved, dropped), self._gains(number, dropped, moved)
        if (snr_db := 10 * np.log10((gains * self.p).max())) > MOST_SNR_DB:
            raise InputError(
                f"the strongest SNR is {snr_db:.0f} dB, and double precision ends at {MOST_SNR_DB:.0f} dB; "
                "lower --power-mw or raise --noise-dbm"
            )
        R = gains[..., None, None] * local_scattering(layout.aps, ues, self.antennas, model, layout.facing)
        pilots = assign_pilots(gains if moved is None else self._gains(number, dropped, None), self.tau_p)
        if self.radio.rician_db is None:
            return Drop(ues, R, pilots, csi=self.csi)
        K = 10 ** (self.radio.rician_db / 10)
        mean = np.sqrt(gains * K / (K + 1))[:, None] * line_of_sight(
            layout.aps, layout.facing, ues, self.antennas, model.antenna_spacing, self.radio.wavelength_m
        )
        spread, columns = R / (K + 1), mean.mT[..., None]
        return Drop(ues, spread + columns @ adjoint(columns), pilots, csi=self.csi, mean=mean, spread=spread)

    def _gains(self, number: int, dropped: Array, moved: Array | None) -> Array:
        """Over the noise."""
        model, shadowing = self.topology.content.propagation, generator(self.seed, Stream.SHADOWING, number)
        in_db = gains_db(self.layout.aps, dropped, model, shadowing, moved)
        gains: Array = 10 ** ((in_db - (self.noise_dbm - 30)) / 10)
        return gains


def _milliwatts(p: Array) -> tuple[float, ...]:
    return tuple(float(f"{1000 * watts:.14g}") for watts in p)


def first(wanted: T | None, otherwise: T) -> T:
    return otherwise if wanted is None else wanted


def build_scenario(settings: Settings) -> Scenario:
    """Flags override the topology file, which overrides the defaults."""
    topology = load_topology(settings.topology)
    chosen = partial(topology.choose, settings)
    aps, ues = (
        None if points is None else np.asarray(points)
        for points in (settings.ap_positions, settings.ue_positions)
    )
    counts = _count("ap", settings.aps, aps), _count("ue", settings.ues, ues)
    layout = lay_out(topology, *counts).moved(aps, ues)
    K = len(layout.power_mw)
    power_mw = layout.power_mw if settings.power_mw is None else np.atleast_1d(settings.power_mw)
    if len(power_mw) not in (1, K):
        raise InputError(f"power_mw has {len(power_mw)} powers for {K} UEs")
    tau_c, tau_p = chosen("tau_c"), chosen("tau_p") or min(K, _MOST_PILOTS_BY_DEFAULT)
    if tau_p >= tau_c:
        raise InputError(
            f"τp = {tau_p} pilots leave no room for data in τc = {tau_c}; raise --tau-c or lower --tau-p"
        )
    seed, order = chosen("seed"), settings.order if settings.ap_order else chosen("order")
    try:
        layout, network = cabled(layout, settings.ap_order, order, generator(seed, Stream.ORDER))
    except InputError as error:
        if order != settings.order:
            raise topology.error("run.order", str(error).replace("--order", "it", 1)) from None
        raise
    p = np.resize(power_mw, K) / 1000
    return Scenario(
        topology,
        layout,
        network,
        chosen("antennas"),
        tau_c,
        tau_p,
        p,
        chosen("noise_dbm"),
        seed,
        order,
        settings.csi,
        *_downlink(settings, topology, tau_c - tau_p),
        radio_model(settings, topology, tau_c),
    )


def usual_tau_d(data_symbols: int) -> int:
    return max(1, data_symbols // 2)


def _downlink(settings: Settings, topology: Topology, data_symbols: int) -> tuple[int | None, float | None]:
    """τd, and the limit on an AP's power."""
    if topology.choose(settings, "precoder") is None:
        for name in given(settings, names_in(DOWNLINK)):
            raise InputError(f"{flag(name)} describes the downlink, and needs --precoder")
        return None, None
    tau_d = topology.choose(settings, "tau_d") or usual_tau_d(data_symbols)
    if tau_d >= data_symbols:
        raise InputError(
            f"τd = {tau_d} leaves no uplink symbol among the {data_symbols} after the pilots; "
            "lower --tau-d or raise --tau-c"
        )
    return tau_d, topology.choose(settings, "ap_power_mw")


def _count(kind: str, count: int | None, positions: Array | None) -> int | None:
    if positions is None:
        return count
    if count not in (None, len(positions)):
        raise InputError(f"{kind}_positions has {len(positions)} rows, but {kind}s is {count}")
    return int(checked(f"{kind}s", len(positions), FIELDS[f"{kind}s"].type))
