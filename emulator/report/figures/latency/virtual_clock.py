"""The latency on the virtual clock against the chunk size, L and the link rate."""

from dataclasses import replace

from emulator.report.charts.chart import BLACK, GREY, RED, Axis, Chart, Rule, Series
from emulator.report.charts.curves import algorithm_style
from emulator.report.figures.registry import declare_figure
from emulator.report.latency import TimedLatencies, rows_along, timed_title
from emulator.report.quantities import quantity

_SETTINGS_BY_NAME = {"latency": "chunk", "latency-aps": "aps", "latency-rate": "link_gbit"}


@declare_figure(*_SETTINGS_BY_NAME, when=lambda study: isinstance(study, TimedLatencies), rank=1)
def timed_latencies(study: TimedLatencies) -> dict[str, Chart]:
    """Return a chart for each setting that the study varies."""
    return {name: _chart(study, setting) for name, setting in _SETTINGS_BY_NAME.items()}


def _chart(study: TimedLatencies, setting: str) -> Chart:
    """Return the worst tail and the first estimate against one setting, beside the paper's model."""
    rows = rows_along(study, setting)
    x = [getattr(row, setting) for row in rows]
    style = replace(algorithm_style(study.algo or "the receiver"), dash="solid")
    model = [row.model_tail_us for row in rows]
    series = [
        style.line("worst tail", x, [row.worst_tail_us for row in rows]),
        replace(style, dash="dot", fill="none").line("first estimate", x, [row.first_us for row in rows]),
    ]
    if not study.nr:
        series.append(Series("line", "the paper's model of the tail", x, model, GREY, dash="dash"))
    behind = [row for row in rows if row.keeps_up is False]
    if behind:
        places, tails = [getattr(row, setting) for row in behind], [row.worst_tail_us for row in behind]
        series.append(Series("points", "falls further behind", places, tails, RED, size=16, marker="ring"))
    if study.deadline_us is not None:
        series.append(
            Series("line", "deadline", x, [study.deadline_us] * len(x), BLACK, size=1, dash="dashdot")
        )
    measure = quantity(setting)
    return Chart(
        timed_title(study, setting),
        Axis(measure.title(), log=measure.log, ticks={place: f"{place:,g}" for place in x}),
        Axis("latency (µs)", log=True),
        series,
        rules=[Rule(study.best_chunk, "best")] if setting == "chunk" and study.best_chunk else [],
    )
