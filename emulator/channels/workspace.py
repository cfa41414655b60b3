"""The two layouts in which this field's MATLAB code keeps its channels."""

import math
from dataclasses import dataclass

import numpy as np

from emulator.channels import values
from emulator.channels.channel_set import ChannelSet, shape_text
from emulator.errors import InputError
from emulator.settings import Settings
from nodes.arrays import Array

_SPELLINGS = {
    "R": ("R_AP", "R"),
    "H": ("H_AP", "H"),
    "estimate": ("H_hat", "Hhat_AP", "Hhat"),
    "error": ("R_tilde", "C_AP", "C"),
    "B": ("B_AP", "B"),
    "p": ("allocatedPowUEs", "p"),
}
_OWN_NAMES = {"stripes": {"H_hat", "R_tilde", "allocatedPowUEs"}, "book": {"Hhat", "Hhat_AP", "R_AP", "H_AP"}}
_FORMS = {
    "stripes": "R is N×N×K×L and H is LN×K×realisations",
    "book": "R is N×N×L×K and H is LN×realisations×K",
}

NAMES = {
    *(name for names in _SPELLINGS.values() for name in names),
    *("L", "N", "K", "tau_p", "tau_c", "pilotIndex", "APpositions", "UEpositions"),
}


@dataclass(frozen=True)
class _Sizes:
    L: int
    N: int
    K: int


def _padded(array: Array, axes: int) -> Array:
    """With the trailing axes of length 1 that MATLAB drops."""
    return array.reshape(array.shape + (1,) * (axes - array.ndim))


