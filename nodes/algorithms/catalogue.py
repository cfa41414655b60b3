"""The built-in algorithms, by the names that `--algo` and `--precoder` take."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nodes.algorithms.base import AnyKind, AnyReceiver, CentralReceiver, Receiver, ReceiverError
from nodes.algorithms.builtin.central import CentralLmmse, CentralMr, CentralZf
from nodes.algorithms.builtin.cg import Cg
from nodes.algorithms.builtin.ep import Ep
from nodes.algorithms.builtin.local_mmse import LocalMmse
from nodes.algorithms.builtin.nlmmse import Nlmmse
from nodes.algorithms.builtin.oslp import Oslp, Rls
from nodes.algorithms.builtin.oslp_alt import OslpAlt
from nodes.algorithms.builtin.precoders import LocalMmsePrecoder, LocalTmmse, Mmse, Mr, Tmmse
from nodes.algorithms.builtin.sgd import Sgd
from nodes.algorithms.builtin.smr import Smr
from nodes.algorithms.guard import guarded
from nodes.algorithms.plugin import describe
from nodes.algorithms.precoder import Precoder
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Program
from nodes.algorithms.program_guard import require_declarations
from nodes.algorithms.traits import Traits
from nodes.arrays import Array

BUILT_IN: dict[str, AnyKind] = {
    "oslp": Oslp,
    "oslp-alt": OslpAlt,
    "nlmmse": Nlmmse,
    "smr": Smr,
    "rls": Rls,
    "sgd": Sgd,
    "local-mmse": LocalMmse,
    "centralized": CentralLmmse,
    "centralized-mr": CentralMr,
    "centralized-zf": CentralZf,
    "cg": Cg,
    "ep": Ep,
}

PRECODERS: dict[str, type[Precoder]] = {
    "mr": Mr,
    "local-mmse": LocalMmsePrecoder,
    "local-tmmse": LocalTmmse,
    "mmse": Mmse,
    "tmmse": Tmmse,
}

EQUAL_TO_LMMSE = ("oslp", "oslp-alt", "centralized")


@dataclass(frozen=True)
class Slot:
    """A place in a run that an algorithm is plugged into."""

    setting: str
    """The setting that fills it, which is also its flag."""

    noun: str
    built_in: Mapping[str, AnyKind]


RECEIVER_SLOT = Slot("algo", "receiver", BUILT_IN)
PRECODER_SLOT = Slot("precoder", "precoder", PRECODERS)
SLOTS = {slot.setting: slot for slot in (RECEIVER_SLOT, PRECODER_SLOT)}


def traits_of(kind: AnyKind) -> Traits:
    """Return the record of an algorithm's class."""
    program = issubclass(kind, Program)
    return Traits(
        linear=issubclass(kind, Receiver | CentralReceiver),
        raw_samples=issubclass(kind, CentralReceiver),
        two_way=issubclass(kind, Precoder)
        or (issubclass(kind, Program) and kind.outward is not Program.outward),
        pipelined=not program or bool(getattr(kind, "symbolwise", False)),
        equals_lmmse=any(kind is BUILT_IN[name] for name in EQUAL_TO_LMMSE),
    )


def is_built_in(receiver: Receiver) -> bool:
    """Also with its parameters set. A user's subclass of one is not, since a guard stands before it."""
    return isinstance(receiver, tuple(BUILT_IN.values()))


def is_lmmse(receiver: AnyReceiver) -> bool:
    return any(type(receiver) is BUILT_IN[name] for name in EQUAL_TO_LMMSE)


def instantiate(kind: AnyKind, p: Array, aps: int, params: Mapping[str, object]) -> AnyReceiver:
    """A receiver with these values for its parameters. A user's is held to the interface by a guard."""
    receiver: AnyReceiver = unguarded(kind, p, aps, params)
    if isinstance(receiver, Program):
        require_declarations(receiver)
    own = kind not in BUILT_IN.values()
    return guarded(receiver, p, aps) if own and isinstance(receiver, Receiver) else receiver


def instantiate_precoder(kind: AnyKind, p: Array, aps: int, params: Mapping[str, object]) -> GuardedPrecoder:
    return GuardedPrecoder(unguarded(kind, p, aps, params))


def unguarded(kind: AnyKind, p: Array, aps: int, params: Mapping[str, object]) -> Any:
    tuned: Any = type(kind.__name__, (kind,), {"__module__": kind.__module__, **params}) if params else kind
    keywords = _keywords(kind, params)
    try:
        instance = tuned(p) if issubclass(kind, CentralReceiver) else tuned(p.copy(), aps, **keywords)
    except Exception as error:
        ours = kind in BUILT_IN.values()
        raise ReceiverError(
            str(error) if ours else f"{kind.__name__}(p, aps) raised {describe(error)}"
        ) from error
    for name, value in params.items():
        if value is not None and np.any(getattr(instance, name) != value):
            raise ReceiverError(
                f"{kind.__name__}(p, aps) overwrites its parameter {name}, which so cannot be set"
            )
    return instance


def _keywords(kind: AnyKind, params: Mapping[str, object]) -> dict[str, object]:
    """The parameters that the constructor takes too, as a dataclass's does."""
    _, *taken = inspect.signature(kind.__init__).parameters.values()
    for at, argument in enumerate(taken[:2]):
        is_parameter = hasattr(kind, argument.name) and argument.name not in ("p", "aps")
        if is_parameter or (at == 0 and isinstance(argument.default, int | float | str)):
            raise ReceiverError(
                f"the emulator calls {kind.__name__}(p, aps), which would set {argument.name}; declare it as "
                f"a class attribute, as in `{argument.name}: float = 0.1`, with no @dataclass or __init__"
            )
    return {argument.name: params[argument.name] for argument in taken[2:] if argument.name in params}
