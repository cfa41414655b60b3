"""The algorithms that a user names: their classes, their parameters, and whether they can run on a
scenario.
"""

import difflib
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from emulator.inputs import spelling
from emulator.inputs.limits import FEWEST_SYMBOLS
from emulator.inputs.settings import DECLARED, Algo, PrecoderChoice, ScenarioSettings, Settings, flag, given
from emulator.plan.parameters import Value, declared_parameters, read_from_class, recordable
from emulator.plan.pickling import PackedClass, packed_class
from emulator.scenario.network import node_name
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import InputError, suggestion
from nodes.algorithms.base import AnyKind, AnyReceiver, ReceiverError, can_merge
from nodes.algorithms.catalogue import (
    BUILT_IN,
    PRECODER_SLOT,
    PRECODERS,
    RECEIVER_SLOT,
    Slot,
    instantiate,
    instantiate_precoder,
    traits_of,
)
from nodes.algorithms.plugin import BASES, OwnReceiver, load_receiver, pickle_digest, require_methods
from nodes.algorithms.precoder import Precoder
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Program
from nodes.algorithms.traits import Traits
from nodes.arrays import Array
from nodes.modulation import GAUSSIAN

T = TypeVar("T")

_OTHER_SPELLINGS = {name: declared.param for name, declared in DECLARED.items() if declared.param}


@dataclass(frozen=True)
class Algorithm:
    """`source` is where another process gets a user's class from: its file and name, or its pickle.

    `params` has the values that were set, and `own` is None for a built-in algorithm.
    """

    name: str
    kind: AnyKind
    own: OwnReceiver | None = None
    source: str | bytes | None = None
    params: Mapping[str, Value] = field(default_factory=dict)
    packed: PackedClass | None = None

    @property
    def traits(self) -> Traits:
        return traits_of(self.kind)

    @property
    def slot(self) -> Slot:
        return PRECODER_SLOT if self.is_precoder else RECEIVER_SLOT

    @property
    def is_program(self) -> bool:
        return issubclass(self.kind, Program)

    @property
    def is_precoder(self) -> bool:
        return issubclass(self.kind, Precoder)

    @property
    def flag(self) -> str:
        return "--precoder" if self.is_precoder else "--algo"

    @property
    def key(self) -> str:
        """What tells it from the others of a sweep, where a receiver and a precoder may share a name."""
        return f"precoder {self.name}" if self.is_precoder else self.name

    @property
    def warnings(self) -> list[str]:
        altered = ", ".join(self.own.altered[:5]) if self.own else ""
        text = f"{altered} has another value in this Python than its file gives it; the run uses the file"
        return [f"{text}, unless you pass the class itself or set a parameter"] * bool(altered) + [
            f"{self.name} imports {module} inside a function, so the run reads its file and not your copy"
            for module in (self.packed.late_imports if self.packed else ())
        ]

    def settled(self) -> dict[str, Any]:
        """The receiver's settings as they took effect."""
        params = {name: known.default for name, known in declared_parameters(self.kind).items()} | dict(
            self.params
        )
        spelt = {
            setting: params[name]
            for setting, (algo, _, name) in (
                (s, param.partition(".")) for s, param in _OTHER_SPELLINGS.items()
            )
            if algo == self.name
        }
        return {"algo": self.name, "params": recordable(params), **spelt}

    def instance(self, p: Array, aps: int) -> AnyReceiver:
        return self._made(instantiate, p, aps)

    def precoder(self, scenario: Scenario) -> GuardedPrecoder:
        return self._made(instantiate_precoder, scenario.p, scenario.aps)

    def _made(self, make: Callable[[AnyKind, Array, int, Mapping[str, object]], T], p: Array, aps: int) -> T:
        changed = [name for name, value in self.params.items() if value != getattr(self.kind, name)]
        if self.own and (read := read_from_class(self.kind, changed)):
            raise InputError(
                f"{self.flag} {self.name} reads {read}, which --param does not change; "
                f"write self.{read.partition('.')[2]}"
            )
        try:
            return make(self.kind, p, aps, self.params)
        except ReceiverError as error:
            raise InputError(f"{self.flag} {self.name}: {error}") from None

    def receiver(self, scenario: Scenario, modulation: str | None = None) -> AnyReceiver:
        """An instance for this scenario, if it can run there."""
        receiver, antennas = self.instance(scenario.p, scenario.aps), scenario.aps * scenario.antennas
        if (junctions := scenario.network.junctions) and not can_merge(receiver):
            cure = "give it a merge() method" if self.own else "choose a single stripe or another receiver"
            raise InputError(
                f"{self.name} cannot merge branches, and {scenario.topology.name} joins some at "
                f"{node_name(junctions[0])}; {cure}"
            )
        if self.name == "centralized-zf" and scenario.ues > antennas:
            raise InputError(
                f"zero-forcing needs as many antennas as UEs, but K = {scenario.ues} and LN = {antennas}; "
                "add APs or antennas, or use --algo centralized"
            )
        if isinstance(receiver, Program) and receiver.needs_qam and modulation == GAUSSIAN:
            raise InputError(f"{self.name} decides on QAM symbols; add --modulation, such as 16qam")
        if isinstance(receiver, Program) and scenario.tau_u < FEWEST_SYMBOLS:
            raise InputError(
                f"the SE of {self.name} is measured, which takes {FEWEST_SYMBOLS} data symbols in a block; "
                "raise --tau-c"
            )
        return receiver

    def divergence(self, scenario: Scenario, R: Array, mse_over_power: float = float("inf")) -> str | None:
        """Why it diverges, if it does. An estimate of 0 has an MSE equal to the power, so twice that is no
        longer a poor estimate; but only an algorithm that can say why is judged so, since others may merely
        be unscaled.
        """
        explain = getattr(self.instance(scenario.p, scenario.aps), "why_it_diverges", None)
        if explain is not None and mse_over_power > 2:
            return f"{self.name} diverges: {explain(R)}"
        return f"{self.name} diverges along the stripe" if mse_over_power == float("inf") else None


