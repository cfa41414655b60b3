"""The first block's way along the stripe, on the virtual clock."""

import numpy as np

from emulator.inputs.nr_keys import nr_uplink
from emulator.report.charts.chart import (
    BLUE,
    GREEN,
    ORANGE,
    PALE,
    RED,
    Axis,
    Chart,
    Rule,
    Series,
    sparse_ticks,
)
from emulator.report.figures.registry import declare_figure
from emulator.report.quantities import microseconds
from emulator.report.sections.timing_text import clock_unit
from emulator.report.view import View
from emulator.timing.arrivals import after_last_dmrs_us
from emulator.timing.schedule import Activity

_COLOURS: dict[Activity, str] = {"waiting": PALE, "cable": GREEN, "sending": BLUE, "arithmetic": ORANGE}


@declare_figure("virtual-time", when=lambda view: view.report.timing, rank=20)
def first_block_in_virtual_time(view: View) -> Chart:
    """Return a row for each node, with what it and its links did at each moment."""
    timing, config = view.report.timing, view.report.config
    assert timing is not None
    block = clock_unit(config)
    names = [node.name for node in timing.nodes]
    title, x_axis = f"The first {block} in virtual time", Axis("µs after its last pilot")
    series = _activity_series(view, {name: row for row, name in enumerate(names, 1)})
    if not series:
        return Chart(title, x_axis, Axis("node"), series, empty=f"No {block} has been timed yet.")
    last_sample_us = config.tau_u / config.bandwidth_mhz
    if config.nr:
        last_sample_us = after_last_dmrs_us(nr_uplink(config.nr, config.ues).pusch)
    rules = [Rule(last_sample_us, "last sample")]
    if timing.deadline_us is not None and timing.deadline_us < 3 * (timing.tail_us or 0):
        rules.append(Rule(last_sample_us + timing.deadline_us, "deadline", RED))
    tail = f"≥ {microseconds(timing.tail_us)}" if timing.uncounted else microseconds(timing.tail_us)
    ticks = sparse_ticks([name.removeprefix("ap") for name in names], 6)
    y_axis = Axis("node", range=(len(names) + 1.0, 0.0), ticks=ticks)
    return Chart(f"{title}: a tail of {tail} µs", x_axis, y_axis, series, rules)


def _activity_series(view: View, rows: dict[str, int]) -> list[Series]:
    """Return a series for each kind of activity. A link is drawn beside its sender, towards its receiver."""
    x: dict[Activity, list[float | None]] = {activity: [] for activity in _COLOURS}
    y: dict[Activity, list[float | None]] = {activity: [] for activity in _COLOURS}
    for record in view.traces.activities:
        sender, _, receiver = record.place.partition("-")
        side = np.sign(rows[receiver] - rows[sender]) if receiver else 0
        row = rows[sender] + float(side) * (0.6 if record.activity == "cable" else 0.3)
        for begun, ended in zip(record.spans_us[::2], record.spans_us[1::2], strict=True):
            x[record.activity] += [begun, ended, None]
            y[record.activity] += [row, row, None]
    size = float(np.clip(50 / len(rows), 1, 7))
    return [
        Series("line", name, x[name], y[name], colour, size) for name, colour in _COLOURS.items() if x[name]
    ]
