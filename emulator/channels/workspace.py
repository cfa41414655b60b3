"""The two layouts in which this field's MATLAB code keeps its channels, told apart by what fits best.

A workspace's letters may mean anything: K a Rician factor, R a rate. So only the channels' own shape
and the flags must fit, and all else is evidence.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emulator.channels.formats.tree import Variable
from emulator.channels.remarks import FileError, Remarks, shape_text
from emulator.channels.roles import Roles
from emulator.channels.values import whole_number
from emulator.inputs.settings import Settings

AXES = {"stripes": ["ap*antenna", "ue", "block"], "book": ["ap*antenna", "block", "ue"]}
TYPICAL_NAMES = {
    "stripes": {"H_hat", "R_tilde", "allocatedPowUEs"},
    "book": {"Hhat", "Hhat_AP", "R_AP", "H_AP"},
}

_FORMS = {
    "stripes": "R is N×N×K×L and H is LN×K×realisations",
    "book": "R is N×N×L×K and H is LN×realisations×K",
}


@dataclass(frozen=True)
class WorkspaceLayout:
    """One way to read a workspace: a layout, with the numbers of APs, antennas and UEs."""

    layout: str
    """Either "stripes" or "book"."""
    L: int
    N: int
    K: int

    def matches_per_link(self, variable: Variable) -> bool:
        """Return whether a variable is shaped like this layout's R, with a matrix for each AP and UE."""
        shape = padded_shape(variable, 4)
        if self.layout == "book":  # which may have a fifth axis of setups
            return shape[:4] == (self.N, self.N, self.L, self.K) and len(shape) <= 5
        return shape == (self.N, self.N, self.K, self.L)

    def matches_joint(self, variable: Variable) -> bool:
        """Return whether a variable has one matrix over all antennas for each UE, [LN, LN, K]."""
        return padded_shape(variable, 3) == (self.L * self.N, self.L * self.N, self.K)


def padded_shape(variable: Variable, axes: int) -> tuple[int, ...]:
    """Return a variable's shape with at least so many axes, by the trailing 1s that MATLAB drops."""
    return variable.shape + (1,) * (axes - len(variable.shape))


def best_fit(roles: Roles, settings: Settings, remarks: Remarks) -> WorkspaceLayout:
    """Return the layout and sizes with the most evidence. Raise a FileError if there is none, or a tie."""
    variables = roles.variables
    samples = variables.get("H", variables.get("H_hat"))
    stated_sizes = {letter: whole_number(variables.get(letter)) for letter in "LNKM"}
    layouts: list[str] = [settings.layout] if settings.layout else list(AXES)
    fits = {fit for layout in layouts for fit in _candidates(layout, roles, samples, stated_sizes, settings)}
    scores = {fit: _evidence(fit, roles, stated_sizes, settings) for fit in fits}
    best_fits = sorted((fit for fit in fits if scores[fit] == max(scores.values())), key=str, reverse=True)
    if not best_fits:
        raise _no_fit_error(variables, samples, layouts, settings)
    if len(best_fits) > 1:
        raise _tie_error(variables, best_fits)
    _remark_on_overruled_sizes(best_fits[0], stated_sizes, settings, remarks)
    return best_fits[0]


def _shapes_text(variables: dict[str, Variable]) -> str:
    """Return the shapes of R, H and Ĥ as text for a refusal."""
    return ", ".join(
        f"{variables[role].name} is {shape_text(variables[role].shape)}"
        for role in ("R", "H", "H_hat")
        if role in variables
    )


def _no_fit_error(
    variables: dict[str, Variable], samples: Variable | None, layouts: list[str], settings: Settings
) -> FileError:
    """Return the refusal of a workspace that fits none of these layouts."""
    has_size_flags = settings.aps or settings.antennas
    if samples and len(samples.shape) <= 3 and not has_size_flags:
        return FileError(
            f"{samples.name} has {samples.shape[0]} rows, and nothing says how many belong to each AP; "
            "add --antennas N, or --axes for another order",
            antennas=1,
        )
    forms = "; ".join(f"in the {layout} layout {_FORMS[layout]}" for layout in layouts)
    flags = " with these --aps and --antennas" if has_size_flags else ""
    return FileError(
        f"{_shapes_text(variables)}, which does not fit{flags}: {forms}. --axes names any other order",
        axes="",
    )


def _tie_error(variables: dict[str, Variable], fits: list[WorkspaceLayout]) -> FileError:
    """Return the refusal of a workspace that several layouts or sizes fit equally well."""
    shapes = _shapes_text(variables)
    if len({fit.layout for fit in fits}) > 1:
        return FileError(
            f"{shapes}, which fits both layouts; add --layout stripes ({_FORMS['stripes']}, p in W) "
            f"or --layout book ({_FORMS['book']}, p in mW)",
            layout=_likelier_layout(fits, variables.get("p")),
        )
    choices = " or ".join(f"--antennas {fit.N}" for fit in fits)
    return FileError(f"{shapes}, and its L and N disagree; add {choices}", antennas=fits[0].N)


