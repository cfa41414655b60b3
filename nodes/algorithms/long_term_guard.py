"""What the guard demands of the long-term step, in a receiver and in a precoder."""

from collections.abc import Collection

import numpy as np

from nodes.algorithms.guard import (
    BreachError,
    checked_copy,
    checked_tuple,
    require_hermitian,
    require_sendable,
    type_name,
)
from nodes.algorithms.long_term import Named

_MOST_AXES = 7  # one fewer than a message allows, since a long-term share travels with one more in front


def checked_shares(result: object, aps: int, hermitian: Collection[str]) -> list[Named]:
    """Return a copy of what `long_term` has returned for so many APs."""
    shares = checked_tuple(result, aps, f"a list with one dict for each of {aps} APs")
    return [checked_arrays(share, hermitian) for share in shares]


def checked_arrays(value: object, hermitian: Collection[str]) -> Named:
    """Return a copy of a dict of arrays that is to be sent, of which some are declared `hermitian`."""
    if not isinstance(value, dict) or not all(isinstance(name, str) for name in value):
        raise BreachError(f"expected a dict of arrays by name, not {type_name(value)}")
    arrays = {}
    for name, entry in value.items():
        arrays[name] = np.asarray(checked_copy(repr(name), entry), order="C")
        require_sendable(repr(name), arrays[name], _MOST_AXES)
        if name in hermitian:
            require_hermitian(repr(name), arrays[name])
    return arrays
