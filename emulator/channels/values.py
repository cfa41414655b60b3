"""Reads and checks the small arrays of a file. Each refusal has its cause and its cure."""

import re

import numpy as np

from emulator.channels.formats.tree import Variable
from emulator.channels.guessing import axis_word
from emulator.channels.remarks import FileError, shape_text, short_list
from emulator.inputs.limits import FURTHEST_M
from nodes.arrays import Array, adjoint, hermitian_part

_ROUNDING = 1e-5  # of a matrix's largest entry; single precision and numerical integration stay below it


def real_values(variable: Variable) -> Array:
    """Return a variable's values as floats, with NaN for an entry that is not real."""
    values = variable.read()
    return np.where(values.imag == 0, values.real, np.nan).astype(float)


def whole_number(variable: Variable | None) -> int | None:
    """Return a variable's value if it is one positive whole number, and otherwise None."""
    if variable is None or variable.size != 1:
        return None
    value = real_values(variable).item()
    return int(value) if 1 <= value <= 10**7 and not value % 1 else None


def values_text(variable: Variable) -> str:
    """Return a variable's values as text for a message, or its shape if there are many."""
    if variable.size > 8:
        return shape_text(variable.shape)
    return short_list(f"{value:g}" for value in variable.read().ravel().tolist())


def powers(variable: Variable, ues: int, in_db: bool) -> Array:
    """Return a power for each UE, [K], in the variable's own unit. With `in_db` it is made linear."""
    cure = "name another variable with --vars p=NAME, or set the power with --power-mw"
    if variable.size not in (1, ues):
        raise FileError(
            f"{variable.name} is {shape_text(variable.shape)}, but must hold one power, "
            f"or one for each of {ues} UEs; {cure}",
            vars="p=",
        )
    values = real_values(variable)
    if in_db:
        values = 10 ** (np.minimum(values, 300) / 10)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise FileError(
            f"{variable.name} must hold positive powers or 0, not {values_text(variable)}; {cure}", vars="p="
        )
    if not values.any():
        raise FileError(f"{variable.name} gives every UE the power 0, so nothing is sent; {cure}", vars="p=")
    return np.resize(values, ues)


def pilot_numbers(variable: Variable, drops: int, ues: int, setups: int) -> Array:
    """Return each UE's pilot [drops, K], counted as the file counts.

    Of a variable with a column for each of a script's `setups`, the last is taken.
    """
    shape = variable.shape
    if variable.size == ues or shape in ((drops, ues), (ues, drops), (ues, setups)):
        values = real_values(variable)
        if shape != (drops, ues) and variable.size != ues:
            values = values.T[-drops:]
        if ((values >= 0) & (values < 1e6) & (np.floor(values) == values)).all():
            return np.broadcast_to(values.reshape(-1, ues).astype(np.int64), (drops, ues))
    raise FileError(
        f"{variable.name} must hold a pilot's number for each of {ues} UEs, not {values_text(variable)}"
    )


def positions(variable: Variable, metres: float, count: int, drops: int = 1) -> Array:
    """Return a variable as positions [drops, count, 2 or 3] in metres, or raise a FileError.

    Its own unit is so many `metres` long. It may hold one set of positions for all drops, or one for each.
    """
    for sets in {1, drops}:
        coordinates = _coordinates(variable, sets, count)
        if coordinates is not None and (metres * np.abs(coordinates) <= FURTHEST_M).all():
            points = metres * coordinates.reshape(sets, count, -1).astype(float)
            return np.broadcast_to(points, (drops, *points.shape[1:]))
    raise FileError(
        f"{variable.name} is not {count} positions in metres, as x + iy or as 2 or 3 coordinates each"
    )


def _coordinates(variable: Variable, sets: int, count: int) -> Array | None:
    """Return a variable's values in the order [set, point, coordinate], or None if its shape does not fit.

    The points are x + iy, or have their coordinates along either axis.
    """
    points = sets * count
    if variable.size not in (points, 2 * points, 3 * points):
        return None
    values = variable.read()
    if variable.size == points:
        if variable.shape == (count, sets) and count != sets:
            values = values.T
        return np.stack([values.real, values.imag], axis=-1)
    set_shape = [size for size in variable.shape if size > 1]
    if sets > 1:
        set_shape = set_shape[1:]
    if np.iscomplexobj(values) or len(set_shape) > 2 or (count > 1 and count not in set_shape):
        return None
    if count > 1 and (set_shape[0] != count or _coordinates_come_first(variable)):
        return values.reshape(sets, -1, count).mT
    return values


def _coordinates_come_first(variable: Variable) -> bool:
    """Return whether the axes' names say [coordinate, point], which a square shape cannot show."""
    return len(variable.dims) == 2 and bool(
        re.match("(?i)xy|coord|dim|ax[ie]s|spa", variable.dims[0])
        or (axis_word(variable.dims[1]) and not axis_word(variable.dims[0]))
    )


def covariances(name: str, R: Array, scale: Array | None = None) -> Array:
    """Return R [..., L, K, N, N] made exactly Hermitian and positive semidefinite.

    What is further from that than rounding explains is refused under `name`. A difference of two matrices has
    the rounding of its terms, which `scale` then gives.
    """

    def refuse(is_bad: Array, problem: str) -> None:
        if is_bad.any():
            ap, ue = np.argwhere(is_bad)[0, -2:] + 1
            raise FileError(f"{name} of AP {ap} and UE {ue} {problem}")

    R = R.astype(complex)
    refuse(np.asarray(~np.isfinite(R).all(axis=(-1, -2))), "has NaN or infinite entries")
    tolerance = _ROUNDING * np.abs(R if scale is None else scale).max(axis=(-1, -2))
    refuse(
        np.abs(R - adjoint(R)).max(axis=(-1, -2)) > tolerance,
        "is not Hermitian; check the order of its axes, and that it was formed with the conjugate transpose",
    )
    R = hermitian_part(R)
    eigenvalues, eigenvectors = np.linalg.eigh(R)
    refuse(
        eigenvalues[..., 0] < -tolerance,
        "is not positive semidefinite; it must be a covariance, such as the mean of h hᴴ, and not in dB",
    )
    repaired: Array = R - (eigenvectors * np.minimum(eigenvalues, 0)[..., None, :]) @ adjoint(eigenvectors)
    return repaired
