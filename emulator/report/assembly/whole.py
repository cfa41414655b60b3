"""From what the harness found to the report."""

import math
import statistics

import numpy as np

from emulator.measure.ledger import Ledger, QualitySums
from emulator.measure.signal_quality import Interval
from emulator.plan.plan import Plan
from emulator.report import records
from emulator.report.assembly.faults import fault_reports
from emulator.report.assembly.run_state import RunState
from emulator.report.assembly.traffic import busiest_link, link_reports
from emulator.report.assembly.verdict import check_report, failure, run_warnings
from emulator.report.versions import versions
from emulator.scenario.network import CPU, node_name
from emulator.text import mean
from nodes.arrays import Array


def assemble(found: RunState) -> records.Report:
    plan, tally = found.plan, found.ledger.tally
    check, latency, (ues, overall) = check_report(found), _latency(found), _ues(found)
    error = found.error or (None if found.status == "running" else failure(found, check))
    return records.Report(
        format_version=records.FORMAT_VERSION,
        versions=versions() | ({"receiver": plan.receiver_version} if plan.receiver_version else {}),
        status="failed" if error else found.status,
        error=error,
        warnings=tuple(run_warnings(found, latency, ues)),
        understood=tuple(plan.understood),
        config=_config(plan),
        nodes=_nodes(found),
        links=link_reports(found),
        fronthaul=busiest_link(found),
        blocks=records.BlockCounts(tally.settled, tally.complete, tally.degraded, tally.lost),
        ues=ues,
        stages=tuple(_stage(found.ledger, ap) for ap in plan.scenario.network.order),
        check=check,
        latency=latency,
        speed=records.Speed(found.startup_s, tally.settled / found.elapsed_s if found.elapsed_s else None),
        events=tuple(found.timeline.events),
        faults=fault_reports(found.timeline.incidents, tally),
        drops=_drops(found.ledger.by_drop) if len(plan.drops) > 1 else None,
        overall=overall,
    )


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
        order=scenario.order,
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
        window=plan.settings.window,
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
        ap_order=settings.ap_order,
        csi=settings.csi,
        vars=settings.vars,
        gain_db=settings.gain_db,
        snr_db=settings.snr_db,
        gaps=settings.gaps,
    )


def _milliwatts(watts: float) -> float:
    return float(f"{1000 * watts:.14g}")


def _nodes(found: RunState) -> tuple[records.NodeReport, ...]:
    layout, network = found.plan.scenario.layout, found.plan.scenario.network
    aps = [
        records.NodeReport(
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
        records.NodeReport(
            "cpu", found.pids["cpu"], found.ledger.tally.delivered, None, None, tuple(layout.cpu.tolist())
        ),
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


def _drops(sums: QualitySums) -> records.DropsReport:
    se = sums.se / sums.blocks[:, None]
    means = _finite(se.mean(axis=1))
    known = [value for value in means if value is not None]
    return records.DropsReport(
        mean(known),
        statistics.stdev(known) if len(known) > 1 else None,
        min(known, default=None),
        max(known, default=None),
        tuple(map(records.DropReport, sums.blocks.tolist(), map(_finite, se), means)),
    )


def _bounded(intervals: dict[str, Interval]) -> dict[str, tuple[float | None, ...]]:
    """By the report's keys: for each UE, and last for their mean."""
    return {
        name + end: _finite(values)
        for name, interval in intervals.items()
        for end, values in (("", interval.value), ("_low", interval.low), ("_high", interval.high))
    }


def _ues(found: RunState) -> tuple[tuple[records.UeReport, ...], records.Overall]:
    drop, final, sums = found.plan.drop, _stage(found.ledger, CPU), found.ledger.symbols
    averaged = _bounded({"se": sums.se(), "mse_measured": sums.mse(), "ber": sums.ber()})
    figures = (
        averaged
        | _bounded(
            {"sinr_measured_db": sums.sinr_db(), "wire_loss_db": sums.wire_loss_db(), "evm": sums.evm()}
        )
        | {
            "sinr_db": final.sinr_db,
            "mse": final.mse,
            "sinr_measured_p1_db": _finite(sums.sinr_percentile_db(0.01)),
        }
    )
    ues = tuple(
        records.UeReport(
            name=f"ue{k + 1}",
            position_m=tuple(drop.ues[k].tolist()),
            power_mw=_milliwatts(power),
            pilot=int(drop.pilots[k]) + 1,
            bits=sums.bits,
            **{key: values[k] for key, values in figures.items()},
        )
        for k, power in enumerate(found.plan.scenario.p)
    )
    return ues, records.Overall(**{key: values[-1] for key, values in averaged.items()})


def _latency(found: RunState) -> records.Latency:
    scenario, probed, slot_ms = found.plan.scenario, found.probed, found.plan.settings.slot_ms
    depth = scenario.network.depth
    return records.Latency(
        scenario.tau_u + depth - 1,
        probed.counted_slots if probed else None,
        1000 * probed.elapsed_s / slot_ms if probed and slot_ms else None,
        depth,
    )