def find_algorithm(algo: Algo | PrecoderChoice, setting: str = "algo") -> Algorithm:
    """For the `setting` algo or precoder."""
    try:
        found = _found(algo, setting)
    except ReceiverError as error:
        raise InputError(f"{flag(setting)}: {error}") from None
    if found.flag != flag(setting):
        kind = "a precoder" if found.is_precoder else "for the uplink"
        raise InputError(f"{flag(setting)} {found.name}: that is {kind}; use {found.flag}")
    return found


def _found(algo: Algo | PrecoderChoice, setting: str) -> Algorithm:
    known: Mapping[str, AnyKind] = BUILT_IN if setting == "algo" else PRECODERS
    noun, bases = ("receiver", "Receiver or Program") if setting == "algo" else ("precoder", "Precoder")
    if isinstance(algo, type) and issubclass(algo, BASES):
        require_methods(algo, "")
        packed, name = (
            packed_class(algo),
            f"class {algo.__name__}" if algo.__name__ in known else algo.__name__,
        )
        return Algorithm(
            name, algo, OwnReceiver(algo, pickle_digest(packed.data), ()), packed.data, packed=packed
        )
    if not isinstance(algo, str):
        cure = "pass the class itself" if isinstance(algo, BASES) else f"subclass emulator.{bases}"
        cure = "compare() and sweep(over=…) take several" if isinstance(algo, list | tuple) else cure
        raise InputError(f"{setting} must be a name or a {noun}'s class, not {reprlib.repr(algo)}; {cure}")
    every = {**PRECODERS, **BUILT_IN, **known}
    if (name := spelling.canonical(algo.strip(), every)) in every:
        return Algorithm(name, every[name])
    if name.endswith(".py"):
        raise InputError(f"{flag(setting)} {name} lacks the class; write {name}:ClassName")
    if "," in name and ":" not in name:
        raise InputError(
            f"{flag(setting)} takes one {noun} here, not {name!r}; `stripe-emu compare` takes several"
        )
    if ":" not in name:
        what = "algorithm" if setting == "algo" else noun
        raise InputError(f"unknown {what} {name!r}; {suggestion(name, known)} (your own is FILE.py:Class)")
    own, (file, _, class_name) = load_receiver(name), name.rpartition(":")
    return Algorithm(
        name, own.kind, own, f"{Path(file).absolute()}:{class_name}" if file.endswith(".py") else name
    )


