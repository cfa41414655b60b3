"""The built-in algorithms, the slots of a run that algorithms fill, and the record and instances of each.

This is the one place that knows an algorithm by its name, and that works its kind out from its class.
"""

import inspect
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from nodes.algorithms.base import (
    AnyKind,
    AnyReceiver,
    CentralReceiver,
    IgnoresUnserved,
    PartialReceiver,
    Receiver,
    ReceiverError,
)
from nodes.algorithms.builtin.central import CentralLmmse, CentralMr, CentralZf
from nodes.algorithms.builtin.cg import Cg
from nodes.algorithms.builtin.ep import Ep
from nodes.algorithms.builtin.estimators import EwMmseEstimator, LsEstimator, MmseEstimator
from nodes.algorithms.builtin.local_mmse import LocalMmse
from nodes.algorithms.builtin.lp_mmse import LpMmse
from nodes.algorithms.builtin.nlmmse import Nlmmse
from nodes.algorithms.builtin.oos import Oos
from nodes.algorithms.builtin.oslp import Oslp, Rls
from nodes.algorithms.builtin.oslp_alt import OslpAlt
from nodes.algorithms.builtin.oslp_window import OslpWindow
from nodes.algorithms.builtin.p_mmse import PMmse
from nodes.algorithms.builtin.precoders import LocalMmsePrecoder, LocalTmmse, Mmse, Mr, Tmmse
from nodes.algorithms.builtin.sgd import Sgd
from nodes.algorithms.builtin.smr import Smr
from nodes.algorithms.estimator import Estimator
from nodes.algorithms.guard import describe, overrides
from nodes.algorithms.precoder import Precoder
from nodes.algorithms.precoder_guard import GuardedPrecoder
from nodes.algorithms.program import Program
from nodes.algorithms.program_guard import require_declarations
from nodes.algorithms.receiver_guard import GuardedReceiver
from nodes.algorithms.traits import (
    SAMPLES,
    ClosedForm,
    Precondition,
    SymbolFormula,
    Traits,
    all_samples,
    needs_an_antenna_for_each_ue,
    needs_each_error,
    needs_every_ue_at_every_ap,
    needs_measurable_blocks,
    needs_qam,
    needs_single_chain,
    needs_spare_pilots,
    nothing,
    one_estimate,
    one_payload,
    one_vector_an_iteration,
    pilots_then_further_users,
    unknown_both_ways,
    unknown_inward,
    window_of_variances,
)
from nodes.algorithms.view import ApView, is_missing_view, lent
from nodes.arrays import Array

AnyInstance = AnyReceiver | GuardedPrecoder
Instance = TypeVar("Instance", bound=AnyInstance)
"""An algorithm of any slot, as `instantiate` returns it."""


@dataclass(frozen=True)
class BuiltIn:
    """An entry of the catalogue: an algorithm's name and class, and the traits that its class cannot show."""

    name: str
    kind: AnyKind
    link_symbols: SymbolFormula
    closed_form: ClosedForm | None = None
    preconditions: tuple[Precondition, ...] = ()


