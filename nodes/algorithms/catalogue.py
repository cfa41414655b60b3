"""The built-in receivers, by the names that `--algo` takes."""

from nodes.algorithms.base import AnyReceiver, CentralReceiver, Receiver
from nodes.algorithms.builtin.central import CentralLmmse, CentralMr, CentralZf
from nodes.algorithms.builtin.local_mmse import LocalMmse
from nodes.algorithms.builtin.nlmmse import Nlmmse
from nodes.algorithms.builtin.oslp import Oslp, Rls
from nodes.algorithms.builtin.oslp_alt import OslpAlt
from nodes.algorithms.builtin.sgd import PAPER_STEP, Sgd
from nodes.algorithms.builtin.smr import Smr
from nodes.arrays import Array

BUILT_IN: dict[str, type[Receiver] | type[CentralReceiver]] = {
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
}


def built_in(name: str, p: Array, aps: int, sgd_step: float = PAPER_STEP) -> AnyReceiver:
    kind = BUILT_IN[name]
    if kind is Sgd:
        return Sgd(p, aps, sgd_step)
    return kind(p) if issubclass(kind, CentralReceiver) else kind(p, aps)