class Workspace:
    def __init__(self, arrays: dict[str, Array], settings: Settings) -> None:
        self._arrays = arrays
        self._settings = settings
        self._names = {
            role: name for role, names in _SPELLINGS.items() for name in reversed(names) if name in arrays
        }
        self._setups = 1
        channels = [arrays[self._names[role]] for role in ("H", "estimate") if role in self._names]
        if "R" in self._names and arrays[self._names["R"]].size == 1 and channels and len(channels[0]) > 1:
            del self._names["R"]  # a radius or a rate

    def read(self) -> ChannelSet:
        if not self._names.keys() & {"R", "H", "estimate"}:
            raise InputError(
                "it holds no numeric H, H_hat, Hhat, R or R_AP; save the channels under one of these names"
            )
        layout, sizes = self._layout()
        book = layout == "book"
        found = ChannelSet(f"MATLAB workspace in the {layout} layout", sizes.L, sizes.N, sizes.K)
        # The book divides gains by the noise in mW, and gives powers in mW.
        gain = 1000.0 if book and self._settings.gains != "physical" else 1.0
        for role, field in (("H", "H"), ("estimate", "H_hat")):
            if (array := self._finite(role)) is not None:
                ordered = _padded(array, 3).transpose((1, 0, 2) if book else (2, 0, 1))
                setattr(
                    found,
                    field,
                    math.sqrt(gain) * ordered.reshape(-1, sizes.L, sizes.N, sizes.K).astype(complex),
                )
        if (R := self._matrices("R", book, sizes)) is not None:
            found.R = values.covariances(self._names["R"], gain * R)
        if found.H_hat is not None:
            found.R_tilde = self._error_covariance(book, sizes, gain, found.R)
        if "p" in self._names:
            found.p = values.powers(self._names["p"], self._arrays[self._names["p"]], sizes.K) / (
                1000 if book else 1
            )
        self._read_the_rest(found)
        if book:
            found.notes.append("the book's mW are converted to W")
        if self._setups > 1:
            found.notes.append(
                f"it holds {self._setups} setups; the last is used, since its H is what a script leaves"
            )
        return found

    def _layout(self) -> tuple[str, _Sizes]:
        layouts = [self._settings.layout] if self._settings.layout else list(_FORMS)
        named = [layout for layout in layouts if _OWN_NAMES[layout] & self._arrays.keys()]
        fitting = {layout: sizes for layout in named or layouts if (sizes := self._fit(layout == "book"))}
        if len(fitting) == 1:
            return next(iter(fitting.items()))
        shapes = ", ".join(
            f"{name} is {shape_text(self._arrays[name])}"
            for role, name in self._names.items()
            if role in ("R", "H", "estimate")
        )
        if fitting:
            raise InputError(
                f"{shapes}, which fits both layouts; add --layout stripes ({_FORMS['stripes']}, p in W) "
                f"or --layout book ({_FORMS['book']}, p in mW)"
            )
        known = ", ".join(f"{name} = {size}" for name, size in self._stated().items() if size)
        forms = "; ".join(f"in the {layout} layout {_FORMS[layout]}" for layout in named or layouts)
        raise InputError(
            f"{shapes}, which does not fit{f' {known}' if known else ''}: {forms}. "
            "--aps, --antennas and --ues set the sizes, and --axes any other order"
        )

    def _stated(self) -> dict[str, int | None]:
        flags = {"L": self._settings.aps, "N": self._settings.antennas, "K": self._settings.ues}
        # A workspace may use these letters for something else, such as a Cholesky factor.
        scalars = {name: array for name, array in self._arrays.items() if array.size == 1}
        return {name: flag or values.whole_number(name, scalars.get(name)) for name, flag in flags.items()}

    def _fit(self, book: bool) -> _Sizes | None:
        """The sizes under which every array has this layout's shape, if there are any."""
        seen = {name: {size} - {None} for name, size in self._stated().items()}
        if "R" in self._names:
            R = _padded(self._arrays[self._names["R"]], 4)
            if R.ndim > 4 + book:
                return None
            seen["N"] |= set(R.shape[:2])
            seen["L"].add(R.shape[2 if book else 3])
            seen["K"].add(R.shape[3 if book else 2])
        samples = {
            _padded(self._arrays[self._names[role]], 3).shape
            for role in ("H", "estimate")
            if role in self._names
        }
        if len(samples) > 1 or any(len(shape) > 3 for shape in samples):
            return None
        seen["K"] |= {shape[2 if book else 1] for shape in samples}
        for name in ("pilotIndex", self._names.get("p")):
            if name in self._arrays and (vector := self._arrays[name]).size == max(vector.shape) > 1:
                seen["K"].add(vector.size)
        if not seen["N"] and "error" in self._names and "estimate" in self._names:
            seen["N"].add(self._arrays[self._names["error"]].shape[0])
        if any(len(sizes) > 1 for sizes in seen.values()):
            return None
        L, N, K = (next(iter(seen[name]), None) for name in "LNK")
        for rows, *_ in samples:
            if not (L or N):
                raise InputError(
                    f"H has {rows} rows, and nothing says how many belong to each AP; add --antennas N"
                )
            L, N = L or rows // (N or 1), N or rows // (L or 1)
            if rows != L * N:
                return None
        return _Sizes(L or 0, N or 0, K or 0)

    def _finite(self, role: str) -> Array | None:
        name = self._names.get(role)
        return None if name is None else values.finite(name, self._arrays[name], first_index=1)

    def _matrices(self, role: str, book: bool, sizes: _Sizes) -> Array | None:
        """[L, K, N, N], or None if it is absent or something else, as a scalar B is the bandwidth."""
        if role not in self._names:
            return None
        array = _padded(self._arrays[self._names[role]], 5)
        if (
            array.shape[:4] != (sizes.N, sizes.N, *((sizes.L, sizes.K) if book else (sizes.K, sizes.L)))
            or array.ndim > 5
        ):
            return None
        self._finite(role)
        self._setups = max(self._setups, array.shape[4])
        return array[..., -1].transpose((2, 3, 0, 1) if book else (3, 2, 0, 1))

    def _error_covariance(self, book: bool, sizes: _Sizes, gain: float, R: Array | None) -> Array:
        if (error := self._matrices("error", book, sizes)) is not None:
            return values.covariances(self._names["error"], gain * error, R)
        if R is not None and (B := self._matrices("B", book, sizes)) is not None:
            return values.covariances("R − B", R - gain * B, R)
        raise InputError(
            f"{self._names['estimate']} comes without its error covariance; "
            f"save {'C or B' if book else 'R_tilde'} "
            "too, shaped like R, or leave the estimates out"
        )

    def _read_the_rest(self, found: ChannelSet) -> None:
        arrays = self._arrays
        found.tau_p, found.tau_c = (
            values.whole_number(name, arrays.get(name)) for name in ("tau_p", "tau_c")
        )
        if (pilots := arrays.get("pilotIndex")) is not None:
            last = pilots[:, -1] if pilots.shape == (found.ues, self._setups) else pilots
            found.pilots = values.pilot_numbers("pilotIndex", last, found.ues, first=1)
        for name, field, count in (
            ("APpositions", "ap_positions", found.aps),
            ("UEpositions", "ue_positions", found.ues),
        ):
            if name in arrays and arrays[name].size == count and np.isfinite(arrays[name]).all():
                setattr(found, field, arrays[name].ravel().astype(complex))
            elif name in arrays:
                found.notes.append(f"{name} is left aside, since it is not {count} numbers x + iy")
