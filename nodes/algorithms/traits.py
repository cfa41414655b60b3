"""The record of an algorithm: what the rest of the project needs to know of it, in place of its class.

`catalogue.traits_of` fills the record in. The formulas and preconditions that it refers to stand below it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from nodes.algorithms.base import WorksOn


class ClosedForm(Enum):
    """The formulas that give a receiver's SINR and MSE without running its code."""

    LMMSE = auto()
    MAXIMUM_RATIO = auto()
    ZERO_FORCING = auto()
    REGULARISED_LEAST_SQUARES = auto()
    LOCAL_MMSE = auto()
    NORMALISED_LMMSE = auto()


@dataclass(frozen=True)
class LinkSizes:
    """The sizes on which the traffic of one link depends."""

    outward: bool
    aps_beyond: int
    """The number of APs on the far side of the link."""

    antennas: int
    ues: int
    tau_p: int
    tau_u: int
    tau_d: int
    params: Mapping[str, Any]
    """The values of all the algorithm's parameters."""

    served_ues: int
    """The UEs that an AP beyond the link serves. Without clusters, that is all K."""

    served_pairs: int
    """The ordered pairs of UEs, like ones too, that one such AP serves together. Without clusters, K²."""

    open_ues: int
    """Those of the served UEs that some other AP serves too. Without clusters, K."""

    decides: bool
    """The CPU decides on QAM symbols."""

    is_tile: bool = False
    """The block is a tile of an NR slot, whose channel the APs estimate under any receiver."""


class LinkSymbols(NamedTuple):
    """The real symbols that cross a link in a block. None stands for a count that no formula gives."""

    data: int | None
    side: int | None


@dataclass(frozen=True)
class Circumstances:
    """The facts of a run that decide whether an algorithm can take part in it."""

    name: str
    """What the user calls the algorithm."""

    is_own: bool
    """The user has supplied its class, and so can change it."""

    topology: str
    junction: str | None
    """The first node at which branches join, or None on a single chain."""

    total_antennas: int
    ues: int
    tau_u: int
    fewest_measured_symbols: int
    """The number of data symbols in a block that it takes to measure an SE."""

    gaussian_symbols: bool

    has_own_estimator: bool
    """The APs estimate their channels with a user's class."""

    tau_p: int
    has_clusters: bool
    params: Mapping[str, Any]
    """The values of all the algorithm's parameters."""


SymbolFormula = Callable[[LinkSizes], LinkSymbols]
Precondition = Callable[[Circumstances], str | None]
"""Returns why an algorithm cannot run and, after a semicolon, the cure. Returns None if it can run."""


class Payload(NamedTuple):
    """How much a block weighs on a link, roughly. It sizes a run's memory and a random fault's rate."""

    rows: Callable[[int, int, int], int]
    """The rows of a block's length, from the APs beyond the link, N and K."""

    waiting_blocks: Callable[[int], int]
    """The blocks that wait on the link, from the window."""