def _remark_on_overruled_sizes(
    fit: WorkspaceLayout, stated_sizes: dict[str, int | None], settings: Settings, remarks: Remarks
) -> None:
    """Warn where the file's L, N or K is not the size that is used. If a flag chose it, only note that."""
    for letter in "LNK":
        size = getattr(fit, letter)
        if stated_sizes[letter] in (None, size):
            continue
        text = (
            f"its {letter} = {stated_sizes[letter]} is passed over, and {letter} is {size}; "
            "--aps, --antennas and --layout settle the sizes"
        )
        has_flag = settings.ues if letter == "K" else settings.aps or settings.antennas
        if has_flag:
            remarks.note(text)
        else:
            remarks.warn(text)


def _likelier_layout(fits: list[WorkspaceLayout], p: Variable | None) -> str:
    """Return the layout to suggest in a tie: the book's if p looks like mW, or else that with fewer UEs."""
    if p is not None and p.size == 1:
        return "book" if abs(p.read().item()) >= 1 else "stripes"
    return min(fits, key=lambda fit: fit.K).layout


def _matrix_variables(roles: Roles) -> list[Variable]:
    """Return those of R and R̃ that the file has."""
    return [roles.variables[role] for role in ("R", "R_tilde") if role in roles.variables]


def _sizes_of_matrices(layout: str, matrices: list[Variable]) -> list[WorkspaceLayout]:
    """Return the sizes that each of these variables implies, if it is shaped like an R of that layout."""
    fits = []
    for matrix in matrices:
        N, _, third, fourth = padded_shape(matrix, 4)[:4]
        L, K = (third, fourth) if layout == "book" else (fourth, third)
        fit = WorkspaceLayout(layout, L, N, K)
        if fit.matches_per_link(matrix):
            fits.append(fit)
    return fits


def _candidates(
    layout: str,
    roles: Roles,
    samples: Variable | None,
    stated_sizes: dict[str, int | None],
    settings: Settings,
) -> Iterator[WorkspaceLayout]:
    """Yield the sizes under which the channels, or without any their R, fit this layout and the flags."""
    matrices = _matrix_variables(roles)
    matrix_fits = _sizes_of_matrices(layout, matrices)
    if samples is None:
        matrix_fits = matrix_fits[:1]
        yield from (fit for fit in matrix_fits if _obeys_flags(fit, settings))
        shape = padded_shape(matrices[0], 3)  # it may also be a joint matrix
        K = shape[2]
    else:
        shape = padded_shape(samples, 3)
        K = shape[2] if layout == "book" else shape[1]
    if len(shape) > 3:
        return
    rows = shape[0]
    antenna_counts = {settings.antennas, stated_sizes["N"]}
    antenna_counts |= {fit.N for fit in matrix_fits if (rows, K) == (fit.L * fit.N, fit.K)}
    antenna_counts |= {rows // L for L in (settings.aps, stated_sizes["L"]) if L and not rows % L}
    if rows in (1, stated_sizes["M"]):
        antenna_counts.add(1)
    for N in antenna_counts:
        if not N or rows % N:
            continue
        fit = WorkspaceLayout(layout, rows // N, N, K)
        if _obeys_flags(fit, settings) and (samples is not None or fit.matches_joint(matrices[0])):
            yield fit


def _obeys_flags(fit: WorkspaceLayout, settings: Settings) -> bool:
    """Return whether the sizes agree with `--aps` and `--antennas`."""
    return settings.aps in (None, fit.L) and settings.antennas in (None, fit.N)


def _evidence(
    fit: WorkspaceLayout, roles: Roles, stated_sizes: dict[str, int | None], settings: Settings
) -> int:
    """Return a score for how much in the workspace agrees with this layout and these sizes.

    A shape of four axes is harder to meet by chance than a letter, and a letter than a customary name.
    """
    variables = roles.variables
    score = 0
    for letter in "LNK":
        if stated_sizes[letter] == getattr(fit, letter):
            score += 4
    for matrix in _matrix_variables(roles):
        if fit.matches_per_link(matrix):
            score += 17
        elif fit.matches_joint(matrix):
            score += 16
        # With one AP the two forms are one, and then M says whether its antennas are APs.
        if fit.matches_joint(matrix) and stated_sizes["M"] == fit.L > 1 and _is_diagonal(matrix):
            score += 2
    for role in ("p", "pilots"):
        if role in variables and variables[role].size == fit.K > 1:
            score += 3
    if settings.ues == fit.K:
        score += 3
    if any(roles.label(role) in TYPICAL_NAMES[fit.layout] for role in variables):
        score += 2
    return score


def _is_diagonal(matrix: Variable) -> bool:
    """Return whether the first UE's matrix is that of separate antennas: diagonal, with unequal gains."""
    R = matrix.read((slice(None), slice(None), slice(1)))[..., 0]
    return bool(np.count_nonzero(R) == np.count_nonzero(R.diagonal()) and np.ptp(abs(R.diagonal())))
