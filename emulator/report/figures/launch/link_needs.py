"""What the links need in real time over a run, against their capacity."""

from emulator.report.charts.chart import BLACK, BLUE, GREEN, Axis, Chart, Series
from emulator.report.charts.time_axis import TimeAxis
from emulator.report.figures.registry import Panel, declare_figure
from emulator.report.history import LinkNeeds
from emulator.report.view import View


@declare_figure("link-needs", when=lambda view: view.traces.needs, rank=2, panel=Panel(area="1 / 2 / 3 / 5"))
def link_needs(view: View) -> Chart:
    """Return the need of the busiest link and of the chosen one, with a capacity where there is one."""
    history, time = view.traces.needs, TimeAxis(view)
    starts = [time.place(record.time_s, record.block) for record in history]
    chosen = view.chosen_link
    has_capacities = any(record.capacity_gbit for record in history)
    series = []
    if any(need is not None for record in history for need in record.gbit_per_s.values()):
        busiest = [record.of(record.busiest) if record.busiest else 0.0 for record in history]
        name = "most loaded link" if has_capacities else "busiest link"
        series.append(Series("line", name, *time.steps(starts, busiest), BLUE, 3))
    if series and has_capacities:
        capacities = list(map(_capacity, history))
        series.append(
            Series("line", "its capacity", *time.steps(starts, capacities), BLACK, 1.5, dash="dash")
        )
    if series:
        needs = [record.of(chosen) for record in history]
        series.append(Series("line", chosen, *time.steps(starts, needs), GREEN, 3, dash="dot"))
    top = max((value or 0 for line in series for value in line.y), default=0) or 1
    return Chart(
        "What the links need in real time",
        time.axis,
        Axis("Gbit/s", range=(-0.06 * top, 1.15 * top)),
        series,
        time.rules(),
    )


def _capacity(record: LinkNeeds) -> float | None:
    """Return the capacity of the busiest link, if any link carries blocks."""
    return record.capacity_gbit.get(record.busiest) if record.busiest else None
