"""signals.npz, written block by block so that memory does not grow with the run."""

import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from emulator.plan.plan import Plan
from emulator.scenario.front_end import front_end_setup
from emulator.scenario.radio import Transmission
from emulator.wording.errors import InputError
from nodes.algorithms.long_term import Named
from nodes.arrays import Array
from nodes.front_end import FrontEnd
from nodes.modulation import qam

FORMAT_VERSION = 3
"""Version 2 gives Sigma an axis for the drops, and adds each block's `drop`. In version 3 that axis is for
the blocks.

A run is written in the lowest version that can hold it.
"""


_SHARES = "known"

Layout = dict[str, tuple[str, tuple[int, ...]]]
"""Each array's dtype and its shape for one block, by its name."""


def _layout(plan: Plan, for_replay: bool) -> Layout:
    """Return the arrays that each block adds to.

    An audit that must replay the nodes also needs the pilots.
    """
    scenario = plan.scenario
    L, N, K, tau_u, tau_d = scenario.aps, scenario.antennas, scenario.ues, scenario.tau_u, scenario.tau_d
    layout: Layout = {}
    if tau_d:
        layout["downlink_s"] = layout["downlink_y"] = ("<c16", (K, tau_d))
        layout["downlink_x"] = ("<c16", (L, N, tau_d))
        layout["radiated"] = ("|b1", (L,))
    alphabet = qam(plan.settings.modulation)
    if alphabet:
        layout["bits"] = ("|u1", (K, tau_u, alphabet.bits))
        layout["llr"] = ("<f4", (K, tau_u, alphabet.bits))
    layout |= {
        "H_hat": ("<c16", (L, N, K)),
        "y": ("<c16", (L, N, tau_u)),
        "s": ("<c16", (K, tau_u)),
        "s_hat": ("<c16", (K, tau_u)),
        "contributors": ("|b1", (L,)),
        "drop": ("<i8", ()),
    }
    if not front_end_setup(scenario, plan.drop).has_fixed_Sigma:
        layout["Sigma"] = ("<c16", (L, N, N))
    if scenario.network.rings:
        layout["turned"] = ("|b1", (L,))
    if plan.algorithm.traits.has_long_term:
        layout["long_term"] = ("<i8", ())
    if for_replay:
        layout["y_pilots"] = ("<c16", (L, N, scenario.tau_p))
    return layout


def _fixed_arrays(plan: Plan, for_replay: bool) -> dict[str, Array]:
    """Return the arrays that no block changes.

    A replay repeats the estimation, and so needs its statistics. A user's receiver may read them too.
    """
    arrays = {"p": plan.scenario.p}
    if plan.drop.p is not None:
        arrays["drop_p"] = np.array([drop.p for drop in plan.drops.drops])
    drops = plan.drops.drops
    if for_replay:
        arrays["R_tilde" if plan.drop.has_given_estimates else "R"] = np.array(
            [drop.known_covariance for drop in drops]
        )
        if plan.drop.known_mean is not None:
            arrays["mean"] = np.array([drop.known_mean for drop in drops])
    if for_replay or plan.algorithm.user_class:
        arrays["pilots"] = np.array([drop.pilots for drop in drops])
    if plan.algorithm.user_class or (for_replay and plan.drop.known_correlation is not None):
        arrays["correlation"] = np.array([drop.views.R for drop in drops])
    serves = np.array([drop.views.serves for drop in drops])
    if not serves.all():
        arrays["serves"] = serves
        if plan.algorithm.traits.estimates_all_ues:
            setups = (front_end_setup(plan.scenario, drop).for_all_ues() for drop in drops)
            arrays["error_covariance"] = np.array([FrontEnd(setup).R_tilde for setup in setups])
    return arrays


def bytes_per_block(plan: Plan, for_replay: bool) -> int:
    """Return by how much each block makes the file grow."""
    layout = _layout(plan, for_replay)
    return sum(np.dtype(dtype).itemsize * int(np.prod(shape)) for dtype, shape in layout.values())


