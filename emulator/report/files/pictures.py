"""Charts as files. Matplotlib is imported only once one is written."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from emulator.report.charts.chart import Chart


def pictures(charts: dict[str, Chart]) -> dict[str, Callable[[Path], object]]:
    """For each chart, functions that write NAME.png and NAME.pdf."""

    def write(chart: Chart, form: str, path: Path) -> None:
        from emulator.report.charts.printing import drawn, rendered

        path.write_bytes(rendered(drawn(chart), form))

    return {
        f"{name}.{form}": partial(write, chart, form)
        for name, chart in charts.items()
        for form in ("png", "pdf")
    }
