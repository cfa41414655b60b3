"""From what the harness found to the report."""

import math
import platform
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Literal

import numpy as np
import zmq

from emulator.harness.probe import Probed
from emulator.measurement.ledger import Ledger
from emulator.measurement.reference import TOLERANCE
from emulator.measurement.table import centralized_symbols, table_symbols
from emulator.measurement.timeline import Timeline
from emulator.plan import Plan
from emulator.reports import records
from emulator.reports.incidents import fault_reports, irregular
from emulator.scenario.network import CPU, Link, link_name, node_name
from nodes.arrays import Array
from nodes.transport.counters import LinkCounters

Status = Literal["running", "finished", "interrupted"]

_PACING_SLACK = 1.05


@dataclass(frozen=True)
class Findings:
    plan: Plan
    ledger: Ledger
    timeline: Timeline
    counters: dict[Link, LinkCounters]
    pids: dict[str, int]
    probed: Probed | None
    startup_s: float
    elapsed_s: float | None
    status: Status
    error: str | None


def assemble(found: Findings) -> records.Report:
    plan, tally = found.plan, found.ledger.tally
    check, latency, ues = _check(found), _latency(found), _ues(found)
    error = found.error or (None if found.status == "running" else _verdict(found, check))
    return records.Report(
        format_version=records.FORMAT_VERSION,
        versions=versions(),
        status="failed" if error else found.status,
        error=error,
        warnings=tuple(_warnings(found, latency, ues)),
        understood=tuple(plan.understood),
        config=_config(plan),
        nodes=_nodes(found),
        links=_links(found),
        fronthaul=_fronthaul(found),
        blocks=records.BlockCounts(tally.settled, tally.complete, tally.degraded, tally.lost),
        ues=ues,
        stages=tuple(_stage(found.ledger, ap) for ap in plan.scenario.network.order),
        check=check,
        latency=latency,
        speed=records.Speed(found.startup_s, tally.settled / found.elapsed_s if found.elapsed_s else None),
        events=tuple(found.timeline.events),
        faults=fault_reports(found.timeline.incidents, tally),
    )


@cache
def versions() -> dict[str, str]:
    try:
        own = metadata.version("stripe-emu")
    except metadata.PackageNotFoundError:
        own = "not installed"
    return {
        "stripe-emu": own,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "zeromq": zmq.zmq_version(),
    }


def _config(plan: Plan) -> records.Config:
    scenario, settings, file = plan.scenario, plan.settings, plan.scenario.topology.content
    powers = tuple(map(_milliwatts, scenario.p))
    return records.Config(
        topology=scenario.topology.name,
        aps=scenario.aps,
        antennas=scenario.antennas,
        ues=scenario.ues,
        tau_c=scenario.tau_c,
        tau_p=scenario.tau_p,
        power_mw=powers[0] if len(set(powers)) == 1 else powers,
        noise_dbm=scenario.noise_dbm,
        bandwidth_mhz=file.radio.bandwidth_mhz,
        propagation=file.propagation.model_dump(),
        seed=scenario.seed,
        order=settings.order,
        channels=None if settings.channels is None else str(settings.channels),
        layout=settings.layout,
        axes=settings.axes,
        gains=settings.gains,
        modulation=settings.modulation,
        wire=settings.wire,
        side_wire=settings.side_wire,
        algo=plan.algo,
        sgd_step=settings.sgd_step,
        blocks=plan.blocks,
        chunk=plan.chunk,
        window=plan.window,
        pace=plan.pace,
        check=settings.check,
        probe=settings.probe,
        slot_ms=settings.slot_ms,
        store_and_forward=settings.store_and_forward,
        faults=tuple(map(str, plan.faults)),
        chaos=settings.chaos,
        bypass=plan.bypass,
        detect_s=settings.detect_s,
        timeout_s=settings.timeout_s,
        listen=settings.listen,
        encrypted=plan.keys is not None,
    )


