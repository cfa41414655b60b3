"""From what the harness found to the report."""

import statistics
from dataclasses import fields

import numpy as np

from emulator.inputs.limits import FEWEST_SYMBOLS
from emulator.inputs.settings import RunSettings
from emulator.measure.ledger import Ledger
from emulator.measure.table import model_slots
from emulator.measure.totals import DropTotals, Interval, Totals
from emulator.plan.plan import Plan
from emulator.plan.se_method import choice_of, few_channels
from emulator.report import records
from emulator.report.assembly.downlink import downlink_report, downlink_warnings
from emulator.report.assembly.faults import fault_reports
from emulator.report.assembly.motion import move_warnings, within_block
from emulator.report.assembly.run_state import RunState
from emulator.report.assembly.timing import timing_report, timing_warnings
from emulator.report.assembly.traffic import busiest_link, link_reports
from emulator.report.assembly.verdict import checked, failure, finite, run_warnings
from emulator.report.report import Report
from emulator.report.versions import versions
from emulator.scenario.network import CPU, node_name
from emulator.wording.text import mean, plural
from nodes.modulation import GAUSSIAN


def assemble(found: RunState) -> Report:
    plan, tally = found.plan, found.ledger.tally
    check, latency, (ues, overall) = checked(found.ledger.uplink.check), _latency(found), _ues(found)
    error = found.error or (None if found.status == "running" else failure(found, check))
    moves = [
        move for move in plan.drops.moves if found.status == "running" or move.first_block < tally.settled
    ]
    by_drop = [
        found.ledger.uplink.totals.by_drop[n]
        for n in range(len(plan.drops) - len(plan.drops.moves) + len(moves))
    ]
    return Report(
        format_version=records.FORMAT_VERSION,
        versions=versions() | plan.own_versions,
        status="failed" if error else found.status,
        error=error,
        warnings=(
            *run_warnings(found, latency, ues),
            *_short_blocks(plan),
            *_few_blocks_for_a_mean_gain(plan, found.ledger.uplink.totals),
            *downlink_warnings(found),
            *timing_warnings(found),
            *move_warnings(found),
        ),
        understood=(*plan.understood, *_repeats(found.ledger.uplink.totals)),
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
        drops=_drops(by_drop) if len(by_drop) > 1 else None,
        overall=overall,
        downlink=downlink_report(found),
        timing=timing_report(found),
        se_method=plan.se_method,
        within_block=within_block(found),
        moves=tuple(moves),
        radios=found.radios,
    )


def _short_blocks(plan: Plan) -> list[str]:
    """For the runs whose table shows the measured SINR."""
    tau_u = plan.scenario.tau_u
    if tau_u >= FEWEST_SYMBOLS or (
        plan.formats.exact and plan.settings.modulation == GAUSSIAN and not plan.scenario.radio.tracked
    ):
        return []
    return [
        f"a block of {plural(tau_u, 'data symbol')} is too short to measure the SINR or the wire loss, "
        f"which takes {FEWEST_SYMBOLS}; raise --tau-c"
    ]


