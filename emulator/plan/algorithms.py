"""The algorithms that a user names for the slots of a run: finding them, and giving them their parameters."""

import difflib
import math
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

from emulator.inputs import spelling
from emulator.inputs.limits import FEWEST_SYMBOLS
from emulator.inputs.pickling import PackedClass, packed_class
from emulator.inputs.settings import (
    DECLARED,
    Algo,
    NamedEstimator,
    PrecoderChoice,
    ScenarioSettings,
    Settings,
    flag,
    given,
)
from emulator.plan.parameters import Value, declared_parameters, read_from_class, recordable
from emulator.scenario.drops import Drop
from emulator.scenario.front_end import require_estimation
from emulator.scenario.network import node_name
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import InputError, suggestion
from nodes.algorithms.base import AnyKind, AnyReceiver, ReceiverError, UserKind
from nodes.algorithms.catalogue import (
    PRECODER_SLOT,
    RECEIVER_SLOT,
    SLOTS,
    AnyInstance,
    Slot,
    instantiate,
    slot_of,
    traits_of,
)
from nodes.algorithms.plugin import UserClass, is_pluggable, load_class, pickle_digest, require_methods
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.traits import Circumstances, Traits
from nodes.arrays import Array
from nodes.front_end import MMSE, EstimatorChoice
from nodes.modulation import GAUSSIAN

Choice = Algo | PrecoderChoice | NamedEstimator
"""What a user may put into a slot: a name, FILE.py:Class, or a class."""

_PARAMETER_SETTINGS = {name: declared.param for name, declared in DECLARED.items() if declared.param}
"""The settings that are another spelling of a parameter, as `sgd_step` is of `sgd.step`."""


