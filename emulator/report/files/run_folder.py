"""The files of a launch under `--out`."""

import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from emulator.host.memory import size_text
from emulator.measure.events import Block
from emulator.measure.ledger import Ledger
from emulator.measure.oracle import Need
from emulator.nr.world import SAVED_GRIDS, SAVED_RECORDINGS, recording_path
from emulator.plan.plan import Plan
from emulator.report.figures.registry import FolderFiles
from emulator.report.files.output_folder import Content, OutputFolder, output_folder
from emulator.report.files.signals import SignalWriter, bytes_per_block
from emulator.report.files.slots import DECODED, RECORDING_FILES, SlotFiles, bytes_per_slot
from emulator.report.files.tables import (
    BLOCK_HEADINGS,
    DOWNLINK_HEADINGS,
    LAUNCH_TABLES,
    CsvWriter,
    block_row,
    launch_csv_files,
)
from emulator.report.page.content import stored_page
from emulator.report.view import View
from emulator.scenario.network import node_name
from emulator.scenario.radio import AirBlock, Tile, Transmission
from emulator.wording.errors import InputError, RunError
from nodes.arrays import Array

RUN_FILES = FolderFiles(
    "launch",
    [
        "trace.json",
        *(f"{name}.csv" for name in LAUNCH_TABLES),
        "blocks.csv",
        "signals.npz",
        RECORDING_FILES,
        DECODED,
        "traces.json",
        "report.html",
        "report.json",
    ],
    formats_under_out=(),
)
"""With what `stripe-emu report` adds, which a new run must take away with the old one."""

_REPORT_BYTES = 64 << 10
_BYTES_A_FIGURE = 100
_MOST_STRETCHES = 200
_SPARE_DISK_BYTES = 64 << 20