CATALOGUE = (
    BuiltIn("oslp", Oslp, one_estimate(lambda link: link.served_ues**2), ClosedForm.LMMSE),
    BuiltIn("oslp-alt", OslpAlt, one_estimate(lambda link: link.served_pairs), ClosedForm.LMMSE),
    BuiltIn("oslp-window", OslpWindow, one_estimate(window_of_variances)),
    BuiltIn(
        "nlmmse",
        Nlmmse,
        one_estimate(lambda link: 2 * link.served_ues**2 + link.served_ues),
        ClosedForm.NORMALISED_LMMSE,
    ),
    BuiltIn("smr", Smr, one_estimate(lambda link: link.served_ues), ClosedForm.MAXIMUM_RATIO),
    BuiltIn("rls", Rls, one_estimate(lambda link: link.served_ues**2), ClosedForm.REGULARISED_LEAST_SQUARES),
    BuiltIn("sgd", Sgd, one_estimate(lambda link: 0)),
    BuiltIn("local-mmse", LocalMmse, one_estimate(lambda link: 0), ClosedForm.LOCAL_MMSE),
    BuiltIn("centralized", CentralLmmse, all_samples, ClosedForm.LMMSE),
    BuiltIn("centralized-mr", CentralMr, all_samples, ClosedForm.MAXIMUM_RATIO),
    BuiltIn(
        "centralized-zf", CentralZf, all_samples, ClosedForm.ZERO_FORCING, (needs_an_antenna_for_each_ue,)
    ),
    BuiltIn("p-mmse", PMmse, all_samples, preconditions=(needs_each_error,)),
    BuiltIn("lp-mmse", LpMmse, one_estimate(lambda link: 0)),
    BuiltIn("cg", Cg, one_vector_an_iteration),
    BuiltIn("ep", Ep, one_estimate(lambda link: link.ues**2)),
    BuiltIn(
        "oos", Oos, pilots_then_further_users, preconditions=(needs_spare_pilots, needs_every_ue_at_every_ap)
    ),
    BuiltIn("mr", Mr, one_payload(lambda K: 0)),
    BuiltIn("local-mmse", LocalMmsePrecoder, one_payload(lambda K: 0)),
    BuiltIn("local-tmmse", LocalTmmse, one_payload(lambda K: 0)),
    BuiltIn("mmse", Mmse, one_payload(lambda K: K * K)),
    BuiltIn("tmmse", Tmmse, one_payload(lambda K: 0)),
    BuiltIn("mmse", MmseEstimator, nothing),
    BuiltIn("ew-mmse", EwMmseEstimator, nothing),
    BuiltIn("ls", LsEstimator, nothing),
)
_ENTRIES: dict[type, BuiltIn] = {entry.kind: entry for entry in CATALOGUE}


@dataclass(frozen=True)
class Slot:
    """A place in a run that an algorithm is plugged into, by its name, its file or its class."""

    setting: str
    """The setting that fills it, which is also its flag."""

    noun: str
    """What messages and reports call an algorithm in this slot."""

    name_noun: str
    """What the error for an unknown name calls it."""

    purpose: str
    """What ends the sentence "That is …", for a user who has put such an algorithm into another slot."""

    bases: tuple[type, ...]
    """The classes that a user's class may derive from."""

    built_in: Mapping[str, AnyKind] = field(compare=False)
    """The classes of the catalogue that fit it, by name."""

    key_prefix: str
    """What stands before an algorithm's name in the journal of a sweep, to keep the slots apart."""

    symbols: str
    """The size of the scenario that is the number of the symbols that it handles in a block."""

    @property
    def flag(self) -> str:
        return f"--{self.setting}"


def _built_in(*interfaces: type) -> dict[str, AnyKind]:
    """Return the classes of the catalogue that implement one of these interfaces, by name."""
    return {entry.name: entry.kind for entry in CATALOGUE if issubclass(entry.kind, interfaces)}


BUILT_IN = _built_in(Receiver, CentralReceiver, Program)
PRECODERS = _built_in(Precoder)
ESTIMATORS = _built_in(Estimator)

RECEIVER_SLOT = Slot(
    setting="algo",
    noun="receiver",
    name_noun="algorithm",
    purpose="for the uplink",
    bases=(Receiver, Program),
    built_in=BUILT_IN,
    key_prefix="",
    symbols="tau_u",
)
PRECODER_SLOT = Slot(
    setting="precoder",
    noun="precoder",
    name_noun="precoder",
    purpose="a precoder",
    bases=(Precoder,),
    built_in=PRECODERS,
    key_prefix="precoder ",
    symbols="tau_d",
)
ESTIMATOR_SLOT = Slot(
    setting="estimator",
    noun="estimator",
    name_noun="estimator",
    purpose="a channel estimator",
    bases=(Estimator,),
    built_in=ESTIMATORS,
    key_prefix="estimator ",
    symbols="tau_p",
)
SLOTS = {slot.setting: slot for slot in (RECEIVER_SLOT, PRECODER_SLOT, ESTIMATOR_SLOT)}