ESTIMATES = Payload(
    rows=lambda aps_beyond, antennas, ues: ues,
    waiting_blocks=lambda window: max(3, window // 2 + 1),  # a burst of blocks stays together
)
SAMPLES = Payload(
    rows=lambda aps_beyond, antennas, ues: aps_beyond * antennas, waiting_blocks=lambda window: 3
)


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What an algorithm does on the stripe, what it needs, and what is known of it in closed form."""

    interface: type
    """Its kind, as the class that it derives from: Receiver, Program, Precoder and so on."""

    built_in: bool = False
    """It is in the catalogue, so its code is trusted. A user's subclass of such a class is not."""

    linear: bool = False
    """It is one matrix on the uplink's samples, so the paper's propositions predict its SE."""

    raw_samples: bool = False
    """The APs forward their samples, and the CPU estimates the channels."""

    estimates_all_ues: bool = False
    """It applies the clusters itself, to the estimates of all UEs and the covariance of each one's error."""

    ignores_unserved: bool = False
    """Its Σ_l leaves out the UEs that the AP does not serve."""

    has_long_term: bool = False
    """Something is worked out for it from a drop's fading, before the blocks are sent."""

    two_way: bool = False
    """It sends messages outward too."""

    pipelined: bool = True
    """An AP can pass a symbol on before it has the next."""

    batched: bool = False
    """It is built in, or promises that its methods respect leading batch axes."""

    link_symbols: SymbolFormula
    """Its entry in Table I of the paper. Counts are compared with it, and never taken from it."""

    payload: Payload = ESTIMATES

    works_on: WorksOn | None = None
    """A `Receiver`'s UEs under clusters. With None, the algorithm's links know nothing of clusters."""

    probe_messages: int | None = None
    """The messages of a pass in the latency probe, where a call for each symbol would take minutes."""

    predictable: bool = True
    """It has a predicted SE."""

    closed_form: ClosedForm | None = None
    preconditions: tuple[Precondition, ...] = ()

    declarations: tuple[str, ...] = ("hermitian", "batched")
    """The class attributes that belong to its interface, and so are not parameters."""

    @property
    def equals_lmmse(self) -> bool:
        """Whether its estimate over exact links is that of centralised LMMSE."""
        return self.closed_form is ClosedForm.LMMSE

    @property
    def is_windowed_lmmse(self) -> bool:
        """Whether each UE's estimate is LMMSE's over the APs up to its last, as that of `oslp-window` is."""
        return self.built_in and self.works_on == "window"

    @property
    def gain_gives_variance(self) -> bool:
        """Whether its estimates are LMMSE's over some APs, so that a gain g means the SINR g / (1 − g)."""
        return self.equals_lmmse or self.is_windowed_lmmse

    def objection(self, circumstances: Circumstances) -> str | None:
        """Return why the algorithm cannot run in these circumstances, or None if it can."""
        objections = (precondition(circumstances) for precondition in self.preconditions)
        return next(filter(None, objections), None)


# The formulas of Table I.


def one_estimate(side_symbols: Callable[[LinkSizes], int | None]) -> SymbolFormula:
    """Return the formula for one inward pass of the served UEs' estimates, with such side information."""

    def symbols(link: LinkSizes) -> LinkSymbols:
        if link.outward:
            return LinkSymbols(0, 0)
        return LinkSymbols(2 * link.served_ues * link.tau_u, side_symbols(link))

    return symbols


def window_of_variances(link: LinkSizes) -> int:
    """Return the side symbols of `oslp-window`. For decisions, each finished UE's variance travels on."""
    finished_ues = link.served_ues - link.open_ues
    return link.open_ues**2 + (finished_ues if link.decides else 0)


def all_samples(link: LinkSizes) -> LinkSymbols:
    """Return the symbols of a link that carries the raw pilots and data of all the APs beyond it.

    With a tile's data, each AP's Ĥ and Σ travel in place of its pilots.
    """
    if link.outward:
        return LinkSymbols(0, 0)
    if link.is_tile:
        antennas = link.antennas * link.aps_beyond
        return LinkSymbols(2 * link.tau_u * antennas, (2 * link.ues + link.antennas) * antennas)
    return LinkSymbols(2 * (link.tau_p + link.tau_u) * link.antennas * link.aps_beyond, 0)


def one_vector_an_iteration(link: LinkSizes) -> LinkSymbols:
    """Return the symbols of a program that sends K values a symbol inward, then both ways each iteration."""
    passes = link.params["iterations"] if link.outward else link.params["iterations"] + 1
    return LinkSymbols(passes * 2 * link.ues * link.tau_u, 0)


def nothing(link: LinkSizes) -> LinkSymbols:
    """Return the symbols of an estimator, which works within its AP."""
    return LinkSymbols(0, 0)


def pilots_then_further_users(link: LinkSizes) -> LinkSymbols:
    """Return the symbols of `oos`, which are known beforehand only if its rank is set."""
    rank = link.params["rank"]
    if link.outward:
        return LinkSymbols(0, rank and 2 * link.tau_p * rank)
    if rank is None:
        return LinkSymbols(None, None)
    users = link.ues + rank
    return LinkSymbols(2 * users * link.tau_u, link.tau_p**2 + 1 + users**2)


def unknown_inward(link: LinkSizes) -> LinkSymbols:
    """Return the symbols of a user's program that sends nothing outward."""
    return LinkSymbols(0, 0) if link.outward else LinkSymbols(None, None)


def unknown_both_ways(link: LinkSizes) -> LinkSymbols:
    """Return the symbols of a user's two-way program, which no formula gives."""
    return LinkSymbols(None, None)


def one_payload(gathered_symbols: Callable[[int], int | None]) -> SymbolFormula:
    """Return the formula for a precoder: K values a symbol outward, and `gathered_symbols(K)` inward."""

    def symbols(link: LinkSizes) -> LinkSymbols:
        if link.outward:
            return LinkSymbols(2 * link.ues * link.tau_d, 0)
        return LinkSymbols(0, gathered_symbols(link.ues))

    return symbols


# The preconditions.


def needs_single_chain(run: Circumstances) -> str | None:
    """Object to a topology in which branches join, for an algorithm that has no `merge`."""
    if run.junction is None:
        return None
    cure = "give it a merge() method" if run.is_own else "choose a single stripe or another receiver"
    return f"{run.name} cannot merge branches, and {run.topology} joins some at {run.junction}; {cure}"


def needs_an_antenna_for_each_ue(run: Circumstances) -> str | None:
    """Object to a run with more UEs than antennas, in which zero-forcing is undefined."""
    if run.ues <= run.total_antennas:
        return None
    return (
        f"zero-forcing needs as many antennas as UEs, but K = {run.ues} and LN = {run.total_antennas}; "
        "add APs or antennas, or use --algo centralized"
    )


def needs_spare_pilots(run: Circumstances) -> str | None:
    """Object to a run in which the UEs' pilots leave too little over to find the interferers in."""
    rank = run.params["rank"] or 1
    if run.tau_p >= run.ues + rank:
        return None
    return (
        f"{run.name} finds interferers in the pilots that no UE uses, so τp must be at least K + {rank} = "
        f"{run.ues + rank}, not {run.tau_p}; raise --tau-p, say to {2 * (run.ues + rank)}"
    )


def needs_every_ue_at_every_ap(run: Circumstances) -> str | None:
    """Object to clusters, for an algorithm in which every AP estimates every UE's channel."""
    if not run.has_clusters:
        return None
    return f"in {run.name} every AP estimates and serves every UE; use --clusters all, or another receiver"


def needs_each_error(run: Circumstances) -> str | None:
    """Object to a user's estimator, for a receiver that takes Σ_l apart."""
    if not run.has_own_estimator:
        return None
    return (
        f"{run.name} needs the error covariance of each UE's estimate, and your estimator gives only "
        "their sum in Σ; choose a built-in --estimator, or --algo centralized"
    )


def needs_qam(run: Circumstances) -> str | None:
    """Object to Gaussian symbols, for an algorithm that decides on an alphabet."""
    if not run.gaussian_symbols:
        return None
    return f"{run.name} decides on QAM symbols; add --modulation, such as 16qam"


def needs_measurable_blocks(run: Circumstances) -> str | None:
    """Object to blocks that are too short, for an algorithm whose SE can only be measured."""
    if run.tau_u >= run.fewest_measured_symbols:
        return None
    return (
        f"the SE of {run.name} is measured, which takes {run.fewest_measured_symbols} data symbols in a "
        "block; raise --tau-c"
    )
