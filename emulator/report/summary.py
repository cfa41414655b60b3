"""The report on one screen."""

from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby, pairwise
from pathlib import PurePath

from emulator.measure.reference import TOLERANCE
from emulator.measure.table import model_slots
from emulator.report.downlink_summary import downlink_lines, downlink_verdicts
from emulator.report.radio_summary import (
    along_block_lines,
    move_lines,
    radio_of,
    radio_words,
    se_kind,
    still_lines,
)
from emulator.report.records import Check, Config, FaultReport, LinkReport, Phase, RunRecord
from emulator.report.timing_summary import percent, timing_lines
from emulator.wording.text import assigned, bounded, columns, count, figure, mean, plural, some_ues

NO_STAGES = "A program has an estimate only at the CPU."

_MOST_LINK_ROWS = 3
_MOST_FAULTS = 8


def summary_lines(report: RunRecord) -> list[str]:
    heading = f"{receiver_name(report.config)} on {scenario_line(report.config)}"
    ues = _ues(report)
    ues += (
        [*drop_lines(report), *measured_lines([report]), *along_block_lines(report), *scope_lines(report)]
        if ues
        else []
    )
    sections = [
        [heading],
        _links(report),
        ues,
        downlink_lines(report),
        _faults(report),
        timing_lines(report),
        _verdicts(report),
    ]
    return [line for lines in sections if lines for line in ("", *lines)][1:]


def scenario_line(c: Config) -> str:
    source = c.topology if c.channels is None else PurePath(c.channels).name
    line = f"{source}: L={c.aps} N={c.antennas} K={c.ues} τc={c.tau_c} τp={c.tau_p}"
    line += f" τd={c.tau_d}" * bool(c.tau_d) + f" seed={c.seed}"
    line += f" csi={c.csi}" if c.csi else ""
    return ", ".join([line if c.modulation == "gaussian" else f"{line} {c.modulation}", *radio_words(c)])


def receiver_name(c: Config) -> str:
    details = [
        *assigned(c.params),
        *[c.wire, f"side {c.side_wire}"] * c.quantised,
        *["truncated"] * (c.quantised and c.rounding == "truncate"),
    ]
    return f"{c.algo} ({', '.join(details)})" if details else c.algo


def formula_name(report: RunRecord) -> str:
    """Of what the links' counts are compared with. The paper has neither programs nor a downlink."""
    return "formula" if report.downlink or report.se_method == "measured" else "Table I"


def _per_block(link: LinkReport) -> tuple[str, str]:
    counted = " + ".join(map(count, link.a_block))
    return counted, f"{count(link.table_data_symbols)} + {count(link.table_side_symbols)}"


def _link_rows(links: list[LinkReport], kind: str) -> list[list[str]]:
    rows = []
    for figures, members in groupby(sorted(links, key=lambda link: sum(link.a_block)), _per_block):
        same = list(members)
        name = f"{same[0].src}-{same[0].dst}" + (f" and {len(same) - 1} more" if len(same) > 1 else "")
        rows.append([f"all {len(links)} {kind}" if 1 < len(same) == len(links) else name, *figures])
    if len(rows) > _MOST_LINK_ROWS:
        return [[f"{rows[0][0]} (least)", *rows[0][1:]], [f"{rows[-1][0]} (most)", *rows[-1][1:]]]
    return rows


def _links(report: RunRecord) -> list[str]:
    inward, outward = (
        [link for link in report.links if link.blocks and link.direction == way]
        for way in ("inward", "outward")
    )
    if report.fronthaul is None or not inward:
        return []
    rows = _link_rows(inward, "inward links" if outward else "links") + _link_rows(outward, "outward links")
    f = report.fronthaul
    against = f"centralised processing ({f.centralized_symbols:,.0f})"
    saving = (
        f"{f.saving:.1%} saved against {against}" if f.saving >= 0 else f"{-f.saving:.1%} more than {against}"
    )
    saving = "uplink: " * bool(report.downlink) + "with every AP, " * bool(report.blocks.degraded) + saving
    lines = [
        *columns([["real symbols a block (data + side)", "counted", formula_name(report)], *rows]),
        f"{saving}; {f.gbit_per_s:,.1f} Gbit/s at {report.config.bandwidth_mhz:g} MHz",
    ]
    if f.outward_symbols:
        lines.append(f"That is both ways on {f.link}, with {f.outward_gbit_per_s:,.1f} Gbit/s of it outward.")
    return lines


