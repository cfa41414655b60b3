"""User-centric clusters: the rules that say which UEs each AP serves in a drop."""

import re
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulator.inputs.spelling import plain_dashes
from emulator.inputs.user_function import UserFunction
from emulator.scenario.network import CPU, Network
from emulator.wording.errors import InputError
from nodes.arrays import Array

ALL = "all"
"""The word for no clusters, under which every AP serves every UE."""

_CHOICES = "dcc, strongest:W, window:W, file, all or FILE.py:function"


class ClusterRule(ABC):
    """A way to choose the UEs that each AP serves. Its `str` is the name that reports record."""

    @abstractmethod
    def serves(self, gains: Array, pilots: Array, order: Sequence[int]) -> Array:
        """Return whether each AP serves each UE, [L, K].

        `gains` [L, K] are the mean gains at one antenna, `pilots` [K] count from 0, and `order` lists the APs
        along the stripe.
        """

    @property
    def fingerprint(self) -> str | None:
        """A hash of the user's code behind the rule, if there is any."""
        return None


class _RuleWithMasters(ClusterRule):
    """A rule under which a UE's strongest AP, its master, always serves it.

    A UE that no AP hears, such as one with the power 0, is not served and takes no other UE's place.
    """

    def serves(self, gains: Array, pilots: Array, order: Sequence[int]) -> Array:
        serves = np.zeros(gains.shape, bool)
        heard = np.flatnonzero(gains.any(axis=0))
        if len(heard):
            serves[:, heard] = self._others(gains[:, heard], pilots[heard], order)
            serves[gains[:, heard].argmax(axis=0), heard] = True
        return serves

    @abstractmethod
    def _others(self, gains: Array, pilots: Array, order: Sequence[int]) -> Array:
        """Return the UEs [L, K] that each AP serves whether or not it is their master."""


@dataclass(frozen=True)
class Dcc(_RuleWithMasters):
    """Dynamic cooperation clustering: on each pilot, an AP serves the UE that is strongest there."""

    def __str__(self) -> str:
        return "dcc"

    def _others(self, gains: Array, pilots: Array, order: Sequence[int]) -> Array:
        serves = np.zeros(gains.shape, bool)
        for pilot in np.unique(pilots):
            ues = np.flatnonzero(pilots == pilot)
            serves[np.arange(len(gains)), ues[gains[:, ues].argmax(axis=1)]] = True
        return serves


@dataclass(frozen=True)
class Strongest(_RuleWithMasters):
    """An AP serves its `size` strongest UEs."""

    size: int

    def __str__(self) -> str:
        return f"strongest:{self.size}"

    def _others(self, gains: Array, pilots: Array, order: Sequence[int]) -> Array:
        serves = np.zeros(gains.shape, bool)
        strongest = np.argsort(-gains, axis=1, kind="stable")[:, : self.size]
        np.put_along_axis(serves, strongest, True, axis=1)
        return serves


@dataclass(frozen=True)
class Window(_RuleWithMasters):
    """An AP serves `size` consecutive UEs, in the order of their masters, centred on its own place."""

    size: int

    def __str__(self) -> str:
        return f"window:{self.size}"

    def _others(self, gains: Array, pilots: Array, order: Sequence[int]) -> Array:
        K = gains.shape[1]
        size = min(self.size, K)
        place_of_ap = np.argsort(order)
        place_of_master = place_of_ap[gains.argmax(axis=0)]
        rank_of_ue = np.argsort(np.argsort(place_of_master, kind="stable"))
        # An AP stands in the middle of the UEs whose master it is.
        ues_before = np.searchsorted(np.sort(place_of_master), place_of_ap, "left")
        ues_so_far = np.searchsorted(np.sort(place_of_master), place_of_ap, "right")
        first = np.clip((ues_before + ues_so_far) // 2 - size // 2, 0, K - size)[:, None]
        serves: Array = (first <= rank_of_ue) & (rank_of_ue < first + size)
        return serves


@dataclass(frozen=True)
class FromFile(ClusterRule):
    """The clusters are a channel file's `D`, which comes with each of its drops."""

    def __str__(self) -> str:
        return "file"

    def serves(self, gains: Array, pilots: Array, order: Sequence[int]) -> Array:
        raise InputError("--clusters file takes the clusters from a channel file's D; add --channels FILE")


@dataclass(frozen=True)
class OwnRule(ClusterRule):
    """A user's function f(gains, pilots), whose answer holds as it is, with no master added."""

    function: UserFunction

    def __str__(self) -> str:
        return self.function.name

    @property
    def fingerprint(self) -> str:
        return self.function.fingerprint

    def serves(self, gains: Array, pilots: Array, order: Sequence[int]) -> Array:
        serves = self.function.array(gains, pilots)
        if serves.shape != gains.shape:
            raise self.function.error(
                f"must return an array shaped [L, K] = {list(gains.shape)}, not {list(serves.shape)}"
            )
        if not np.isin(serves, (0, 1)).all():
            raise self.function.error("must return True or 1 where an AP serves a UE, and else False or 0")
        return serves.astype(bool)


def awaited_ues(serves: Array, network: Network) -> dict[int, Array]:
    """Return for each AP the UEs [K] that are served by an AP whose samples do not cross its link."""
    behind: dict[int, Array] = {}
    for ap in network.order:
        behind[ap] = sum((behind[source] for source in network.inputs[ap]), serves[ap].astype(int))
    total = serves[network.order].sum(axis=0)
    return {ap: count < total for ap, count in behind.items()}


def without_gaps(serves: Array, network: Network) -> Array:
    """Return the clusters [L, K] in which a UE also has every AP that lies between two of its own.

    On a chain those are all from its first AP to its last. In a tree they reach to where its branches meet.
    """
    awaited = awaited_ues(serves, network)
    widened = serves.copy()
    for ap, downstream in network.links:
        if downstream != CPU:
            widened[downstream] |= widened[ap] & awaited[ap]
    return widened


def is_from_file(given: object) -> bool:
    """Return whether the setting `clusters` asks for those of a channel file."""
    return isinstance(given, str) and plain_dashes(given).lower() == str(FromFile())


def cluster_rule(given: object, *, may_load_code: bool = True) -> ClusterRule | None:
    """Return the rule that the setting `clusters` stands for, or None if every AP serves every UE."""
    if given is None:
        return None
    if callable(given) or isinstance(given, UserFunction):
        return OwnRule(UserFunction.of("--clusters", given))
    if not isinstance(given, str):
        raise InputError(
            f"--clusters must be {_CHOICES}, not {reprlib.repr(given)}; "
            "for a fixed array D [L, K], pass lambda gains, pilots: D"
        )
    word, colon, size = (part.strip() for part in plain_dashes(given).lower().partition(":"))
    if word in ("strongest", "window"):
        if not re.fullmatch(r"[0-9]{1,6}", size) or not int(size):
            raise InputError(
                f"--clusters {word}:W needs the number of UEs at an AP, at least 1, as in {word}:16; "
                f"not {reprlib.repr(given)}"
            )
        return Strongest(int(size)) if word == "strongest" else Window(int(size))
    plain_rules = {ALL: None, "none": None, "dcc": Dcc(), "file": FromFile()}
    if word in plain_rules and not colon:
        return plain_rules[word]
    if word not in plain_rules and given.rpartition(":")[2].strip().isidentifier() and colon:
        if not may_load_code:
            raise InputError("a topology file cannot load code, so name the function with --clusters")
        return OwnRule(UserFunction.of("--clusters", given.strip()))
    raise InputError(f"--clusters must be {_CHOICES}, not {reprlib.repr(given)}")
