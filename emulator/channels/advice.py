"""Advice on a file that is refused: what it holds, and flags with which it runs.

The flags are found by trying each cure that a reading offers.
"""

import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from emulator.channels import guessing
from emulator.channels.axes import MOST_HELD
from emulator.channels.file_drops import FileDrops
from emulator.channels.formats.file import MOST_LISTED, ChannelFile
from emulator.channels.formats.tree import NotNumeric, Variable
from emulator.channels.reading import read_channels
from emulator.channels.remarks import Cure, FileError, shape_text
from emulator.channels.review import ChannelReview
from emulator.channels.roles import Roles, joined_vars
from emulator.channels.values import whole_number
from emulator.inputs.settings import CHANNELS, SCENARIO, Settings, command_words, names_in
from emulator.wording.errors import InputError
from emulator.wording.text import columns

_MOST_TRIES = 12
_MOST_LISTED_IN_AN_ERROR = 30
_MOST_CELL_CHARACTERS = 100
_MANY_UES = 64
_USUAL_UES = 10
_COUNT_NAMES = {
    "block": r"(n|nbr|num(ber)?)_?(of)?_?(reali[sz]ations|blocks|snapshots)",
    "drop": r"(n|nbr|num(ber)?)_?(of)?_?(setups|drops)",
}
"""The names under which a script keeps the length of these axes."""


def listing_lines(listing: Sequence[Variable | NotNumeric], most: int = MOST_LISTED) -> list[str]:
    """Return a file's listing as the indented lines of a table. Of more than `most`, it has the largest."""
    largest = {id(node) for node in sorted(listing, key=lambda node: -getattr(node, "size", 0))[:most]}
    rows = [_listing_row(node) for node in listing if id(node) in largest]
    lines = columns(rows, left=4) if rows else ["nothing"]
    if len(listing) > most or len(listing) == MOST_LISTED:
        hint = ", which `stripe-emu channels` lists" if most < MOST_LISTED else ""
        lines.append(f"and more{hint}")
    return [f"  {line}" for line in lines]


def _listing_row(node: Variable | NotNumeric) -> list[str]:
    """Return the cells of one line of a listing: name, shape, type, and the axes' names with the unit."""
    name = node.name[:_MOST_CELL_CHARACTERS]
    if isinstance(node, NotNumeric):
        return [name, "", node.kind[:_MOST_CELL_CHARACTERS], ""]
    details = ", ".join(node.dims)
    if node.unit:
        details += f" in {node.unit}"
    return [name, shape_text(node.shape), node.dtype.name, details[:_MOST_CELL_CHARACTERS]]


def flags_text(settings: Settings) -> str:
    """Return the flags that say how a file is read, as they are typed in a shell."""
    return shlex.join(command_words(settings, [*names_in(CHANNELS)[1:], *names_in(SCENARIO)]))


def working_settings(file: ChannelFile, settings: Settings) -> Settings | None:
    """Return `settings` with every cure that helps, or None if the file is still refused.

    A large file is tried only as far as its shapes go, so that a refusal stays quick.
    """
    working = None
    tried_cures: set[str] = set()
    for _ in range(_MOST_TRIES):
        try:
            cures = _cures(file, settings)
            working = settings
        except FileError as error:
            cures = [error.cure]
        except InputError:
            break
        cure = next((cure for cure in cures if cure and str(cure) not in tried_cures), None)
        if cure is None:
            break
        tried_cures.add(str(cure))
        settings = _cured(file, settings, cure)
    return working


def _cures(file: ChannelFile, settings: Settings) -> list[Cure]:
    """Read the file under these settings, and return the cures of its warnings. A refusal is raised."""
    channel_set = read_channels(file, settings)
    source = FileDrops(channel_set, settings)
    if settings.ues is None and channel_set.ues > max(_MANY_UES, channel_set.aps * channel_set.antennas):
        return [{"ues": _USUAL_UES}]
    if channel_set.samples is None or channel_set.samples.entries <= MOST_HELD:
        ChannelReview(source, source.all_drops())
    return channel_set.remarks.cures


def _cured(file: ChannelFile, settings: Settings, cure: Cure) -> Settings:
    """Return the settings with a cure applied. Where its `vars` or `axes` is empty, that is guessed."""
    if cure.get("axes") == "" or "antennas" in cure:
        cure = _gains_cure(file, settings) or cure
    changes: dict[str, Any] = dict(cure)
    if cure.get("vars") == "":
        changes["vars"] = guessing.channels_entry(file)
    if "vars" in cure:
        changes["vars"] = joined_vars(settings.vars, changes["vars"]) or None
    if cure.get("axes") == "":
        changes["axes"] = _guessed_axes(file, settings)
    if "axes" in cure:
        changes["layout"] = None
    return replace(settings, **changes)


def _gains_cure(file: ChannelFile, settings: Settings) -> Cure:
    """Return the cure that takes H for large-scale gains if it is a real matrix that fits them, or {}."""
    H = Roles(file, settings.vars, file.matlab).variables.get("H")
    if H is None or len(H.shape) != 2 or H.dtype.kind == "c" or H.size > MOST_HELD:
        return {}
    entry = guessing.gains_entry([H])
    return {"vars": f"H=,{entry}"} if entry else {}


def _guessed_axes(file: ChannelFile, settings: Settings) -> str | None:
    """Return a guess at `--axes` for the file's realisations, or None if it has none."""
    roles = Roles(file, settings.vars, file.matlab)
    samples = roles.variables.get("H", roles.variables.get("H_hat"))
    if samples is None:
        return None
    letters = {letter: whole_number(roles.variables.get(letter)) for letter in "LNKM"}
    sizes = {letter: size for letter, size in letters.items() if size}
    for key, node in roles.neighbours.items():
        for word, pattern in _COUNT_NAMES.items():
            if isinstance(node, Variable) and re.fullmatch(pattern, key, re.I):
                sizes[word] = whole_number(node) or 0
    return guessing.axes_of(file, samples, sizes)


@contextmanager
def with_advice(settings: Settings, file: ChannelFile | None) -> Iterator[None]:
    """Add the file's name, its listing and flags that read it to an InputError from the `with` block."""
    try:
        yield
    except InputError as error:
        lines = [f"{settings.channels}: {error}"]
        if file is not None and isinstance(error, FileError):
            lines += ["It holds:", *listing_lines(file.listing(), _MOST_LISTED_IN_AN_ERROR)]
            working = working_settings(file, settings) if error.cure else None
            if working is not None and working is not settings:
                lines += [
                    "These flags read it; what they add is a guess, so check it:",
                    f"  {flags_text(working)}",
                ]
        raise InputError("\n".join(lines)) from None