def _milliwatts(watts: float) -> float:
    return float(f"{1000 * watts:.14g}")


def _nodes(found: Findings) -> tuple[records.Node, ...]:
    layout, network = found.plan.scenario.layout, found.plan.scenario.network
    aps = [
        records.Node(
            node_name(ap),
            found.pids[node_name(ap)],
            int(found.ledger.contributed[ap]),
            stripe,
            node_name(network.next_hop[ap]),
            tuple(layout.aps[ap].tolist()),
        )
        for stripe, members in layout.stripes.items()
        for ap in members
    ]
    return (
        *aps,
        records.Node(
            "cpu", found.pids["cpu"], found.ledger.tally.delivered, None, None, tuple(layout.cpu.tolist())
        ),
    )


def _links(found: Findings) -> tuple[records.LinkReport, ...]:
    """The wired links in their order, then the bypasses that carried anything."""
    scenario = found.plan.scenario
    wired = scenario.network.links
    bypasses = sorted(
        link
        for link, c in found.counters.items()
        if c.messages and scenario.network.next_hop[link[0]] != link[1]
    )
    links = []
    for link in wired + bypasses:
        c = found.counters.get(link, LinkCounters(link[0]))
        links.append(
            records.LinkReport(
                node_name(link[0]),
                node_name(link[1]),
                c.blocks,
                c.data_symbols,
                c.side_symbols,
                c.bytes,
                c.messages,
                c.clipped,
                irregular(c),
                *table_symbols(found.plan.algo, scenario, scenario.network.carried[link[0]]),
                centralized_symbols(scenario, scenario.network.carried[link[0]]),
            )
        )
    return tuple(links)


def _fronthaul(found: Findings) -> records.Fronthaul | None:
    scenario = found.plan.scenario
    used = {link: c for link, c in found.counters.items() if c.blocks}
    if not used or not found.ledger.tally.delivered:
        return None

    def load(link: Link) -> tuple[float, int, bool]:
        c = used[link]
        return (c.data_symbols + c.side_symbols) / c.blocks, scenario.network.carried[link[0]], link[1] == CPU

    link = max(used, key=load)
    counted, symbols = used[link], load(link)[0]
    # Centralised processing would have lost the same APs, so it is charged for the contributors alone.
    network = scenario.network
    carried = max(int(found.ledger.contributed[network.behind(ap)].sum()) for ap in network.inputs[CPU])
    centralized = centralized_symbols(scenario, carried) / found.ledger.tally.delivered
    block_s = scenario.tau_c / (scenario.topology.content.radio.bandwidth_mhz * 1e6)
    block_bytes = counted.intact_bytes / counted.blocks
    return records.Fronthaul(
        link_name(link),
        symbols,
        centralized,
        1 - symbols / centralized,
        8 * block_bytes / block_s / 1e9,
        8 * block_bytes / symbols,
    )


def _finite(values: Array) -> tuple[float | None, ...]:
    return tuple(value if math.isfinite(value) else None for value in values.tolist())


def _stage(ledger: Ledger, node: int) -> records.Stage:
    sums, blocks = ledger.stages, ledger.stages.blocks[node]
    return records.Stage(
        node_name(node),
        int(blocks),
        _finite(sums.se[node] / blocks),
        _finite(10 * np.log10(sums.sinr[node] / blocks)),
        _finite(sums.mse[node] / blocks),
    )


