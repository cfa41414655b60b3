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
from emulator.plan.hardware import chosen_hardware
from emulator.plan.plan import Plan, make_plan
from emulator.report.files.output_folder import Content, claimed
from emulator.report.files.pictures import pictures
from emulator.report.files.tables import csv_bytes
from emulator.report.latency import Latencies, LatencyRow, latency_row
from emulator.report.timed_latency import AXES, TimedLatencies, best
from emulator.scenario.scenario import Scenario
from emulator.scenario.topology import load_topology
from emulator.studies.progress import progress
from emulator.studies.series import RunSeries, run_series
from emulator.wording.errors import EarlyInterruptError, InputError

USUAL_APS, USUAL_TAU_U = (2, 8, 16, 24), (10, 50, 200)
USUAL_CHUNKS = (12, 24, 60, 120, 240, 480)

_RATE_FACTORS = (1, 0.5, 2, 4)
_TIMED_BLOCKS = 4
_FILES = (*(f"{name}.p[nd][gf]" for name, _ in AXES.values()), "latency.csv", "latency.json")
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

    `settings.out` gets latency.json, latency.csv and the plots. Raises as `launch` does.
    """
    settings = validated(settings)
    rates, sizes = _list("link_gbit", link_gbit, LinkGbit), _list("tau_u", tau_u, _Size)
    tried, lengths = _list("chunk", chunks, _Size), _list("aps", aps, _Size)
    topology = load_topology(settings.topology)
    if rates or tried:
        settings = replace(settings, link_gbit=rates[0] if rates else topology.choose(settings, "link_gbit"))
    scenario = _wiring(settings, max(lengths, default=settings.aps))
    hardware = chosen_hardware(settings, scenario)
    fixed = any(value is not None for value in (settings.aps, settings.channels, settings.ap_positions))
    if hardware and not lengths:
        fixed |= bool(hardware.links or hardware.nodes) or bool(scenario.network.junctions)
        lengths = [L for L in USUAL_APS if scenario.aps > L and not fixed and _can_have(settings, L)]
        lengths.append(scenario.aps)
    lengths = sorted(lengths or ([scenario.aps] if fixed else USUAL_APS))
    unused = ["latency measures a sound network, and leaves the faults out"] * bool(
        settings.faults or settings.chaos is not None
    )
    if settings.tau_c is not None and (sizes or not hardware):
        unused.append("τc follows from --tau-u here, so --tau-c has no effect")
    quiet = replace(settings, faults=(), chaos=None, out=None)
    if hardware:
        if len(sizes) > 1:
            raise InputError("the virtual clock varies the chunk, L and the rate, so give --tau-u one value")
        if settings.slot_ms:
            raise InputError("--slot-ms paces the probe, which the virtual clock does not use")
        base = replace(_with_tau_u(quiet, scenario, sizes[0]) if sizes else quiet, probe=False)
        rates = rates if rates[1:] else [hardware.settled["link_gbit"] * factor for factor in _RATE_FACTORS]
        first = _chunk_plans(replace(base, blocks=settings.blocks or _TIMED_BLOCKS), lengths, tried)
    else:
        first = _slot_plans(replace(quiet, blocks=1, probe=True), scenario, lengths, sizes or USUAL_TAU_U)
    with (
        progress() as shown,
        stop_on_interrupt() as stopping,
        claimed(settings.out, _FILES, settings.overwrite) as output,
    ):
        series = run_series(first, shown.follow, stopping, past_failures=False)
        if not (rows := _rows(series)):
            if series.failures:
                raise series.failures[0]
            raise EarlyInterruptError("interrupted before the first point")
        centre = best(rows)
        if hardware and series.status == "finished":
            chosen = [*first.values()][rows.index(centre)].settings
            later = _timed_plans(
                chosen, [{"aps": L} for L in lengths[:-1]] + [{"link_gbit": x} for x in rates[1:]]
            )
            series = run_series(later, shown.follow, stopping, past_failures=False, after=series)
        warnings = tuple(dict.fromkeys([*unused, *(w for report in series.reports for w in report.warnings)]))
        result = Latencies(series.status, _rows(series), warnings)
        if hardware:
            chunk = None if centre.keeps_up is False else centre.chunk
            result = TimedLatencies(
                series.status, result.results, warnings, chunk, centre, series.reports[0].config
            )
        return series.deliver(result, output, lambda: _files(result), shown)


def _list(name: str, values: Any, kind: Any) -> list[Any]:
    if values is None:
        return []
    return list(
        dict.fromkeys(checked(name, spelling.listed(values), Annotated[list[kind], Field(min_length=1)]))
    )


def _wiring(settings: Settings, aps: int | None) -> Scenario:
    """For its sizes and links, in a block that is long enough for any pilots, and in which nothing moves."""
    return World(replace(settings, aps=aps, tau_c=10**6, speed_kmh=0.0)).scenario


def _can_have(settings: Settings, aps: int) -> bool:
    """A topology may list its APs, or need more."""
    try:
        return _wiring(settings, aps).aps == aps
    except InputError:
        return False


def _with_tau_u(settings: Settings, scenario: Scenario, tau_u: int) -> Settings:
    """A downlink is as long as the uplink, unless its length is given."""
    tau_d = scenario.tau_d and (scenario.topology.choose(settings, "tau_d") or tau_u)
    return replace(settings, tau_c=scenario.tau_p + tau_u + (tau_d or 0), tau_d=tau_d)


def _slot_plans(
    settings: Settings, scenario: Scenario, lengths: Sequence[int], sizes: Sequence[int]
) -> dict[str, Plan]:
    plans = {
        f"L={L}, τu={size}, {'store and forward' if stored else 'pipelined'}": make_plan(
            replace(_with_tau_u(settings, scenario, size), aps=L, store_and_forward=stored)
        )
        for stored, size, L in product((False, True), sorted(sizes), lengths)
    }
    return {name: plan for name, plan in plans.items() if plan.pipelined or plan.settings.store_and_forward}


def _chunk_plans(settings: Settings, lengths: Sequence[int], chunks: Sequence[int]) -> dict[str, Plan]:
    """Every length is planned once, so that what cannot run is refused before the first run."""
    *_, plan = (make_plan(replace(settings, aps=L)) for L in lengths)
    if not chunks:
        chunks = [*USUAL_CHUNKS * (plan.pipelined and settings.chunk is None), plan.chunk]
    sizes = sorted({min(chunk, plan.scenario.tau_u) for chunk in chunks})
    return _timed_plans(plan.settings, [{"chunk": size} for size in sizes])


def _timed_plans(settings: Settings, changes: Sequence[Mapping[str, Any]]) -> dict[str, Plan]:
    return {
        " ".join(f"{flag(name)} {value:g}" for name, value in change.items()): make_plan(
            replace(settings, **change)
        )
        for change in changes
    }


def _rows(series: RunSeries) -> tuple[LatencyRow, ...]:
    return tuple(latency_row(report) for report in series.reports if report.status == "finished")


def _files(result: Latencies) -> dict[str, Content]:
    charts = pictures(result._charts())
    return {"latency.json": result.to_json().encode(), "latency.csv": csv_bytes(result.results), **charts}