@dataclass(frozen=True)
class Algorithm:
    """What fills one slot of a run: a class, where it came from, and the values of its parameters."""

    name: str
    """What tables and messages call it."""

    kind: AnyKind
    """Its class."""

    user_class: UserClass | None = None
    """The version of a user's class. It is None for an algorithm that was chosen by its built-in name."""

    source: str | bytes | None = None
    """Where another process gets a user's class from: its file and name, or its pickle."""

    params: Mapping[str, Value] = field(default_factory=dict)
    """The values of those parameters that the user has set."""

    packed: PackedClass | None = None
    """How it was packed, if the user gave the class itself."""

    @property
    def traits(self) -> Traits:
        """The record of its class. `traits_of(instance)` also shows what its `__init__` has declared."""
        return traits_of(self.kind)

    @property
    def slot(self) -> Slot:
        """The slot that its class fits."""
        return slot_of(self.kind)

    @property
    def flag(self) -> str:
        """The flag that chooses it, such as --algo."""
        return self.slot.flag

    @property
    def key(self) -> str:
        """What tells it from the others of a sweep, where algorithms of two slots may share a name."""
        return self.slot.key_prefix + self.name

    def data_symbols(self, scenario: Scenario) -> int:
        """Return the number of data symbols that it handles in a block."""
        return getattr(scenario, self.slot.symbols) or 0

    @property
    def all_params(self) -> dict[str, Value]:
        """The value of every parameter of its class: the user's, or else the default."""
        defaults = {name: parameter.default for name, parameter in declared_parameters(self.kind).items()}
        return defaults | dict(self.params)

    @property
    def warnings(self) -> list[str]:
        """The ways in which the code that will run differs from what the user has in this Python."""
        warnings = []
        if self.user_class and self.user_class.altered:
            altered = ", ".join(self.user_class.altered[:5])
            warnings.append(
                f"{altered} has another value in this Python than its file gives it; "
                "the run uses the file, unless you pass the class itself or set a parameter"
            )
        if self.packed:
            warnings += [
                f"{self.name} imports {module} inside a function, so the run reads its file and not your copy"
                for module in self.packed.late_imports
            ]
        return warnings

    def config_values(self, estimator: "Algorithm | None" = None) -> dict[str, Any]:
        """Return its name and parameters, with those of the run's estimator, as a `config` records them."""
        params = self.all_params
        for name, value in (estimator.all_params if estimator else {}).items():
            params[f"estimator.{name}" if name in params else name] = value
        config: dict[str, Any] = {"algo": self.name, "params": recordable(params)}
        config["estimator"] = estimator.name if estimator else None
        for setting, target in _PARAMETER_SETTINGS.items():
            algorithm_name, _, parameter = target.partition(".")
            if algorithm_name == self.name:
                config[setting] = params[parameter]
        return config

    def instance(self, p: Array, aps: int) -> Any:
        """Return an instance for these powers and this number of APs, as `instantiate` makes it."""
        changed = [name for name, value in self.params.items() if value != getattr(self.kind, name)]
        if self.user_class and (attribute := read_from_class(self.kind, changed)):
            raise InputError(
                f"{self.flag} {self.name} reads {attribute}, which --param does not change; "
                f"write self.{attribute.partition('.')[2]}"
            )
        try:
            return instantiate(self.kind, p, aps, self.params)
        except ReceiverError as error:
            raise InputError(f"{self.flag} {self.name}: {error}") from None

    def checked_instance(self, scenario: Scenario, modulation: str | None = None) -> AnyInstance:
        """Return an instance for a scenario, or raise InputError if one of its preconditions fails there."""
        if scenario.nr and (objection := _nr_objection(self)):
            raise InputError(objection)
        instance: AnyInstance = self.instance(scenario.p, scenario.aps)
        junctions = [*map(node_name, scenario.network.junctions)]
        if scenario.network.rings:
            junctions.append("the cpu once a part of its ring has turned round")
        circumstances = Circumstances(
            name=self.name,
            is_own=self.user_class is not None,
            topology=scenario.topology.name,
            junction=junctions[0] if junctions else None,
            total_antennas=scenario.aps * scenario.antennas,
            ues=scenario.ues,
            tau_u=scenario.tau_u,
            fewest_measured_symbols=FEWEST_SYMBOLS,
            gaussian_symbols=modulation == GAUSSIAN,
            has_own_estimator=not traits_of(scenario.estimator.kind).built_in,
            tau_p=scenario.tau_p,
            has_clusters=scenario.clusters is not None,
            params=self.all_params,
        )
        if objection := traits_of(instance).objection(circumstances):
            raise InputError(objection)
        return instance

    def scenario_for(self, scenario: Scenario) -> Scenario:
        """Return a scenario as this algorithm runs in it. One that works on a window widens the clusters."""
        if scenario.clusters is None or self.traits.works_on != "window":
            return scenario
        return replace(scenario, widens_clusters=True)

    def receiver(self, scenario: Scenario, modulation: str | None = None) -> AnyReceiver:
        """Return `checked_instance`, typed for a caller that knows this to be the receiver."""
        return cast(AnyReceiver, self.checked_instance(scenario, modulation))

    def precoder(self, scenario: Scenario) -> GuardedPrecoder:
        """Return `checked_instance`, typed for a caller that knows this to be the precoder."""
        return cast(GuardedPrecoder, self.checked_instance(scenario))

    def divergence(self, scenario: Scenario, R: Array, mse_over_power: float = math.inf) -> str | None:
        """Return a sentence that says that it diverges, and why if that is known, or None if it does not.

        An estimate of 0 has an MSE equal to the power, so twice that is worse than a poor estimate. Only an
        algorithm that can explain itself is judged by this, since any other may merely be unscaled.
        """
        explain = getattr(self.instance(scenario.p, scenario.aps), "why_it_diverges", None)
        if explain is not None and mse_over_power > 2:
            return f"{self.name} diverges: {explain(R)}"
        return f"{self.name} diverges along the stripe" if mse_over_power == math.inf else None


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


def find_algorithm(choice: Choice, setting: str = RECEIVER_SLOT.setting) -> Algorithm:
    """Return the algorithm that a user has chosen for the slot of this setting, without parameters."""
    slot = SLOTS[setting]
    try:
        if isinstance(choice, str):
            algorithm = _from_name(choice, slot)
        elif is_pluggable(choice):
            algorithm = _from_class(choice, slot)
        else:
            raise _wrong_type(choice, slot)
    except ReceiverError as error:
        raise InputError(f"{slot.flag}: {error}") from None
    if algorithm.slot is not slot:
        raise InputError(
            f"{slot.flag} {algorithm.name}: that is {algorithm.slot.purpose}; use {algorithm.flag}"
        )
    return algorithm


def find_several(choices: Iterable[Choice], setting: str) -> list[Algorithm]:
    """Return the algorithms that a user has listed for one slot, each once. "all" lists the built-in ones."""
    algorithms = []
    for choice in choices:
        if isinstance(choice, str) and choice.lower() == "all":
            algorithms += [find_algorithm(name, setting) for name in SLOTS[setting].built_in]
        else:
            algorithms.append(find_algorithm(choice, setting))
    return _distinct(algorithms)


def find_precoders(precoders: Sequence[PrecoderChoice]) -> list[Algorithm]:
    """Return the precoders that a user has listed, as `find_several` does."""
    return find_several(precoders, PRECODER_SLOT.setting)


