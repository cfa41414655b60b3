"""How the SE is found: the choice of `--se`, and the default where none is made."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from emulator.inputs.limits import FEWEST_SYMBOLS
from emulator.inputs.settings import SeChoice
from emulator.plan.algorithms import Algorithm
from emulator.scenario.drops import IGNORED_CORRELATION, Drop
from emulator.scenario.front_end import beyond_propositions
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import InputError
from emulator.wording.text import plural

SeMethod = Literal["propositions", "still-channel", "measured", "uatf"]
"""The second is the propositions' SE in a run whose channel moves."""

_FEW_CHANNELS = 20


@dataclass(frozen=True)
class ScoredRow:
    """One row of a table of results, as far as it decides which methods can score it."""

    algorithm: str

    predictable: bool
    """Whether the algorithm has a predicted SE at all."""

    unmodelled: str | None
    """What the run has that the prediction leaves out, if anything."""

    symbols: int
    """Its data symbols in a block."""

    front_end: str | None = None
    """What makes its estimates other than MMSE ones, if anything. It then has no predicted SE."""

    @classmethod
    def of(cls, algorithm: Algorithm, scenario: Scenario, drop: Drop, exact_links: bool) -> "ScoredRow":
        """Return the row of an algorithm in this scenario."""
        return cls(
            algorithm=algorithm.name,
            predictable=algorithm.traits.predictable,
            unmodelled=_unmodelled(scenario, drop, exact_links),
            symbols=algorithm.data_symbols(scenario),
            front_end=beyond_propositions(scenario),
        )


def default_choice(rows: Iterable[ScoredRow]) -> SeChoice:
    """Return "predicted" if that holds for every row, and otherwise "measured".

    Blocks that are too short to be measured leave only the prediction.
    """
    rows = list(rows)
    if not all(row.predictable and not row.front_end for row in rows):
        return "measured"
    if any(row.unmodelled for row in rows) and all(row.symbols >= FEWEST_SYMBOLS for row in rows):
        return "measured"
    return "predicted"


def table_choice(asked: SeChoice | None, rows: Iterable[ScoredRow]) -> tuple[SeChoice, list[str]]:
    """Return the one way in which all these rows are scored, and warnings. Refuse one that cannot be had."""
    rows = list(rows)
    choice, warnings = asked or default_choice(rows), []
    for row in rows:
        if choice == "predicted" and not row.predictable:
            raise InputError(
                f"--se predicted needs a linear receiver, and {row.algorithm} is a program; "
                "use --se measured or --se uatf"
            )
        if choice == "predicted" and row.front_end:
            raise InputError(
                f"--se predicted needs MMSE estimates, and this run has {row.front_end}; "
                "use --se measured or --se uatf"
            )
        if choice != "predicted" and row.symbols < FEWEST_SYMBOLS:
            raise InputError(
                f"the SE of {row.algorithm} is measured, which takes {FEWEST_SYMBOLS} data symbols in a "
                "block; raise --tau-c"
            )
        if choice == "predicted" and row.unmodelled:
            cure = "--se measured counts it" if asked else "a block is too short to measure the SE"
            warnings.append(f"the predicted SE leaves out {row.unmodelled}; {cure}")
    return choice, list(dict.fromkeys(warnings))


def se_method(choice: SeChoice, scenario: Scenario) -> SeMethod:
    """Return the name that a result gives to a choice of `--se`."""
    if choice != "predicted":
        return choice
    return "still-channel" if scenario.radio.moves else "propositions"


def is_predicted(method: SeMethod) -> bool:
    return method in ("propositions", "still-channel")


def choice_of(method: SeMethod) -> SeChoice:
    """Return the value of `--se` that gives this method."""
    if method == "measured" or method == "uatf":
        return method
    return "predicted"


def _unmodelled(scenario: Scenario, drop: Drop, exact_links: bool) -> str | None:
    """Name what a run has that the propositions leave out, or return None if they hold."""
    if scenario.radio.moves:
        return "the change of the channel within a block"
    if not exact_links:
        return "the loss on links with finite bits"
    drawn_from_r = drop.realisations is None
    if (
        drop.csi == "gains"
        and drawn_from_r
        and not np.allclose(drop.known_covariance, drop.covariance, 1e-9, 0)
    ):
        return IGNORED_CORRELATION
    return drop.unmodelled


def few_channels(count: int) -> list[str]:
    """Return a warning if a mean gain of the use-and-then-forget bound rests on only `count` channels."""
    if count >= _FEW_CHANNELS:
        return []
    return [
        f"--se uatf fits each mean gain to {plural(max(count, 1), 'channel realisation')}, too few to show "
        f"the fading, which flatters the SE; give it {_FEW_CHANNELS} or more"
    ]