def _ues(report: RunRecord) -> list[str]:
    if report.ues[0].se is None:
        return []
    named = some_ues(report.ues)
    config = report.config
    quantised = config.quantised
    shown = [("SE (bit/s/Hz)", "se", ".2f"), ("SINR (dB)", "sinr_db", ".1f")]
    if quantised:
        shown = [("SE, ideal link", "se", ".2f"), ("SINR, ideal", "sinr_db", ".1f")]
    if measured := report.se_method == "measured":
        shown = [("SE, measured", "se", ".2f")]
    if tracked := radio_of(config).tracked:
        shown = [
            *[("SE, still channel", "se", ".2f")] * (not measured),
            ("SE, measured", "se_measured", ".2f"),
        ]
    shown = [("power (mW)", "power_mw", ".3g")] * radio_of(config).controls_power + shown
    units = []
    if tracked or measured or quantised or config.modulation != "gaussian":
        units = ["Rates are in bit/s/Hz, and the measured SINR, its worst 1% and any loss in dB."]
        shown += [("SINR (dB)" if measured or tracked else "measured", "sinr_measured_db", ".1f")]
        shown += [("worst 1%", "sinr_measured_p1_db", ".1f")]
        shown += [("wire loss", "wire_loss_db", "z.2f")] * quantised
        shown += [
            ("EVM", "evm", ".1%"),
            *[("BER", "ber", ".1e"), ("GMI", "gmi", ".2f")] * (config.modulation != "gaussian"),
        ]
    else:
        shown += [("MSE predicted (W)", "mse", ".3e"), ("MSE measured (W)", "mse_measured", ".3e")]
    rows = [[name, *(bounded(ue, key, form) for _, key, form in shown)] for name, ue in named]
    return [*columns([["UE", *(heading for heading, _, _ in shown)], *rows]), *units]


def scope_line(report: RunRecord) -> str:
    """What a run's figures stand for."""
    if report.moves:
        return "Each UE's figures are means over all its places."
    if report.drops is not None:
        return "Each UE's figures are means over the drops."
    return "This is one drop of UEs; `stripe-emu sweep` averages many."


def scope_lines(report: RunRecord) -> list[str]:
    """The same, and the meaning of the signs in a printed table."""
    bound = ", and < gives a BER's upper bound" * (report.config.modulation != "gaussian")
    signs = f"± is the wider side of a 95% interval{bound}."
    return [scope_line(report), *[signs] * (report.overall is not None)]


def measured_lines(reports: Sequence[RunRecord]) -> list[str]:
    """The label of an SE that no closed form gives, or gives only for a still channel."""
    names = list({r.config.algo: None for r in reports if r.se_method == "measured"})
    if not names or radio_of(reports[0].config).tracked:  # where the tables show `se_measured` instead
        return still_lines(reports)
    return [measured_note(names, reports[0].config.modulation), *still_lines(reports)]


def measured_note(names: Sequence[str], modulation: str) -> str:
    how = "from each block's SINR" if modulation == "gaussian" else f"as the rate that {modulation} carries"
    return f"The SE of {' and '.join(names)} is measured, {how}."


def latency_model(report: RunRecord, pipelined: bool) -> str:
    """As a formula."""
    passes, length = report.latency.passes, "L" if report.latency.depth == report.config.aps else "depth"
    if not pipelined:
        return f"{passes}·" * (passes > 1) + f"τu·{length}"
    return f"τu+{length}−1" + f" + {passes // 2}(τu+2{'·' * (length != 'L')}{length}−1)" * (passes > 1)


def drop_lines(report: RunRecord) -> list[str]:
    if (drops := report.drops) is None or drops.se_mean is None or report.moves:
        return move_lines(report)
    run = plural(sum(drop.blocks > 0 for drop in drops.each), "drop")
    return [
        f"Mean {se_kind(report)}SE over {run}: {drops.se_mean:.2f} bit/s/Hz, with a standard deviation of "
        f"{figure(drops.se_std, '.2f')}, from {drops.se_min:.2f} to {drops.se_max:.2f}.",
        "A UE's figures are means over the drops; its position and its pilot are those of the first.",
    ]


def _faults(report: RunRecord) -> list[str]:
    if not report.faults:
        return []
    rows = [
        [
            fault.spec or f"{fault.target} (not injected)",
            *map(_se, (fault.before, fault.during, fault.after)),
            count(fault.during.lost if fault.during else 0),
            _effect(fault),
        ]
        for fault in report.faults[:_MOST_FAULTS]
    ]
    lines = columns(
        [
            [
                "fault",
                f"{'uplink ' * bool(report.downlink)}{se_kind(report)}SE before",
                "during",
                "after",
                "lost",
                "measured",
            ],
            *rows,
        ]
    )
    spans = sorted((f.during.first_block, f.during.blocks) for f in report.faults if f.during)
    if any(first + blocks > later for (first, blocks), (later, _) in pairwise(spans)):
        lines.append("Faults overlap, and each row shows all that happened while its fault was on.")
    if len(report.faults) > _MOST_FAULTS:
        lines.append(f"and {len(report.faults) - _MOST_FAULTS} more in the JSON report")
    return lines


def _se(phase: Phase | None) -> str:
    return figure(phase.se if phase else None, ".2f")


