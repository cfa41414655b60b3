"""The world of a run whose samples come from a recording."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from emulator.channels.world import World
from emulator.inputs.limits import MOST_ANTENNAS, MOST_APS
from emulator.inputs.nr_keys import NrUplink, read_keys
from emulator.inputs.settings import CHANNELS, RADIO, Settings, flag, given, names_in
from emulator.inputs.validation import validated
from emulator.nr.grids import Grids
from emulator.nr.recordings import is_sigmf, open_recordings
from emulator.nr.source import Recording
from emulator.scenario.drops import Drop
from emulator.scenario.nr import require_agreement
from emulator.scenario.radio_model import RadioModel
from emulator.scenario.scenario import build_scenario
from emulator.wording.errors import InputError
from emulator.wording.text import plural
from nodes.arrays import identity

SAVED_GRIDS, SAVED_RECORDINGS = "signals.npz", "signals"
"""The file and the folder in which a run saves what its APs have received."""

_FOR_GRIDS = ("axes", "vars")
_OF_DRAWN_CHANNELS = (
    *names_in(RADIO),
    *(name for name in names_in(CHANNELS) if name not in _FOR_GRIDS),
    *("power_mw", "noise_dbm", "interferers", "interferer_mw", "csi", "covariance_samples"),
)


def open_world(settings: Settings) -> World:
    """Return the world of a launch or a comparison, which may be that of a recording."""
    return World(settings) if settings.iq is None else RecordedWorld(settings)


class RecordedWorld(World):
    """A scenario with the APs and the antennas of a recording. The topology gives only the wiring.

    Nothing is known of the channels, so every R is that of a link with an SNR of 0 dB.
    """

    def __init__(self, settings: Settings) -> None:
        settings = validated(settings)
        if shaping := list(given(settings, _OF_DRAWN_CHANNELS)):
            raise InputError(
                f"{flag(shaping[0])} describes the channel, and --iq has the samples already; "
                "leave one of the two out"
            )
        if settings.se is not None:
            raise InputError("--iq does not say what was sent, so no SE can be had; leave --se out")
        self.recording = _open_recording(settings)
        for name, noun, most in (("aps", "AP", MOST_APS), ("antennas", "antenna", MOST_ANTENNAS)):
            count = getattr(self.recording, name)
            if count > most:
                raise InputError(
                    f"--iq {settings.iq} has {count:,} {noun}s, above the limit of {most:,}; check --axes"
                )
            if getattr(settings, name) not in (None, count):
                raise InputError(
                    f"--iq {settings.iq} has {plural(count, noun)}, and "
                    f"{flag(name)} says {getattr(settings, name)}; leave {flag(name)} out"
                )
        sized = validated(replace(settings, aps=self.recording.aps, antennas=self.recording.antennas))
        for ap in range(self.recording.aps):
            self.recording.samples(0, ap)  # so that most flaws show before any process starts
        super().__init__(replace(sized, iq=None, axes=None, vars=None))
        if self.scenario.clusters:
            raise InputError(
                "clusters follow from the channels' statistics, which --iq does not have; use --clusters all"
            )
        self.scenario = replace(
            self.scenario,
            layout=replace(self.scenario.layout, interferer_groups=[]),
            radio=RadioModel(),
            covariance_samples=None,
        )

    @cached_property
    def drops(self) -> list[Drop]:
        scenario = self.scenario
        of_ap = identity(scenario.antennas) / np.where(scenario.silent, 1, scenario.p)[:, None, None]
        R = np.tile(of_ap.astype(complex), (scenario.aps, 1, 1, 1))
        return [Drop(np.empty((scenario.ues, 0)), R, np.arange(scenario.ues)).without(scenario.silent)]

    def remarks(self) -> tuple[list[str], list[str]]:
        recording = self.recording
        kind = "grids" if recording.fft_size is None else f"time samples for an FFT of {recording.fft_size:,}"
        sizes = f"{plural(recording.aps, 'AP')} with {plural(recording.antennas, 'antenna')}"
        return [f"the recording gives {plural(recording.slots, 'slot')} of {sizes}, as {kind}"], []


def recording_path(iq: str | Path) -> Path:
    """Return the recording that --iq names. The folder of a run stands for the signals that it has saved."""
    path = Path(iq).expanduser()
    if (path / "report.json").is_file() and not is_sigmf(path):
        for saved in (path / SAVED_RECORDINGS, path / SAVED_GRIDS):
            if saved.is_file() or is_sigmf(saved):
                return saved
    return path


def _open_recording(settings: Settings) -> Recording:
    """Open the grids or the SigMF recordings that --iq names."""
    assert settings.iq is not None
    nr = _uplink(settings)
    path, slots = recording_path(settings.iq), settings.blocks or nr.slots
    if is_sigmf(path) or path.is_dir():
        if for_grids := list(given(settings, _FOR_GRIDS)):
            raise InputError(f"{flag(for_grids[0])} is for a file of grids, not for SigMF; leave it out")
        return open_recordings(path, nr.pusch, slots)
    return Grids(path, nr.pusch, slots, settings)


def _uplink(settings: Settings) -> NrUplink:
    """Return the NR uplink that the recording is said to hold."""
    scenario = build_scenario(replace(settings, ap_order=None, order=None))
    if scenario.nr is None:
        raise InputError(
            "--iq needs --nr and --ues, which say what the recording holds, as in --nr prbs=51,mcs=14 --ues 4"
        )
    require_agreement(settings, scenario.nr)
    if settings.blocks == 0:
        raise InputError("a recording ends, so --blocks 0 cannot go on until Ctrl-C; leave --blocks out")
    if "delay_spread_ns" in read_keys(settings.nr or ""):
        raise InputError("--nr delay_spread_ns describes a channel that is drawn; leave it out with --iq")
    return scenario.nr
