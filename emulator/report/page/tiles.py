"""The figures at the top of the page. A running stripe shows its present, and an ended one its whole run."""

from dataclasses import dataclass

from emulator.plan.se_method import is_predicted
from emulator.report.history import RecentSe, gigabits
from emulator.report.labels import MEASURED
from emulator.report.quantities import microseconds
from emulator.report.records import RunRecord
from emulator.report.sections.config import radio_of
from emulator.report.sections.downlink import downlink_se_label
from emulator.report.sections.nr import NrReport
from emulator.report.sections.timing import Timing
from emulator.report.sections.ues import se_label
from emulator.report.view import View
from emulator.wording.text import count_text, figure_text, mean, plural

_USUAL_BLER = 0.1  # which a base station's choice of the MCS aims at


@dataclass(frozen=True)
class Tile:
    """One of the figures at the top of the page."""

    id: str
    value: str
    label: str
    alarm: bool = False


def tiles(view: View) -> list[Tile]:
    """Return the tiles from left to right."""
    report = view.report
    blocks, busiest, check = report.blocks, report.fronthaul, report.check
    working, recent = view.working_aps, view.traces.recent_se if view.is_live else None
    at_the_end = " at the end" if report.faults and not view.is_live else ""
    uplink = "uplink " if report.downlink else ""
    unit = "tiles" if report.nr else "blocks"
    where = "both ways" if busiest and busiest.outward_symbols else "busiest link"
    if blocks.degraded:
        where += ", with every AP"
    row = [
        Tile(
            "sent",
            f"{blocks.sent:,}",
            f"{unit}, {figure_text(_blocks_per_s(view), ',.1f')} a second on this host",
        ),
        Tile(
            "fates",
            f"{blocks.degraded:,} / {blocks.lost:,}",
            "degraded / lost",
            blocks.complete < blocks.sent,
        ),
        Tile(
            "aps",
            f"{working} of {report.config.aps}",
            f"APs reach the CPU{at_the_end}",
            working < report.config.aps,
        ),
        _need_tile(view),
        Tile(
            "symbols", count_text(busiest.symbols if busiest else None), f"{uplink}symbols a block, {where}"
        ),
        Tile(
            "saving",
            figure_text(busiest.saving if busiest else None, "z.1%"),
            f"{uplink}saved against centralised",
        ),
    ]
    if report.nr:
        row += _transport_tiles(view, report.nr)
    else:
        row.append(_recent_se_tile(view, recent) if recent else _se_tile(report))
    if report.downlink:
        row.append(_downlink_tile(report, recent))
    if report.timing:
        row.append(_tail_tile(report.timing, view.is_live))
    verdict = (
        "–" if check.passed is None else f"{check.max_error:.0e} {'passed' if check.passed else 'FAILED'}"
    )
    return [*row, Tile("check", verdict, f"against {check.reference}", check.passed is False)]


def _blocks_per_s(view: View) -> float | None:
    """Return a running stripe's present rate of blocks, or an ended run's mean."""
    samples = view.recent()
    if not view.is_live or samples is None:
        return view.report.speed.blocks_per_s
    earlier, latest = samples
    return (latest.blocks - earlier.blocks) / (latest.time_s - earlier.time_s)


def _need_tile(view: View) -> Tile:
    """Return the tile of what the busiest link needs in real time: now, or at the worst of an ended run."""
    history = view.traces.needs
    if not history:  # an earlier release has stored only the uplink's figure
        fronthaul = view.report.fronthaul
        need = f"{gigabits(fronthaul.gbit_per_s)} Gbit/s" if fronthaul else "–"
        return Tile("need", need, "the busiest link's uplink in real time")
    busiest = [
        (record, record.busiest) for record in (history[-1:] if view.is_live else history) if record.busiest
    ]
    if not busiest:
        return Tile("need", "0 Gbit/s", "no link carries blocks", alarm=True)
    record, link = max(busiest, key=lambda pair: pair[0].severity(pair[1]))
    need, load = f"{gigabits(record.of(link))} Gbit/s", record.load(link)
    label = f"{'needed' if view.is_live else 'at most'} on {link} in real time"
    if load is None:
        return Tile("need", need, label)
    return Tile("need", need, f"{label}, {load:,.0%} of its {record.capacity_gbit[link]:g}", load > 1)


