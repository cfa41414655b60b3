"""Reads large-scale gains, one for each AP and UE, as the correlation of antennas that fade independently."""

import numpy as np

from emulator.channels import units
from emulator.channels.axes import ChannelArray, fixed_index, parse_axes
from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.file import ChannelFile
from emulator.channels.formats.tree import Variable, require_room
from emulator.channels.guessing import axis_word
from emulator.channels.remarks import FileError, Remarks, shape_text
from emulator.channels.roles import Roles
from emulator.channels.values import whole_number
from emulator.inputs.settings import Settings
from emulator.scenario.topology import load_topology
from nodes.arrays import Array, identity

_MOST_DB = 3000  # beyond which a double overflows


def from_gains_alone(file: ChannelFile, roles: Roles, settings: Settings, remarks: Remarks) -> ChannelSet:
    """Return a channel set with the sizes and the R of a file that has gains and no channels."""
    variable = roles.variables["gain"]
    L, N, K, M = (whole_number(roles.variables.get(letter)) for letter in "LNKM")
    # M counts an AP's antennas beside L, and otherwise the APs, which have one antenna unless N says more.
    if M and L and L in variable.shape:
        N = N or M
    elif M:
        L = M
        N = N or 1
    if settings.axes is None:
        words = _axis_words(file, variable, settings.aps or L, K, remarks)
    else:
        words = parse_axes(settings.axes)
    gains = _linear_gains(file, roles, words, settings)
    antennas = settings.antennas or N
    if antennas is None:
        antennas = load_topology(settings.topology).choose(settings, "antennas")
        remarks.note(f"it does not say how many antennas an AP has, so there are {antennas}; see --antennas")
    drops, aps, ues = gains.shape
    require_room(variable.name, [drops, aps, ues, antennas, antennas])
    return ChannelSet(
        f"the gains {variable.name} alone, with the axes {', '.join(words)}",
        drops=drops,
        aps=aps,
        antennas=antennas,
        ues=ues,
        remarks=remarks,
        R=_uncorrelated(gains, antennas),
    )


def correlation_of_gains(
    file: ChannelFile, roles: Roles, channel_set: ChannelSet, settings: Settings
) -> Array:
    """Return R [drops, L, K, N, N] from the gains of a file that also has realisations."""
    variable = roles.variables["gain"]
    words = _axis_words(file, variable, channel_set.aps, channel_set.ues, channel_set.remarks)
    gains = _linear_gains(file, roles, words, settings)
    if gains.shape[1:] != (channel_set.aps, channel_set.ues):
        raise FileError(
            f"{variable.name} is {shape_text(variable.shape)}, but must be [AP, UE] = "
            f"{channel_set.aps}×{channel_set.ues} to fit the channels"
        )
    if len(gains) not in (1, channel_set.drops):
        channel_set.remarks.note(
            f"it holds {len(gains)} setups; the last is used, since its H is what a script leaves"
        )
        gains = gains[-1:]
    return _uncorrelated(gains, channel_set.antennas)


def _uncorrelated(gains: Array, antennas: int) -> Array:
    """Return each gain times the identity matrix."""
    return (gains[..., None, None] * identity(antennas)).astype(complex)


def _axis_words(
    file: ChannelFile, variable: Variable, aps: int | None, ues: int | None, remarks: Remarks
) -> list[str]:
    """Return a word for each axis of the gains, by its name or else by the numbers of APs and UEs.

    A third axis holds drops: MATLAB's scripts have it last, and NumPy's first.
    """
    shape = variable.shape
    named_words = [word for word in map(axis_word, variable.dims) if word in ("ap", "ue", "drop")]
    if len(set(named_words)) == len(shape):
        return named_words
    if variable.stacked_axes or len(shape) not in (2, 3):
        raise FileError(
            f"{variable.name} is {shape_text(shape)}; name each of its axes with --axes, from ap, ue and drop"
        )
    if file.matlab and shape == (ues, aps, aps) and aps != ues:  # UE k of cell j, to the AP of cell l
        return ["ue", "ue", "ap"]
    has_drops_first = len(shape) == 3 and not file.matlab
    rows, columns = shape[1:] if has_drops_first else shape[:2]

    def with_drops(*words: str) -> list[str]:
        return ["drop", *words] if has_drops_first else [*words, "drop"][: len(shape)]

    usual_words = with_drops("ap", "ue")
    swapped_words = with_drops("ue", "ap")
    agreement = (rows == aps) + (columns == ues) - (rows == ues) - (columns == aps)
    if agreement < 0:
        return swapped_words
    is_the_books = variable.name.startswith("gainOverNoise")
    if agreement == 0 and not is_the_books and (rows <= columns or aps or ues):
        remarks.warn(
            f"the axes of {variable.name} are assumed to be {', '.join(usual_words)}; "
            f"--axes {','.join(usual_words)} confirms that, and --axes {','.join(swapped_words)} swaps them"
        )
    return usual_words


def _linear_gains(file: ChannelFile, roles: Roles, words: list[str], settings: Settings) -> Array:
    """Return the power gains [drops, L, K] in the file's scale, or raise a FileError."""
    variable = roles.variables["gain"]
    name = variable.name
    if any(word not in ("ap", "ue", "drop") and fixed_index(word) is None for word in words):
        raise FileError(f"{name} holds mean gains, so --axes takes only ap, ue, drop and numbers")
    array = ChannelArray(file, variable, words, None, None)
    values = np.array([array.read(drop, np.arange(array.ues))[0, :, 0] for drop in range(array.drops)])
    if values.imag.any():
        raise FileError(f"{name} is complex, and so holds no power gains; name channels with --vars H={name}")
    gains: Array = values.real
    if "gain_db" in roles.named_with_unit or units.is_in_db(variable):
        if variable.unit and not units.is_in_db(variable):
            raise FileError(f"{name} is in {variable.unit[:40]!r}, and not in dB; use --vars gain={name}")
        gains = 10 ** (np.minimum(gains, _MOST_DB) / 10)
    elif (gains < 0).any():
        raise FileError(
            f"{name} has negative entries, and so holds no linear gains; if it is in dB, "
            f"use --vars gain_db={name}",
            vars=f"gain_db={name}",
        )
    else:
        units.require_pure_number(variable, settings.snr_db is not None or settings.gain_db is not None)
    missing = ~np.isfinite(gains)
    if missing.any() and settings.gaps != "zero":
        raise FileError(
            f"{name} has {missing.sum():,} NaN or infinite entries; --gaps zero takes them for no path",
            gaps="zero",
        )
    return np.where(missing, 0, gains)