def find_algorithms(
    algos: Sequence[Algo] | None,
    usual: Sequence[str],
    scenario: Scenario,
    modulation: str,
    say: Callable[[str], None],
) -> list[Algorithm]:
    """Return the receivers that a user has listed, or the `usual` ones if the list is empty.

    Of the usual ones, or of "all", any that cannot run in this scenario is left out, and `say` is told why.
    """
    choices = [spelling.canonical(algo, ["all"]) if isinstance(algo, str) else algo for algo in algos or ()]
    candidates: Iterable[str] = ()
    if "all" in choices:
        candidates = RECEIVER_SLOT.built_in
    elif not choices:
        candidates = usual
    runnable: list[Algo] = []
    for name in candidates:
        try:
            find_algorithm(name).checked_instance(scenario, modulation)
            runnable.append(name)
        except InputError as error:
            say(f"Leaving out {name}: {str(error).partition(';')[0]}")
    return find_several(
        [*runnable, *(choice for choice in choices if choice != "all")], RECEIVER_SLOT.setting
    )


def _nr_objection(algorithm: Algorithm) -> str | None:
    """Return why a receiver cannot work on tiles and, after a semicolon, the cure. None means that it can."""
    traits = algorithm.traits
    if traits.estimates_all_ues or traits.ignores_unserved:
        return (
            f"{algorithm.name} needs the error covariance of each UE's estimate, and under --nr an AP "
            "measures only their sum; use oslp or centralized, which take --clusters too"
        )
    if traits.has_long_term:
        return (
            f"{algorithm.name} has a long-term step, whose means are those of flat blocks and not of tiles; "
            "leave --nr out, or choose another receiver"
        )
    return None


def _from_class(kind: UserKind, slot: Slot) -> Algorithm:
    """Return the algorithm of a class that was given as such, which is packed for the other processes."""
    require_methods(kind, "")
    packed = packed_class(kind)
    return Algorithm(
        name=f"class {kind.__name__}" if kind.__name__ in slot.built_in else kind.__name__,
        kind=kind,
        user_class=UserClass(kind, pickle_digest(packed.data), ()),
        source=packed.data,
        packed=packed,
    )


def _from_name(text: str, slot: Slot) -> Algorithm:
    """Return the algorithm that a built-in name or FILE.py:Class stands for. It may be of another slot."""
    built_in: dict[str, AnyKind] = {}
    for candidate_slot in (*SLOTS.values(), slot):  # where two slots share a name, this one has it
        built_in |= candidate_slot.built_in
    name = spelling.canonical(text.strip(), built_in)
    if name in built_in:
        return Algorithm(name, built_in[name])
    if name.endswith(".py"):
        raise InputError(f"{slot.flag} {name} lacks the class; write {name}:ClassName")
    if "," in name and ":" not in name:
        raise InputError(
            f"{slot.flag} takes one {slot.noun} here, not {name!r}; `stripe-emu compare` takes several"
        )
    if ":" not in name:
        raise InputError(
            f"unknown {slot.name_noun} {name!r}; {suggestion(name, slot.built_in)} "
            "(your own is FILE.py:Class)"
        )
    user_class = load_class(name)
    file, _, class_name = name.rpartition(":")
    source = f"{Path(file).absolute()}:{class_name}" if file.endswith(".py") else name
    return Algorithm(name=name, kind=user_class.kind, user_class=user_class, source=source)


def _wrong_type(choice: object, slot: Slot) -> InputError:
    """Return the error for a choice that is neither a name nor the class of an algorithm."""
    if isinstance(choice, list | tuple):
        cure = "compare() and sweep(over=…) take several"
    elif is_pluggable(type(choice)):
        cure = "pass the class itself"
    else:
        cure = f"subclass emulator.{' or '.join(base.__name__ for base in slot.bases)}"
    return InputError(
        f"{slot.setting} must be a name or a {slot.noun}'s class, not {reprlib.repr(choice)}; {cure}"
    )


def _distinct(algorithms: Iterable[Algorithm]) -> list[Algorithm]:
    """Return each algorithm once. A second class of the same name is renamed "Name (2)", and so on."""
    by_name: dict[str, Algorithm] = {}
    for algorithm in algorithms:
        name = algorithm.name
        number = 1
        while algorithm.packed and name in by_name and by_name[name].kind is not algorithm.kind:
            number += 1
            name = f"{algorithm.name} ({number})"
        by_name[name] = replace(algorithm, name=name)
    return list(by_name.values())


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
    for setting, given_value in given(settings, list(_PARAMETER_SETTINGS)).items():
        key = _PARAMETER_SETTINGS[setting]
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
