"""Checks of a file's values, each with the cause and the cure."""

import numpy as np

from emulator.channels.channel_set import shape_text
from emulator.errors import InputError
from nodes.arrays import Array, adjoint, hermitian_part

_ROUNDING = 1e-5  # of a matrix's largest entry; single precision and numerical integration stay below it


def finite(name: str, array: Array, first_index: int) -> Array:
    """`first_index` is 1 for MATLAB and 0 for NumPy, so that the place is given as its owner counts."""
    if not (good := np.isfinite(array)).all():
        place = ", ".join(str(int(i) + first_index) for i in np.unravel_index(good.argmin(), array.shape))
        raise InputError(
            f"{name} has {good.size - good.sum():,} NaN or infinite entries, the first at ({place}); "
            "drop those realisations, or write 0 where there is no path"
        )
    return array


def whole_number(name: str, array: Array | None) -> int | None:
    if array is None:
        return None
    if array.size != 1 or np.iscomplexobj(array) or not 1 <= (value := array.item()) <= 10**7 or value % 1:
        found = array.item() if array.size == 1 else shape_text(array)
        raise InputError(f"{name} must be one positive whole number, not {found}")
    return int(value)


def powers(name: str, array: Array, ues: int) -> Array:
    if array.size not in (1, ues):
        raise InputError(
            f"{name} is {shape_text(array)}, but must hold one power, or one for each of {ues} UEs"
        )
    if np.iscomplexobj(array) or not (np.isfinite(array) & (array > 0)).all():
        raise InputError(f"{name} must hold positive powers; leave out a UE that is silent")
    return np.resize(array.astype(float), ues)


def pilot_numbers(name: str, array: Array, ues: int, first: int) -> Array:
    """From 0, whatever the file's `first` is."""
    values = array.ravel()
    if (
        len(values) != ues
        or np.iscomplexobj(values)
        or not ((values >= first) & (values < 1e6) & (values % 1 == 0)).all()
    ):
        raise InputError(f"{name} must hold a whole number from {first} for each of {ues} UEs")
    return values.astype(np.int64) - first


def covariances(name: str, R: Array, scale: Array | None = None) -> Array:
    """R [L, K, N, N], Hermitian and positive semidefinite, with what rounding did to that undone.

    A difference of two matrices has the rounding of its terms, which `scale` then gives.
    """
    R = R.astype(complex)
    slack = _ROUNDING * np.abs(R if scale is None else scale).max(axis=(-1, -2))

    def refuse(bad: Array, problem: str) -> None:
        if bad.any():
            ap, ue = np.argwhere(bad)[0] + 1
            raise InputError(f"{name} of AP {ap} and UE {ue} {problem}")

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
