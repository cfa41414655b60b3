"""The lists of a sweep that stand among the keys of --nr, as in mcs=10/14/20."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from emulator.inputs import spelling
from emulator.inputs.nr_keys import KEYS, read_keys
from emulator.inputs.settings import Settings
from emulator.report.sweep_rows import NR_SETTINGS
from emulator.scenario.nr import nr_keys
from emulator.scenario.topology import load_topology
from emulator.wording.errors import InputError


def with_single_keys(settings: Settings, over: Mapping[str, Any], most: int) -> list[Settings]:
    """Return the settings once for each combination of their NR keys' values, of which `most` are allowed.

    `over` has one value of some further names. Those that are NR keys replace the settings' own.
    """
    keys = nr_keys(settings, load_topology(settings.topology))
    if keys is None:
        return [settings]
    chosen = {name: value for name, value in over.items() if name in KEYS}
    for name in chosen.keys() & read_keys(settings.nr or "").keys():
        raise InputError(f"{name} is given both in nr and in over; leave one out")
    keys |= read_keys(chosen)
    lists = {name: values for name, values in keys.items() if len(values) > 1}
    _require_sweepable([*lists, *chosen])
    count = math.prod(map(len, lists.values()))
    if count > most:
        raise InputError(f"the lists of --nr make {count:,} combinations, above the limit of {most:,}")
    return [
        replace(settings, nr=spelling.keys(dict(zip(keys, values, strict=True))))
        for values in product(*keys.values())
    ]


def _require_sweepable(names: Sequence[str]) -> None:
    """Refuse a list for a key that no row records."""
    for name in names:
        if name not in NR_SETTINGS:
            raise InputError(
                f"a sweep takes one value of {name} in --nr, and lists for {', '.join(NR_SETTINGS)}"
            )
