"""Settings, checked and settled into all that a run needs. Whatever can be refused is refused here."""

from dataclasses import dataclass

from emulator.channels.world import World
from emulator.host.memory import require_memory
from emulator.inputs.settings import RunSettings, Settings, flag
from emulator.inputs.validation import validated
from emulator.plan.algorithms import Algorithm, chosen_algorithms
from emulator.plan.capacity import long_term_memory, long_term_realisations, require_capacity
from emulator.plan.chaos import draw_schedule
from emulator.plan.faults import Fault, parse_fault, require_reached
from emulator.plan.hardware import Hardware, chosen_hardware
from emulator.plan.payload import checked_payload
from emulator.plan.powers import with_power_control
from emulator.scenario.drops import Drop, Drops
from emulator.scenario.network import node_name
from emulator.scenario.scenario import Scenario, first
from emulator.wording.errors import InputError
from emulator.wording.text import plural
from nodes.algorithms.base import AnyReceiver, CentralReceiver
from nodes.algorithms.catalogue import EQUAL_TO_LMMSE
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Program, is_two_way
from nodes.arrays import Array
from nodes.transport.addresses import CONTROL_PORT, LOOPBACK, Address, unprotected
from nodes.transport.air_records import groups, radio_name, radio_names
from nodes.transport.fronthaul.formats import Formats, number_format
from nodes.transport.keys import HARNESS, KeyFileError, Keys, read_keys

DASHBOARD_PORT = 8050

_MOST_BURST = 12
_LARGE_BLOCK = 1 << 16  # complex symbols in a block, into one AP
_WATCHABLE_PACE = 5.0
_CHAOS_BLOCKS = 1000  # how far a random schedule reaches into a run without an end


@dataclass(frozen=True)
class Downlink:
    """`chunk` is the number of symbols in a message."""

    algorithm: Algorithm
    precoder: GuardedPrecoder
    tau_d: int
    chunk: int


@dataclass(frozen=True)
class Plan:
    """`blocks` is 0 for a run without an end, and `chunk` the data symbols in a message.

    Blocks set out `burst` at a time.
    With `listen`, the nodes are started elsewhere and call the harness there. `understood` and
    `warnings` say what was made of a channel file.
    """

    settings: Settings
    scenario: Scenario
    drops: Drops
    algorithm: Algorithm
    receiver: AnyReceiver
    formats: Formats
    blocks: int
    pace: float | None
    chunk: int
    burst: int
    faults: tuple[Fault, ...]
    bypass: bool
    listen: Address | None
    keys: Keys | None
    dashboard: Address | None
    understood: list[str]
    warnings: list[str]
    downlink: Downlink | None
    hardware: Hardware | None
    payload: Array | None

    @property
    def drop(self) -> Drop:
        """The first, and mostly the only one."""
        return self.drops.each[0]

    @property
    def equals_lmmse(self) -> bool:
        return self.algo in EQUAL_TO_LMMSE

    @property
    def is_central(self) -> bool:
        return isinstance(self.receiver, CentralReceiver)

    @property
    def is_program(self) -> bool:
        return self.algorithm.is_program

    @property
    def two_way(self) -> bool:
        """Whether the run has outward links."""
        return is_two_way(self.receiver) or self.downlink is not None

    @property
    def pipelined(self) -> bool:
        """Whether an AP can pass a symbol on before it has the next."""
        return _is_pipelined(self.receiver)

    @property
    def replayed(self) -> bool:
        """Whether the reference for a block is the nodes' own data path, run in one process."""
        return self.is_program or not self.formats.exact

    @property
    def gathers_samples(self) -> bool:
        """Whether the harness needs every AP's samples, and not just a sum over them."""
        return self.settings.save_signals or self.is_program or (self.replayed and self.compares)

    @property
    def compares(self) -> bool:
        """Whether any block is held to its reference, as a user's code is even without the check."""
        return self.settings.check or self.algorithm.own is not None

    @property
    def keeps_samples(self) -> bool:
        """Whether the harness may ask for a block's samples, or a sum over them, once it has come back."""
        return self.compares or self.replayed or self.settings.save_signals

    @property
    def held_blocks(self) -> int:
        """The most whose samples exist at once: the window, and a burst that is prepared or being judged."""
        return self.settings.window + self.burst * (1 + self.keeps_samples)

    @property
    def radios(self) -> dict[str, list[range]]:
        """Each radio worker's groups of APs. Nodes elsewhere expect one port for the air, unless the workers
        are too.
        """
        each = groups(self.scenario.aps)
        if self.listen is not None and not self.settings.remote_radios:
            return {radio_name(0): each}
        return {radio_name(number): [group] for number, group in enumerate(each)}

    @property
    def algo(self) -> str:
        return self.algorithm.name

    @property
    def algorithms(self) -> list[Algorithm]:
        return [self.algorithm, self.downlink.algorithm] if self.downlink else [self.algorithm]

    @property
    def own_versions(self) -> dict[str, str]:
        """Of the user's "receiver" and "precoder", where they are the user's."""
        kinds = zip(("receiver", "precoder"), self.algorithms, strict=False)
        return {kind: algorithm.own.version for kind, algorithm in kinds if algorithm.own}