def _few_blocks_for_a_mean_gain(plan: Plan, totals: Totals) -> list[str]:
    """Return a warning if the use-and-then-forget bound has fitted its gains to too few channels."""
    if plan.se_method != "uatf" or not totals.blocks:
        return []
    return few_channels((totals.realisations or totals.blocks) // totals.mean_gains)


def _repeats(sums: Totals) -> list[str]:
    realisations = plural(sums.realisations, "channel realisation")
    return [f"the blocks go round {realisations}, and the intervals count each only once"] * sums.repeats


def _config(plan: Plan) -> records.Config:
    """A setting is as the plan settled it, if the plan has it under its name, and otherwise as given."""
    topology = plan.scenario.topology
    values = {
        known.name: getattr(plan, known.name, getattr(plan.settings, known.name))
        for known in fields(RunSettings)
    }
    values |= plan.scenario.settled(plan.settings) | plan.algorithm.settled()
    values |= {"faults": tuple(map(str, plan.faults)), "listen": plan.settings.listen}
    values["precoder"] = plan.downlink.algorithm.name if plan.downlink else None
    values["power_control"] = topology.choose(plan.settings, "power_control")
    values["se"] = choice_of(plan.se_method)
    values |= plan.hardware.settled if plan.hardware else {}
    return records.Config(
        **values,
        bandwidth_mhz=topology.bandwidth_mhz,
        propagation=topology.content.propagation.model_dump(),
        encrypted=plan.keys is not None,
    )


def _nodes(found: RunState) -> tuple[records.NodeReport, ...]:
    layout, network = found.plan.scenario.layout, found.plan.scenario.network
    aps = [
        records.NodeReport(
            node_name(ap),
            found.pids[node_name(ap)],
            int(found.ledger.uplink.contributed[ap]),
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


def _stage(ledger: Ledger, node: int) -> records.Stage:
    sums, blocks = ledger.uplink.stages, ledger.uplink.stages.blocks[node]
    return records.Stage(
        node_name(node),
        int(blocks),
        finite(sums.se[node] / blocks),
        finite(10 * np.log10(sums.sinr[node] / blocks)),
        finite(sums.mse[node] / blocks),
    )


def _drops(each: list[DropTotals]) -> records.DropsReport:
    se = np.vstack([sums.se / sums.blocks for sums in each])
    means = finite(se.mean(axis=1))
    known = [value for value in means if value is not None]
    return records.DropsReport(
        mean(known),
        statistics.stdev(known) if len(known) > 1 else None,
        min(known, default=None),
        max(known, default=None),
        tuple(map(records.DropReport, [sums.blocks for sums in each], map(finite, se), means)),
    )


def _bounded(intervals: dict[str, Interval]) -> dict[str, tuple[float | None, ...]]:
    """By the report's keys: for each UE, and last for their mean."""
    return {
        name + end: finite(values)
        for name, interval in intervals.items()
        for end, values in (("", interval.value), ("_low", interval.low), ("_high", interval.high))
    }


def _ues(found: RunState) -> tuple[tuple[records.UeReport, ...], records.Overall]:
    drop, final, sums = found.plan.drop, _stage(found.ledger, CPU), found.ledger.uplink.totals
    averaged = _bounded(
        {
            "se": sums.se(),
            "se_measured": sums.se_measured(),
            "mse_measured": sums.mse(),
            "ber": sums.ber(),
            "gmi": sums.gmi(),
        }
    )
    figures = (
        averaged
        | _bounded(
            {"sinr_measured_db": sums.sinr_db(), "wire_loss_db": sums.wire_loss_db(), "evm": sums.evm()}
        )
        | {
            "sinr_db": final.sinr_db,
            "mse": final.mse,
            "sinr_measured_p1_db": finite(sums.sinr_percentile_db(0.01)),
        }
    )
    ues = tuple(
        records.UeReport(
            name=f"ue{k + 1}",
            position_m=tuple(drop.ues[k].tolist()),
            power_mw=power,
            pilot=int(drop.pilots[k]) + 1,
            bits=sums.bits,
            **{key: values[k] for key, values in figures.items()},
        )
        for k, power in enumerate(found.plan.scenario.powers_mw)
    )
    return ues, records.Overall(**{key: values[-1] for key, values in averaged.items()})


def _latency(found: RunState) -> records.Latency:
    scenario, probed, slot_ms = found.plan.scenario, found.probed, found.plan.settings.slot_ms
    depth, pipelined = scenario.network.depth, found.plan.pipelined
    passes = 1 + 2 * (probed.rounds if probed else max(found.ledger.uplink.rounds, default=0))
    return records.Latency(
        model_slots(scenario.tau_u, depth, passes, pipelined),
        probed.counted_slots if probed else None,
        1000 * probed.elapsed_s / slot_ms if probed and slot_ms else None,
        depth,
        passes,
        pipelined,
    )
