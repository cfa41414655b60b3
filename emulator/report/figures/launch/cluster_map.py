"""The part of the floor plan that shows the APs of the chosen UE."""

from emulator.report.charts.chart import GREEN, Series
from emulator.report.sections.drops import made_moves
from emulator.report.view import View


def cluster_series(view: View) -> list[Series]:
    """Return a line from the chosen UE to each of its APs that works, and a ring round all of them.

    Without clusters there is neither. A UE whose position is not known has no lines.
    """
    report = view.report
    if report.clusters is None:
        return []
    ue = report.ues[view.ue]
    moved = {move.ue: move.position_m for move in made_moves(report)}
    ue_place = moved.get(ue.name, ue.position_m)
    aps = set(report.clusters.aps[view.ue])
    places = {node.name: node.position_m for node in report.nodes if node.name in aps}
    ends = [place for name, place in places.items() if ue_place and view.traces.nodes[name] == "working"]
    x, y = ([value for end in ends for value in (ue_place[axis], end[axis], None)] for axis in (0, 1))
    rings = Series(
        "points",
        f"APs of {ue.name}",
        [place[0] for place in places.values()],
        [place[1] for place in places.values()],
        GREEN,
        size=19 if len(report.nodes) <= 60 else 10,
        marker="ring",
    )
    return [Series("line", "", x, y, GREEN, size=0.8), rings]
