"""The small arrays of a file, each checked with the cause and the cure."""

import re

import numpy as np

from emulator.channels.formats.tree import Variable
from emulator.channels.guessing import meaning
from emulator.channels.remarks import FileError, shape_text, some
from emulator.inputs.limits import FURTHEST_M
from nodes.arrays import Array, adjoint, hermitian_part

_ROUNDING = 1e-5  # of a matrix's largest entry; single precision and numerical integration stay below it


def real_values(variable: Variable) -> Array:
    """NaN stands for an entry that is not real."""
    values = variable.read()
    return np.where(values.imag == 0, values.real, np.nan).astype(float)


def whole_number(variable: Variable | None) -> int | None:
    """None unless it is one positive whole number."""
    if variable is None or variable.size != 1:
        return None
    value = real_values(variable).item()
    return int(value) if 1 <= value <= 10**7 and not value % 1 else None


def shown(variable: Variable) -> str:
    if variable.size > 8:
        return shape_text(variable.shape)
    return some(f"{value:g}" for value in variable.read().ravel().tolist())


def powers(variable: Variable, ues: int, in_db: bool) -> Array:
    cure = "name another variable with --vars p=NAME, or set the power with --power-mw"
    if variable.size not in (1, ues):
        raise FileError(
            f"{variable.name} is {shape_text(variable.shape)}, but must hold one power, "
            f"or one for each of {ues} UEs; {cure}",
            vars="p=",
        )
    values = 10 ** (np.minimum(real_values(variable), 300) / 10) if in_db else real_values(variable)
    if not (np.isfinite(values) & (values > 0)).all():
        raise FileError(
            f"{variable.name} must hold positive powers, not {shown(variable)}; {cure}", vars="p="
        )
    return np.resize(values, ues)


def pilot_numbers(variable: Variable, drops: int, ues: int, setups: int) -> Array:
    """[drops, K], counted as the file counts. Of a column for each setup, the last is taken."""
    shape = variable.shape
    if variable.size == ues or shape in ((drops, ues), (ues, drops), (ues, setups)):
        values = real_values(variable)
        if shape != (drops, ues) and variable.size != ues:
            values = values.T[-drops:]
        if ((values >= 0) & (values < 1e6) & (np.floor(values) == values)).all():
            return np.broadcast_to(values.reshape(-1, ues).astype(np.int64), (drops, ues))
    raise FileError(
        f"{variable.name} must hold a pilot's number for each of {ues} UEs, not {shown(variable)}"
    )


def positions(variable: Variable, count: int, drops: int = 1) -> Array:
    """[drops, count, 2 or 3], from x + iy or from coordinates along either axis."""
    for lead in {1, drops}:
        if variable.size not in (lead * count, 2 * lead * count, 3 * lead * count):
            continue
        values, shape = variable.read(), [size for size in variable.shape if size > 1][lead > 1 :]
        if variable.size == lead * count:
            values = values.T if variable.shape == (count, lead) != (lead, count) else values
            values = np.stack([values.real, values.imag], axis=-1)
        elif np.iscomplexobj(values) or len(shape) > 2 or (count > 1 and count not in shape):
            continue
        elif count > 1 and (shape[0] != count or _coordinates_come_first(variable)):
            values = values.reshape(lead, -1, count).mT
        if (np.abs(values) <= FURTHEST_M).all():
            points = values.reshape(lead, count, -1).astype(float)
            return np.broadcast_to(points, (drops, *points.shape[1:]))
    raise FileError(
        f"{variable.name} is not {count} positions in metres, as x + iy or as 2 or 3 coordinates each"
    )


def _coordinates_come_first(variable: Variable) -> bool:
    """By the names of its axes, for two or three points."""
    return len(variable.dims) == 2 and bool(
        re.match("(?i)xy|coord|dim|ax[ie]s|spa", variable.dims[0])
        or (meaning(variable.dims[1]) and not meaning(variable.dims[0]))
    )


def covariances(name: str, R: Array, scale: Array | None = None) -> Array:
    """R [..., L, K, N, N], Hermitian and positive semidefinite, with what rounding did to that undone.

    A difference of two matrices has the rounding of its terms, which `scale` then gives.
    """

    def refuse(bad: Array, problem: str) -> None:
        if bad.any():
            ap, ue = np.argwhere(bad)[0, -2:] + 1
            raise FileError(f"{name} of AP {ap} and UE {ue} {problem}")

    R = R.astype(complex)
    refuse(np.asarray(~np.isfinite(R).all(axis=(-1, -2))), "has NaN or infinite entries")
    slack = _ROUNDING * np.abs(R if scale is None else scale).max(axis=(-1, -2))
    refuse(
        np.abs(R - adjoint(R)).max(axis=(-1, -2)) > slack,
        "is not Hermitian; check the order of its axes, and that it was formed with the conjugate transpose",
    )
    R = hermitian_part(R)
    values, vectors = np.linalg.eigh(R)
    refuse(
        values[..., 0] < -slack,
        "is not positive semidefinite; it must be a covariance, such as the mean of h hᴴ, and not in dB",
    )
    repaired: Array = R - (vectors * np.minimum(values, 0)[..., None, :]) @ adjoint(vectors)
    return repaired