_PROBE_MESSAGES = 4

_PARAMETERS = "_values_of_parameters"
"""The attribute in which the subclass that holds a run's parameters lists them."""

_DECLARED_CLASS = "_class_without_parameters"
"""The attribute by which the subclass that holds a run's parameters names the class that it was made from."""


def slot_of(kind: type) -> Slot:
    """Return the slot that an algorithm's class fits."""
    return next(
        slot for slot in SLOTS.values() if issubclass(kind, slot.bases) or kind in slot.built_in.values()
    )


def traits_of(algorithm: AnyKind | AnyInstance) -> Traits:
    """Return the record of an algorithm, from its class or from an instance.

    A user's `__init__` may set `symbolwise`, `batched` or `needs_qam`. Only the record of an instance shows
    that, in `pipelined`, `batched` and `preconditions`. All other traits follow from the class.
    """
    declaring = algorithm.inner if isinstance(algorithm, GuardedReceiver | GuardedPrecoder) else algorithm
    kind = declaring if isinstance(declaring, type) else type(declaring)
    traits = _declared_traits(kind, declaring)
    entry = _ENTRIES.get(vars(kind).get(_DECLARED_CLASS, kind))
    if entry is None:
        return traits
    return replace(
        traits,
        built_in=True,
        batched=True,
        link_symbols=entry.link_symbols,
        closed_form=entry.closed_form,
        preconditions=traits.preconditions + entry.preconditions,
    )


def _declared_traits(kind: type, declaring: Any) -> Traits:
    """Return the traits that follow from a class's interface and from the attributes of `declaring`.

    `declaring` is that class or an instance of it.
    """
    if issubclass(kind, CentralReceiver):
        return Traits(
            interface=CentralReceiver,
            linear=True,
            raw_samples=True,
            estimates_all_ues=issubclass(kind, PartialReceiver),
            link_symbols=all_samples,
            payload=SAMPLES,
        )
    if issubclass(kind, Estimator):
        return Traits(interface=Estimator, link_symbols=nothing, declarations=())
    if issubclass(kind, Precoder):
        gathered_symbols = None if overrides(kind, Precoder.gather) else 0
        return Traits(
            interface=Precoder,
            has_long_term=True,
            two_way=True,
            probe_messages=_PROBE_MESSAGES,
            batched=bool(declaring.batched),
            link_symbols=one_payload(lambda K: gathered_symbols),
        )
    if issubclass(kind, Receiver):
        return Traits(
            interface=Receiver,
            linear=True,
            batched=bool(declaring.batched),
            link_symbols=one_estimate(lambda link: None),
            works_on=kind.works_on,
            ignores_unserved=issubclass(kind, IgnoresUnserved),
            # Only a method counts, since a class may have a parameter of this name.
            has_long_term=callable(kind.long_term) and overrides(kind, Receiver.long_term),
            declarations=("hermitian", "batched", "works_on"),
            preconditions=() if overrides(kind, Receiver.merge) else (needs_single_chain,),
        )
    two_way = overrides(kind, Program.outward)
    preconditions: list[Precondition] = []
    if not overrides(kind, Program.merge):
        preconditions.append(needs_single_chain)
    if declaring.needs_qam:
        preconditions.append(needs_qam)
    return Traits(
        interface=Program,
        two_way=two_way,
        probe_messages=_PROBE_MESSAGES,
        predictable=False,
        pipelined=bool(declaring.symbolwise),
        link_symbols=unknown_both_ways if two_way else unknown_inward,
        preconditions=(*preconditions, needs_measurable_blocks),
        declarations=("hermitian", "batched", "side", "symbolwise", "needs_qam", "most_rounds"),
    )


