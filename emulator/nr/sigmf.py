"""One SigMF recording of complex samples: a JSON file of metadata beside a file of raw numbers."""

import hashlib
import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from emulator.wording.errors import InputError
from nodes.arrays import Array

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"

_VERSION = "1.2.0"
_MOST_META_BYTES = 64_000_000
_DATATYPE = re.compile(r"c(?:(f32|f64|[iu]16|[iu]32)_(le|be)|([iu]8)(?:_[lb]e)?)")


@dataclass(frozen=True)
class SigmfRecording:
    """A recording whose samples are read from the disk as they are asked for."""

    data: Path
    number_type: str
    """NumPy's name for the type of I and of Q."""
    channels: int
    sample_rate_hz: float
    first_byte: int
    samples: int
    """The length of each channel."""
    sha512: str | None

    def read(self, start: int, count: int) -> Array:
        """Return `count` samples of each channel from `start` on, [channels, count]."""
        kind = np.dtype(self.number_type)
        parts = 2 * self.channels
        try:
            numbers = np.fromfile(
                self.data, kind, count * parts, offset=self.first_byte + start * parts * kind.itemsize
            )
        except OSError as error:
            raise InputError(f"cannot read {self.data}: {error.strerror}") from None
        if len(numbers) < count * parts:
            raise InputError(f"{self.data} has been cut short since it was opened; let it be written first")
        is_finite = np.isfinite(numbers)
        if not is_finite.all():
            raise InputError(
                f"sample {start + int(is_finite.argmin()) // parts:,} of {self.data} is not a finite number; "
                "check core:datatype, or put zeros in the gaps"
            )
        values = numbers.astype(float)
        if kind.kind == "u":
            values -= np.iinfo(kind).max / 2
        return values.view(complex).reshape(count, self.channels).T

    def check_digest(self) -> None:
        """Refuse a recording whose data are not those that its metadata have the checksum of."""
        if self.sha512 is None:
            return
        try:
            with self.data.open("rb") as file:
                digest = hashlib.file_digest(file, "sha512").hexdigest()
        except OSError as error:
            raise InputError(f"cannot read {self.data}: {error.strerror}") from None
        if digest != self.sha512.lower():
            raise InputError(
                f"{self.data} does not have the checksum in its metadata, so it was cut short or changed; "
                "copy it again, or delete core:sha512 if the change was meant"
            )


def open_sigmf(meta: Path) -> SigmfRecording:
    """Return the recording that a metadata file describes."""
    fields, capture = _metadata(meta)
    number_type = _number_type(meta, fields.get("core:datatype"))
    rate = fields.get("core:sample_rate")
    if isinstance(rate, bool) or not isinstance(rate, int | float) or not 0 < rate < 1e15:
        raise InputError(f"{meta} needs core:sample_rate, the samples a second as a number; it has {rate!r}")
    channels = _count(meta, fields, "core:num_channels", least=1)
    data = meta.with_suffix(DATA_SUFFIX)
    if name := fields.get("core:dataset"):
        if not isinstance(name, str) or Path(name).name != name:
            raise InputError(f"{meta}: core:dataset must name a file in the same folder, not {name!r}")
        data = meta.parent / name
    if not data.is_file():
        raise InputError(f"{meta} has no samples: {data.name} must lie beside it")
    sample_bytes = 2 * channels * np.dtype(number_type).itemsize
    first_byte = _count(meta, capture, "core:header_bytes")
    first_byte += sample_bytes * _count(meta, capture, "core:sample_start")
    size = max(data.stat().st_size - first_byte - _count(meta, fields, "core:trailing_bytes"), 0)
    if size % sample_bytes:
        raise InputError(
            f"{data} is cut short: it ends within a sample, which has {sample_bytes} bytes; copy it again, "
            "or check core:datatype and core:num_channels"
        )
    sha512 = fields.get("core:sha512")
    return SigmfRecording(
        data=data,
        number_type=number_type,
        channels=channels,
        sample_rate_hz=rate,
        first_byte=first_byte,
        samples=size // sample_bytes,
        sha512=str(sha512) if sha512 else None,
    )


