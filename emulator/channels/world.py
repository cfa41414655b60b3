"""A scenario with its channels, drawn or read from a file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike

import numpy as np

from emulator.channels.advice import with_advice
from emulator.channels.file_drops import FileDrops
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.stack import StackedFiles
from emulator.channels.reading import read_channels
from emulator.channels.remarks import short_list
from emulator.channels.review import ChannelReview, link_snr
from emulator.inputs.limits import PLAUSIBLE_SNR_DB
from emulator.inputs.settings import CHANNELS, Channels, Files, Settings, flag, given, names_in
from emulator.inputs.validation import validated
from emulator.scenario.drops import CSI_NOTES, Drop
from emulator.scenario.nr import refuse_flat_settings
from emulator.scenario.radio_model import carrier_remarks, idle_flags
from emulator.scenario.scenario import Scenario, build_scenario
from emulator.scenario.topology import load_topology
from emulator.wording.errors import InputError


def open_channels(settings: Settings) -> ChannelFile | None:
    """Open the file or the arrays that the settings name. Return None if the channels are drawn."""
    if not isinstance(settings.channels, str | PathLike | Channels | Files):
        return None
    with with_advice(settings, None):
        if isinstance(settings.channels, Files):
            return StackedFiles(settings.channels)
        return ChannelFile(settings.channels)


def _require_fitting_radio(source: FileDrops) -> None:
    """Raise an InputError for a setting of the radio that the file rules out."""
    scenario = source.scenario
    if scenario.nr and source.channel_set.samples is not None:
        raise InputError(
            "--nr draws a channel with a delay spread, and this file's realisations are flat; use a file "
            "with only R or gains, or give received grids to --iq"
        )
    if scenario.radio.rician_db is not None:
        raise InputError(
            "--rician-db draws a line of sight from the topology's positions, and a file's channels are "
            "taken as they are; leave one of the two out"
        )
    if scenario.interferers:
        raise InputError(
            "an interferer's channels are drawn from the topology's positions and path loss, which say "
            "nothing of a file's channels; use --interferers 0, or leave --channels out"
        )
    if scenario.pilot_rule and source.channel_set.H_hat is not None and scenario.csi is None:
        raise InputError(
            "--pilots assigns the pilots anew, and the file's estimates were made with its own; "
            "add --csi covariance to have the APs estimate anew"
        )
    if scenario.radio.controls_power and source.channel_set.H_hat is not None and scenario.csi is None:
        raise InputError(
            "--power-control changes the pilots' powers, and the file's estimates were made at its own; "
            "add --csi covariance to have the APs estimate anew"
        )


@dataclass(frozen=True)
class PoweredDrops:
    """The drops of a launch after any power control."""

    scenario: Scenario
    """It has the powers of the first drop."""
    drops: Sequence[Drop]
    """If there are several under power control, each has its own `p`."""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


class World:
    """A scenario together with its channels, which are drawn or read from a file.

    Runs that differ only in their algorithms or their wire can share a world, and worlds can share a `file`.
    """

    def __init__(self, settings: Settings, file: ChannelFile | None = None) -> None:
        settings = validated(settings)
        if settings.iq is not None:
            raise InputError("only launch and compare decode a recording; leave --iq out")
        refuse_flat_settings(settings, load_topology(settings.topology))
        self._settings = settings
        self.file = file or open_channels(settings)
        self.source: FileDrops | None = None
        """What makes the drops of the channel file, if there is one."""
        self.powered: dict[str, PoweredDrops] = {}
        """What power control has made of the drops for each receiver, for runs to share."""
        self._heading: list[str] = []
        if self.file is not None:
            with with_advice(settings, self.file):
                self.source = FileDrops(read_channels(self.file, settings), settings)
            self.scenario = self.source.scenario
            _require_fitting_radio(self.source)
            return
        file_flags = list(given(settings, names_in(CHANNELS)))
        if file_flags:
            raise InputError(f"{flag(file_flags[0])} describes a channel file, and needs --channels FILE")
        self.scenario = build_scenario(settings)

    @cached_property
    def drops(self) -> list[Drop]:
        """The drops of a launch.

        They are made on first use, so that a size can be refused before it takes memory.
        """
        if self.source is None:
            return [self.scenario.drop()]
        with with_advice(self._settings, self.file):
            drops = self.source.all_drops()
            review = ChannelReview(self.source, drops)
        self._heading = [review.heading]
        return [
            self.scenario.completed(replace(drop, unmodelled=review.unmodelled), number)
            for number, drop in enumerate(drops)
        ]

    def file_drop(self, number: int) -> Drop:
        """Read the file's drop of that number, which may lie beyond those of a launch."""
        assert self.source is not None
        with with_advice(self._settings, self.file):
            return self.source.scenario_of(number).completed(self.source.drop(number), number)

    def remarks(self) -> tuple[list[str], list[str]]:
        """Return the notes on how the channels were understood, and the warnings about them."""
        drop = self.drops[0]
        radio = self.scenario.radio
        notes = idle_flags(self._settings, radio)
        if self.scenario.silent.any():
            names = short_list([f"ue{k + 1}" for k in np.flatnonzero(self.scenario.silent)])
            notes.append(
                f"at the power 0, nothing is sent by or to {names}; an SE of 0 counts in the means, and no "
                "bit or error does"
            )
        if self.source is not None:
            remarks = self.source.channel_set.remarks
            if radio.speed_kmh and drop.realisations:
                notes.append(
                    "each realisation ages towards Rayleigh fading with the file's correlation, "
                    "since the file says nothing of motion"
                )
            return [*self._heading, *remarks.notes, *notes], [*remarks.warnings]
        if drop.csi in CSI_NOTES:
            notes.append(CSI_NOTES[drop.csi])
        if drop.csi == "gains" and drop.mean is not None:
            notes.append("an AP that knows only its gains does not know the line of sight")
        carrier_notes, warnings = carrier_remarks(self._settings, self.scenario.topology)
        notes += carrier_notes
        warnings += self.scenario.layout.warnings()
        snr_db = 10 * np.log10(link_snr(drop, self.scenario.p).max())
        if not snr_db > PLAUSIBLE_SNR_DB[0]:
            cure = "check the units and signs of the power and the noise"
            warnings.append(f"the strongest SNR is only {snr_db:.0f} dB; {cure}")
        return notes, warnings
