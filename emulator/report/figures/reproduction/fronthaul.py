"""The fronthaul that OSLP saves against centralised processing, by Table I and on real stripes."""

from collections.abc import Mapping

from emulator.inputs.settings import Settings
from emulator.measure.table import centralized_symbols, sequential_symbols
from emulator.report.charts.chart import Axis, Chart, Series
from emulator.report.charts.curves import algorithm_style
from emulator.report.figures.registry import declare_figure
from emulator.report.reproduction import PARAMETER_SETS, Reproduction
from emulator.scenario.scenario import build_scenario

COUNTED_SERIES = "counted on real stripes"


@declare_figure(*(f"{name}/fronthaul" for name in PARAMETER_SETS))
def fronthaul_savings(result: Reproduction) -> dict[str, Chart]:
    """Return a chart for each set of parameters."""
    return {f"{name}/fronthaul": _chart(name, result.fronthaul_savings[name]) for name in PARAMETER_SETS}


def _chart(name: str, savings: Mapping[int, float]) -> Chart:
    """Return the chart of the parameter set `name`, given the counted saving for some numbers of APs."""
    scenario = build_scenario(Settings(topology=name, ues=20))
    lengths = range(min(savings), max(savings) + 1)
    data, side = sequential_symbols("oslp", scenario)
    by_table = [100 * (1 - (data + (side or 0)) / centralized_symbols(scenario, aps)) for aps in lengths]
    style = algorithm_style("oslp")
    series = [
        Series("line", "OSLP, by Table I", lengths, by_table, style.colour),
        style.points(COUNTED_SERIES, list(savings), [100 * saving for saving in savings.values()]),
    ]
    return Chart(
        f"N = 4, K = 20; {PARAMETER_SETS[name]}",
        Axis("number of APs, L"),
        Axis("fronthaul saved against centralised (%)"),
        series,
    )
