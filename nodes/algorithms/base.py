"""The interface that every receiver implements, built in or not."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, Literal

from nodes.algorithms.costed import Costed
from nodes.algorithms.estimator import Estimator
from nodes.algorithms.long_term import LongTermStep, Named
from nodes.algorithms.precoder import Precoder
from nodes.algorithms.program import Program
from nodes.algorithms.view import InAnAp
from nodes.arrays import Array

Side = dict[str, Array]
"""Side information: the arrays that cross a link once a block, by name."""

WorksOn = Literal["all", "served", "so far", "window"]

SILENT_POWER_W = 1e-30
"""The power that stands for a UE that sends nothing. Its channels are 0 too, so none of it reaches an AP.

An algorithm can then divide by every power, as the paper's Q⁻¹ does.
"""


class ReceiverError(Exception):
    """An algorithm cannot be loaded, or has broken its interface."""


class UndefinedError(Exception):
    """The receiver has no answer over these APs, as zero-forcing has none with too few antennas."""


class Receiver(InAnAp, LongTermStep, Costed, ABC):
    """A sequential linear receiver: ŝ_l = A_l ŝ_(l−1) + B_l y_l.

    It is the simplest kind of program, one inward pass, and its SE follows from the paper's propositions.
    Once a block, each AP calls `update` with what it knows and with the side information from
    upstream. The emulator then multiplies and adds for every symbol. Keep no state between calls:
    every AP has an instance of its own, and only the side information crosses a link.

    The noise variance is 1. `self.p` [K] holds the transmit powers in W and `self.aps` is L. In an AP,
    `self.ap`, `self.R`, `self.pilots` and `self.serves` are its number and its statistics.
    If `batched` is true, sweeps and APs pass arrays with leading batch axes, written "..." below.

    If it defines `long_term`, each AP has its own part of that result in `self.known`. That method also has
    the true channels behind its estimates, in `self.H`.

    An annotated class attribute with a default, such as `step: float = 0.1`, is a parameter, which
    `--param step=0.2` or `params={"step": 0.2}` sets.
    """

    hermitian: ClassVar[tuple[str, ...]] = ()
    """The names of the side matrices that are Hermitian, and so travel as K² reals, not 2K²."""

    batched: ClassVar[bool] = False
    """True promises that every method treats the entries of the batch axes apart, which speeds runs up."""

    works_on: ClassVar[WorksOn] = "all"
    """The UEs that an AP calls it for under clusters. K then stands for their number, in `self.p` too.

    - "all": every UE. Those that the AP does not serve have columns of 0 in Ĥ.
    - "served": the AP's own UEs. The others' rows and entries pass through unchanged.
    - "so far": its own, and those that an AP upstream has served.
    - "window": its own, once each UE's APs have been widened to all from its first to its last. A UE's side
      information ends at its last AP.

    With any but "all", each side array must be [K] or [K, K], over the UEs.
    """

    if TYPE_CHECKING:  # at run time, an annotation would turn a user's own attribute into a parameter
        known: Named
        H: Array

    def __init__(self, p: Array, aps: int) -> None:
        self.p = p
        self.aps = aps

    def start(self) -> Side:
        """Return the side information before the first AP.

        Its names, its shapes and whether each array is real or complex fix what every link carries.
        """
        return {}

    @abstractmethod
    def update(self, H_hat: Array, Sigma: Array, side: Side) -> tuple[Array | None, Array, Side]:
        """Return A_l [..., K, K], B_l [..., K, N] and the side information to send on.

        H_hat: [..., N, K], this AP's channel estimate.
        Sigma: [..., N, N], the covariance of its noise and estimation error.

        None for A_l stands for the identity.
        """

    def merge(self, sides: Sequence[Side]) -> tuple[Sequence[Array | None], Side]:
        """Join branches: return a matrix W_i [..., K, K] for each, and their joint side information.

        The junction goes on with Σ_i W_i ŝ_i; None stands for the identity. A receiver that does not
        define this method runs on single chains only.
        """
        raise NotImplementedError

    def finish(self, side: Side) -> Array | None:
        """Return the matrix [..., K, K] that the CPU applies last, or None for no matrix."""
        return None

    def gain(self, side: Side) -> Array | None:
        """Return g [..., K] in ŝ_k = g_k s_k + disturbance, if the side information gives it.

        It is the gain after the last matrix, and the CPU divides by it before it decides. With None, the CPU
        scales each block to the sent power.
        """
        return None


class InnovationForm:
    """Marks a receiver with A_l = I − B_l Ĥ_l, so that ŝ_l = ŝ_(l−1) + B_l (y_l − Ĥ_l ŝ_(l−1)).

    That form takes 2KN products a symbol, where A_l and B_l take K² + KN.
    """


class IgnoresUnserved:
    """Marks a receiver whose Σ_l leaves out the UEs that the AP does not serve."""


class RepairsRounding(ABC):
    """A receiver or precoder whose side information needs repair after a link has rounded it."""

    @abstractmethod
    def mend(self, side: Side, error: Side) -> Side:
        """Return the side information with the harm of rounding undone, as far as that can be.

        `error` has the layout of `side`, and holds about the largest error of each entry.
        """


class SummingReceiver(Receiver):
    """A receiver whose estimate and side information are sums over the APs, so that branches add up."""

    def merge(self, sides: Sequence[Side]) -> tuple[Sequence[Array | None], Side]:
        first, *others = sides
        total = {name: sum((side[name] for side in others), value) for name, value in first.items()}
        return [None] * len(sides), total


class CentralReceiver(Costed, ABC):
    """A receiver that runs in the CPU on the raw samples of all APs: ŝ = V z."""

    def __init__(self, p: Array) -> None:
        self.p = p

    @abstractmethod
    def combiner(self, H_hat: Array, Sigma: Array) -> Array:
        """Return V [..., K, LN], from H_hat [..., L, N, K] and Sigma [..., L, N, N]."""


class PartialReceiver(CentralReceiver):
    """A centralised receiver that applies the clusters itself, and so gets the estimates of all UEs.

    For the APs whose samples it combines, `serves` [L, K] has the clusters, and `R_tilde` [L, K, N, N] the
    covariance of each estimate's error. A UE's combiner depends only on the APs that serve it.
    """

    if TYPE_CHECKING:  # at run time, an annotation would declare a parameter
        serves: Array
        R_tilde: Array

    @abstractmethod
    def combiner(self, H_hat: Array, Sigma: Array, wanted: Array | None = None) -> Array:
        """Return V [..., K, LN]. The rows of the UEs that `wanted` [K] does not mark may be left at 0."""


LinearReceiver = Receiver | CentralReceiver
AnyReceiver = LinearReceiver | Program

UserKind = type[Receiver] | type[Program] | type[Precoder] | type[Estimator]
"""A class that a user may supply."""

AnyKind = UserKind | type[CentralReceiver]
"""The class of any algorithm."""
