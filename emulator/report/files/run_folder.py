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
from emulator.plan.plan import Plan
from emulator.report.files.output_folder import Content, OutputFolder
from emulator.report.files.signals import SignalWriter, bytes_per_block
from emulator.report.files.tables import (
    BLOCK_HEADINGS,
    DOWNLINK_HEADINGS,
    OPTIONAL_TABLES,
    REPORT_TABLES,
    CsvWriter,
    block_row,
    report_tables,
)
from emulator.report.page.content import stored_page
from emulator.report.view import View
from emulator.scenario.network import node_name
from emulator.scenario.radio import Transmission
from emulator.wording.errors import InputError, RunError
from nodes.arrays import Array

# What `stripe-emu report` adds, and a new run must take away with the old one.
_CHARTS = (
    "floor-plan",
    "links",
    "traffic",
    "mse",
    "se",
    "constellation",
    "pipeline",
    "downlink",
    "powers",
    "virtual-time",
    "loads",
    "block-sinr",
    "block-ber",
)
_EXPORTS = ("trace.json", *(f"figures/{chart}.{form}" for chart in _CHARTS for form in ("png", "pdf")))
RUN_FILES = (
    *_EXPORTS,
    *REPORT_TABLES,
    *OPTIONAL_TABLES,
    "blocks.csv",
    "signals.npz",
    "traces.json",
    "report.html",
    "report.json",
)

_REPORT_BYTES, _REPORT_BYTES_A_LINK = 64 << 10, 100
_SPARE_DISK_BYTES = 64 << 20


class RunFolder:
    def __init__(self, plan: Plan, ledger: Ledger) -> None:
        settings, self._scenario, self._ledger = plan.settings, plan.scenario, ledger
        assert settings.out is not None
        self._output = OutputFolder(settings.out, RUN_FILES, settings.overwrite)
        self.path = self._output.folder
        self._aps = [node_name(ap) for ap in range(self._scenario.aps)]
        self._drops = plan.drops
        self._signals = None
        self._room_blocks = 0
        if settings.save_signals:
            # Packing the archive takes as much room again.
            each, free = 2 * bytes_per_block(plan), shutil.disk_usage(self._output.folder).free
            self._room_blocks = (free - _SPARE_DISK_BYTES) // each
            if max(1, plan.blocks) > self._room_blocks:
                self._output.close()
                raise InputError(
                    f"--save-signals needs {size_text(each * max(1, plan.blocks))} in {settings.out}, "
                    f"which has {size_text(free)} free; lower --blocks"
                )
            self._signals = SignalWriter(plan, self._output.staging)
        self._output.reserve(
            _REPORT_BYTES
            + _REPORT_BYTES_A_LINK
            * (self._scenario.aps + len(plan.drops) + 200 * plan.scenario.radio.tracked)
            * (self._scenario.ues + 12)
        )
        try:
            self._blocks_file = (self._output.staging / "blocks.csv").open("w", newline="", encoding="utf-8")
        except OSError as error:
            self._output.close()
            raise InputError(f"cannot write to --out {settings.out}: {error.strerror}") from None
        self._blocks = CsvWriter(self._blocks_file, BLOCK_HEADINGS + DOWNLINK_HEADINGS * bool(plan.downlink))
        self._trouble: OSError | None = None

    def problem(self, next_block: int) -> str | None:
        """Why the run must end before `next_block` is sent, if it must."""
        if self._trouble is not None:
            return f"cannot write to {self._output.folder}: {self._trouble.strerror}"
        if self._signals and next_block > self._room_blocks:
            return f"the disk under {self._output.folder} has no room for more signals"
        return None

    def add(self, block: Block, transmission: Callable[[], Transmission]) -> None:
        try:
            self._blocks.write(block_row(block, self._aps))
            if self._signals:
                sent = transmission()
                self._signals.add(
                    {
                        "H_hat": self._ledger.of_drop(sent.drop).estimates(sent),
                        "drop": np.array(sent.drop),
                        "y": sent.samples[..., self._scenario.tau_p :],
                        "y_pilots": sent.samples[..., : self._scenario.tau_p],
                        "s": sent.s,
                        "s_hat": np.full_like(sent.s, np.nan) if block.s_hat is None else block.s_hat,
                        "contributors": np.isin(self._aps, block.contributors),
                    }
                    | _soft_signals(block)
                    | self._downlink_signals(block)
                )
        except OSError as error:
            self._trouble = error

    def _downlink_signals(self, block: Block) -> dict[str, Array]:
        if (downlink := block.downlink) is None:
            return {}
        silence = np.zeros((self._scenario.aps, self._scenario.antennas, downlink.s.shape[1]))
        return {
            "downlink_s": downlink.s,
            "downlink_x": silence if downlink.x is None else downlink.x,
            "downlink_y": np.full_like(downlink.s, np.nan) if downlink.y is None else downlink.y,
            "radiated": np.isin(self._aps, downlink.radiated),
        }

    def finish(self, view: View) -> bool:
        """Write the files, unless no block was sent: an earlier run is not replaced by an empty one."""
        report = view.report
        if not report.blocks.sent:
            return False
        if self._trouble is not None:
            self._close_files()  # which frees their room
        files: dict[str, Content] = {
            "report.json": (report.to_json() + "\n").encode(),
            "traces.json": json.dumps(asdict(view.traces)).encode(),
            **report_tables(report),
            "blocks.csv": self._end_blocks,
            "report.html": lambda path: path.write_bytes(stored_page(view).encode()),
        }
        try:
            self._output.write(files | ({"signals.npz": self._pack_signals} if self._signals else {}))
        except RunError as error:
            raise RunError(str(error), report) from None
        return True

    def _end_blocks(self, _: Path) -> None:
        self._blocks_file.close()
        if self._trouble is not None:
            raise self._trouble

    def _pack_signals(self, path: Path) -> None:
        assert self._signals is not None
        if self._trouble is not None:
            raise self._trouble
        self._signals.write(
            path, np.array([self._ledger.of_drop(drop).Sigma for drop in range(len(self._drops))])
        )

    def _close_files(self) -> None:
        with suppress(OSError):  # a full disk, which `finish` reports
            self._blocks_file.close()
        if self._signals:
            self._signals.close()

    def close(self) -> None:
        self._close_files()
        self._output.close()


def _soft_signals(block: Block) -> dict[str, Array]:
    """The LLRs of a lost block are 0, which a decoder takes for erasures."""
    if block.bits is None:
        return {}
    return {"bits": block.bits, "llr": np.zeros(block.bits.shape) if block.llr is None else block.llr}