def instantiate(kind: AnyKind, p: Array, aps: int, params: Mapping[str, object]) -> Any:
    """Return an algorithm of any slot, ready to run, with these values for its parameters.

    A user's receiver and every precoder come back inside a guard. A program meets its guard in the nodes,
    and an estimator in the front end.
    """
    instance = unguarded(kind, p, aps, params)
    if issubclass(kind, Estimator):
        return instance
    if issubclass(kind, Precoder):
        return GuardedPrecoder(instance)
    if issubclass(kind, Program):
        require_declarations(instance)
        return instance
    return instance if kind in _ENTRIES else GuardedReceiver(instance, p, aps)


def at_powers(algorithm: Instance, p: Array | None, aps: int) -> Instance:
    """Return an instance of the same algorithm, with the same parameters, for the UEs' powers `p`.

    That is `algorithm` itself if it has them already, or if `p` is None because a run's powers never change.
    """
    if p is None or np.array_equal(algorithm.p, p):
        return algorithm
    kind = type(algorithm.inner if isinstance(algorithm, GuardedReceiver | GuardedPrecoder) else algorithm)
    declared_class, params = vars(kind).get(_DECLARED_CLASS, kind), vars(kind).get(_PARAMETERS, {})
    instance: Instance = instantiate(declared_class, p, aps, params)
    return instance


def seeing(algorithm: AnyInstance, view: ApView) -> AbstractContextManager[None]:
    """Return a context in which an algorithm has the attributes of an AP's view."""
    return lent(bare(algorithm), view.attributes())


def bare(algorithm: AnyInstance) -> object:
    """Return the instance inside an algorithm's guard, or the algorithm itself if it has none."""
    return algorithm.inner if isinstance(algorithm, GuardedReceiver | GuardedPrecoder) else algorithm


def unguarded(kind: AnyKind, p: Array, aps: int, params: Mapping[str, object]) -> Any:
    """Return a bare instance of an algorithm's class, with these values for its parameters.

    The values go into a subclass, so that they are in place when `__init__` runs.
    """
    tuned_class: Any = kind
    if params:
        tuned_class = type(
            kind.__name__,
            (kind,),
            {"__module__": kind.__module__, _DECLARED_CLASS: kind, _PARAMETERS: params, **params},
        )
    keywords = _constructor_keywords(kind, params)
    arguments = (p,) if issubclass(kind, CentralReceiver) else (p.copy(), aps)
    try:
        instance = tuned_class(*arguments, **keywords)
    except Exception as error:
        problem = str(error) if kind in _ENTRIES else f"{kind.__name__}(p, aps) raised {describe(error)}"
        if issubclass(kind, Estimator) and is_missing_view(error, getattr(error, "obj", None)):
            problem += "; an estimator has that from prepare() on"
        raise ReceiverError(problem) from error
    for name, value in params.items():
        if value is not None and np.any(getattr(instance, name) != value):
            raise ReceiverError(
                f"{kind.__name__}(p, aps) overwrites its parameter {name}, which so cannot be set"
            )
    return instance


def _constructor_keywords(kind: AnyKind, params: Mapping[str, object]) -> dict[str, object]:
    """Return those of the parameters that the constructor takes too, as a dataclass's does.

    A constructor that would take `p` or `aps` for the value of a parameter is refused.
    """
    _, *arguments = inspect.signature(kind.__init__).parameters.values()
    for position, argument in enumerate(arguments[:2]):
        is_parameter = hasattr(kind, argument.name) and argument.name not in ("p", "aps")
        if is_parameter or (position == 0 and isinstance(argument.default, int | float | str)):
            raise ReceiverError(
                f"the emulator calls {kind.__name__}(p, aps), which would set {argument.name}; declare it as "
                f"a class attribute, as in `{argument.name}: float = 0.1`, with no @dataclass or __init__"
            )
    return {argument.name: params[argument.name] for argument in arguments[2:] if argument.name in params}
