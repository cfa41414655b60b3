"""Settings, checked and settled into all that a run needs. Whatever can be refused is refused here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from emulator.channels.world import World
from emulator.host.memory import require_memory
from emulator.inputs.settings import RunSettings, Settings, flag, given
from emulator.inputs.validation import validated
from emulator.nr.source import Recording
from emulator.nr.world import RecordedWorld, open_world
from emulator.plan.addresses import dashboard_address, meeting_place
from emulator.plan.algorithms import Algorithm
from emulator.plan.capacity import long_term_memory, long_term_realisations, require_host_capacity
from emulator.plan.fault_schedule import ON_PROCESSES, run_faults
from emulator.plan.faults import Fault
from emulator.plan.hardware import Hardware, chosen_hardware
from emulator.plan.nr import (
    fft_size,
    nr_notes,
    require_nr_runnable,
    require_tile_chunk,
    settings_under_nr,
    usual_length,
)
from emulator.plan.payload import checked_payload
from emulator.plan.powers import with_power_control
from emulator.plan.se_method import ScoredRow, SeMethod, se_method, table_choice
from emulator.plan.slots import Chosen, chosen_algorithms, require_front_end, with_estimator
from emulator.scenario.drops import Drop, Drops
from emulator.scenario.scenario import Scenario, given_or
from emulator.wording.errors import InputError
from emulator.wording.text import plural
from nodes.algorithms.base import AnyReceiver
from nodes.algorithms.catalogue import traits_of
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.arrays import Array
from nodes.transport.addresses import Address
from nodes.transport.air_records import groups, radio_name
from nodes.transport.fronthaul.formats import Formats, number_format
from nodes.transport.keys import Keys

_MOST_BURST = 12
_LARGE_BLOCK = 1 << 16  # complex symbols in a block, into one AP
_WATCHABLE_PACE = 5.0

_ON_THE_WALL_CLOCK = "uses the wall clock, which means nothing where the nodes take turns in one process"
_NEEDS_PROCESSES = {
    "chaos": ON_PROCESSES,
    **dict.fromkeys(("dashboard", "dashboard_port", "dashboard_host"), "shows and steers real processes"),
    **dict.fromkeys(("pace", "slot_ms"), _ON_THE_WALL_CLOCK),
    "listen": "waits for processes on other hosts",
}


@dataclass(frozen=True)
class Downlink:
    """The downlink of a run."""

    algorithm: Algorithm
    precoder: GuardedPrecoder
    tau_d: int

    chunk: int
    """The symbols in one message."""

    se_method: SeMethod


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Everything that one run needs, with every choice made."""

    settings: Settings
    scenario: Scenario
    drops: Drops
    algorithm: Algorithm
    receiver: AnyReceiver
    formats: Formats
    se_method: SeMethod

    blocks: int
    """It is 0 for a run without an end. Under NR it counts tiles, and the faults and the pace slots."""

    chunk: int
    """The data symbols in one message."""

    burst: int
    """The blocks that set out together."""

    estimator: Algorithm | None = None
    """The one that the user has named, if any. The scenario has its class."""

    downlink: Downlink | None = None
    pace: float | None = None
    faults: tuple[Fault, ...] = ()
    bypass: bool = True

    listen: Address | None = None
    """Where nodes that are started elsewhere call the harness."""

    keys: Keys | None = None
    dashboard: Address | None = None
    hardware: Hardware | None = None
    payload: Array | None = None

    fft_size: int | None = None
    """Under NR, the size of the APs' FFT, or None if they get grids."""

    recording: Recording | None = None
    """The source of the APs' samples, unless they are drawn."""

    understood: Sequence[str] = ()
    """What was made of the settings and of a channel file."""

    warnings: Sequence[str] = ()

    diagnoses: bool = True
    """Whether the run also works out what only a launch reports, such as the stages and the wire loss."""

    @property
    def drop(self) -> Drop:
        """The first drop of the UEs, which is mostly the only one."""
        return self.drops.drops[0]

    @property
    def blocks_a_slot(self) -> int:
        """The tiles of an NR slot, and otherwise 1. A user counts slots, and the plan counts blocks."""
        return self.scenario.blocks_a_slot

    @property
    def has_processes(self) -> bool:
        """Whether the nodes are processes of their own."""
        return not self.settings.in_process

    @property
    def two_way(self) -> bool:
        """Whether the run has outward links."""
        return any(algorithm.traits.two_way for algorithm in self.algorithms)

    @property
    def has_sparse_links(self) -> bool:
        """Whether the uplink's links carry only the rows and entries that are in use under clusters."""
        return self.drop.serves is not None and self.algorithm.traits.works_on is not None

    @property
    def pipelined(self) -> bool:
        """Whether an AP can pass a symbol on before it has the next."""
        return traits_of(self.receiver).pipelined

    @property
    def radios(self) -> dict[str, list[range]]:
        """The groups of APs that each radio worker serves.

        Nodes on other hosts expect one port for the air, unless the workers are on other hosts too.
        """
        ap_groups = groups(self.scenario.aps)
        if self.listen is not None and not self.settings.remote_radios:
            return {radio_name(0): ap_groups}
        return {radio_name(number): [group] for number, group in enumerate(ap_groups)}

    @property
    def algo(self) -> str:
        """The receiver's name."""
        return self.algorithm.name

    @property
    def algorithms(self) -> list[Algorithm]:
        """The algorithms that use the links: the receiver, and any precoder."""
        return [self.algorithm, self.downlink.algorithm] if self.downlink else [self.algorithm]

    @property
    def plug_ins(self) -> list[Algorithm]:
        """All that fills the run's slots, which every node must have."""
        return [*self.algorithms, self.estimator] if self.estimator else self.algorithms

    @property
    def class_versions(self) -> dict[str, str]:
        """The version of each of the user's classes, by the noun of its slot."""
        return {
            algorithm.slot.noun: algorithm.user_class.version
            for algorithm in self.plug_ins
            if algorithm.user_class
        }

    def realisation_of(self, block: int) -> tuple[int, int] | None:
        """Return the drop and the realisation of a file that a block uses, or None if its channel is new.

        The tiles of a slot share its channel, so the slot counts as their realisation.
        """
        drop, realisation = self.drops.locate(block)
        if self.scenario.nr:
            return drop, block // self.blocks_a_slot
        return (drop, realisation) if self.drops.drops[drop].realisations else None

    def scored_row(self, algorithm: Algorithm) -> ScoredRow:
        """Return what decides how one of the run's algorithms can be scored."""
        return ScoredRow.of(algorithm, self.scenario, self.drop, self.formats.exact)


