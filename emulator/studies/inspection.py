"""A look at a channel file before any run."""

import shlex
from dataclasses import dataclass, replace

from emulator.channels.advice import flags_text, listing_lines, working_settings
from emulator.channels.formats.tree import NotNumeric, Variable
from emulator.channels.review import link_snr
from emulator.channels.world import World, open_channels
from emulator.inputs.settings import Settings
from emulator.inputs.validation import validated
from emulator.wording.errors import InputError
from nodes.arrays import Array


@dataclass(frozen=True)
class Inspection:
    """`problem` says why the file is not read as asked. All that follows it is then of the `command`'s flags.

    `snr` [L, K] is linear, for the first drop; `ap_positions` and `ue_positions` are None unless in the file.
    """

    file: str
    kind: str
    listing: list[Variable | NotNumeric]
    problem: str | None
    command: str | None
    guessed: bool
    understood: list[str]
    warnings: list[str]
    snr: Array | None = None
    ap_positions: Array | None = None
    ue_positions: Array | None = None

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
            caution = "; the flags that it adds are guesses, so check them" * self.guessed
            parts.append([f"A command to start from{caution}:", f"  {self.command}"])
        return "\n\n".join("\n".join(lines) for lines in parts if lines)


def inspect_channels(settings: Settings) -> Inspection:
    settings = validated(settings)
    file = open_channels(settings)
    assert file is not None
    working, problem, world = working_settings(file, settings), None, None
    for attempt in filter(None, (settings, working)):
        try:
            world = World(attempt, file)
            remarks = world.remarks()
            break
        except InputError as error:
            world = None
            problem = problem or str(error).removeprefix(f"{settings.channels}: ").partition("\nIt holds:")[0]
    name = str(settings.channels)
    command = f"stripe-emu launch --channels {shlex.quote(name)} {flags_text(working or settings)}".rstrip()
    found = Inspection(name, file.kind, file.listing(), problem, None, working is not settings, [], [])
    if world is None or world.source is None:
        return found
    drop, read = world.drops[0], world.source.found
    return replace(
        found,
        command=command,
        understood=remarks[0],
        warnings=remarks[1],
        snr=link_snr(drop, world.scenario.p),
        ap_positions=None if read.ap_positions is None else world.scenario.layout.aps,
        ue_positions=drop.ues if drop.ues.size else None,
    )