def _ues(found: Findings) -> tuple[records.UeReport, ...]:
    drop, final = found.plan.drop, _stage(found.ledger, CPU)
    sums = found.ledger.symbols
    measured = [
        _finite(values)
        for values in (
            sums.squared_error / final.blocks,
            10 * np.log10(sums.sinr / final.blocks),
            10 * np.log10(sums.ideal_sinr / sums.sinr),
            np.sqrt(sums.relative_error / final.blocks),
            sums.bit_errors / sums.bits,
        )
    ]
    mse, sinr_db, loss_db, evm, ber = measured
    return tuple(
        records.UeReport(
            f"ue{k + 1}",
            tuple(drop.ues[k].tolist()),
            _milliwatts(power),
            int(drop.pilots[k]) + 1,
            final.se[k],
            final.sinr_db[k],
            final.mse[k],
            mse[k],
            sinr_db[k],
            loss_db[k],
            evm[k],
            ber[k],
            sums.bits,
        )
        for k, power in enumerate(found.plan.scenario.p)
    )


def _check(found: Findings) -> records.Check:
    sums = found.ledger.check
    plan, tolerance = found.plan, TOLERANCE
    reference = "centralised LMMSE" if plan.equals_lmmse else f"{plan.algo} run in one process"
    if not plan.formats.exact:
        reference = "a replay with the same quantiser"
        if plan.listen is not None:
            # Another processor rounds differently, which now and then tips a value into the next step.
            coarsest = max(
                form.resolution(np.ones((1, 1))).item() for form in (plan.formats.data, plan.formats.side)
            )
            tolerance = 4 * coarsest
    if not sums.blocks:
        return records.Check(reference, 0, None, tolerance, None)
    # JSON has no infinity.
    return records.Check(
        reference, sums.blocks, min(sums.max_error, 1e308), tolerance, sums.max_error <= tolerance
    )


def _verdict(found: Findings, check: records.Check) -> str | None:
    tally = found.ledger.tally
    if check.passed is False:
        hint = ""
        if check.max_error is not None and check.max_error < 1e-3:
            hint = "; this may be rounding, magnified by a very high SNR or by nearly parallel channels"
        elif found.plan.own_receiver:
            hint = "; a receiver must depend on its arguments alone, with no state and no random numbers"
        return (
            f"the check failed: block {found.ledger.check.worst_block} differs from {check.reference} "
            f"by {check.max_error:.1e}, above the tolerance of {check.tolerance:.0e}{hint}"
        )
    if not tally.delivered:
        if not tally.settled:
            return "interrupted before the first block"
        short = tally.settled <= found.plan.window
        hint = "; a failure loses the blocks in flight, so raise --blocks or lower --window" * short
        return f"none of the {tally.settled} blocks was delivered{hint}"
    return None


def _latency(found: Findings) -> records.Latency:
    scenario, probed, slot_ms = found.plan.scenario, found.probed, found.plan.settings.slot_ms
    depth = scenario.network.depth
    return records.Latency(
        scenario.tau_u + depth - 1,
        probed.counted_slots if probed else None,
        1000 * probed.elapsed_s / slot_ms if probed and slot_ms else None,
        depth,
    )


def _warnings(found: Findings, latency: records.Latency, ues: tuple[records.UeReport, ...]) -> list[str]:
    plan, warnings = found.plan, list(found.plan.warnings)
    if (
        latency.wall_slots
        and latency.counted_slots
        and latency.wall_slots > _PACING_SLACK * latency.counted_slots
    ):
        warnings.append(
            f"this host cannot keep up with slots of {plan.settings.slot_ms:g} ms, so the wall slots measure "
            "the host and not the stripe; raise --slot-ms"
        )
    if plan.settings.probe and found.probed is None and found.ledger.tally.settled:
        warnings.append("a failure during the latency probe left the latency unmeasured")
    if plan.algo == "sgd" and any(ue.mse is not None and ue.mse > ue.power_mw / 500 for ue in ues):
        warnings.append(plan.divergence)
    if clipped := sum(counted.clipped for counted in found.counters.values()):
        warnings.append(
            f"{clipped:,} symbols were too large for the wire format and were clipped; bfpN scales itself"
        )
    outside = sorted({incident.target for incident in found.timeline.incidents if incident.fault is None})
    if outside:
        warnings.append(f"{', '.join(outside)} went down without an injected fault; see the report's events")
    return warnings
