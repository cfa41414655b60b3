"""Gives a file's arrays their roles, axes and units.

What the run does not use is never a reason to refuse.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from emulator.channels import gains, units, values, workspace
from emulator.channels.arrangement import arranged_channels, require_named_stack
from emulator.channels.channel_set import ChannelSet
from emulator.channels.clusters import read_clusters
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Variable, in_memory
from emulator.channels.matrices import CorrelationReader
from emulator.channels.pilots import guess_pilots, pilots_from_zero
from emulator.channels.power import read_power
from emulator.channels.remarks import Cure, FileError, Remarks
from emulator.channels.roles import Roles
from emulator.channels.unused import remark_on_unused
from emulator.inputs.settings import Settings, flag, given
from emulator.scenario import geography
from emulator.scenario.clusters import is_from_file
from emulator.scenario.topology import load_topology
from emulator.wording.errors import InputError
from nodes.arrays import Array

T = TypeVar("T")

FORMAT_VERSION = 1


def read_channels(file: ChannelFile, settings: Settings) -> ChannelSet:
    """Return what the run uses of a file under these settings, or raise an InputError."""
    if settings.layout is not None and (settings.axes is not None or not file.matlab):
        raise InputError(
            "--layout is for a MATLAB workspace, and --axes for any other order; use one of them"
        )
    with file.opened():
        return _Reader(file, settings).read()


class _Reader:
    """One reading of an open file, which fills a channel set role by role."""

    def __init__(self, file: ChannelFile, settings: Settings) -> None:
        self._file = file
        self._settings = settings
        self._remarks = Remarks()
        is_workspace = file.matlab and settings.axes is None
        self._roles = Roles(file, settings.vars, is_workspace)
        self._roles.require_channels()
        self._variables = self._roles.variables
        self._add_positions_of_settings()
        self._require_known_version()
        self._fit = None
        if self._variables.keys() & {"H", "H_hat", "R"}:
            require_named_stack(file, self._variables, settings)
            if is_workspace:
                self._fit = workspace.best_fit(self._roles, settings, self._remarks)
            self._channel_set = arranged_channels(file, self._variables, self._fit, settings, self._remarks)
        else:
            self._channel_set = gains.from_gains_alone(file, self._roles, settings, self._remarks)
        self._matrices = CorrelationReader(self._channel_set, self._fit, file.matlab)
        self._used_roles = {"H", "gain", "format_version", *"LNKM"}

    def read(self) -> ChannelSet:
        """Return the channel set with its powers, pilots, matrices and positions."""
        channel_set = self._channel_set
        settings = self._settings
        self._require_fitting_sizes()
        self._used_roles.add("p")
        read_power(channel_set, self._roles, self._fit, settings)
        channel_set.tau_c = None if settings.tau_c else self._symbol_count("tau_c")
        outdating_flag = self._read_pilots()
        if channel_set.H_hat is not None:
            front_end_flags = map(flag, given(settings, ["estimator", "covariance_samples", "adc_bits"]))
            self._read_estimates(outdating_flag or next(front_end_flags, None))
        if "R" in self._variables and (settings.csi != "perfect" or channel_set.samples is None):
            channel_set.R = self._correlation()
        if "gain" in self._variables and channel_set.samples is not None:
            channel_set.R = gains.correlation_of_gains(self._file, self._roles, channel_set, settings)
        self._require_pure_numbers()
        channel_set.ap_positions = self._optional("ap_positions", self._ap_positions, self._remarks.note)
        channel_set.ue_positions = self._optional("ue_positions", self._ue_positions, self._remarks.note)
        self._warn_of_degrees()
        self._read_clusters()
        remark_on_unused(self._file, self._roles, self._used_roles, channel_set, settings)
        return channel_set

    def _add_positions_of_settings(self) -> None:
        """Let positions that the settings give take the place of the file's, as if `--vars` named them."""
        for role, kind in (("ap_positions", "ap"), ("ue_positions", "ue")):
            points = getattr(self._settings, role)
            if points is not None:
                self._roles.named[role] = role
                self._variables[role] = replace(in_memory(role, points), dims=(kind, "xyz"))

    def _require_known_version(self) -> None:
        """Raise a FileError if the file states another format version than this release reads."""
        version = None if self._file.matlab else self._variables.get("format_version")
        if version is not None and values.whole_number(version) != FORMAT_VERSION:
            raise FileError(
                f"it has format version {values.values_text(version)}, "
                f"and this release reads version {FORMAT_VERSION}"
            )

    def _require_fitting_sizes(self) -> None:
        """Raise a FileError if a flag asks for other sizes than the file's. Fewer UEs can be picked."""
        for name in ("aps", "antennas", "ues"):
            requested = getattr(self._settings, name)
            size = getattr(self._channel_set, name)
            if requested not in (None, size) and (name != "ues" or requested > size):
                raise FileError(
                    f"it has {size} {name}, not --{name} {requested}; "
                    "drop that flag, or see --axes and --layout"
                )

    def _require_pure_numbers(self) -> None:
        """Raise a FileError if the channels or the matrices in use state a unit that no flag converts."""
        has_scale = self._settings.snr_db is not None or self._settings.gain_db is not None
        for role in ("H", "H_hat", "R", "R_tilde", "B"):
            if role in self._used_roles and role in self._variables:
                units.require_pure_number(self._variables[role], has_scale)

    def _optional(self, role: str, read: Callable[[Variable], T], remark: Callable[[str], None]) -> T | None:
        """Return what `read` makes of a role's variable, or None if there is none.

        A variable that merely has the right name and cannot be read is left aside with a `remark`. One that
        the user named or passed is refused, and so is one whose error has a cure.
        """
        self._used_roles.add(role)
        if role not in self._variables:
            return None
        try:
            return read(self._variables[role])
        except FileError as error:
            if role in self._roles.named or self._file.from_memory or error.cure:
                raise
            remark(f"{error}, so it is left aside")
            return None

    def _symbol_count(self, role: str) -> int | None:
        """Return the file's "tau_c" or "tau_p", if it has one. Refuse what is not one whole number."""
        self._used_roles.add(role)
        variable = self._variables.get(role)
        if variable is not None:
            units.require_count(variable, role)
        count = values.whole_number(variable)
        if variable is None or count is not None:
            return count
        last_value = values.real_values(variable).ravel()[-1] if variable.size < 1000 else 0
        cure: Cure = {role: int(last_value)} if 1 <= last_value < 1e7 else {"vars": f"{role}="}
        raise FileError(
            f"{variable.name} must be one positive whole number, not {values.values_text(variable)}; "
            f"choose one with --{role.replace('_', '-')}",
            **cure,
        )

    def _read_pilots(self) -> str | None:
        """Set the pilots and τp, and return the flag, if any, that changes the file's pilot phase."""
        channel_set = self._channel_set
        settings = self._settings
        picks_ues = settings.ues not in (None, channel_set.ues)
        if settings.tau_p:
            tau_p = values.whole_number(self._variables.get("tau_p"))
        else:
            tau_p = self._symbol_count("tau_p")
        if self._fit is not None:
            guess_pilots(self._roles, channel_set, tau_p or settings.tau_p)
        pilots = None if picks_ues else self._file_pilots(tau_p)
        if pilots is not None:
            needed = int(pilots.max()) + 1
            if tau_p is not None and needed > tau_p and not settings.tau_p:
                raise FileError(f"a UE has pilot {needed} of tau_p = {tau_p}; raise --tau-p", tau_p=needed)
            tau_p = max(tau_p or 0, needed)
        channel_set.tau_p = tau_p
        tau_p_changed = tau_p is not None and settings.tau_p not in (None, tau_p)
        if tau_p_changed and pilots is not None:
            named_and_fitting = "pilots" in self._roles.named and pilots.max() < (settings.tau_p or 0)
            if not named_and_fitting:
                self._remarks.note(f"its pilots are for τp = {tau_p}, so they are assigned anew")
                pilots = None
        channel_set.pilots = pilots
        if picks_ues:
            return "--ues"
        return "--tau-p" if tau_p_changed else None

    def _file_pilots(self, tau_p: int | None) -> Array | None:
        """Return the file's pilots [drops, K], numbered from 0, if it has any that can be read."""

        def read(variable: Variable) -> Array:
            return pilots_from_zero(
                variable,
                self._roles,
                self._channel_set,
                tau_p,
                workspace=self._fit is not None,
                matlab=self._file.matlab,
            )

        return self._optional("pilots", read, self._remarks.warn)

    def _read_estimates(self, outdating_flag: str | None) -> None:
        """Set the estimates' error covariance, or set them aside if a flag has changed their pilot phase.

        Estimates without any error hold for every pilot phase.
        """
        channel_set = self._channel_set
        assert channel_set.H_hat is not None
        name = channel_set.H_hat.variable.name
        is_exact = False
        try:
            channel_set.R_tilde = self._error_covariance(name)
            is_exact = channel_set.R_tilde is not None and not channel_set.R_tilde.any()
        except FileError as error:
            if error.cure:
                raise
            if channel_set.H is None:
                raise FileError(
                    f"{error}; --vars H={name} takes the estimates for the channels", vars=f"H={name}"
                ) from None
            if not outdating_flag:
                raise FileError(
                    f"{error}; --vars R_tilde= estimates it from their errors, "
                    "and --csi covariance leaves the estimates out",
                    vars="R_tilde=",
                ) from None
        if outdating_flag and not is_exact and self._settings.csi is None:
            self._remarks.warn(
                f"{name} was estimated with the file's own UEs and pilots, which {outdating_flag} changes, "
                "so the APs estimate their channels anew, as with --csi covariance",
                csi="covariance",
            )
            channel_set.csi = "covariance"
            if channel_set.H is not None:
                channel_set.H_hat = None
                channel_set.R_tilde = None
        self._used_roles.add("H_hat")

    def _error_covariance(self, estimates_name: str) -> Array | None:
        """Return R̃ [drops, L, K, N, N]: the file's own, or else R − B with the estimates' covariance B.

        Return None if `--vars R_tilde=` leaves it to be estimated from the errors H − Ĥ.
        """
        matrices = self._matrices
        R_tilde, B, R = (self._variables.get(role) for role in ("R_tilde", "B", "R"))
        correlation = matrices.read(R) if R and matrices.fits(R) else None
        if correlation is not None and not np.isfinite(correlation).all():
            correlation = None
        if R_tilde and (matrices.fits(R_tilde) or self._fit is None or "R_tilde" in self._roles.named):
            self._used_roles.add("R_tilde")
            return values.covariances(R_tilde.name, matrices.read(R_tilde), scale=correlation)
        if B and correlation is not None and matrices.fits(B):
            self._used_roles.add("B")
            return values.covariances("R − B", correlation - matrices.read(B), scale=correlation)
        if self._roles.named.get("R_tilde") == "" and self._channel_set.H is not None:
            return None
        C = self._roles.neighbours.get("C")  # the book's name for it
        if isinstance(C, Variable) and matrices.fits(C) and "R_tilde" not in self._roles.named:
            raise FileError(
                f"{estimates_name} needs its error covariance; if that is {C.name}, "
                f"add --vars R_tilde={C.name}",
                vars=f"R_tilde={C.name}",
            )
        raise FileError(
            f"{estimates_name} comes without its error covariance, "
            "which is shaped like R and named by --vars R_tilde=NAME"
        )

    def _correlation(self) -> Array | None:
        """Return the file's R [drops, L, K, N, N], or None if that variable is something else."""
        channel_set = self._channel_set
        variable = self._variables["R"]

        def read(R: Variable) -> Array:
            return values.covariances(R.name, self._matrices.read(R))

        if channel_set.H_hat is not None and self._settings.csi is None and channel_set.csi is None:
            return self._optional("R", read, self._remarks.note)  # it would only choose the pilots
        has_few_axes = len(variable.shape) < 3
        may_be_something_else = self._file.matlab or has_few_axes
        if channel_set.samples is not None and may_be_something_else and not self._matrices.fits(variable):
            return self._optional("R", read, self._remarks.note if has_few_axes else self._remarks.warn)
        self._used_roles.add("R")
        try:
            return read(variable)
        except FileError as error:
            if channel_set.samples is None:
                raise
            raise FileError(f"{error}; --vars R= estimates it from the channels instead", vars="R=") from None

    def _read_clusters(self) -> None:
        """Set the clusters from the file's D if the settings ask for that, or else note a D that fits."""
        settings = self._settings
        variable = self._variables.get("D")
        if is_from_file(load_topology(settings.topology).choose(settings, "clusters")):
            self._used_roles.add("D")
            self._channel_set.serves = read_clusters(variable, self._channel_set, self._file.matlab)
        elif variable is not None:
            with suppress(FileError):
                read_clusters(variable, self._channel_set, self._file.matlab)
                self._used_roles.add("D")
                self._remarks.note(f"{variable.name} is used only under --clusters file")

    def _warn_of_degrees(self) -> None:
        """Warn of APs' positions that seem to be in degrees, which would shrink the map and the cables."""
        positions = self._channel_set.ap_positions
        if positions is not None and geography.look_like_degrees(positions[:, :2]):
            self._remarks.warn(
                f"{self._variables['ap_positions'].name} seems to be in degrees, and is taken for metres; "
                "save it in metres, or leave it out with --vars ap_positions=",
                vars="ap_positions=",
            )

    def _ap_positions(self, variable: Variable) -> Array:
        """Return the APs' positions [L, 2 or 3]. One whose antennas are listed stands in their middle."""
        L, N = self._channel_set.aps, self._channel_set.antennas
        samples = self._channel_set.samples
        lists_antennas = N > 1 and L * N in variable.shape and L not in variable.shape
        aps_run_fastest = samples is not None and "antenna*ap" in samples.words
        metres = units.metres_per_unit(variable, "ap_positions")
        if lists_antennas and not aps_run_fastest:
            middles: Array = values.positions(variable, metres, L * N)[0].reshape(L, N, -1).mean(axis=1)
            return middles
        return values.positions(variable, metres, L).reshape(L, -1)

    def _ue_positions(self, variable: Variable) -> Array:
        """Return the UEs' positions [drops, K, 2 or 3]."""
        metres = units.metres_per_unit(variable, "ue_positions")
        return values.positions(variable, metres, self._channel_set.ues, self._channel_set.drops)
