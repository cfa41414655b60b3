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
OWN_NAMES = {"stripes": {"H_hat", "R_tilde", "allocatedPowUEs"}, "book": {"Hhat", "Hhat_AP", "R_AP", "H_AP"}}

_FORMS = {
    "stripes": "R is N×N×K×L and H is LN×K×realisations",
    "book": "R is N×N×L×K and H is LN×realisations×K",
}


@dataclass(frozen=True)
class WorkspaceLayout:
    layout: str
    L: int
    N: int
    K: int

    def is_own(self, variable: Variable) -> bool:
        """Whether it is shaped like this layout's R."""
        shape, book = padded(variable, 4), self.layout == "book"
        links = (self.L, self.K) if book else (self.K, self.L)
        return shape[:4] == (self.N, self.N, *links) and len(shape) <= 4 + book

    def is_joint(self, variable: Variable) -> bool:
        """Whether it has one matrix over all antennas for each UE."""
        return padded(variable, 3) == (self.L * self.N, self.L * self.N, self.K)


def padded(variable: Variable, axes: int) -> tuple[int, ...]:
    """With the trailing axes of length 1 that MATLAB drops."""
    return variable.shape + (1,) * (axes - len(variable.shape))


def best_fit(roles: Roles, settings: Settings, remarks: Remarks) -> WorkspaceLayout:
    found = roles.found
    samples = found.get("H", found.get("H_hat"))
    stated = {letter: whole_number(found.get(letter)) for letter in "LNKM"}
    layouts = [settings.layout] if settings.layout else list(AXES)
    fits = {fit for layout in layouts for fit in _candidates(layout, roles, samples, stated, settings)}
    scores = {fit: _evidence(fit, roles, stated, settings) for fit in fits}
    best = sorted((fit for fit in fits if scores[fit] == max(scores.values())), key=str, reverse=True)
    shapes = ", ".join(
        f"{found[role].name} is {shape_text(found[role].shape)}"
        for role in ("R", "H", "H_hat")
        if role in found
    )
    if not best and samples and len(samples.shape) <= 3 and not (settings.aps or settings.antennas):
        raise FileError(
            f"{samples.name} has {samples.shape[0]} rows, and nothing says how many belong to each AP; "
            "add --antennas N, or --axes for another order",
            antennas=1,
        )
    if not best:
        forms = "; ".join(f"in the {layout} layout {_FORMS[layout]}" for layout in layouts)
        flags = " with these --aps and --antennas" if settings.aps or settings.antennas else ""
        raise FileError(
            f"{shapes}, which does not fit{flags}: {forms}. --axes names any other order", axes=""
        )
    if len({fit.layout for fit in best}) > 1:
        raise FileError(
            f"{shapes}, which fits both layouts; add --layout stripes ({_FORMS['stripes']}, p in W) "
            f"or --layout book ({_FORMS['book']}, p in mW)",
            layout=_likelier(best, found.get("p")),
        )
    if len(best) > 1:
        choices = " or ".join(f"--antennas {fit.N}" for fit in best)
        raise FileError(f"{shapes}, and its L and N disagree; add {choices}", antennas=best[0].N)
    [fit] = best
    flagged = {
        "L": settings.aps or settings.antennas,
        "N": settings.aps or settings.antennas,
        "K": settings.ues,
    }
    for letter in "LNK":
        if stated[letter] not in (None, size := getattr(fit, letter)):
            (remarks.note if flagged[letter] else remarks.warn)(
                f"its {letter} = {stated[letter]} is passed over, and {letter} is {size}; "
                "--aps, --antennas and --layout settle the sizes"
            )
    return fit


def _likelier(fits: list[WorkspaceLayout], p: Variable | None) -> str:
    if p is not None and p.size == 1:
        return "book" if abs(p.read().item()) >= 1 else "stripes"
    return min(fits, key=lambda fit: fit.K).layout


def _candidates(
    layout: str, roles: Roles, samples: Variable | None, stated: dict[str, int | None], settings: Settings
) -> Iterator[WorkspaceLayout]:
    book = layout == "book"
    matrices = [roles.found[role] for role in ("R", "R_tilde") if role in roles.found]
    own = [
        WorkspaceLayout(layout, s[2 if book else 3], s[0], s[3 if book else 2])
        for s in (padded(m, 4) for m in matrices)
    ]
    own = [fit for fit, matrix in zip(own, matrices, strict=True) if fit.is_own(matrix)]
    if samples is None:
        own, (rows, _, K, *more) = own[:1], padded(matrices[0], 3)
        yield from (fit for fit in own if _obeys(fit, settings))
    else:
        rows, *others = padded(samples, 3)
        K, more = others[book], others[2:]
    if more:
        return
    splits = {settings.antennas, stated["N"], *(fit.N for fit in own if (rows, K) == (fit.L * fit.N, fit.K))}
    splits |= {rows // L for L in (settings.aps, stated["L"]) if L and not rows % L}
    splits |= {1} if rows in (1, stated["M"]) else set()
    for fit in (WorkspaceLayout(layout, rows // N, N, K) for N in splits if N and not rows % N):
        if _obeys(fit, settings) and (samples is not None or fit.is_joint(matrices[0])):
            yield fit


def _obeys(fit: WorkspaceLayout, settings: Settings) -> bool:
    return settings.aps in (None, fit.L) and settings.antennas in (None, fit.N)


def _evidence(fit: WorkspaceLayout, roles: Roles, stated: dict[str, int | None], settings: Settings) -> int:
    """A shape of four axes is harder to meet by chance than a letter, and a letter than a mere habit."""
    found = roles.found
    score = 4 * sum(stated[letter] == getattr(fit, letter) for letter in "LNK")
    for matrix in (found[role] for role in ("R", "R_tilde") if role in found):
        # With one AP the two forms are one, and then M says whether its antennas are APs.
        score += 16 * (fit.is_own(matrix) or fit.is_joint(matrix)) + fit.is_own(matrix)
        score += 2 * (fit.is_joint(matrix) and stated["M"] == fit.L > 1 and _is_diagonal(matrix))
    score += 3 * sum(found[role].size == fit.K > 1 for role in ("p", "pilots") if role in found)
    score += 3 * (settings.ues == fit.K)
    return score + 2 * any(roles.label(role) in OWN_NAMES[fit.layout] for role in found)


def _is_diagonal(matrix: Variable) -> bool:
    """Whether the first UE's matrix is that of separate antennas, with no correlation and unequal gains."""
    first = matrix.read((slice(None), slice(None), slice(1)))[..., 0]
    return bool(
        np.count_nonzero(first) == np.count_nonzero(first.diagonal()) and np.ptp(abs(first.diagonal()))
    )
