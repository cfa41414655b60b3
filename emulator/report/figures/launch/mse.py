"""How the MSE falls along the stripe."""

from dataclasses import dataclass

import numpy as np

from emulator.report.charts.chart import BLUE, GREY, RED, Axis, Chart, Series, sparse_ticks
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.history import StageCurve
from emulator.report.records import RunRecord
from emulator.report.sections.config import radio_of
from emulator.report.sections.stages import lacks_predictions, stages_differ, why_no_stages
from emulator.report.view import View
from emulator.wording.text import plural

_NO_ROUTE = "No AP reaches the CPU."


@dataclass(frozen=True)
class _Point:
    """The UEs' MSE over their power, in dB, after one AP."""

    place: int
    ap: str
    best_db: float
    mean_db: float
    worst_db: float


@declare_figure("mse", when=lambda view: not view.report.nr, rank=4, panel=Panel(area="3 / 2 / 5 / 4"))
def mse_along_the_stripe(view: View) -> Chart:
    """Return the mean over the UEs after each AP, within a band from the best UE to the worst.

    Each curve is that of one set of routes. A running stripe has its present ones in front, and an ended run
    the whole stripe's.
    """
    report, whole, faulty = view.report, view.traces.whole_stages, view.traces.faulty_stages
    title = "Predicted MSE along the stripe" + _left_out(report)
    empty = why_no_stages(report) if lacks_predictions(report) else Chart.empty
    series: list[Series] = []
    if view.is_live and not view.working_aps:
        empty = _NO_ROUTE
    elif faulty and (not whole or (view.is_live and not view.is_whole)):
        series = _main_series(report, faulty, "now" if view.is_live else "last fault")
        series += _lines(report, whole, "no fault", GREY) if whole else []
    elif whole and faulty and not view.is_live:
        series = _main_series(report, whole, "no fault")
        series += _lines(report, faulty, "last fault", RED)
    elif whole:
        series = _main_series(report, whole, "mean")
    else:
        series = _main_series(report, _curve_of_report(report), "mean")
        if stages_differ(report):
            title += "\n(APs average different blocks)"
    x_axis = Axis("after AP", ticks=sparse_ticks([stage.ap.removeprefix("ap") for stage in report.stages], 6))
    return Chart(title, x_axis, Axis("MSE / power (dB)"), series, empty=empty)


def _curve_of_report(report: RunRecord) -> StageCurve:
    """Return the run's means, which are all that an earlier release has stored."""
    wired = {node.name: node.next or "" for node in report.nodes}
    known = [stage for stage in report.stages if None not in stage.mse]
    return StageCurve(
        blocks=report.blocks.complete + report.blocks.degraded,
        next_hop={stage.ap: wired[stage.ap] for stage in known},
        mse={stage.ap: [mse or 0.0 for mse in stage.mse] for stage in known},
    )


def _main_series(report: RunRecord, curve: StageCurve, name: str) -> list[Series]:
    """Return a curve as a line with a point for each AP, within its band."""
    branches = _branches(report, curve)
    series: list[Series] = []
    for branch in (branch for branch in branches if len(branch) > 1):
        x = [point.place for point in branch]
        best, worst = [point.best_db for point in branch], [point.worst_db for point in branch]
        series.append(Series("band", "" if series else "all UEs", x, worst, BLUE, low=best))
        series.append(Series("line", "", x, [point.mean_db for point in branch], BLUE))
    points = [point for branch in branches for point in branch]
    if points:
        blocks = plural(curve.blocks, "block")
        notes = [f"after {point.ap}: {point.mean_db:.1f} dB over {blocks}" for point in points]
        x, means = [point.place for point in points], [point.mean_db for point in points]
        series.append(Series("points", name, x, means, BLUE, 5 if len(x) < 60 else 2, notes=notes))
    return series


def _lines(report: RunRecord, curve: StageCurve, name: str, colour: str) -> list[Series]:
    """Return a curve's mean as one dashed line, with a point for each AP that is a branch of its own."""
    branches = _branches(report, curve)
    points = [point for branch in branches for point in (*branch, None)]
    x = [point.place if point else None for point in points]
    series = [
        Series("line", name, x, [point.mean_db if point else None for point in points], colour, dash="dot")
    ]
    if lone := [branch[0] for branch in branches if len(branch) == 1]:
        places, means = [point.place for point in lone], [point.mean_db for point in lone]
        series.append(Series("points", "", places, means, colour, 5, "ring"))
    return series


def _left_out(report: RunRecord) -> str:
    """Return a line for the title if the run has something that the prediction ignores."""
    ignored = []
    if radio_of(report.config).moves:
        ignored.append("motion")
    if report.config.quantised:
        ignored.append("finite bits")
    return f"\n(it ignores {' and '.join(ignored)})" if ignored else ""


def _branches(report: RunRecord, curve: StageCurve) -> list[list[_Point]]:
    """Return the points of each run of APs that send one to the next."""
    powers_w = np.array([ue.power_mw for ue in report.ues]) / 1000
    sends = powers_w > 0
    places = {stage.ap: place for place, stage in enumerate(report.stages, 1)}
    branches: list[list[_Point]] = []
    expected_ap = None
    for ap, hop in curve.next_hop.items():
        if ap != expected_ap:
            branches.append([])
        expected_ap = hop
        db = 10 * np.log10(np.maximum(np.array(curve.mse[ap])[sends] / powers_w[sends], 1e-300))
        branches[-1].append(_Point(places[ap], ap, float(db.min()), float(db.mean()), float(db.max())))
    return branches
