"""The sweeps of the paper's experiments."""

from emulator.inputs.settings import Settings
from emulator.plan.algorithms import find_algorithm
from emulator.report.reproduction import CDF_EXPERIMENTS, MSE_EXPERIMENTS, Experiment
from emulator.studies.monte_carlo.points import combinations, make_points
from emulator.studies.monte_carlo.sweep_point import SweepPoint

_MSE_SHARE = 5  # that curve is a mean, which needs fewer drops than a CDF's percentiles


def paper_points(name: str, seed: int, drops: int, realisations: int) -> dict[str, SweepPoint]:
    """Return every experiment's point under the parameter set `name`, by its figure's name or "mse-L"."""
    base = Settings(topology=name, seed=seed)
    points = {
        key: _point(base, experiment, drops, realisations) for key, experiment in CDF_EXPERIMENTS.items()
    }
    for experiment in MSE_EXPERIMENTS:
        points[f"mse-{experiment.aps}"] = _point(base, experiment, max(2, drops // _MSE_SHARE), realisations)
    return points


def _point(base: Settings, experiment: Experiment, drops: int, realisations: int) -> SweepPoint:
    """Return one experiment's point. What the experiment does not change is left to the topology."""
    changes = {
        name: [getattr(experiment, name)]
        for name in ("aps", "antennas", "ues", "power_mw")
        if getattr(experiment, name) != getattr(Experiment, name)
    }
    algorithms = list(map(find_algorithm, experiment.algos))
    [point] = make_points(combinations(base, changes), algorithms, drops, realisations)
    return point