def _transport_tiles(view: View, nr: NrReport) -> list[Tile]:
    """Return the tiles of the UEs' mean BLER and summed rate, over the last slots or an ended run."""
    bler, mbit_per_s, slots = nr.bler, nr.mbit_per_s, plural(nr.slots, "slot")
    if view.is_live and (recent := view.traces.recent_slots):
        bler, mbit_per_s = mean(recent.bler), sum(recent.mbit_per_s)
        slots = f"the last {plural(recent.slots, 'slot')}"
    is_high = (bler or 0) > _USUAL_BLER
    return [
        Tile("bler", figure_text(bler, ".3f"), f"BLER over {slots}", is_high),
        Tile("rate", f"{figure_text(mbit_per_s, ',.1f')} Mbit/s", "decoded, of all UEs", is_high),
    ]


def _recent_se_tile(view: View, recent: RecentSe) -> Tile:
    """Return the tile of the uplink's SE over the last blocks."""
    label = f"mean SE of the last {plural(recent.blocks, 'block')}, {se_label(view.report)}"
    is_impaired = recent.lost > 0 or view.working_aps < view.report.config.aps
    return Tile("mean-se", figure_text(mean(recent.uplink), ".2f"), label, is_impaired)


def _downlink_tile(report: RunRecord, recent: RecentSe | None) -> Tile:
    """Return the tile of the downlink's mean SE, over the `recent` blocks or else over the run."""
    assert report.downlink is not None
    se, label = mean(ue.se for ue in report.downlink.ues), "downlink SE"
    if recent and recent.downlink:
        se, label = mean(recent.downlink), f"downlink SE of the last {recent.blocks}"
    failed = report.downlink.check.passed is False
    label = "downlink check FAILED" if failed else f"{label}, {downlink_se_label(report)}"
    return Tile("downlink-se", figure_text(se, ".2f"), label, failed)


def _se_tile(report: RunRecord) -> Tile:
    """Return the tile of the uplink's mean SE.

    A prediction knows no motion, so there it is the measured one.
    """
    in_motion = (
        report.overall.se_measured
        if report.overall and radio_of(report.config).measures_along_block
        else None
    )
    if in_motion is not None and is_predicted(report.se_method):
        return Tile("mean-se", f"{in_motion:.2f}", f"mean SE, {MEASURED} in motion")
    value = figure_text(mean(ue.se for ue in report.ues), ".2f")
    if report.blocks.lost and report.ues[0].se_with_lost is not None:
        with_lost = figure_text(mean(ue.se_with_lost for ue in report.ues), ".2f")
        return Tile("mean-se", value, f"mean SE, {se_label(report)}; {with_lost} with lost blocks as 0")
    if report.drops and report.drops.se_std and not report.moves:
        return Tile(
            "mean-se", f"{value} ± {report.drops.se_std:.2f}", f"SE, {se_label(report)}, ± s.d. of drops"
        )
    return Tile("mean-se", value, f"mean SE, {se_label(report)}")


def _tail_tile(timing: Timing, is_live: bool) -> Tile:
    """Return the tile of the worst tail on the virtual clock, in the present phase of a running stripe."""
    late = timing.deadline_share is not None and timing.deadline_share < 1
    tail_us, behind, label = timing.worst_tail_us, timing.keeps_up is False, "worst tail"
    if is_live and len(timing.phases) > 1:
        present = timing.phases[-1]
        tail_us, behind = present.worst_tail_us, present.keeps_up is False
        late = timing.deadline_us is not None and (tail_us or 0) > timing.deadline_us
        label += f" since block {present.first_block:,}"
    if behind:
        label += ", falling behind"
    tail = f"{microseconds(tail_us)} µs"
    return Tile("tail", f"≥ {tail}" if timing.uncounted else tail, label, late or behind)
