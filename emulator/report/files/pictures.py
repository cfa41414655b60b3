"""Charts as files. Matplotlib is imported only once one is written."""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

from emulator.report.charts.chart import Chart


def pictures(charts: dict[str, Chart]) -> dict[str, Callable[[Path], object]]:
    """For each chart, functions that write NAME.png and NAME.pdf."""

    @lru_cache(maxsize=1)
    def laid_out(name: str) -> Callable[[str], bytes]:
        from emulator.report.charts.printing import drawn, renderer

        return renderer(drawn(charts[name]))

    def write(name: str, form: str, path: Path) -> None:
        path.write_bytes(laid_out(name)(form))

    return {f"{name}.{form}": partial(write, name, form) for name in charts for form in ("png", "pdf")}