def find_precoders(precoders: Sequence[PrecoderChoice]) -> list[Algorithm]:
    named = [
        each for x in precoders for each in (PRECODERS if isinstance(x, str) and x.lower() == "all" else [x])
    ]
    return _distinct(find_algorithm(each, "precoder") for each in named)


def find_algorithms(
    algos: Sequence[Algo] | None,
    usual: Sequence[str],
    scenario: Scenario,
    modulation: str,
    say: Callable[[str], None],
) -> list[Algorithm]:
    """Those that are named. Of the `usual` ones, or of "all", any that cannot run here are left out."""
    named = [spelling.canonical(algo, ["all"]) if isinstance(algo, str) else algo for algo in algos or ()]
    possible: list[Algo] = []
    for algo in BUILT_IN if "all" in named else () if named else usual:
        try:
            find_algorithm(algo).receiver(scenario, modulation)
            possible.append(algo)
        except InputError as error:
            say(f"Leaving out {algo}: {str(error).partition(';')[0]}")
    return _distinct(map(find_algorithm, [*possible, *(algo for algo in named if algo != "all")]))


def _distinct(algorithms: Iterable[Algorithm]) -> list[Algorithm]:
    found: dict[str, Algorithm] = {}
    for algorithm in algorithms:
        name, copies = algorithm.name, 1
        while (
            name in found and isinstance(algorithm.source, bytes) and found[name].kind is not algorithm.kind
        ):
            name = f"{algorithm.name} ({(copies := copies + 1)})"  # two classes of one name
        found[name] = replace(algorithm, name=name)
    return list(found.values())


def with_params(algorithms: Sequence[Algorithm], settings: ScenarioSettings) -> list[Algorithm]:
    """Each with the values that are meant for it. One that is aimed at it overrides one for all."""
    declared = [declared_parameters(algorithm.kind) for algorithm in algorithms]
    values: list[dict[str, Value]] = [{} for _ in algorithms]

    def assign(key: str, value: object) -> dict[int, Value]:
        aim, _, name = key.rpartition(".")
        name = name.replace("-", "_")
        found = {
            at: declared[at][name].read(key, value)
            for at, algorithm in enumerate(algorithms)
            if name in declared[at] and spelling.algo(aim) in ("", algorithm.name, algorithm.kind.__name__)
        }
        for at, read in found.items():
            values[at][name] = read
        return found

    setters: dict[tuple[int, str], str] = {}
    for key, value in sorted((settings.params or {}).items(), key=lambda pair: "." in pair[0]):
        takers = assign(key, value)
        setters |= {(at, key.rpartition(".")[2].replace("-", "_")): key for at in takers}
        if not takers:
            known = [
                f"{a.kind.__name__ if a.own else a.name}.{name}"
                for a, names in zip(algorithms, declared, strict=True)
                for name in names
            ]
            cure = suggestion(key, known) if known else "a class declares one as in `step: float = 0.1`"
            if near := difflib.get_close_matches(key[:100], DECLARED, 1, 0.7):
                cure += f"; there is a setting {near[0]}"
            raise InputError(
                f"--param {key}: {' and '.join(a.name for a in algorithms)} has no such parameter; {cure}"
            )
    if idle := [key for key in settings.params or () if key not in setters.values()]:
        raise InputError(f"--param {idle[0]} is overridden for every receiver that has it; give it just once")
    for setting, value in given(settings, list(_OTHER_SPELLINGS)).items():
        key, before = _OTHER_SPELLINGS[setting], [dict(each) for each in values]
        if any(
            before[at].get(key.partition(".")[2], read) != read for at, read in assign(key, value).items()
        ):
            raise InputError(f"{flag(setting)} and --param give {key} different values; use one of them")
    return [replace(algorithm, params=params) for algorithm, params in zip(algorithms, values, strict=True)]


def chosen_algorithms(settings: Settings, scenario: Scenario) -> tuple[Algorithm, Algorithm | None]:
    """The receiver, and the precoder if there is one."""
    named = {key: scenario.topology.choose(settings, key) for key in ("algo", "precoder")}
    found = [find_algorithm(algo, key) for key, algo in named.items() if algo is not None]
    receiver, *precoder = with_params(found, settings)
    return receiver, next(iter(precoder), None)
