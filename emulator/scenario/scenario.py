"""A deployment with every number settled, and the channel statistics of one drop of its UEs."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from emulator.errors import InputError
from emulator.limits import MOST_SNR_DB
from emulator.scenario.cabling import cabled
from emulator.scenario.drops import Drop
from emulator.scenario.layout import Layout, lay_out
from emulator.scenario.network import Network
from emulator.scenario.propagation import assign_pilots, gains_db, local_scattering
from emulator.scenario.streams import Stream, generator
from emulator.scenario.topology import Topology, load_topology
from emulator.settings import Csi, Settings
from nodes.arrays import Array

T = TypeVar("T")

_MOST_PILOTS_BY_DEFAULT = 20


@dataclass(frozen=True)
class Scenario:
    """`network` is the layout's wiring after `--ap-order` and `--order`, and `p` [K] the transmit
    powers in W.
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

    @property
    def aps(self) -> int:
        return len(self.layout.aps)

    @property
    def ues(self) -> int:
        return len(self.p)

    @property
    def tau_u(self) -> int:
        return self.tau_c - self.tau_p

    def ue_positions(self, drop: int = 0) -> Array:
        return self.layout.drop_ues(generator(self.seed, Stream.DROP, drop))

    def drop(self, number: int = 0) -> Drop:
        aps, model = self.layout.aps, self.topology.content.propagation
        ues = self.ue_positions(number)
        shadowing = generator(self.seed, Stream.SHADOWING, number)
        gains = 10 ** ((gains_db(aps, ues, model, shadowing) - (self.noise_dbm - 30)) / 10)
        if (snr_db := 10 * np.log10((gains * self.p).max())) > MOST_SNR_DB:
            raise InputError(
                f"the strongest SNR is {snr_db:.0f} dB, and double precision ends at {MOST_SNR_DB:.0f} dB; "
                "lower --power-mw or raise --noise-dbm"
            )
        R = gains[..., None, None] * local_scattering(aps, ues, self.antennas, model)
        return Drop(ues, R, assign_pilots(gains, self.tau_p), csi=self.csi)


def first(given: T | None, otherwise: T) -> T:
    return otherwise if given is None else given


def build_scenario(settings: Settings, ap_positions: Array | None = None) -> Scenario:
    """Flags override the topology file, which overrides the defaults.

    `ap_positions` [L, 2 or 3] move the topology's APs, which keep their heights if none are given.
    """
    topology = load_topology(settings.topology)
    radio = topology.content.radio
    layout = lay_out(topology, settings.aps, settings.ues)
    ues = len(layout.power_mw)
    power_mw = layout.power_mw if settings.power_mw is None else np.atleast_1d(settings.power_mw)
    if len(power_mw) not in (1, ues):
        raise InputError(f"power_mw has {len(power_mw)} powers for {ues} UEs")
    tau_c = first(settings.tau_c, radio.tau_c)
    tau_p = first(settings.tau_p, first(radio.tau_p, min(ues, _MOST_PILOTS_BY_DEFAULT)))
    if tau_p >= tau_c:
        raise InputError(
            f"τp = {tau_p} pilots leave no room for data in τc = {tau_c}; raise --tau-c or lower --tau-p"
        )
    seed = first(settings.seed, topology.content.run.seed)
    if ap_positions is not None:
        layout = layout.moved(np.hstack([ap_positions, layout.aps[:, ap_positions.shape[1] :]]))
    order = settings.order if settings.order or settings.ap_order else topology.content.run.order
    try:
        layout, network = cabled(layout, settings.ap_order, order, generator(seed, Stream.ORDER))
    except InputError as error:
        if order != settings.order:
            raise topology.error("run.order", str(error).replace("--order", "it", 1)) from None
        raise
    return Scenario(
        topology,
        layout,
        network,
        first(settings.antennas, radio.antennas),
        tau_c,
        tau_p,
        np.resize(power_mw, ues) / 1000,
        first(settings.noise_dbm, radio.noise_dbm),
        seed,
        order,
        settings.csi,
    )
