"""signals.npz, written block by block so that memory does not grow with the run."""

import shutil
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from emulator.plan.plan import Plan
from emulator.wording.errors import InputError
from nodes.arrays import Array
from nodes.modulation import qam

FORMAT_VERSION = 2
"""Version 2 gives Sigma an axis for the drops, and adds each block's `drop`.

One drop is written as version 1.
"""


def _layout(plan: Plan) -> dict[str, tuple[str, tuple[int, ...]]]:
    scenario = plan.scenario
    L, N, K, tau_u = scenario.aps, scenario.antennas, scenario.ues, scenario.tau_u
    downlink: dict[str, tuple[str, tuple[int, ...]]] = {}
    if tau_d := scenario.tau_d:
        downlink = dict.fromkeys(("downlink_s", "downlink_y"), ("<c16", (K, tau_d)))
        downlink |= {"downlink_x": ("<c16", (L, N, tau_d)), "radiated": ("|b1", (L,))}
    alphabet = qam(plan.settings.modulation)
    soft = {
        name: (kind, (K, tau_u, alphabet.bits))
        for name, kind in (("bits", "|u1"), ("llr", "<f4"))
        if alphabet
    }
    return downlink | {
        **soft,
        "H_hat": ("<c16", (L, N, K)),
        "y": ("<c16", (L, N, tau_u)),
        "s": ("<c16", (K, tau_u)),
        "s_hat": ("<c16", (K, tau_u)),
        "contributors": ("|b1", (L,)),
        "drop": ("<i8", ()),
        **({} if not plan.replayed else {"y_pilots": ("<c16", (L, N, scenario.tau_p))}),
    }


def _fixed(plan: Plan) -> dict[str, Array]:
    """A replay must repeat the nodes' estimation too, so it needs what they were told of each drop."""
    arrays, drops = {"p": plan.scenario.p}, plan.drops.each
    if plan.replayed:
        arrays["R_tilde" if plan.drop.handed else "R"] = np.array([drop.known for drop in drops])
        arrays["pilots"] = np.array([drop.pilots for drop in drops])
        if plan.drop.known_mean is not None:
            arrays["mean"] = np.array([drop.known_mean for drop in drops])
    return arrays


def bytes_per_block(plan: Plan) -> int:
    return sum(np.dtype(dtype).itemsize * int(np.prod(shape)) for dtype, shape in _layout(plan).values())


class SignalWriter:
    """Each array grows in a nameless file beside the result, and `write` packs them."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._layout = _layout(plan)
        self._plan = plan
        self._files: dict[str, IO[bytes]] = {
            name: tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            for name in self._layout
        }
        self._blocks = 0

    def add(self, arrays: dict[str, Array]) -> None:
        for name, (dtype, _) in self._layout.items():
            self._files[name].write(np.ascontiguousarray(arrays[name], dtype).data)
        self._blocks += 1

    def write(self, path: Path, Sigma: Array) -> None:
        """`Sigma` is [drops, L, N, N]."""
        several = len(Sigma) > 1
        with zipfile.ZipFile(path, "w") as archive:
            for name, array in {
                "format_version": np.array(FORMAT_VERSION if several else 1),
                "Sigma": Sigma if several else Sigma[0],
                **_fixed(self._plan),
            }.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, array, allow_pickle=False)
            for name, (dtype, shape) in self._layout.items():
                if name == "drop" and not several:
                    continue
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member, self._files[name] as file:
                    header = {"descr": dtype, "fortran_order": False, "shape": (self._blocks, *shape)}
                    npy.write_array_header_1_0(member, header)
                    file.seek(0)
                    shutil.copyfileobj(file, member, 1 << 20)

    def close(self) -> None:
        for file in self._files.values():
            with suppress(OSError):  # on a full disk
                file.close()


def read_signals(path: Path) -> dict[str, Array]:
    """The arrays of any version, as the latest has them."""
    needed, optional = (
        ("H_hat", "Sigma", "p", "y", "s", "s_hat", "contributors"),
        ("y_pilots", "R", "R_tilde", "mean", "pilots", "radiated"),
    )
    try:
        with np.load(path, allow_pickle=False) as saved:
            if (version := saved["format_version"].item()) not in (1, FORMAT_VERSION):
                raise ValueError(
                    f"it has format version {version}, and this release reads up to {FORMAT_VERSION}"
                )
            arrays = {name: saved[name] for name in (*needed, *filter(saved.files.__contains__, optional))}
            if version == 1:
                return arrays | {"Sigma": arrays["Sigma"][None], "drop": np.zeros(len(arrays["y"]), int)}
            return arrays | {"drop": saved["drop"]}
    except FileNotFoundError:
        raise InputError(f"there is no {path}; run with --save-signals") from None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {path}: {error}") from None
