"""From a run's state to its report. Each section's own file makes its part."""

from emulator.report.records import FORMAT_VERSION
from emulator.report.report import Report
from emulator.report.run_state import RunState
from emulator.report.sections.clusters import clusters_report
from emulator.report.sections.config import effective_config
from emulator.report.sections.downlink import downlink_report, downlink_warnings
from emulator.report.sections.drops import drops_report, listed_moves, move_warnings
from emulator.report.sections.faults import fault_reports, fault_warnings
from emulator.report.sections.interferers import interferer_reports
from emulator.report.sections.links import busiest_link, link_reports
from emulator.report.sections.long_term import long_term_report, long_term_warnings
from emulator.report.sections.motion import within_block
from emulator.report.sections.nodes import node_reports
from emulator.report.sections.nr import nr_report, nr_warnings, undetected_error
from emulator.report.sections.stages import stage_report
from emulator.report.sections.timing import timing_report, timing_warnings
from emulator.report.sections.trust import failure, run_warnings
from emulator.report.sections.ues import repeat_notes, score_warnings, ue_reports
from emulator.report.sections.verdicts import BlockCounts, Speed, check_report, latency_report
from emulator.report.versions import versions


def assemble(run: RunState) -> Report:
    """Return the report of a run as far as it has come. A failed check makes an ended run a failed one."""
    plan, tally = run.plan, run.ledger.tally
    check = check_report(run.ledger.uplink.check)
    latency = latency_report(run)
    ues, overall = ue_reports(run)
    nr = nr_report(run)
    error = run.error or (None if run.status == "running" else failure(run, check) or undetected_error(run))
    return Report(
        format_version=FORMAT_VERSION,
        versions=versions() | plan.class_versions,
        status="failed" if error else run.status,
        error=error,
        warnings=(
            *run_warnings(run, latency, ues),
            *fault_warnings(run),
            *score_warnings(run),
            *long_term_warnings(run),
            *run.ledger.llr_warnings(),
            *downlink_warnings(run),
            *timing_warnings(run),
            *move_warnings(run),
            *nr_warnings(run, nr),
        ),
        understood=(*plan.understood, *repeat_notes(run)),
        config=effective_config(plan),
        nodes=node_reports(run),
        radios=run.radios,
        links=link_reports(run),
        fronthaul=busiest_link(run),
        blocks=BlockCounts(
            sent=tally.settled, complete=tally.complete, degraded=tally.degraded, lost=tally.lost
        ),
        ues=ues,
        overall=overall,
        se_method=plan.se_method,
        stages=tuple(stage_report(run, ap) for ap in plan.scenario.network.order),
        check=check,
        latency=latency,
        speed=Speed(run.startup_s, tally.settled / run.elapsed_s if run.elapsed_s else None),
        events=tuple(run.timeline.events),
        faults=fault_reports(run.timeline, tally),
        drops=drops_report(run),
        interferers=interferer_reports(plan.scenario),
        moves=listed_moves(run),
        downlink=downlink_report(run),
        timing=timing_report(run),
        within_block=within_block(run),
        clusters=clusters_report(run),
        long_term=long_term_report(run),
        nr=nr,
    )
