"""The part of the floor plan that shows the APs of the chosen UE."""

from collections.abc import Mapping, Sequence

from emulator.report.charts.chart import GREEN, Series
from emulator.report.view import View


def cluster_series(view: View, places: Mapping[str, Sequence[float]]) -> list[Series]:
    """Return a ring round each AP that serves the chosen UE, and a line to each that works.

    `places` has the position of every node, and of each UE that has one.
    """
    if view.report.clusters is None:
        return []
    ue = view.report.ues[view.ue].name
    aps = view.report.clusters.aps[view.ue]
    series = []
    if ue in places:
        ends = [places[ap] for ap in aps if view.traces.nodes[ap] == "working"]
        x = [value for end in ends for value in (places[ue][0], end[0], None)]
        y = [value for end in ends for value in (places[ue][1], end[1], None)]
        series.append(Series("line", "", x, y, GREEN, size=0.8))
    rings = Series(
        "points",
        f"APs of {ue}",
        [places[ap][0] for ap in aps],
        [places[ap][1] for ap in aps],
        GREEN,
        size=19 if len(view.report.nodes) <= 60 else 10,
        marker="ring",
        notes=[f"{ap} serves {ue}" for ap in aps],
        targets=aps,
    )
    return [*series, rings]
