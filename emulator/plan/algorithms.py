"""The algorithms that a user names: their records, and finding them by name, file or class."""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from emulator.inputs import spelling
from emulator.inputs.limits import FEWEST_SYMBOLS
from emulator.inputs.pickling import PackedClass, packed_class
from emulator.inputs.settings import (
    DECLARED,
    Algo,
    NamedEstimator,
    PrecoderChoice,
)
from emulator.plan.parameters import Value, declared_parameters, read_from_class, recordable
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
from nodes.modulation import GAUSSIAN

Choice = Algo | PrecoderChoice | NamedEstimator
"""What a user may put into a slot: a name, FILE.py:Class, or a class."""

PARAMETER_SETTINGS = {name: declared.param for name, declared in DECLARED.items() if declared.param}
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
        for setting, target in PARAMETER_SETTINGS.items():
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
