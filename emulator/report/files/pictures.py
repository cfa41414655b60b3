"""Charts as files. Matplotlib is imported only once one is written."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path

from emulator.report.charts.chart import Chart
from emulator.report.figures.registry import PICTURE_FORMATS


def pictures(charts: Mapping[str, Chart]) -> dict[str, Callable[[Path], object]]:
    """Return, by file name, the functions that write each chart as NAME.png and NAME.pdf."""

    @lru_cache(maxsize=1)
    def laid_out(name: str) -> Callable[[str], bytes]:
        from emulator.report.charts.printing import drawn, renderer

        return renderer(drawn(charts[name]))

    def write(name: str, form: str, path: Path) -> None:
        path.write_bytes(laid_out(name)(form))

    return {f"{name}.{form}": partial(write, name, form) for name in charts for form in PICTURE_FORMATS}