def make_plan(
    settings: Settings | None,
    world: World | None = None,
    chosen: Chosen | None = None,
) -> Plan:
    """Check the settings, and make every choice that they leave open.

    `world` and the `chosen` algorithms are those of `settings`, if the caller has them already.
    """
    settings = validated(settings)
    _refuse_clashes(settings)
    formats = chosen_formats(settings)
    world = world or open_world(settings)
    nr, recording = world.scenario.nr, world.recording if isinstance(world, RecordedWorld) else None
    if nr:
        settings = settings_under_nr(settings, nr, recording)
    chosen = chosen or chosen_algorithms(settings, world.scenario)
    algorithm, precoder, estimator = chosen
    plug_ins = [each for each in chosen if each]
    algorithms = [algorithm, precoder] if precoder else [algorithm]
    _require_files_for_other_hosts(settings, plug_ins)
    if nr:
        require_nr_runnable(world.scenario, estimator, recording)
    receiver = algorithm.receiver(with_estimator(world.scenario, estimator), settings.modulation)
    hardware = chosen_hardware(settings, world.scenario)
    chunk = _chunk(settings, world.scenario, algorithm, receiver, is_timed=hardware is not None)
    require_host_capacity(world.scenario, settings, chunk, algorithm.traits)
    # Under NR, `blocks` counts slots until it enters the plan.
    blocks, tiles = usual_length(settings, world.scenario), world.scenario.blocks_a_slot
    blocks_a_drop = tiles * -(-(blocks or 1) // len(world.drops))
    if algorithm.key not in world.powered:
        own_scenario = algorithm.scenario_for(world.scenario)
        own_drops = list(map(own_scenario.widened, world.drops))
        world.powered[algorithm.key] = with_power_control(own_scenario, own_drops, algorithm)
    powered = world.powered[algorithm.key]
    scenario, drops = with_estimator(powered.scenario, estimator), Drops(powered.drops, blocks_a_drop)
    require_front_end(scenario, drops.drops[0], estimator)
    if scenario.p_limit is not None:
        receiver = algorithm.receiver(scenario, settings.modulation)
    # The uplink and the downlink are tables of their own, so each has its own default.
    methods, se_warnings = {}, []
    for each in algorithms:
        choice, remarks = table_choice(
            settings.se, [ScoredRow.of(each, scenario, drops.drops[0], formats.exact)]
        )
        methods[each.key] = se_method(choice, scenario)
        se_warnings += remarks
    downlink = _downlink(settings, scenario, drops, precoder, methods[precoder.key]) if precoder else None
    payload = checked_payload(settings, scenario)
    dashboard, pace = dashboard_address(settings), settings.pace
    if settings.blocks is None:
        if dashboard is not None:
            blocks, pace = 0, given_or(pace, _WATCHABLE_PACE)
        elif payload is not None:
            blocks = len(payload)
        elif world.drops[0].realisations:
            blocks = drops.starts[-1]
    faults = run_faults(settings, scenario, blocks, algorithms)
    listen, keys = meeting_place(settings, scenario)
    understood, warnings = world.remarks()
    understood += [*powered.notes, *_idle_rounding(settings), *nr_notes(scenario, plug_ins, recording)]
    warnings += [*powered.warnings, *(text for each in plug_ins for text in each.warnings)]
    warnings += [*_unreached_drops(blocks, drops, tiles), *dict.fromkeys(se_warnings)]
    return Plan(
        settings=settings,
        scenario=scenario,
        drops=drops,
        algorithm=algorithm,
        receiver=receiver,
        formats=formats,
        se_method=methods[algorithm.key],
        blocks=blocks * tiles,
        pace=pace,
        chunk=chunk,
        burst=tiles if nr or pace or chunk < scenario.tau_u else burst_size(scenario, settings.window),
        faults=tuple(faults),
        bypass=scenario.topology.choose(settings, "bypass"),
        listen=listen,
        keys=keys,
        dashboard=dashboard,
        understood=understood,
        warnings=warnings,
        estimator=estimator,
        downlink=downlink,
        payload=payload,
        hardware=hardware and replace(hardware, scenario=scenario),
        fft_size=fft_size(scenario, recording),
        recording=recording,
    )


def scored_alike(plans: Sequence[Plan]) -> list[Plan]:
    """Return the plans of one comparison, with one method for all uplinks and one for all downlinks."""
    asked = plans[0].settings.se
    uplinks, _ = table_choice(asked, [plan.scored_row(plan.algorithm) for plan in plans])
    downlinks, _ = table_choice(asked, [p.scored_row(p.downlink.algorithm) for p in plans if p.downlink])
    alike = []
    for plan in plans:
        downlink = plan.downlink and replace(plan.downlink, se_method=se_method(downlinks, plan.scenario))
        alike.append(replace(plan, se_method=se_method(uplinks, plan.scenario), downlink=downlink))
    return alike


def _refuse_clashes(settings: Settings) -> None:
    """Raise InputError for settings that cannot go together."""
    if settings.save_signals and settings.out is None:
        raise InputError("--save-signals needs --out DIR, the folder to save them in")
    if settings.slot_ms is not None and not settings.probe:
        raise InputError(
            "--slot-ms paces the latency probe, which --no-probe leaves out; drop one of the two"
        )
    if not settings.in_process:
        return
    for name, value in given(settings, list(_NEEDS_PROCESSES)).items():
        if value not in ([], ()):
            raise InputError(f"{flag(name)} {_NEEDS_PROCESSES[name]}; leave it or --in-process out")


def _require_files_for_other_hosts(settings: Settings, algorithms: Sequence[Algorithm]) -> None:
    """Refuse a class without a file if the nodes run elsewhere, where it could not be sent."""
    for algorithm in algorithms:
        if isinstance(algorithm.source, bytes) and settings.listen is not None:
            raise InputError(
                f"nodes that are started elsewhere need {algorithm.name} in a file, since no code is sent "
                f"over a socket; save it, and give the harness and each node {algorithm.flag} "
                f"FILE.py:{algorithm.kind.__name__}"
            )


def _chunk(
    settings: Settings, scenario: Scenario, algorithm: Algorithm, receiver: AnyReceiver, *, is_timed: bool
) -> int:
    """Return the number of data symbols in a message. On the virtual clock, a tile's is one OFDM symbol."""
    usual = scenario.tau_u
    if scenario.nr and is_timed and traits_of(receiver).pipelined:
        usual = scenario.nr.pusch.tile
    chunk = min(given_or(settings.chunk, usual), scenario.tau_u)
    if chunk < scenario.tau_u and not traits_of(receiver).pipelined:
        raise InputError(
            f"--chunk cannot cut the messages of {algorithm.name}, which works on whole blocks; if its APs "
            "treat the symbols apart, say so with `symbolwise = True` in the class"
        )
    if scenario.nr:
        require_tile_chunk(scenario.nr.pusch, chunk)
    return chunk


def _downlink(
    settings: Settings, scenario: Scenario, drops: Drops, precoder: Algorithm, method: SeMethod
) -> Downlink:
    """Return the plan of the downlink. Refuse one whose long-term means would not fit the memory."""
    assert scenario.tau_d is not None
    in_file = max(drop.realisations or 0 for drop in drops.drops)
    require_memory(long_term_memory(scenario, long_term_realisations(scenario, in_file)))
    return Downlink(
        algorithm=precoder,
        precoder=precoder.precoder(scenario),
        tau_d=scenario.tau_d,
        chunk=min(given_or(settings.chunk, scenario.tau_d), scenario.tau_d),
        se_method=method,
    )


def _idle_rounding(settings: Settings) -> list[str]:
    """Return a warning if `--rounding` is given, but no format has a use for it."""
    if settings.rounding == "nearest" or "bfp" in settings.wire + settings.side_wire:
        return []
    return [f"--rounding acts on bfpN alone, so {settings.wire} is rounded to the nearest"]


def _unreached_drops(blocks: int, drops: Drops, tiles: int) -> list[str]:
    """Return a warning if the run ends before the last drop of a file. Under NR `blocks` counts slots."""
    if not 0 < blocks * tiles <= drops.starts[-2]:
        return []
    return [
        f"{plural(blocks, 'block')} reach only {drops.locate(blocks * tiles - 1)[0] + 1} of the file's "
        f"{len(drops):,} drops; --blocks {drops.starts[-1] // tiles} runs them all"
    ]


def burst_size(scenario: Scenario, window: int) -> int:
    """Return how many blocks to send together. An AP that wakes to several small ones spends less on each."""
    if (scenario.antennas + scenario.ues) * scenario.tau_c > _LARGE_BLOCK:
        return 1
    return max(1, min(_MOST_BURST, window // 2))


def chosen_formats(settings: RunSettings) -> Formats:
    """Return the number formats of the links, or raise InputError for an unknown one."""
    for name in ("wire", "side_wire"):
        try:
            number_format(getattr(settings, name))
        except ValueError as error:
            raise InputError(f"{flag(name)} {error}") from None
    return Formats.named(settings.wire, settings.side_wire, settings.rounding)
