"""What fills each slot of one run, with the values that the settings give its parameters."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from emulator.inputs import spelling
from emulator.inputs.settings import (
    DECLARED,
    ScenarioSettings,
    Settings,
    flag,
    given,
)
from emulator.plan.algorithms import PARAMETER_SETTINGS, Algorithm, find_algorithm
from emulator.plan.parameters import Value, declared_parameters
from emulator.scenario.drops import Drop
from emulator.scenario.front_end import require_estimation
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import InputError, suggestion
from nodes.algorithms.catalogue import (
    SLOTS,
)
from nodes.front_end import MMSE, EstimatorChoice


def plug_ins(settings: Settings, scenario: Scenario) -> dict[str, Algorithm]:
    """Return the algorithm of each slot that a run fills, with its parameters, by the slot's setting."""
    choices = {setting: scenario.topology.choose(settings, setting) for setting in SLOTS}
    algorithms = [
        find_algorithm(choice, setting) for setting, choice in choices.items() if choice is not None
    ]
    return {algorithm.slot.setting: algorithm for algorithm in with_params(algorithms, settings)}


class Chosen(NamedTuple):
    """What fills the slots of one run. Without an `estimator`, the APs use MMSE."""

    receiver: Algorithm
    precoder: Algorithm | None = None
    estimator: Algorithm | None = None


def chosen_algorithms(settings: Settings, scenario: Scenario) -> Chosen:
    """Return the receiver of a run, and its precoder and its estimator if it names them."""
    algorithms = plug_ins(settings, scenario)
    return Chosen(algorithms["algo"], algorithms.get("precoder"), algorithms.get("estimator"))


def named_estimator(settings: Settings, scenario: Scenario) -> list[Algorithm]:
    """Return a list of the estimator that the settings or the topology file name, which may be empty."""
    choice = scenario.topology.choose(settings, "estimator")
    return [] if choice is None else [find_algorithm(choice, "estimator")]


def with_estimator(scenario: Scenario, estimator: Algorithm | None) -> Scenario:
    """Return the scenario in which the APs run this estimator, or MMSE for None."""
    choice = MMSE if estimator is None else EstimatorChoice(estimator.kind, estimator.params)
    return replace(scenario, estimator=choice)


def require_front_end(scenario: Scenario, drop: Drop, estimator: Algorithm | None) -> None:
    """Raise InputError if an estimator cannot be built, or if the APs of this drop would not run it."""
    require_estimation(scenario, drop, names_estimator=estimator is not None)
    if estimator:
        estimator.instance(scenario.p, scenario.aps)


def with_params(algorithms: Sequence[Algorithm], settings: ScenarioSettings) -> list[Algorithm]:
    """Return the algorithms, each with the values that the settings give its parameters.

    `NAME=VALUE` reaches every algorithm that has such a parameter, and `ALGO.NAME=VALUE` overrides it for
    one. A value that reaches no algorithm is refused.
    """
    params = settings.params or {}
    values: list[dict[str, Value]] = [{} for _ in algorithms]
    deciding_keys: dict[tuple[int, str], str] = {}
    for key in sorted(params, key=lambda key: "." in key):
        name = _parameter_name(key)
        readings = _readings(algorithms, key, params[key])
        if not readings:
            raise _unknown_parameter(algorithms, key)
        for index, value in readings.items():
            values[index][name] = value
            deciding_keys[index, name] = key
    if overridden := [key for key in params if key not in deciding_keys.values()]:
        raise InputError(
            f"--param {overridden[0]} is overridden for every receiver that has it; give it just once"
        )
    for setting, given_value in given(settings, list(PARAMETER_SETTINGS)).items():
        key = PARAMETER_SETTINGS[setting]
        name = _parameter_name(key)
        for index, value in _readings(algorithms, key, given_value).items():
            if values[index].get(name, value) != value:
                raise InputError(f"{flag(setting)} and --param give {key} different values; use one of them")
            values[index][name] = value
    return [replace(algorithm, params=values[index]) for index, algorithm in enumerate(algorithms)]


def _parameter_name(key: str) -> str:
    """Return the attribute that a key of --param sets: `step_size` for `sgd.step-size`."""
    return key.rpartition(".")[2].replace("-", "_")


def _readings(algorithms: Sequence[Algorithm], key: str, value: object) -> dict[int, Value]:
    """Return a --param's value as each algorithm that it reaches reads it, by that algorithm's index."""
    target = spelling.algo(key.rpartition(".")[0])
    readings = {}
    for index, algorithm in enumerate(algorithms):
        parameter = declared_parameters(algorithm.kind).get(_parameter_name(key))
        if parameter and target in ("", algorithm.name, algorithm.kind.__name__, algorithm.slot.setting):
            readings[index] = parameter.read(key, value)
    return readings


def _unknown_parameter(algorithms: Sequence[Algorithm], key: str) -> InputError:
    """Return the error for a --param that none of the algorithms has."""
    known_keys = [
        f"{algorithm.kind.__name__ if algorithm.user_class else algorithm.name}.{name}"
        for algorithm in algorithms
        for name in declared_parameters(algorithm.kind)
    ]
    cure = suggestion(key, known_keys) if known_keys else "a class declares one as in `step: float = 0.1`"
    if similar_settings := difflib.get_close_matches(key[:100], DECLARED, 1, 0.7):
        cure += f"; there is a setting {similar_settings[0]}"
    names = " and ".join(algorithm.name for algorithm in algorithms)
    return InputError(f"--param {key}: {names} has no such parameter; {cure}")