def _metadata(meta: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the global fields of a metadata file, and those of its first capture."""
    try:
        if not meta.is_file() or meta.stat().st_size > _MOST_META_BYTES:
            raise InputError(f"{meta} must be a file of SigMF metadata, of at most 64 MB")
        content = json.loads(meta.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {meta}: {error.strerror}") from None
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{meta} is not JSON, as SigMF metadata must be: {error}") from None
    if not isinstance(content, dict) or not isinstance(content.get("global"), dict):
        raise InputError(f'{meta} lacks the object "global", which SigMF metadata must have')
    captures = content.get("captures") or [{}]
    if not isinstance(captures, list) or not all(isinstance(capture, dict) for capture in captures):
        raise InputError(f'{meta}: "captures" must be a list of objects')
    first, *later = captures
    if any(_breaks_stream(meta, first, capture) for capture in later):
        raise InputError(
            f"{meta} has {len(captures)} captures, with a gap, a header or a change of frequency between "
            "them; save one unbroken capture as a recording of its own"
        )
    return content["global"], first


def _breaks_stream(meta: Path, first: dict[str, Any], capture: dict[str, Any]) -> bool:
    """Return whether a later capture says that it does not simply continue the first."""

    def missed_samples(of: dict[str, Any]) -> int:
        if "core:global_index" not in of:
            return 0
        return _count(meta, of, "core:global_index") - _count(meta, of, "core:sample_start")

    frequency = first.get("core:frequency")
    if capture.get("core:header_bytes") or capture.get("core:frequency", frequency) != frequency:
        return True
    return "core:global_index" in capture and missed_samples(capture) != missed_samples(first)


def _number_type(meta: Path, datatype: object) -> str:
    """Return NumPy's name for the numbers of a SigMF datatype, such as "<i2" for "ci16_le"."""
    match = _DATATYPE.fullmatch(datatype) if isinstance(datatype, str) else None
    if not match:
        raise InputError(
            f"{meta}: core:datatype must be one of complex samples, such as cf32_le, ci16_le or ci8, "
            f"not {datatype!r}"
        )
    number = match[1] or match[3]
    return f"{'>' if match[2] == 'be' else '<'}{number[0]}{int(number[1:]) // 8}"


def _count(meta: Path, fields: dict[str, Any], name: str, least: int = 0) -> int:
    """Return a field that is a whole number. If it is missing, it has its `least` value."""
    value = fields.get(name, least)
    if type(value) not in (int, float) or not least <= value < 2**63 or value != math.floor(value):
        raise InputError(f"{meta}: {name} must be a whole number from {least} on, not {value!r}")
    return int(value)


class SigmfWriter:
    """Writes a recording in single precision, piece by piece. No file stays open between the pieces."""

    def __init__(self, meta: Path, channels: int, sample_rate_hz: float, description: str) -> None:
        self._meta = meta
        self._data = meta.with_suffix(DATA_SUFFIX)
        self._digest = hashlib.sha512()
        self._fields = {
            "core:datatype": "cf32_le",
            "core:description": description,
            "core:num_channels": channels,
            "core:recorder": "stripe-emu",
            "core:sample_rate": float(sample_rate_hz),
            "core:version": _VERSION,
        }
        meta.unlink(missing_ok=True)
        self._data.write_bytes(b"")

    def append(self, samples: Array) -> None:
        """Add the next samples, [channels, count]."""
        content = samples.T.astype("<c8").tobytes()
        with self._data.open("ab") as file:
            file.write(content)
        self._digest.update(content)

    def finish(self) -> None:
        """Write the metadata, without which the samples are no recording."""
        fields = self._fields | {"core:sha512": self._digest.hexdigest()}
        content = {"global": fields, "captures": [{"core:sample_start": 0}], "annotations": []}
        self._meta.write_text(json.dumps(content, indent=4) + "\n", encoding="utf-8")