class SignalWriter:
    """Writes signals.npz. Each array grows in a nameless file beside the result, and `write` packs them."""

    def __init__(self, plan: Plan, folder: Path, for_replay: bool) -> None:
        self._layout = _layout(plan, for_replay)
        self._for_replay = for_replay
        self._plan = plan
        self._files: dict[str, IO[bytes]] = {
            name: tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            for name in self._layout
        }
        self._blocks = 0
        self._share_numbers: dict[tuple[int, ...], int] = {}
        self._shares: dict[str, Array] = {}

    def share_number(self, sent: Transmission) -> int:
        """Return the number under which a block's long-term shares are saved, or −1 if it has none."""
        if sent.known is None:
            return -1
        key = (sent.drop, *sent.known)  # the drop and the order of the APs decide them
        if key not in self._share_numbers:
            number = self._share_numbers[key] = len(self._share_numbers)
            for ap, share in sent.known.items():
                self._shares |= {f"{_SHARES}/{number}/{ap}/{name}": value for name, value in share.items()}
        return self._share_numbers[key]

    def add(self, arrays: dict[str, Array]) -> None:
        """Append one block's arrays."""
        for name, (dtype, _) in self._layout.items():
            self._files[name].write(np.ascontiguousarray(arrays[name], dtype).data)
        self._blocks += 1

    def write(self, path: Path, Sigma_of_drop: Callable[[int], Array]) -> None:
        """Pack all arrays into the archive at `path`. A drop's Σ is used unless each block has its own."""
        drops = range(len(self._plan.drops))
        fixed = _fixed_arrays(self._plan, self._for_replay)
        if "Sigma" in self._layout:
            version = 3
        elif len(drops) > 1:
            version, fixed = 2, {"Sigma": np.array([*map(Sigma_of_drop, drops)]), **fixed}
        else:
            version, fixed = 1, {"Sigma": Sigma_of_drop(0), **fixed}
        with zipfile.ZipFile(path, "w") as archive:
            for name, array in {"format_version": np.array(version), **fixed, **self._shares}.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, array, allow_pickle=False)
            for name, (dtype, shape) in self._layout.items():
                if name == "drop" and version == 1:
                    continue
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member, self._files[name] as file:
                    header = {"descr": dtype, "fortran_order": False, "shape": (self._blocks, *shape)}
                    npy.write_array_header_1_0(member, header)
                    file.seek(0)
                    shutil.copyfileobj(file, member, 1 << 20)

    def close(self) -> None:
        """Drop the nameless files."""
        for file in self._files.values():
            with suppress(OSError):  # on a full disk
                file.close()


def saved_shares(saved: dict[str, Array]) -> dict[int, dict[int, Named]]:
    """Return the long-term shares in what `read_signals` gave: by their number, and then by the AP's."""
    shares: dict[int, dict[int, Named]] = {}
    for key, value in saved.items():
        if match := re.fullmatch(rf"{_SHARES}/([0-9]{{1,9}})/([0-9]{{1,9}})/(.*)", key, re.DOTALL):
            shares.setdefault(int(match[1]), {}).setdefault(int(match[2]), {})[match[3]] = value
    return shares


def read_signals(path: Path) -> dict[str, Array]:
    """Return the arrays of a file of any version, as version 2 has them.

    A file of version 3 gives `block_Sigma` [blocks, L, N, N] in place of `Sigma`.
    """
    needed = ("H_hat", "Sigma", "p", "y", "s", "s_hat", "contributors")
    optional = (
        "y_pilots",
        "R",
        "R_tilde",
        "mean",
        "pilots",
        "radiated",
        "drop_p",
        "correlation",
        "serves",
        "error_covariance",
        "long_term",
    )
    try:
        with np.load(path, allow_pickle=False) as saved:
            version = saved["format_version"].item()
            if version not in range(1, FORMAT_VERSION + 1):
                raise ValueError(
                    f"it has format version {version}, and this release reads up to {FORMAT_VERSION}"
                )
            arrays = {name: saved[name] for name in (*needed, *filter(saved.files.__contains__, optional))}
            arrays |= {name: saved[name] for name in saved.files if name.startswith(f"{_SHARES}/")}
            arrays["turned"] = saved["turned"] if "turned" in saved else np.zeros_like(arrays["contributors"])
            if version == 1:
                return arrays | {"Sigma": arrays["Sigma"][None], "drop": np.zeros(len(arrays["y"]), int)}
            if version == 3:
                arrays["block_Sigma"] = arrays.pop("Sigma")
            return arrays | {"drop": saved["drop"]}
    except FileNotFoundError:
        raise InputError(f"there is no {path}; run with --save-signals") from None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {path}: {error}") from None
