"""The time samples of all APs as SigMF recordings: one for each AP, with a channel for each antenna."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from emulator.nr.sigmf import DATA_SUFFIX, META_SUFFIX, SigmfRecording, SigmfWriter, open_sigmf
from emulator.wording.errors import InputError
from emulator.wording.text import plural
from nodes.arrays import Array
from nodes.nr.dmrs import PRB_SUBCARRIERS
from nodes.nr.ofdm import FFT_STEP, Ofdm
from nodes.nr.pusch import Pusch

_LARGEST_FFT = 32768
_RATE_TOLERANCE = (
    1e-7  # a radio reports the rate that its clock really gives; this slips 0.002 samples a slot
)


@dataclass(frozen=True)
class Recordings:
    """The APs' recordings of so many `slots`. Each begins with the first prefix of the run's first slot."""

    of_aps: tuple[SigmfRecording, ...]
    ofdm: Ofdm
    slots: int

    @property
    def aps(self) -> int:
        return len(self.of_aps)

    @property
    def fft_size(self) -> int:
        return self.ofdm.fft_size

    @property
    def antennas(self) -> int:
        return self.of_aps[0].channels

    def samples(self, slot: int, ap: int) -> Array:
        """Read one slot of one AP, [N, samples]."""
        return self.of_aps[ap].read(self.ofdm.slot_start(slot), self.ofdm.slot_samples(slot))


def is_sigmf(path: Path) -> bool:
    """Return whether a path means SigMF recordings, and not a file or a folder of grids."""
    return path.suffix.startswith(".sigmf") or any(path.glob("*.sigmf*"))


def open_recordings(path: Path, pusch: Pusch, slots: int | None = None) -> Recordings:
    """Return the recordings in a folder, in the order of their numbers, or the one that a file belongs to.

    Without a number of `slots` they are taken whole, and must then be equally long and end with a slot.
    """
    of_aps = tuple(map(open_sigmf, _metadata_files(path)))
    _check_alike(of_aps, "rate", lambda ap: f"{ap.sample_rate_hz / 1e6:.7g} MHz", "resample it")
    _check_alike(of_aps, "size", lambda ap: plural(ap.channels, "channel"), "every AP needs as many antennas")
    ofdm = _waveform(of_aps[0], pusch)
    shortest = min(of_aps, key=lambda ap: ap.samples)
    whole_slots = 2 * (shortest.samples // ofdm.slot_start(2))
    if ofdm.slot_start(whole_slots + 1) <= shortest.samples:
        whole_slots += 1
    longest = max(of_aps, key=lambda ap: ap.samples)
    held = f"{shortest.samples:,} samples, which are {plural(whole_slots, 'whole slot')}"
    cure = f"add slots={whole_slots} to --nr to use those" if whole_slots else "copy it again"
    if slots is None and shortest.samples < longest.samples:
        raise InputError(
            f"{shortest.data} is cut short: it has {held}, where {longest.data.name} has "
            f"{longest.samples:,}; {cure}"
        )
    if not whole_slots or (slots is None and shortest.samples != ofdm.slot_start(whole_slots)):
        raise InputError(
            f"{shortest.data} is cut short, or does not fit --nr: it has {held} of "
            f"{ofdm.slot_samples(0):,} at scs_khz={pusch.scs_khz}; check scs_khz, or {cure}"
        )
    if slots is not None and slots > whole_slots:
        raise InputError(f"--nr asks for slots={slots}, but {shortest.data} has only {held}; ask for fewer")
    if slots is None:  # a few slots of a long recording are not worth reading all of it
        for recording in of_aps:
            recording.check_digest()
    return Recordings(of_aps, ofdm, slots or whole_slots)


def _metadata_files(path: Path) -> list[Path]:
    """Return the metadata file of each AP's recording."""
    if not path.exists():
        raise InputError(f"--iq {path} does not exist; give the folder with a SigMF recording for each AP")
    files = list(path.glob("[!.]*")) if path.is_dir() else [path]
    metas = {file.with_suffix(META_SUFFIX) for file in files if file.suffix in (META_SUFFIX, DATA_SUFFIX)}
    if not metas:
        raise InputError(
            f"--iq {path} has no {META_SUFFIX} file; give a folder with ap1{META_SUFFIX}, ap1{DATA_SUFFIX} "
            "and so on, and unpack a .sigmf archive with tar first"
        )
    ordered = sorted(metas, key=_natural_order)
    for meta in ordered:
        if not meta.exists():
            raise InputError(
                f"{meta.with_suffix(DATA_SUFFIX)} has no metadata: {meta.name} must lie beside it"
            )
    numbers = [
        int(match[1]) for meta in ordered if (match := re.fullmatch(r"(?i)ap[-_]?([0-9]+)", meta.stem))
    ]
    if path.is_dir() and len(numbers) == len(ordered):
        for expected, number in enumerate(numbers, start=min(numbers[0], 1)):
            if number != expected:
                fault = (
                    f"lacks the recording of ap{expected}" if number > expected else f"has ap{number} twice"
                )
                raise InputError(f"--iq {path} {fault}; number the APs' recordings one after the other")
    return ordered


