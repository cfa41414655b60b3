"""Latency in slots over L and τu, or on the virtual clock over the chunk size, L and the link rate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any

from pydantic import Field

from emulator.channels.world import World
from emulator.harness.blocking import stop_on_interrupt
from emulator.inputs import spelling
from emulator.inputs.limits import LinkGbit
from emulator.inputs.settings import Settings, flag
from emulator.inputs.validation import checked, validated
from emulator.plan.hardware import Hardware, chosen_hardware
from emulator.plan.plan import Plan, make_plan
from emulator.report.files.output_folder import claimed
from emulator.report.latency import (
    LATENCY_FILES,
    Latencies,
    LatencyRow,
    TimedLatencies,
    best_row,
    latency_files,
    latency_row,
)
from emulator.report.sections.config import receiver_name
from emulator.scenario.nr import nr_keys
from emulator.scenario.scenario import Scenario
from emulator.scenario.topology import load_topology
from emulator.studies.progress import progress
from emulator.studies.series import RunSeries, run_series
from emulator.wording.errors import EarlyInterruptError, InputError

USUAL_APS = (2, 8, 16, 24)
USUAL_TAU_U = (10, 50, 200)
USUAL_CHUNKS = (12, 24, 60, 120, 240, 480)

_RATE_FACTORS = (1, 0.5, 2, 4)
_TIMED_BLOCKS = 4
_TIMED_SLOTS = 2
_USUAL_OFDM_SYMBOLS = (1, 2, 4, 14)
_Size = Annotated[int, Field(ge=1, le=10**6)]


def latency(
    settings: Settings | None = None,
    aps: Sequence[int] | None = None,
    tau_u: Sequence[int] | None = None,
    chunks: Sequence[int] | None = None,
    link_gbit: Sequence[float] | None = None,
) -> Latencies:
    """Measure the latency of real stripes, for each number of `aps` and of data symbols `tau_u` in a block.

    Each is run pipelined and, as the control, store-and-forward. With `chunks`, `link_gbit` or any hardware
    setting the latency is that of the virtual clock instead. The `chunks` are then tried on the most APs at
    the first rate, and the best of them on the other `aps` and rates.

    An NR uplink is always timed on the virtual clock, and its usual chunks are whole OFDM symbols of a tile.

    `settings.out` gets latency.json, latency.csv and the plots. Raises as `launch` does.
    """
    settings = validated(settings)
    rates = _distinct_values("link_gbit", link_gbit, LinkGbit)
    sizes = _distinct_values("tau_u", tau_u, _Size)
    chunk_sizes = _distinct_values("chunk", chunks, _Size)
    lengths = _distinct_values("aps", aps, _Size)
    topology = load_topology(settings.topology)
    if rates or chunk_sizes or nr_keys(settings, topology) is not None:
        settings = replace(settings, link_gbit=rates[0] if rates else topology.choose(settings, "link_gbit"))
    scenario = _wiring(settings, max(lengths, default=settings.aps))
    hardware = chosen_hardware(settings, scenario)
    lengths = sorted(lengths or _usual_lengths(settings, scenario, hardware))
    warnings = []
    if settings.faults or settings.chaos is not None:
        warnings.append("latency measures a sound network, and leaves the faults out")
    if settings.tau_c is not None and (sizes or not hardware):
        warnings.append("τc follows from --tau-u here, so --tau-c has no effect")
    sound = replace(settings, faults=(), chaos=None, out=None)
    if hardware:
        if len(rates) < 2:
            rates = [hardware.settled["link_gbit"] * factor for factor in _RATE_FACTORS]
        plans = _chunk_plans(_timed_settings(sound, scenario, sizes), lengths, chunk_sizes)
    else:
        plans = _slot_plans(replace(sound, blocks=1, probe=True), scenario, lengths, sizes or USUAL_TAU_U)
    with (
        progress() as shown,
        stop_on_interrupt() as stopping,
        claimed(settings.out, LATENCY_FILES, settings.overwrite) as output,
    ):
        series = run_series(plans, shown.follow, stopping, past_failures=False)
        rows = _finished_rows(series)
        if not rows:
            if series.failures:
                raise series.failures[0]
            raise EarlyInterruptError("interrupted before the first point")
        best = best_row(rows) if hardware else None
        if best and series.status == "finished":
            changes: list[dict[str, float]] = [{"aps": length} for length in lengths[:-1]]
            changes += [{"link_gbit": rate} for rate in rates[1:]]
            later_plans = _timed_plans([*plans.values()][rows.index(best)].settings, changes)
            series = run_series(later_plans, shown.follow, stopping, past_failures=False, after=series)
        result = _result(series, warnings, best)
        return series.deliver(result, output, lambda: latency_files(result), shown)


def _result(series: RunSeries, warnings: Sequence[str], best: LatencyRow | None) -> Latencies:
    """Return the study's result.

    `best` is the row of the best chunk, if the study is on the virtual clock.
    """
    config, rows = series.reports[0].config, _finished_rows(series)
    of_runs = [warning for report in series.reports for warning in report.warnings]
    distinct_warnings = tuple(dict.fromkeys([*warnings, *of_runs]))
    if best is None:
        return Latencies(series.status, rows, distinct_warnings, config.algo)
    return TimedLatencies(
        status=series.status,
        results=rows,
        warnings=distinct_warnings,
        algo=config.algo,
        best_chunk=None if best.keeps_up is False else best.chunk,
        receiver=receiver_name(config),
        blocks=config.blocks,
        deadline_us=config.deadline_us,
        bandwidth_mhz=config.bandwidth_mhz,
        nr=config.nr,
    )


def _usual_lengths(settings: Settings, scenario: Scenario, hardware: Hardware | None) -> list[int]:
    """Return the numbers of APs to try where none are listed. A stripe that is fixed has only its own."""
    if any(value is not None for value in (settings.aps, settings.channels, settings.ap_positions)):
        return [scenario.aps]
    if hardware is None:
        return list(USUAL_APS)
    if hardware.links or hardware.nodes or scenario.network.junctions:
        return [scenario.aps]
    return [*(aps for aps in USUAL_APS if aps < scenario.aps and _can_have(settings, aps)), scenario.aps]


def _timed_settings(settings: Settings, scenario: Scenario, sizes: Sequence[int]) -> Settings:
    """Return the settings that all runs on the virtual clock share, given the listed values of τu."""
    if len(sizes) > 1:
        raise InputError("the virtual clock varies the chunk, L and the rate, so give --tau-u one value")
    if settings.slot_ms:
        raise InputError("--slot-ms paces the probe, which the virtual clock does not use")
    if scenario.nr:
        if sizes:
            raise InputError("under --nr a tile's data symbols follow from its keys; leave --tau-u out")
        return replace(settings, blocks=settings.blocks or scenario.nr.slots or _TIMED_SLOTS)
    if sizes:
        settings = _with_tau_u(settings, scenario, sizes[0])
    return replace(settings, probe=False, blocks=settings.blocks or _TIMED_BLOCKS)


def _distinct_values(name: str, values: Any, kind: Any) -> list[Any]:
    """Return the listed values of the argument `name`, each once and checked to be of the type `kind`."""
    if values is None:
        return []
    return list(
        dict.fromkeys(checked(name, spelling.listed(values), Annotated[list[kind], Field(min_length=1)]))
    )


def _wiring(settings: Settings, aps: int | None) -> Scenario:
    """Return the scenario for its sizes and links alone. Its block fits any pilots, and nothing moves."""
    if nr_keys(settings, load_topology(settings.topology)) is not None:
        return World(replace(settings, aps=aps)).scenario
    return World(replace(settings, aps=aps, tau_c=10**6, speed_kmh=0.0)).scenario


def _can_have(settings: Settings, aps: int) -> bool:
    """Tell whether the topology allows so many APs. It may list its own, or need more."""
    try:
        return _wiring(settings, aps).aps == aps
    except InputError:
        return False


def _with_tau_u(settings: Settings, scenario: Scenario, tau_u: int) -> Settings:
    """Return the settings with a block of `tau_u` uplink symbols. A downlink gets as many, unless given."""
    tau_d = scenario.tau_d and (scenario.topology.choose(settings, "tau_d") or tau_u)
    return replace(settings, tau_c=scenario.tau_p + tau_u + (tau_d or 0), tau_d=tau_d)


def _slot_plans(
    settings: Settings, scenario: Scenario, lengths: Sequence[int], sizes: Sequence[int]
) -> dict[str, Plan]:
    """Return a pipelined and a store-and-forward plan for each L and τu, by their names."""
    plans = {
        f"L={L}, τu={size}, {'store and forward' if stored else 'pipelined'}": make_plan(
            replace(_with_tau_u(settings, scenario, size), aps=L, store_and_forward=stored)
        )
        for stored, size, L in product((False, True), sorted(sizes), lengths)
    }
    return {name: plan for name, plan in plans.items() if plan.pipelined or plan.settings.store_and_forward}


def _chunk_plans(settings: Settings, lengths: Sequence[int], chunks: Sequence[int]) -> dict[str, Plan]:
    """Return a plan for each chunk size at the most APs. What cannot run at some length is refused now."""
    *_, plan = (make_plan(replace(settings, aps=L)) for L in lengths)
    if not chunks and (settings.chunk is not None or not plan.pipelined):
        chunks = [plan.chunk]
    elif not chunks and plan.scenario.nr:
        chunks = [symbols * plan.scenario.nr.pusch.tile for symbols in _USUAL_OFDM_SYMBOLS]
    elif not chunks:
        chunks = [*USUAL_CHUNKS, plan.chunk]
    sizes = sorted({min(chunk, plan.scenario.tau_u) for chunk in chunks})
    return _timed_plans(plan.settings, [{"chunk": size} for size in sizes])


def _timed_plans(settings: Settings, changes: Sequence[Mapping[str, Any]]) -> dict[str, Plan]:
    """Return a plan for each change to the settings, named by its flags."""
    return {
        " ".join(f"{flag(name)} {value:g}" for name, value in change.items()): make_plan(
            replace(settings, **change)
        )
        for change in changes
    }


def _finished_rows(series: RunSeries) -> tuple[LatencyRow, ...]:
    """Return a row for each run that finished."""
    return tuple(latency_row(report) for report in series.reports if report.status == "finished")