class RunFolder:
    """The claimed folder of one launch. It takes each block as it settles, and the report at the end."""

    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        settings = plan.settings
        assert settings.out is not None
        self._scenario = plan.scenario
        self._ledger = ledger
        self._aps = [node_name(ap) for ap in range(self._scenario.aps)]
        if settings.iq is not None:
            _require_apart(settings.iq, settings.out)
        self._output = OutputFolder(settings.out, RUN_FILES, settings.overwrite)
        self.path = self._output.folder
        self._signals: SignalWriter | None = None
        self._slots: SlotFiles | None = None
        self._room_blocks: int | None = None
        if self._scenario.nr:
            self._require_room(plan, bytes_per_slot(plan))
        elif settings.save_signals:
            for_replay = self._ledger.uplink.oracle.need is Need.SAMPLES
            self._require_room(plan, bytes_per_block(plan, for_replay))
            self._signals = SignalWriter(plan, self._output.staging, for_replay)
        self._output.reserve(_report_bytes(plan))
        try:
            if self._scenario.nr:
                self._slots = SlotFiles(plan, self._output.staging)
            self._blocks_file = (self._output.staging / "blocks.csv").open("w", newline="", encoding="utf-8")
        except OSError as error:
            self._output.close()
            raise InputError(f"cannot write to --out {settings.out}: {error.strerror}") from None
        headings = (*BLOCK_HEADINGS, *DOWNLINK_HEADINGS) if plan.downlink else BLOCK_HEADINGS
        self._blocks = CsvWriter(self._blocks_file, headings)
        self._write_error: OSError | None = None

    def _require_room(self, plan: Plan, growth_bytes: int) -> None:
        """Raise InputError if the disk has no room for files that grow so with each block, or NR slot."""
        block_bytes = 2 * growth_bytes  # packing an archive takes as much room again
        free_bytes = shutil.disk_usage(self._output.folder).free
        room = (free_bytes - _SPARE_DISK_BYTES) // block_bytes
        self._room_blocks = room * plan.blocks_a_slot
        blocks = max(1, plan.blocks // plan.blocks_a_slot)
        if blocks > room:
            self._output.close()
            needed_bytes = block_bytes * blocks + _SPARE_DISK_BYTES
            cure = "free some space, or choose another --out"
            if room > 0:
                cure = f"lower --blocks to {room}, {cure}"
            what = "--save-signals" if plan.settings.save_signals else DECODED
            raise InputError(
                f"{what} needs at least {size_text(needed_bytes)} in {plan.settings.out}, "
                f"which has {size_text(free_bytes)} free; {cure}"
            )

    def problem(self, next_block: int) -> str | None:
        """Return why the run must end before `next_block` is sent, if it must."""
        if self._write_error is not None:
            return f"cannot write to {self._output.folder}: {self._write_error.strerror}"
        if self._room_blocks is not None and next_block > self._room_blocks:
            return f"the disk under {self._output.folder} has no room for more signals"
        return None

    def add(self, block: Block, drawn: AirBlock, transmission: Callable[[], Transmission]) -> None:
        """Write a settled block.

        `transmission` gives what was sent, and is called only to save the signals.
        """
        try:
            self._blocks.write(block_row(block, self._aps))
            if self._slots and isinstance(drawn, Tile):
                self._slots.add(block, drawn)
            if self._signals:
                sent = transmission()
                H_hat, Sigma = self._ledger.of_drop(sent.drop).receivers_estimates(sent)
                self._signals.add(
                    {
                        "H_hat": H_hat,
                        "Sigma": Sigma,
                        "drop": np.array(sent.drop),
                        "long_term": np.array(self._signals.share_number(sent)),
                        "y": sent.samples[..., self._scenario.tau_p :],
                        "y_pilots": sent.samples[..., : self._scenario.tau_p],
                        "s": sent.s,
                        "s_hat": np.full_like(sent.s, np.nan) if block.s_hat is None else block.s_hat,
                        "contributors": np.isin(self._aps, block.contributors),
                        "turned": np.isin(self._aps, block.turned),
                    }
                    | _soft_signals(block)
                    | self._downlink_signals(block)
                )
        except OSError as error:
            self._write_error = error

    def _downlink_signals(self, block: Block) -> dict[str, Array]:
        """Return a block's arrays of the downlink, or none without one."""
        downlink = block.downlink
        if downlink is None:
            return {}
        silence = np.zeros((self._scenario.aps, self._scenario.antennas, downlink.s.shape[1]))
        return {
            "downlink_s": downlink.s,
            "downlink_x": silence if downlink.x is None else downlink.x,
            "downlink_y": np.full_like(downlink.s, np.nan) if downlink.y is None else downlink.y,
            "radiated": np.isin(self._aps, downlink.radiated),
        }

    def finish(self, view: View) -> bool:
        """Write the files and return True, unless no block was sent. An empty run replaces no earlier one."""
        report = view.report
        if not report.blocks.sent:
            return False
        if self._write_error is not None:
            self._close_files()  # which frees their room
        files: dict[str, Content] = {
            "report.json": (report.to_json() + "\n").encode(),
            "traces.json": json.dumps(asdict(view.traces)).encode(),
            **launch_csv_files(report),
            "blocks.csv": self._end_blocks,
            "report.html": lambda path: path.write_bytes(stored_page(view).encode()),
        }
        if self._signals:
            files["signals.npz"] = self._pack_signals
        if self._slots and self._write_error is None:
            files |= self._slots.contents()
        try:
            self._output.write(files)
        except RunError as error:
            raise RunError(str(error), report) from None
        return True

    def _end_blocks(self, _: Path) -> None:
        """Finish blocks.csv, which is staged already, or raise the error that cut it short."""
        self._blocks_file.close()
        if self._write_error is not None:
            raise self._write_error

    def _pack_signals(self, path: Path) -> None:
        """Write signals.npz, or raise the error that cut its arrays short."""
        assert self._signals is not None
        if self._write_error is not None:
            raise self._write_error
        self._signals.write(path, lambda drop: self._ledger.of_drop(drop).fixed_Sigma())

    def _close_files(self) -> None:
        """Close the files that grow with the run."""
        with suppress(OSError):  # a full disk, which `finish` reports
            self._blocks_file.close()
        if self._signals:
            self._signals.close()
        if self._slots:
            self._slots.close()

    def close(self) -> None:
        """Release the folder, and drop whatever `finish` has not put in place."""
        self._close_files()
        self._output.close()


def _require_apart(iq: str | Path, out: str | Path) -> None:
    """Refuse an output folder whose results would take the place of the recording that the run reads."""
    recording, folder = recording_path(iq).resolve(), output_folder(out).resolve()
    if recording == folder / SAVED_GRIDS or recording.is_relative_to(folder / SAVED_RECORDINGS):
        raise InputError(f"the results would replace the recording {iq}; choose another --out than {out}")


def _soft_signals(block: Block) -> dict[str, Array]:
    """Return a block's bits and LLRs. Those of a lost block are 0, which a decoder takes for erasures."""
    if block.bits is None:
        return {}
    return {"bits": block.bits, "llr": np.zeros(block.bits.shape) if block.llr is None else block.llr}


def _report_bytes(plan: Plan) -> int:
    """Return a generous size for report.json, which has figures of each UE for every AP, drop and stretch."""
    rows = plan.scenario.aps + len(plan.drops)
    if plan.scenario.radio.measures_along_block:
        rows += _MOST_STRETCHES
    return _REPORT_BYTES + _BYTES_A_FIGURE * rows * (plan.scenario.ues + 12)
