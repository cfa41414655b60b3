"""The files of an NR uplink, written slot by slot so that memory does not grow with the run."""

import shutil
import tempfile
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from emulator.measure.events import Block
from emulator.nr.recordings import RecordingsWriter
from emulator.nr.sigmf import DATA_SUFFIX, META_SUFFIX
from emulator.nr.world import SAVED_GRIDS, SAVED_RECORDINGS
from emulator.plan.plan import Plan
from emulator.report.files.output_folder import Content
from emulator.scenario.network import node_name
from emulator.scenario.radio import Tile
from nodes.arrays import Array
from nodes.nr.dmrs import SLOT_SYMBOLS
from nodes.nr.ofdm import Ofdm

FORMAT_VERSION = 1

DECODED = "decoded.npz"
RECORDING_FILES = f"{SAVED_RECORDINGS}/ap*.sigmf-*"


class GrowingArray:
    """An array that grows along its first axis, in a nameless file of a folder."""

    def __init__(self, folder: Path, dtype: str, row_shape: tuple[int, ...]) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._dtype, self._row_shape = dtype, row_shape
        self._rows = 0

    def append(self, row: Array) -> None:
        self._file.write(np.ascontiguousarray(row, self._dtype).data)
        self._rows += 1

    def copy_to(self, file: IO[bytes]) -> None:
        """Write the array in the format of a .npy file, and drop the nameless one."""
        shape = (self._rows, *self._row_shape)
        npy.write_array_header_1_0(file, {"descr": self._dtype, "fortran_order": False, "shape": shape})
        with self._file:
            self._file.seek(0)
            shutil.copyfileobj(self._file, file, 1 << 20)

    def close(self) -> None:
        with suppress(OSError):  # on a full disk
            self._file.close()


def bytes_per_slot(plan: Plan) -> int:
    """Return the most by which each slot makes the files grow."""
    scenario = plan.scenario
    assert scenario.nr is not None
    pusch = scenario.nr.pusch
    bits = pusch.ues * pusch.transport_block_bits
    if not plan.settings.save_signals:
        return bits
    antenna_bytes = 16 * SLOT_SYMBOLS * (plan.fft_size or pusch.subcarriers)
    return 2 * bits + scenario.aps * scenario.antennas * antenna_bytes


class SlotFiles:
    """Writes decoded.npz and, under --save-signals, what the APs have received and the UEs have sent.

    signals.npz has the APs' grids and any sent bits. Time samples also go into SigMF recordings.
    """

    def __init__(self, plan: Plan, folder: Path) -> None:
        scenario = plan.scenario
        assert scenario.nr is not None
        pusch, L, N = scenario.nr.pusch, scenario.aps, scenario.antennas
        bits_shape = (pusch.ues, pusch.transport_block_bits)
        self._decoded = {
            "bits": GrowingArray(folder, "|u1", bits_shape),
            "crc_ok": GrowingArray(folder, "|b1", (pusch.ues,)),
        }
        self._signals: dict[str, GrowingArray] = {}
        self._ofdm = None if plan.fft_size is None else Ofdm(pusch, plan.fft_size)
        self._recordings: RecordingsWriter | None = None
        self._aps, self._slots = L, 0
        if not plan.settings.save_signals:
            return
        grid_type = "<c8" if self._ofdm else "<c16"
        self._signals["iq"] = GrowingArray(folder, grid_type, (L, N, SLOT_SYMBOLS, pusch.subcarriers))
        if plan.recording is None:
            self._signals["bits"] = GrowingArray(folder, "|u1", bits_shape)
        if self._ofdm:
            self._recordings = RecordingsWriter(folder / SAVED_RECORDINGS, self._ofdm, L, N)

    def add(self, block: Block, tile: Tile) -> None:
        """Take a settled tile. If it ends a slot, append that slot."""
        if block.transport_blocks is None or block.crc_ok is None:
            return
        self._decoded["bits"].append(block.transport_blocks)
        self._decoded["crc_ok"].append(block.crc_ok)
        if self._signals:
            self._add_signals(tile)
        self._slots += 1

    def _add_signals(self, tile: Tile) -> None:
        """Append what was sent and received in the slot of a tile."""
        if tile.slot_bits is not None:
            self._signals["bits"].append(tile.slot_bits)
        grids = tile.slot_samples
        if self._recordings and self._ofdm:
            for ap, samples in enumerate(tile.slot_samples):
                self._recordings.append(ap, samples)
            grids = [self._ofdm.demodulate(self._slots, samples) for samples in tile.slot_samples]
        self._signals["iq"].append(np.array(grids))

    def contents(self) -> dict[str, Content]:
        """Return what completes each file, by its name."""
        files: dict[str, Content] = {DECODED: partial(_write_archive, self._decoded)}
        if self._signals:
            files[SAVED_GRIDS] = partial(_write_archive, self._signals)
        if self._recordings:
            for ap, suffix in product(range(self._aps), (META_SUFFIX, DATA_SUFFIX)):
                files[f"{SAVED_RECORDINGS}/{node_name(ap)}{suffix}"] = self._finish_recordings
        return files

    def _finish_recordings(self, path: Path) -> None:
        """Write the recordings' metadata, unless this file is there already."""
        if self._recordings and not path.exists():
            self._recordings.finish()

    def close(self) -> None:
        """Drop the nameless files."""
        for array in (*self._decoded.values(), *self._signals.values()):
            array.close()


def _write_archive(arrays: Mapping[str, GrowingArray], path: Path) -> None:
    """Pack some arrays into a .npz file, with its format's version."""
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("format_version.npy", "w") as member:
            npy.write_array(member, np.array(FORMAT_VERSION))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                array.copy_to(member)