def _effect(fault: FaultReport) -> str:
    kind, measured = (fault.spec or "").partition(":")[0], fault.measured
    if fault.time_to_recover_s is not None:
        return f"recovered in {fault.time_to_recover_s:.2f} s"
    if fault.detected_s is not None:
        return "not recovered"
    if measured is None or kind == "cut":
        return "–"
    if kind == "delay":
        return f"{figure(measured.delay_ms, '.1f')} ms"
    if kind == "rate":
        return f"{figure(measured.mbit_per_s, '.3g')} Mbit/s"
    if kind == "drop":
        seen = measured.irregular
        others = ", with the damaged ones" * bool(seen.corrupt or seen.truncated or seen.oversized)
        return f"{figure(measured.loss, '.1%')} of messages{others}"
    hits = [
        f"{number} {what}"
        for what, number in asdict(measured.irregular).items()
        if number and what.startswith(kind[:6])
    ]
    return hits[0] if hits else "no message hit"


def _checked(check: Check) -> str:
    if check.passed is None:
        return "not run"
    widened = f"; tolerance widened to {check.tolerance:.1e}" * (check.tolerance > TOLERANCE)
    verdict = "passed" if check.passed else "FAILED"
    return f"{verdict}: at most {check.max_error:.1e} from {check.reference}{widened}"


def _verdicts(report: RunRecord) -> list[str]:
    latency, blocks = report.latency, report.blocks
    slots = "not measured" if latency.counted_slots is None else f"{latency.counted_slots:,} slots counted"
    if latency.wall_slots is not None:
        slots += f", {latency.wall_slots:,.1f} by the clock"
    slots += f"; model {latency_model(report, latency.pipelined)} = {latency.model_slots:,}"
    if report.config.store_and_forward and latency.pipelined:
        stored = model_slots(report.config.tau_u, latency.depth, latency.passes, pipelined=False)
        slots += f", stored {latency_model(report, pipelined=False)} = {stored:,}"
    fates = "all complete"
    if blocks.complete < blocks.sent:
        fates = f"{blocks.complete:,} complete, {blocks.degraded:,} degraded, {blocks.lost:,} lost"
    rate = f"{figure(report.speed.blocks_per_s, ',.1f')} a second"
    ending = "" if report.status == "finished" else f" ({report.status})"
    lines = [
        f"check    {_checked(report.check)}",
        f"latency  {slots}",
        f"blocks   {blocks.sent:,} sent{ending}, {fates}; {rate}"
        if blocks.sent
        else f"blocks   none sent{ending}",
    ]
    if report.downlink is None or not blocks.sent:
        return lines
    downlink = (_checked(report.downlink.check), *downlink_verdicts(report))
    return [
        line for up, down in zip(lines, downlink, strict=True) for line in (up, f"         downlink: {down}")
    ]


def status_line(report: RunRecord) -> str:
    """A running stripe in one line, for a log."""
    blocks, link, check = report.blocks, report.fronthaul, report.check
    parts = [f"{blocks.sent:,} blocks ({blocks.degraded:,} degraded, {blocks.lost:,} lost)"]
    if link is not None:
        parts.append(
            f"{count(link.symbols)} {'uplink ' * bool(report.downlink)}symbols a block on {link.link}"
        )
    parts.append(f"mean {se_kind(report)}SE {figure(mean(ue.se for ue in report.ues), '.2f')} bit/s/Hz")
    if check.passed is not None:
        parts.append(f"check {'passed' if check.passed else 'FAILED'} ({check.max_error:.0e})")
    if downlink := report.downlink:
        parts.append(f"downlink SE {figure(mean(ue.se_measured for ue in downlink.ues), '.2f')}")
        parts += ["downlink check FAILED"] * (downlink.check.passed is False)
    if (timing := report.timing) and timing.bottleneck:
        parts.append(f"load {percent(timing.load)} on {timing.bottleneck}")
    return f"{report.config.algo}: {'; '.join(parts)}"


def stages_differ(report: RunRecord) -> bool:
    """Whether some AP's figures are means over only a part of the delivered blocks."""
    delivered = report.blocks.complete + report.blocks.degraded
    return any(0 < stage.blocks < delivered for stage in report.stages)


def stage_table(report: RunRecord) -> str:
    """What each AP adds, averaged over the UEs."""
    if report.se_method == "measured":
        return NO_STAGES
    rows, differ = [], stages_differ(report)
    for stage in report.stages:
        se, sinr_db, mse = (mean(values) for values in (stage.se, stage.sinr_db, stage.mse))
        rows.append([stage.ap, figure(se, ".2f"), figure(sinr_db, ".1f"), figure(mse, ".3e")])
        rows[-1] += [count(stage.blocks)] * differ
    table = columns([["after", "SE (bit/s/Hz)", "SINR (dB)", "MSE (W)", *["blocks"] * differ], *rows])
    if differ:
        table.append("The rows average different blocks, so a step between two is not what an AP adds.")
    table += ["These are the figures of a still channel."] * (report.se_method == "still-channel")
    if degraded := report.blocks.degraded:
        table.append(
            f"Each row is over the blocks that its AP had a part in; {degraded:,} in all lack an AP."
        )
    return "\n".join([f"Means over {plural(len(report.ues), 'UE')}, if the stripe ended at each AP", *table])
