"""A launch's report on one screen, and in one line. Each section's own file words its part."""

from emulator.report.labels import LOST_AS_ZERO, se_name
from emulator.report.quantities import percent
from emulator.report.records import RunRecord
from emulator.report.sections.clusters import cluster_lines
from emulator.report.sections.config import receiver_name, run_line
from emulator.report.sections.downlink import downlink_lines, downlink_se_label, downlink_verdicts
from emulator.report.sections.drops import averaging_note, drop_lines
from emulator.report.sections.faults import fault_lines
from emulator.report.sections.links import link_lines
from emulator.report.sections.long_term import long_term_lines
from emulator.report.sections.motion import along_block_lines
from emulator.report.sections.nr import nr_lines
from emulator.report.sections.timing_text import timing_lines
from emulator.report.sections.ues import se_label, se_notes, sign_notes, ue_lines
from emulator.report.sections.verdicts import verdict_lines
from emulator.wording.text import count_text, figure_text, mean


def summary_lines(report: RunRecord) -> list[str]:
    """Return the summary that `launch` prints, with an empty line between its sections."""
    sections = [
        link_lines(report),
        _uplink_lines(report),
        nr_lines(report),
        downlink_lines(report),
        fault_lines(report),
        timing_lines(report),
        _verdict_lines(report),
    ]
    lines = [f"{receiver_name(report.config)} on {run_line(report.config)}"]
    for section in filter(None, sections):
        lines += ["", *section]
    return lines


def _uplink_lines(report: RunRecord) -> list[str]:
    """Return the table of the UEs with the notes on it."""
    table = ue_lines(report)
    if not table or report.config.iq:
        return []
    notes = [
        *cluster_lines(report),
        *long_term_lines(report),
        *drop_lines(report),
        *se_notes([report]),
        *along_block_lines(report),
    ]
    return [*table, *notes, averaging_note(report), *sign_notes(report)]


def _verdict_lines(report: RunRecord) -> list[str]:
    """Return the lines on the check, the latency and the blocks, each with the downlink's below it."""
    if report.downlink is None or not report.blocks.sent:
        return verdict_lines(report)
    lines = []
    for uplink, downlink in zip(verdict_lines(report), downlink_verdicts(report), strict=True):
        lines += [uplink, f"         downlink: {downlink}"]
    return lines


def status_line(report: RunRecord) -> str:
    """Return a running stripe's state in one line, for a log."""
    blocks, check = report.blocks, report.check
    parts = [f"{blocks.sent:,} blocks ({blocks.degraded:,} degraded, {blocks.lost:,} lost)"]
    if report.fronthaul is not None:
        symbols = "uplink symbols" if report.downlink else "symbols"
        parts.append(f"{count_text(report.fronthaul.symbols)} {symbols} a block on {report.fronthaul.link}")
    mean_se = figure_text(mean(ue.se for ue in report.ues), ".2f")
    if not report.config.iq:
        parts.append(f"mean {se_name(se_label(report))} {mean_se} bit/s/Hz")
        if blocks.lost and report.overall:
            parts[-1] += f", {figure_text(report.overall.se_with_lost, '.2f')} {LOST_AS_ZERO}"
    if report.nr:
        parts.append(f"BLER {figure_text(report.nr.bler, '.3f')} over {report.nr.slots:,} slots")
    if check.passed is not None:
        parts.append(f"check {'passed' if check.passed else 'FAILED'} ({check.max_error:.0e})")
    if report.downlink:
        mean_se = figure_text(mean(ue.se for ue in report.downlink.ues), ".2f")
        parts.append(f"downlink SE {mean_se} ({downlink_se_label(report)})")
        if report.downlink.check.passed is False:
            parts.append("downlink check FAILED")
    if report.timing and report.timing.bottleneck:
        parts.append(f"load {percent(report.timing.load)} on {report.timing.bottleneck}")
    return f"{report.config.algo}: {'; '.join(parts)}"
