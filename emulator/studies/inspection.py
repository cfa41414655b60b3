"""A look at a channel file before any run."""

import shlex
from dataclasses import dataclass, replace

from emulator.channels.advice import flags_text, listing_lines, working_settings
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import NotNumeric, Variable
from emulator.channels.review import link_snr
from emulator.channels.world import World, open_channels
from emulator.inputs.settings import Files, Settings
from emulator.inputs.validation import validated
from emulator.wording.errors import InputError
from nodes.arrays import Array


@dataclass(frozen=True)
class Inspection:
    """What a channel file holds, and how a run would read it.

    If there is a `problem`, all fields after it describe a reading with the flags of the `command`.
    """

    file: str
    kind: str
    """The file's format."""
    listing: list[Variable | NotNumeric]
    problem: str | None
    """Why the file is not read as asked, or None if it is."""
    command: str | None
    """A launch that reads the file, or None if no flags were found that do."""
    guessed: bool
    """Whether the command has flags that were guessed."""
    understood: list[str]
    """The notes on how the file is read."""
    warnings: list[str]
    snr: Array | None = None
    """Each link's SNR in the first drop, [L, K] and linear."""
    ap_positions: Array | None = None
    """The APs' positions [L, 3] in metres, if the file has them."""
    ue_positions: Array | None = None
    """The UEs' positions [K, 3] in metres, if the file has them."""

    def __str__(self) -> str:
        parts = [[f"{self.file} ({self.kind}) holds:", *listing_lines(self.listing)]]
        if self.problem:
            parts.append([f"It cannot be run as it is: {self.problem}"])
        if self.understood:
            title = (
                "With the flags of the command below, it is read so:" if self.problem else "It is read so:"
            )
            parts.append([title, *(f"  {line}" for line in self.understood)])
        parts.append([f"Warning: {warning}" for warning in self.warnings])
        if self.command:
            caution = "; the flags that it adds are guesses, so check them" if self.guessed else ""
            parts.append([f"A command to start from{caution}:", f"  {self.command}"])
        return "\n\n".join("\n".join(lines) for lines in parts if lines)


def inspect_channels(settings: Settings) -> Inspection:
    """Read the settings' channel file as asked, or else with guessed flags, and return what was learnt."""
    settings = validated(settings)
    file = open_channels(settings)
    assert file is not None
    working = working_settings(file, settings)
    world, problem = _try_to_read(settings, file)
    if world is None and working is not None:
        world, _ = _try_to_read(working, file)
    name = str(settings.channels)
    inspection = Inspection(
        file=name,
        kind=file.kind,
        listing=file.listing(),
        problem=problem,
        command=None,
        guessed=working is not settings,
        understood=[],
        warnings=[],
    )
    if world is None or world.source is None:
        return inspection
    drop = world.drops[0]
    understood, warnings = world.remarks()
    flags = flags_text(working or settings)
    names = settings.channels if isinstance(settings.channels, Files) else [name]
    channels_flags = " ".join(f"--channels {shlex.quote(str(path))}" for path in names)
    return replace(
        inspection,
        command=f"stripe-emu launch {channels_flags} {flags}".rstrip(),
        understood=understood,
        warnings=warnings,
        snr=link_snr(drop, world.scenario.p),
        ap_positions=None if world.source.channel_set.ap_positions is None else world.scenario.layout.aps,
        ue_positions=drop.ues if drop.ues.size else None,
    )


def _try_to_read(settings: Settings, file: ChannelFile) -> tuple[World | None, str | None]:
    """Return the file's world and None, or else None and the bare cause of its refusal."""
    try:
        world = World(settings, file)
        world.remarks()  # reads and reviews the drops, which may be refused too
    except InputError as error:
        return None, str(error).removeprefix(f"{settings.channels}: ").partition("\nIt holds:")[0]
    return world, None
