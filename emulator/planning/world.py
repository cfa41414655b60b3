"""A scenario with its channels, drawn or read from a file."""

from functools import cached_property

import numpy as np

from emulator.channels.channel_set import ChannelSet
from emulator.channels.loading import described, file_drop, load_channels
from emulator.errors import InputError
from emulator.limits import PLAUSIBLE_SNR_DB
from emulator.scenario.scenario import Drop, build_scenario
from emulator.settings import Settings, flag, validated


class World:
    """Runs that differ only in their receiver or their wire can share one."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings = validated(settings)
        self._file: ChannelSet | None = None
        if settings.channels is not None:
            self.scenario, self._file = load_channels(settings)
            return
        for name in ("layout", "axes", "gains"):
            if getattr(settings, name) is not None:
                raise InputError(f"{flag(name)} describes a channel file, and needs --channels FILE")
        self.scenario = build_scenario(settings)

    @cached_property
    def drop(self) -> Drop:
        """Made on first use, so that a size can be refused before it takes any memory."""
        return file_drop(self.scenario, self._file, self._settings) if self._file else self.scenario.drop()

    @property
    def realisations(self) -> int | None:
        return self._file.realisations if self._file else None

    def remarks(self) -> tuple[list[str], list[str]]:
        """What was made of a channel file, and warnings. Making the drop adds to both."""
        R = self.drop.R
        if self._file:
            return described(self._file, self._settings.channels or ""), self._file.warnings
        if (snr_db := 10 * np.log10((R[..., 0, 0].real * self.scenario.p).max())) > PLAUSIBLE_SNR_DB[0]:
            return [], []
        cure = "check the units and signs of the power and the noise"
        return [], [f"the strongest SNR is only {snr_db:.0f} dB; {cure}"]
