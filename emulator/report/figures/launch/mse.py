"""How the MSE falls along the stripe."""

from dataclasses import dataclass

import numpy as np

from emulator.report.charts.chart import BLUE, Axis, Chart, Series, sparse_ticks
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.records import RunRecord
from emulator.report.sections.config import radio_of
from emulator.report.sections.stages import NO_STAGES, Stage, lacks_predictions, stages_differ
from emulator.report.view import View
from emulator.wording.text import plural


@dataclass(frozen=True)
class _Point:
    """The UEs' MSE over their power, in dB, after one AP."""

    place: int
    stage: Stage
    best_db: float
    mean_db: float
    worst_db: float


@declare_figure("mse", rank=4, panel=Panel(area="3 / 2 / 5 / 4"))
def mse_along_the_stripe(view: View) -> Chart:
    """Return the mean over the UEs after each AP, within a band from the best UE to the worst."""
    report = view.report
    branches = _branches(report)
    series: list[Series] = []
    for branch in (branch for branch in branches if len(branch) > 1):
        x = [point.place for point in branch]
        best, worst = [point.best_db for point in branch], [point.worst_db for point in branch]
        series.append(Series("band", "" if series else "best to worst UE", x, worst, BLUE, low=best))
        series.append(Series("line", "", x, [point.mean_db for point in branch], BLUE))
    title = "Predicted MSE along the stripe" + _left_out(report)
    points = [point for branch in branches for point in branch]
    if points:
        labels = []
        if stages_differ(report):
            delivered = report.blocks.complete + report.blocks.degraded
            title += f"\n(APs average different blocks: all {delivered:,}, or as labelled)"
            labels = [f"{point.stage.blocks:,}" if point.stage.blocks < delivered else "" for point in points]
        notes = [
            f"after {point.stage.ap}: {point.mean_db:.1f} dB over {plural(point.stage.blocks, 'block')}"
            for point in points
        ]
        x, means = [point.place for point in points], [point.mean_db for point in points]
        series.append(
            Series("points", "mean", x, means, BLUE, 5 if len(x) < 60 else 2, labels=labels, notes=notes)
        )
    x_axis = Axis("after AP", ticks=sparse_ticks([stage.ap.removeprefix("ap") for stage in report.stages], 6))
    empty = NO_STAGES if lacks_predictions(report) else Chart.empty
    return Chart(title, x_axis, Axis("MSE / power (dB)"), series, empty=empty)


def _left_out(report: RunRecord) -> str:
    """Return a line for the title if the run has something that the prediction ignores."""
    ignored = []
    if radio_of(report.config).moves:
        ignored.append("motion")
    if report.config.quantised:
        ignored.append("finite bits")
    return f"\n(it ignores {' and '.join(ignored)})" if ignored else ""


def _branches(report: RunRecord) -> list[list[_Point]]:
    """Return the points of each run of APs that are wired one to the next."""
    powers_w = np.array([ue.power_mw for ue in report.ues]) / 1000
    sends = powers_w > 0
    next_hop = {node.name: node.next for node in report.nodes}
    branches: list[list[_Point]] = []
    expected_ap = None
    for place, stage in enumerate(report.stages, 1):
        if stage.ap != expected_ap:
            branches.append([])
        expected_ap = next_hop[stage.ap]
        if None not in stage.mse:
            db = 10 * np.log10(np.maximum(np.array(stage.mse)[sends] / powers_w[sends], 1e-300))
            branches[-1].append(_Point(place, stage, float(db.min()), float(db.mean()), float(db.max())))
    return branches
