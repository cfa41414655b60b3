"""The paper's CDFs of the SE."""

from emulator.report.charts.chart import Chart
from emulator.report.charts.curves import Distribution, cdf_chart
from emulator.report.figures.registry import declare_figure
from emulator.report.reproduction import (
    CDF_EXPERIMENTS,
    PAPER_NAMES,
    PARAMETER_SETS,
    Experiment,
    Reproduction,
    experiment_values,
    sweep_of,
)


@declare_figure(*(f"{name}/{key}" for name in PARAMETER_SETS for key in CDF_EXPERIMENTS), rank=1)
def se_cdfs(result: Reproduction) -> dict[str, Chart]:
    """Return a chart for each experiment under each set of parameters."""
    return {
        f"{name}/{key}": _experiment_chart(result, name, experiment)
        for name in PARAMETER_SETS
        for key, experiment in CDF_EXPERIMENTS.items()
    }


def _experiment_chart(result: Reproduction, name: str, experiment: Experiment) -> Chart:
    """Return the CDFs of one experiment's receivers under the parameter set `name`."""
    title = f"L = {experiment.aps}, N = {experiment.antennas}, K = {experiment.ues}"
    if experiment.power_mw != Experiment.power_mw:
        title += f", {experiment.power_mw:g} mW"
    sweep = sweep_of(result)
    distributions = [
        Distribution(
            name=PAPER_NAMES[algo], algorithm=algo, se=experiment_values(sweep, name, experiment, algo)[-1].se
        )
        for algo in experiment.algos
    ]
    # The axis's title heads a column of the figure's CSV file, so the method stands in the chart's title.
    return cdf_chart(
        f"{title}; {PARAMETER_SETS[name]}; predicted SE", "spectral efficiency (bit/s/Hz)", distributions
    )
