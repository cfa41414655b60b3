"""Gives a file's arrays their roles, axes and units.

What the run does not use is never a reason to refuse.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from emulator.channels import values, workspace
from emulator.channels.axes import USUAL, WORDS, ChannelArray, entry, parse_axes
from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Variable, in_memory
from emulator.channels.matrices import CorrelationReader, ues_come_first
from emulator.channels.power import read_power
from emulator.channels.remarks import FileError, Remarks, shape_text
from emulator.channels.roles import Roles
from emulator.channels.unused import remark_on_unused
from emulator.inputs.settings import Settings
from emulator.wording.errors import InputError
from nodes.arrays import Array

T = TypeVar("T")

FORMAT_VERSION = 1


def read_channels(file: ChannelFile, settings: Settings) -> ChannelSet:
    if settings.layout is not None and (settings.axes is not None or not file.matlab):
        raise InputError(
            "--layout is for a MATLAB workspace, and --axes for any other order; use one of them"
        )
    with file.opened():
        return _Reader(file, settings).read()


class _Reader:
    def __init__(self, file: ChannelFile, settings: Settings) -> None:
        self._file, self._settings, self._remarks = file, settings, Remarks()
        in_workspace = file.matlab and settings.axes is None
        self._roles = Roles(file, settings.vars, in_workspace)
        self._roles.require_channels()
        for role in ("ap_positions", "ue_positions"):
            if (points := getattr(settings, role)) is not None:
                self._roles.named[role], self._roles.found[role] = (
                    role,
                    replace(in_memory(role, points), dims=(role[:2], "xyz")),
                )
        self._variables = variables = self._roles.found
        if (
            not file.matlab
            and (version := variables.get("format_version"))
            and values.whole_number(version) != FORMAT_VERSION
        ):
            raise FileError(
                f"it has format version {values.shown(version)}, "
                f"and this release reads version {FORMAT_VERSION}"
            )
        self._fit = workspace.best_fit(self._roles, settings, self._remarks) if in_workspace else None
        self._found = self._arranged()
        self._matrices = CorrelationReader(self._found, self._fit, file.matlab)
        self._used = {"H", "format_version", *"LNKM"}

    def read(self) -> ChannelSet:
        found, settings = self._found, self._settings
        for name in ("aps", "antennas", "ues"):
            given, size = getattr(settings, name), getattr(found, name)
            if given not in (None, size) and (name != "ues" or given > size):
                raise FileError(
                    f"it has {size} {name}, not --{name} {given}; drop that flag, or see --axes and --layout"
                )
        self._used.add("p")
        read_power(found, self._roles, self._fit, settings)
        found.tau_c = None if settings.tau_c else self._length("tau_c")
        outdated = self._read_pilots()
        if found.H_hat is not None:
            self._read_estimates(outdated)
        if "R" in self._variables and (settings.csi != "perfect" or found.samples is None):
            found.R = self._correlation()
        found.ap_positions = self._optional("ap_positions", self._ap_positions, self._remarks.note)
        found.ue_positions = self._optional(
            "ue_positions", lambda v: values.positions(v, found.ues, found.drops), self._remarks.note
        )
        remark_on_unused(self._file, self._roles, self._used, found, settings)
        return found

    def _arranged(self) -> ChannelSet:
        """The sizes, and the realisations with their axes."""
        variables, fit, remarks = self._variables, self._fit, self._remarks
        main = variables.get("H", variables.get("H_hat"))
        if fit is not None:
            words, description = workspace.AXES[fit.layout], f"MATLAB workspace in the {fit.layout} layout"
        else:
            words = self._axes(main)
            description = f"{main.name if main else 'arrays'} with the axes {', '.join(words)}"
        if main is None:
            R = variables["R"]
            if fit is not None:
                return ChannelSet(description, 1, fit.L, fit.N, fit.K, remarks)
            if len(R.shape) not in (4, 5) or R.shape[-1] != R.shape[-2]:
                raise FileError("it needs H or H_hat, or else R as [AP, UE, antenna, antenna]; see --vars")
            *drops, L, K, N, _ = R.shape
            L, K = (K, L) if ues_come_first(R) else (L, K)
            return ChannelSet(f"the correlation {R.name} alone", drops[0] if drops else 1, L, N, K, remarks)
        split = (fit.L, fit.N) if fit else (self._settings.aps, self._settings.antennas)
        if not any(split):
            split = values.whole_number(variables.get("L")), values.whole_number(variables.get("N"))
        samples = ChannelArray(self._file, main, words, *split)
        found = ChannelSet(description, samples.drops, samples.aps, samples.antennas, samples.ues, remarks)
        found.H = samples if "H" in variables else None
        if "H_hat" in variables and (found.H is None or self._settings.csi is None):
            estimates = variables["H_hat"]
            if estimates.dims != main.dims and sorted(estimates.dims) == sorted(set(main.dims)) != []:
                words = [words[main.dims.index(name)] for name in estimates.dims]
            elif estimates.shape != main.shape:
                raise FileError(
                    f"{main.name} is {shape_text(main.shape)} but {variables['H_hat'].name} is "
                    f"{shape_text(variables['H_hat'].shape)}; they must agree, "
                    "or --vars H_hat= leaves the estimates out",
                    vars="H_hat=",
                )
            found.H_hat = ChannelArray(self._file, variables["H_hat"], words, *split)
        self._remark_on_cuts(samples)
        return found

    def _axes(self, main: Variable | None) -> list[str]:
        if self._settings.axes is not None:
            return parse_axes(self._settings.axes)
        if main is None:
            return list(USUAL)
        if not main.dims:
            promised = self._file.kind.startswith("NumPy") and main.name in ("H", "H_hat")
            if not promised and len(main.shape) == len(USUAL) and main.shape[0] < max(main.shape):
                self._remarks.warn(
                    f"the axes of {main.name} are assumed to be {', '.join(USUAL)}; "
                    "--axes confirms or changes that",
                    axes="",
                )
            return list(USUAL)
        words = [name.lower().removesuffix("s") for name in main.dims]
        if not set(words) <= set(WORDS):
            raise FileError(
                f"the axes of {main.name} are called {', '.join(main.dims)}; say what each is with --axes, "
                f"from {', '.join(WORDS)} and numbers",
                axes="",
            )
        return words

    def _remark_on_cuts(self, samples: ChannelArray) -> None:
        words, name = samples.words, samples.variable.name
        real = samples.variable.dtype.kind != "c" and "reim" not in words
        for at, (word, size) in enumerate(zip(words, samples.shape, strict=True)):
            if entry(word) is None or size == 1:
                continue
            text = f"--axes keeps only entry {entry(word)} of the {size} along axis {at + 1} of {name}"
            if size == 2 and real:
                cure = ",".join([*words[:at], "reim", *words[at + 1 :]])
                self._remarks.warn(
                    f"{text}; if those are the real and imaginary parts, write --axes {cure}", axes=cure
                )
            elif size == 2:
                self._remarks.warn(
                    f"{text}; to use both, as for two polarisations, name that axis antenna, ue or block"
                )
            else:
                self._remarks.note(text)

    def _optional(self, role: str, read: Callable[[Variable], T], say: Callable[[str], None]) -> T | None:
        """A variable that merely has the right name is left aside if it is something else."""
        self._used.add(role)
        try:
            return read(self._variables[role]) if role in self._variables else None
        except FileError as error:
            if role in self._roles.named or self._file.from_memory:
                raise
            say(f"{error}, so it is left aside")
            return None

    def _length(self, role: str) -> int | None:
        self._used.add(role)
        variable = self._variables.get(role)
        if variable is not None and values.whole_number(variable) is None:
            last = values.real_values(variable).ravel()[-1] if variable.size < 1000 else 0
            raise FileError(
                f"{variable.name} must be one positive whole number, not {values.shown(variable)}; "
                f"choose one with --{role.replace('_', '-')}",
                **{role: int(last)} if 1 <= last < 1e7 else {"vars": f"{role}="},
            )
        return values.whole_number(variable)

    def _read_pilots(self) -> str | None:
        """Also τp. Return the flag, if there is one, under which the file's pilot phase no longer holds."""
        found, settings = self._found, self._settings
        picks = settings.ues not in (None, found.ues)
        tau_p = values.whole_number(self._variables.get("tau_p")) if settings.tau_p else self._length("tau_p")
        self._guess_pilots(tau_p or settings.tau_p)
        pilots = (
            None if picks else self._optional("pilots", lambda v: self._pilots(v, tau_p), self._remarks.warn)
        )
        if pilots is not None:
            needed = int(pilots.max()) + 1
            if needed > (tau_p or needed) and not settings.tau_p:
                raise FileError(f"a UE has pilot {needed} of tau_p = {tau_p}; raise --tau-p", tau_p=needed)
            tau_p = max(tau_p or 0, needed)
        found.tau_p = tau_p
        changed = tau_p is not None and settings.tau_p not in (None, tau_p)
        named = "pilots" in self._roles.named and pilots is not None and pilots.max() < (settings.tau_p or 0)
        if changed and pilots is not None and not named:
            self._remarks.note(f"its pilots are for τp = {tau_p}, so they are assigned anew")
        else:
            found.pilots = pilots
        return "--ues" if picks else "--tau-p" if changed else None

    def _guess_pilots(self, tau_p: int | None) -> None:
        if "pilots" in self._variables or "pilots" in self._roles.named or self._fit is None:
            return
        ues, alike = self._found.ues, []
        for key, node in self._roles.beside.items():
            if (
                isinstance(node, Variable)
                and node.size == ues > 1
                and re.search("(?i)pilot(?!.*(pow|len))", key)
            ):
                numbers = values.real_values(node)
                alike += [node] * bool(np.isin(numbers, np.arange((tau_p or ues) + 1)).all())
        if len(alike) == 1:
            [self._variables["pilots"]], name = alike, alike[0].name
            self._remarks.warn(
                f"{name} is taken for the UEs' pilots; --vars pilots={name} confirms it, "
                "and --vars pilots= assigns them anew",
                vars=f"pilots={name}",
            )

    def _pilots(self, variable: Variable, tau_p: int | None) -> Array:
        R = self._variables.get("R")
        setups = R.shape[4] if R and len(R.shape) == 5 else 1
        numbers = values.pilot_numbers(variable, self._found.drops, self._found.ues, setups)
        usual = self._fit is not None or (self._roles.label("pilots") != "pilots" and self._file.matlab)
        from_one = usual or self._roles.label("pilots").startswith("pilotIndex") or numbers.max() == tau_p
        first = int(from_one and numbers.min() > 0)
        if numbers.min() > first == 0 and tau_p is None:
            self._remarks.warn(
                f"{variable.name} counts from 0 here, yet no UE has pilot 0; if it counts from 1, subtract 1"
            )
        self._remarks.note(f"the pilots are those in {variable.name}, counted from {first}")
        return numbers - first

    def _read_estimates(self, outdated: str | None) -> None:
        found, variables = self._found, self._variables
        assert found.H_hat is not None
        name, exact = found.H_hat.variable.name, False
        try:
            found.R_tilde = self._error_covariance(name)
            exact = not found.R_tilde.any()
        except FileError as error:
            if error.cure:
                raise
            if found.H is None:
                raise FileError(
                    f"{error}; --vars H={name} takes the estimates for the channels", vars=f"H={name}"
                ) from None
            if not outdated:
                raise FileError(
                    f"{error}; --csi covariance leaves the estimates out", csi="covariance"
                ) from None
        if outdated and not exact and self._settings.csi is None:
            self._remarks.warn(
                f"{name} was estimated with the file's own UEs and pilots, which {outdated} changes, so the "
                "APs estimate their channels anew, as with --csi covariance",
                csi="covariance",
            )
            found.csi = "covariance"
            if found.H is not None:
                found.H_hat = found.R_tilde = None
        self._used |= {"H_hat"} & variables.keys()

    def _error_covariance(self, name: str) -> Array:
        variables, matrices = self._variables, self._matrices
        error, B, R = (variables.get(role) for role in ("R_tilde", "B", "R"))
        scale = matrices.read(R) if R and matrices.fits(R) else None
        if scale is not None and not np.isfinite(scale).all():
            scale = None
        if error and (matrices.fits(error) or self._fit is None or "R_tilde" in self._roles.named):
            self._used.add("R_tilde")
            return values.covariances(error.name, matrices.read(error), scale)
        if B and scale is not None and matrices.fits(B):
            self._used.add("B")
            return values.covariances("R − B", scale - matrices.read(B), scale)
        book = self._roles.beside.get("C")
        if isinstance(book, Variable) and matrices.fits(book) and "R_tilde" not in self._roles.named:
            raise FileError(
                f"{name} needs its error covariance; if that is {book.name}, add --vars R_tilde={book.name}",
                vars=f"R_tilde={book.name}",
            )
        raise FileError(
            f"{name} comes without its error covariance, "
            "which is shaped like R and named by --vars R_tilde=NAME"
        )

    def _correlation(self) -> Array | None:
        found, variable = self._found, self._variables["R"]

        def read(R: Variable) -> Array:
            return values.covariances(R.name, self._matrices.read(R))

        if found.H_hat is not None and self._settings.csi is None and found.csi is None:
            return self._optional("R", read, self._remarks.note)  # it would only choose the pilots
        if (
            found.samples is not None
            and (self._file.matlab or len(variable.shape) < 3)
            and not self._matrices.fits(variable)
        ):
            return self._optional(
                "R", read, self._remarks.note if len(variable.shape) < 3 else self._remarks.warn
            )
        self._used.add("R")
        try:
            return read(variable)
        except FileError as error:
            if found.samples is None:
                raise
            raise FileError(f"{error}; --vars R= estimates it from the channels instead", vars="R=") from None

    def _ap_positions(self, variable: Variable) -> Array:
        """An AP whose antennas are listed one by one stands in their middle."""
        L, N, samples = self._found.aps, self._found.antennas, self._found.samples
        if (
            N > 1
            and L * N in variable.shape
            and L not in variable.shape
            and not (samples and "antenna*ap" in samples.words)
        ):
            middles: Array = values.positions(variable, L * N)[0].reshape(L, N, -1).mean(axis=1)
            return middles
        return values.positions(variable, L).reshape(L, -1)