def _natural_order(meta: Path) -> list[str]:
    """Return a key that puts ap2 before ap10."""
    return [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), meta.stem.lower()), meta.name]


def _check_alike(
    of_aps: Sequence[SigmfRecording], what: str, described: Callable[[SigmfRecording], str], cure: str
) -> None:
    """Refuse a recording that differs from most of the others in what is `described`."""
    descriptions = list(map(described, of_aps))
    usual = max(descriptions, key=descriptions.count)
    for recording, description in zip(of_aps, descriptions, strict=True):
        if description != usual:
            other = of_aps[descriptions.index(usual)].data.name
            raise InputError(
                f"{recording.data} has another {what} than {other}, {description} against {usual}; {cure}"
            )


def _waveform(recording: SigmfRecording, pusch: Pusch) -> Ofdm:
    """Return the waveform at a recording's sample rate, if the PUSCH can have that rate."""
    step_hz = 1000 * pusch.scs_khz * FFT_STEP
    ofdm = Ofdm(pusch, FFT_STEP * round(recording.sample_rate_hz / step_hz))
    rate = f"{recording.data} has a sample rate of {recording.sample_rate_hz / 1e6:.7g} MHz"
    is_multiple = abs(ofdm.sample_rate_hz / recording.sample_rate_hz - 1) <= _RATE_TOLERANCE
    if not is_multiple or ofdm.fft_size > _LARGEST_FFT:
        raise InputError(
            f"{rate}, which does not fit --nr scs_khz={pusch.scs_khz}: that needs a multiple of "
            f"{step_hz / 1e6:g} MHz, up to {step_hz * _LARGEST_FFT / FFT_STEP / 1e6:g}; check scs_khz, or "
            f"resample to {Ofdm.usual(pusch).sample_rate_hz / 1e6:g} MHz"
        )
    if ofdm.fft_size < pusch.subcarriers:
        raise InputError(
            f"{rate}, which does not fit --nr prbs={pusch.prbs}: at scs_khz={pusch.scs_khz} it holds at most "
            f"{ofdm.fft_size // PRB_SUBCARRIERS} PRBs; check prbs and scs_khz"
        )
    return ofdm


class RecordingsWriter:
    """Writes ap1, ap2, … into a folder slot by slot, as `open_recordings` reads them."""

    def __init__(self, folder: Path, ofdm: Ofdm, aps: int, antennas: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        fields = vars(ofdm.pusch) | {"ues": None}
        keys = ",".join(f"{name}={value}" for name, value in fields.items() if value is not None)
        description = f"A 5G NR uplink: --ues {ofdm.pusch.ues} --nr {keys}"
        self._writers = [
            SigmfWriter(folder / f"ap{ap + 1}{META_SUFFIX}", antennas, ofdm.sample_rate_hz, description)
            for ap in range(aps)
        ]

    def append(self, ap: int, samples: Array) -> None:
        """Add an AP's next slot, [N, samples]."""
        self._writers[ap].append(samples)

    def finish(self) -> None:
        """Complete every recording with its metadata."""
        for writer in self._writers:
            writer.finish()
