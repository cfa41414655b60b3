"""What a file holds, and flags with which it runs: found by trying each cure that a reading offers."""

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
_MOST_IN_AN_ERROR = 30
_MOST_NAME = 100
_MANY_UES, _USUAL_UES = 64, 10


def listing_lines(listing: Sequence[Variable | NotNumeric], most: int = MOST_LISTED) -> list[str]:
    """The largest arrays, if there are more than `most` things."""
    kept = {id(node) for node in sorted(listing, key=lambda node: -getattr(node, "size", 0))[:most]}
    rows = [
        [
            node.name[:_MOST_NAME],
            shape_text(node.shape),
            node.dtype.name,
            (", ".join(node.dims) + f" in {node.unit}" * bool(node.unit))[:_MOST_NAME],
        ]
        if isinstance(node, Variable)
        else [node.name[:_MOST_NAME], "", node.kind[:_MOST_NAME], ""]
        for node in listing
        if id(node) in kept
    ]
    lines = columns(rows, left=4) if rows else ["nothing"]
    if len(listing) > most or len(listing) == MOST_LISTED:
        lines.append("and more" + ", which `stripe-emu channels` lists" * (most < MOST_LISTED))
    return [f"  {line}" for line in lines]


def flags_text(settings: Settings) -> str:
    """Those that say how a file is read, as they are typed in a shell."""
    return shlex.join(command_words(settings, [*names_in(CHANNELS)[1:], *names_in(SCENARIO)]))


def working_settings(file: ChannelFile, settings: Settings) -> Settings | None:
    """`settings` with every cure that helps, or None if the file is still refused.

    A large file is tried only as far as its shapes go, so that a refusal stays quick.
    """
    working, tried = None, set[str]()
    for _ in range(_MOST_TRIES):
        try:
            cures = _cures(file, settings)
            working = settings
        except FileError as error:
            cures = [error.cure]
        except InputError:
            break
        cure = next((cure for cure in cures if cure and str(cure) not in tried), None)
        if cure is None:
            break
        tried.add(str(cure))
        settings = _cured(file, settings, cure)
    return working


def _cures(file: ChannelFile, settings: Settings) -> list[Cure]:
    found = read_channels(file, settings)
    if settings.ues is None and found.ues > max(_MANY_UES, found.aps * found.antennas):
        FileDrops(found, settings)
        return [{"ues": _USUAL_UES}]
    source = FileDrops(found, settings)
    if found.samples is None or found.samples.size <= MOST_HELD:
        ChannelReview(source, source.all_drops())
    return found.remarks.cures


def _cured(file: ChannelFile, settings: Settings, cure: Cure) -> Settings:
    """An empty `vars` or `axes` asks for a guess."""
    changes: dict[str, Any] = dict(cure)
    if cure.get("vars") == "":
        changes["vars"] = f"H={name}" if (name := guessing.channels_variable(file)) else ""
    if "vars" in cure:
        changes["vars"] = joined_vars(settings.vars, changes["vars"]) or None
    if cure.get("axes") == "":
        found = Roles(file, settings.vars, file.matlab).found
        main = found.get("H", found.get("H_hat"))
        L, N, K = (whole_number(found.get(letter)) or 0 for letter in "LNK")
        sizes = {"ap*antenna": L * N * (min(L, N) > 1), "ap": L, "antenna": N, "ue": K}
        changes["axes"] = guessing.axes_of(main, sizes) if main else None
    if "axes" in cure:
        changes["layout"] = None
    return replace(settings, **changes)


@contextmanager
def explained(settings: Settings, file: ChannelFile | None) -> Iterator[None]:
    """Give a refusal the file's name, its listing, and flags that read it."""
    try:
        yield
    except InputError as error:
        lines = [f"{settings.channels}: {error}"]
        if file is not None and isinstance(error, FileError):
            lines += ["It holds:", *listing_lines(file.listing(), _MOST_IN_AN_ERROR)]
            if error.cure and (working := working_settings(file, settings)) and working is not settings:
                lines += [
                    "These flags read it; what they add is a guess, so check it:",
                    f"  {flags_text(working)}",
                ]
        raise InputError("\n".join(lines)) from None