def make_plan(
    settings: Settings | None,
    world: World | None = None,
    chosen: tuple[Algorithm, Algorithm | None] | None = None,
) -> Plan:
    """`world` and the `chosen` receiver and precoder are those of `settings`, if the caller has them."""
    settings = validated(settings)
    if settings.save_signals and settings.out is None:
        raise InputError("--save-signals needs --out DIR, the folder to save them in")
    if settings.slot_ms is not None and not settings.probe:
        raise InputError(
            "--slot-ms paces the latency probe, which --no-probe leaves out; drop one of the two"
        )
    formats = chosen_formats(settings)
    world = world or World(settings)
    scenario = world.scenario
    algorithm, precoder = chosen or chosen_algorithms(settings, scenario)
    for own in filter(None, (algorithm, precoder)):
        if isinstance(own.source, bytes) and settings.listen is not None:
            raise InputError(
                f"nodes that are started elsewhere need {own.name} in a file, since no code is sent over a "
                f"socket; save it, and give the harness and each node {own.flag} FILE.py:{own.kind.__name__}"
            )
    receiver = algorithm.receiver(scenario, settings.modulation)
    chunk = min(first(settings.chunk, scenario.tau_u), scenario.tau_u)
    if chunk < scenario.tau_u and not _is_pipelined(receiver):
        raise InputError(
            f"--chunk cannot cut the messages of {algorithm.name}, which works on whole blocks; if its APs "
            "treat the symbols apart, say so with `symbolwise = True` in the class"
        )
    central, two_way = isinstance(receiver, CentralReceiver), is_two_way(receiver) or bool(precoder)
    require_capacity(scenario, settings, chunk, central)
    blocks = scenario.topology.choose(settings, "blocks")
    drops = Drops(world.drops, -(-(blocks or 1) // len(world.drops)))
    if algorithm.key not in world.powered:
        world.powered[algorithm.key] = with_power_control(scenario, drops, algorithm)
    scenario, on_powers, uneven = world.powered[algorithm.key]
    if scenario.p_limit is not None:
        receiver = algorithm.receiver(scenario, settings.modulation)
    downlink = None
    if precoder and (tau_d := scenario.tau_d):
        held = max(drop.realisations or 0 for drop in drops.each)
        require_memory(long_term_memory(scenario, long_term_realisations(scenario, held)))
        downlink = Downlink(
            precoder, precoder.precoder(scenario), tau_d, min(first(settings.chunk, tau_d), tau_d)
        )
    if settings.blocks is None and world.drops[0].realisations:
        blocks = drops.starts[-1]
    payload = checked_payload(settings, scenario)
    if payload is not None and settings.blocks is None:
        blocks = len(payload)
    pace, dashboard = settings.pace, None
    if settings.dashboard or settings.dashboard_port is not None or settings.dashboard_host is not None:
        dashboard = Address(
            first(settings.dashboard_host, LOOPBACK), first(settings.dashboard_port, DASHBOARD_PORT)
        )
        if settings.blocks is None:
            blocks, pace = 0, first(pace, _WATCHABLE_PACE)
    faults = scheduled_faults(settings, scenario, blocks, two_way)
    if settings.chaos is not None:
        block_bits = 128 * scenario.tau_c * (scenario.aps * scenario.antennas if central else scenario.ues)
        faults += draw_schedule(
            settings.chaos, scenario.network, blocks or _CHAOS_BLOCKS, block_bits, two_way
        )
    listen, keys = _meeting_place(settings, scenario)
    understood, warnings = world.remarks()
    understood += on_powers
    warnings += [*uneven, *algorithm.warnings, *(precoder.warnings if precoder else ())]
    if settings.rounding != "nearest" and "bfp" not in settings.wire + settings.side_wire:
        understood.append(f"--rounding acts on bfpN alone, so {settings.wire} is rounded to the nearest")
    if 0 < blocks <= drops.starts[-2]:
        warnings.append(
            f"{plural(blocks, 'block')} reach only {drops.locate(blocks - 1)[0] + 1} of the file's "
            f"{len(drops):,} drops; --blocks {drops.starts[-1]} runs them all"
        )
    return Plan(
        settings=settings,
        scenario=scenario,
        drops=drops,
        algorithm=algorithm,
        receiver=receiver,
        formats=formats,
        blocks=blocks,
        pace=pace,
        chunk=chunk,
        burst=1 if pace or chunk < scenario.tau_u else burst_size(scenario, settings.window),
        faults=tuple(faults),
        bypass=scenario.topology.choose(settings, "bypass"),
        listen=listen,
        keys=keys,
        dashboard=dashboard,
        understood=understood,
        warnings=warnings,
        downlink=downlink,
        payload=payload,
        hardware=chosen_hardware(settings, scenario),
    )


def _is_pipelined(receiver: AnyReceiver) -> bool:
    return not isinstance(receiver, Program) or bool(receiver.symbolwise)


def burst_size(scenario: Scenario, window: int) -> int:
    """An AP that wakes to several blocks spends much less on each, unless they are large."""
    if (scenario.antennas + scenario.ues) * scenario.tau_c > _LARGE_BLOCK:
        return 1
    return max(1, min(_MOST_BURST, window // 2))


def chosen_formats(settings: RunSettings) -> Formats:
    for name in ("wire", "side_wire"):
        try:
            number_format(getattr(settings, name))
        except ValueError as error:
            raise InputError(f"{flag(name)} {error}") from None
    return Formats.named(settings.wire, settings.side_wire, settings.rounding)


def _meeting_place(settings: Settings, scenario: Scenario) -> tuple[Address | None, Keys | None]:
    if settings.listen is None:
        if settings.keys is not None or settings.insecure or settings.remote_radios:
            raise InputError(
                "--keys, --insecure and --remote-radios are for nodes on other hosts, and need --listen"
            )
        return None, None
    try:
        listen = Address.parse(settings.listen, CONTROL_PORT)
        keys = None if settings.keys is None else read_keys(settings.keys, HARNESS)
    except (ValueError, KeyFileError) as error:
        raise InputError(str(error)) from None
    if keys is None and not listen.is_loopback and not settings.insecure:
        raise InputError(unprotected(listen))
    for name in (
        *map(node_name, scenario.network.inputs),
        *radio_names(scenario.aps) * settings.remote_radios,
    ):
        if keys is not None and name not in keys.trusted:
            raise InputError(f"{settings.keys} has no key for {name}; make keys with --aps {scenario.aps}")
    return listen, keys


def scheduled_faults(settings: Settings, scenario: Scenario, blocks: int, two_way: bool) -> list[Fault]:
    """The faults of `--fault`, or without any, those of the topology file."""
    topology = scenario.topology
    try:
        faults = [
            parse_fault(text, scenario.network, two_way) for text in topology.choose(settings, "faults")
        ]
        for fault in faults:
            require_reached(fault, blocks)
    except InputError as error:
        if settings.faults is None:
            raise topology.error("run.faults", str(error)) from None
        raise
    return faults
