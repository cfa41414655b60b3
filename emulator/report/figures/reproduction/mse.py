"""The paper's MSE against the number of APs."""

import numpy as np

from emulator.measure import statistics
from emulator.measure.drop_figures import Figure
from emulator.report.charts.chart import Axis, Chart
from emulator.report.charts.curves import Curve, curve_series
from emulator.report.figures.registry import declare_figure
from emulator.report.reproduction import (
    MSE_ALGOS,
    MSE_EXPERIMENTS,
    PAPER_NAMES,
    PARAMETER_SETS,
    Reproduction,
    experiment_values,
    sweep_of,
)
from emulator.report.sweep import Sweep


@declare_figure(*(f"{name}/mse" for name in PARAMETER_SETS))
def mse_against_aps(result: Reproduction) -> dict[str, Chart]:
    """Return a chart for each set of parameters."""
    return {
        f"{name}/mse": Chart(
            f"N = 4, K = 10; {parameters}",
            Axis("number of APs, L"),
            Axis("normalised MSE (dB)"),
            curve_series([mse_curve(sweep_of(result), name, algo) for algo in MSE_ALGOS]),
        )
        for name, parameters in PARAMETER_SETS.items()
    }


def mse_curve(sweep: Sweep, name: str, algo: str) -> Curve:
    """Return the mean over UEs and drops of e_k / p_k in dB, against L, under the parameter set `name`."""
    means = []
    for experiment in MSE_EXPERIMENTS:
        values = experiment_values(sweep, name, experiment, algo)[0]
        means.append(statistics.mean(10 * np.log10(values.figures[:, Figure.NMSE])))
    return Curve(
        name=PAPER_NAMES[algo],
        algorithm=algo,
        x=[experiment.aps for experiment in MSE_EXPERIMENTS],
        y=[mean.value for mean in means],
        low=[mean.low for mean in means],
        high=[mean.high for mean in means],
    )
