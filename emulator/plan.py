"""Settings, checked and settled into all that a run needs. Whatever can be refused is refused here."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emulator.capacity import require_capacity
from emulator.channels.channel_set import ChannelSet
from emulator.channels.loading import described, file_drop, load_channels
from emulator.errors import InputError, suggestion
from emulator.faults.chaos import draw_schedule
from emulator.faults.spec import Fault, parse_fault, require_reached
from emulator.limits import PLAUSIBLE_SNR_DB
from emulator.scenario.network import node_name
from emulator.scenario.scenario import Drop, Scenario, build_scenario, first
from emulator.settings import Settings, flag, validated
from nodes.receivers.base import AnyReceiver, CentralReceiver, ReceiverError, can_merge
from nodes.receivers.catalogue import BUILT_IN, built_in
from nodes.receivers.guard import guarded
from nodes.receivers.plugin import load_receiver
from nodes.transport.addresses import CONTROL_PORT, LOOPBACK, Address, unprotected
from nodes.transport.formats import Format, Formats, number_format
from nodes.transport.keys import HARNESS, KeyFileError, Keys, read_keys

EQUAL_TO_LMMSE = ("oslp", "oslp-alt", "centralized")

DASHBOARD_PORT = 8050

_LARGE_AIR = 1 << 21  # complex samples in a block, at all APs
_LARGE_BLOCK = 1 << 16  # complex symbols in a block, into one AP
_WATCHABLE_PACE = 5.0
_CHAOS_BLOCKS = 1000  # how far a random schedule reaches into a run without an end


@dataclass(frozen=True)
class Plan:
    """`blocks` is 0 for a run without an end, and `chunk` the data symbols in a message.

    At most `window` blocks are in flight, and they set out `burst` at a time.
    With `listen`, the nodes are started elsewhere and call the harness there. `understood` and
    `warnings` say what was made of a channel file.
    """

    settings: Settings
    scenario: Scenario
    drop: Drop
    algo: str
    receiver: AnyReceiver
    formats: Formats
    blocks: int
    pace: float | None
    chunk: int
    window: int
    burst: int
    faults: tuple[Fault, ...]
    bypass: bool
    listen: Address | None
    keys: Keys | None
    dashboard: Address | None
    understood: list[str]
    warnings: list[str]

    @property
    def equals_lmmse(self) -> bool:
        return self.algo in EQUAL_TO_LMMSE

    @property
    def is_central(self) -> bool:
        return isinstance(self.receiver, CentralReceiver)

    @property
    def own_receiver(self) -> str | None:
        """A user's receiver as the nodes' command lines name it."""
        if self.algo in BUILT_IN:
            return None
        source, _, name = self.algo.rpartition(":")
        return f"{Path(source).absolute()}:{name}" if source.endswith(".py") else self.algo

    @property
    def divergence(self) -> str:
        """Why an estimate that has grown out of bounds did so."""
        if self.algo != "sgd":
            return f"{self.algo} diverges along the stripe"
        gain = np.trace(self.drop.R, axis1=-2, axis2=-1).real.sum(axis=1).max()
        stable = 10.0 ** math.floor(math.log10(0.5 / gain))
        return (
            f"sgd diverges: a step is stable below 2/‖Ĥ_l‖², about {2 / gain:.1g} at the strongest AP, "
            f"and this one is {self.settings.sgd_step:g}; try --sgd-step {stable:g}"
        )


def make_plan(settings: Settings) -> Plan:
    settings = validated(settings)
    if settings.save_signals and settings.out is None:
        raise InputError("--save-signals needs --out DIR, the folder to save them in")
    if settings.slot_ms is not None and not settings.probe:
        raise InputError(
            "--slot-ms paces the latency probe, which --no-probe leaves out; drop one of the two"
        )
    formats = Formats(*(_number_format(name, getattr(settings, name)) for name in ("wire", "side_wire")))
    scenario, found = scenario_and_channels(settings)
    run = scenario.topology.content.run
    algo = first(settings.algo, run.algo)
    blocks = first(settings.blocks, first(found.realisations if found else None, run.blocks))
    pace, dashboard = settings.pace, None
    if settings.dashboard or settings.dashboard_port is not None or settings.dashboard_host is not None:
        dashboard = Address(
            first(settings.dashboard_host, LOOPBACK), first(settings.dashboard_port, DASHBOARD_PORT)
        )
        if settings.blocks is None:
            blocks, pace = 0, first(pace, _WATCHABLE_PACE)
    receiver = make_receiver(algo, scenario, settings.sgd_step)
    chunk = min(first(settings.chunk, scenario.tau_u), scenario.tau_u)
    central = isinstance(receiver, CentralReceiver)
    faults = scheduled_faults(settings, scenario, blocks)
    if settings.chaos is not None:
        block_bits = 128 * scenario.tau_c * (scenario.aps * scenario.antennas if central else scenario.ues)
        faults += draw_schedule(settings.chaos, scenario.network, blocks or _CHAOS_BLOCKS, block_bits)
    listen, keys = _meeting_place(settings, scenario)
    window, burst = _window_and_burst(settings, scenario, not pace and chunk == scenario.tau_u, bool(faults))
    require_capacity(scenario, settings, chunk, window, central)
    drop = scenario.drop() if found is None else file_drop(scenario, found, settings)
    return Plan(
        settings=settings,
        scenario=scenario,
        drop=drop,
        algo=algo,
        receiver=receiver,
        formats=formats,
        blocks=blocks,
        pace=pace,
        chunk=chunk,
        window=window,
        burst=burst,
        faults=tuple(faults),
        bypass=first(settings.bypass, run.bypass),
        listen=listen,
        keys=keys,
        dashboard=dashboard,
        understood=described(found, settings.channels or "") if found else [],
        warnings=found.warnings if found else _doubts(scenario, drop),
    )


def _window_and_burst(settings: Settings, scenario: Scenario, free: bool, faults: bool) -> tuple[int, int]:
    """An AP that wakes to several small blocks spends much less on each, so `free` ones go in bursts.

    Those gain from a wider window. But a failure loses all that is in it, and it takes memory.
    """
    bursts = free and (scenario.antennas + scenario.ues) * scenario.tau_c <= _LARGE_BLOCK
    wide = bursts and not faults and scenario.aps * scenario.antennas * scenario.tau_c <= _LARGE_AIR
    window = first(settings.window, 16 if wide else 8)
    return window, max(1, min(8, window // 2)) if bursts else 1


def scenario_and_channels(settings: Settings) -> tuple[Scenario, ChannelSet | None]:
    if settings.channels is not None:
        return load_channels(settings)
    for name in ("layout", "axes", "gains"):
        if getattr(settings, name) is not None:
            raise InputError(f"{flag(name)} describes a channel file, and needs --channels FILE")
    return build_scenario(settings), None


def _doubts(scenario: Scenario, drop: Drop) -> list[str]:
    snr_db = 10 * np.log10((drop.R[..., 0, 0].real * scenario.p).max())
    if snr_db > PLAUSIBLE_SNR_DB[0]:
        return []
    return [
        f"the strongest SNR is only {snr_db:.0f} dB; check the units and signs of the power and the noise"
    ]


def _number_format(setting: str, name: str) -> Format:
    try:
        return number_format(name)
    except ValueError as error:
        raise InputError(f"{flag(setting)} {error}") from None


def make_receiver(algo: str, scenario: Scenario, sgd_step: float) -> AnyReceiver:
    """The receiver that `--algo` names, if it can run on this scenario."""
    if algo in BUILT_IN:
        receiver = built_in(algo, scenario.p, scenario.aps, sgd_step)
    elif algo.endswith(".py"):
        raise InputError(f"--algo {algo} lacks the class; write {algo}:ClassName")
    elif ":" not in algo:
        raise InputError(
            f"unknown algorithm {algo!r}; {suggestion(algo, BUILT_IN)} (your own is FILE.py:Class)"
        )
    else:
        try:
            receiver = guarded(load_receiver(algo), scenario.p, scenario.aps)
        except ReceiverError as error:
            raise InputError(f"--algo: {error}") from None
    if (junctions := scenario.network.junctions) and not can_merge(receiver):
        cure = (
            "choose a single stripe or another receiver" if algo in BUILT_IN else "give it a merge() method"
        )
        raise InputError(
            f"{algo} cannot merge branches, and {scenario.topology.name} joins some at "
            f"{node_name(junctions[0])}; {cure}"
        )
    antennas = scenario.aps * scenario.antennas
    if algo == "centralized-zf" and scenario.ues > antennas:
        raise InputError(
            f"zero-forcing needs as many antennas as UEs, but K = {scenario.ues} and LN = {antennas}; "
            "add APs or antennas, or use --algo centralized"
        )
    return receiver


def _meeting_place(settings: Settings, scenario: Scenario) -> tuple[Address | None, Keys | None]:
    if settings.listen is None:
        if settings.keys is not None or settings.insecure:
            raise InputError("--keys and --insecure are for nodes on other hosts, and need --listen")
        return None, None
    try:
        listen = Address.parse(settings.listen, CONTROL_PORT)
        keys = None if settings.keys is None else read_keys(settings.keys, HARNESS)
    except (ValueError, KeyFileError) as error:
        raise InputError(str(error)) from None
    if keys is None and not listen.is_loopback and not settings.insecure:
        raise InputError(unprotected(listen))
    for name in map(node_name, scenario.network.inputs):
        if keys is not None and name not in keys.trusted:
            raise InputError(f"{settings.keys} has no key for {name}; make keys with --aps {scenario.aps}")
    return listen, keys


def scheduled_faults(settings: Settings, scenario: Scenario, blocks: int) -> list[Fault]:
    """The faults of `--fault`, or without any, those of the topology file."""
    topology = scenario.topology
    try:
        faults = [
            parse_fault(text, scenario.network)
            for text in first(settings.faults, topology.content.run.faults)
        ]
        for fault in faults:
            require_reached(fault, blocks)
    except InputError as error:
        if settings.faults is None:
            raise topology.error("run.faults", str(error)) from None
        raise
    return faults
