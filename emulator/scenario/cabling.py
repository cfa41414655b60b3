"""The order in which the cable visits the APs. Every AP keeps its name, its position and its channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from emulator.scenario.layout import Layout
from emulator.scenario.network import CPU, Network, node_name, node_number
from emulator.wording.errors import InputError
from nodes.arrays import Array

_MOST_STARTS_TRIED = 200


def cabled(
    layout: Layout, ap_order: str | None, order: str | None, rng: np.random.Generator
) -> tuple[Layout, Network]:
    """The layout as `--ap-order` lays its cable, and the wiring once `--order` has rewired that.

    A seat is a place in the topology's own wiring, and is numbered like the AP that has it there.
    """
    aps, stripes, wiring = len(layout.aps), layout.stripes.values(), layout.network
    seats = list(range(aps))
    if ap_order == "nearest":
        seats = [stripe[at] for stripe in stripes for at in _short_path(layout.aps[stripe])]
    elif ap_order is not None:
        seats = _listed(ap_order, aps, "--ap-order", "nearest")
    if ap_order is not None:
        layout = replace(layout, network=_seated(wiring, seats))
    if order == "reverse":
        seats = [seats[ap] for stripe in stripes for ap in reversed(stripe)]
    elif order == "shuffle":
        seats = [seats[ap] for stripe in stripes for ap in rng.permutation(stripe)]
    elif order is not None:
        if ap_order is not None:
            raise InputError("--ap-order and a list in --order each fix the whole order; use one of them")
        seats = _listed(order, aps, "--order", "reverse, shuffle")
    return layout, layout.network if order is None else _seated(wiring, seats)


def _seated(wiring: Network, seats: Sequence[int]) -> Network:
    return Network({seats[ap]: CPU if to == CPU else seats[to] for ap, to in wiring.links})


def _listed(order: str, aps: int, flag: str, words: str) -> list[int]:
    seats: dict[int, None] = {}
    for word in order.replace(",", " ").split():
        ap = node_number(word if word.startswith("ap") else f"ap{word}")
        if ap is None or ap >= aps:
            raise InputError(f"{flag} takes {words} or a list of the APs 1 to {aps}, and {word!r} is none")
        if ap in seats:
            raise InputError(f"{flag} lists {node_name(ap)} twice")
        seats[ap] = None
    if missing := sorted(set(range(aps)) - set(seats)):
        raise InputError(
            f"{flag} must list all {aps} APs, and lacks {', '.join(map(node_name, missing[:5]))}"
        )
    return list(seats)


def _short_path(points: Array) -> list[int]:
    """Always on to the nearest AP that is left, from the start that needs the least cable.

    A long stripe is tried only from the AP that lies furthest out.
    """
    outermost = int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmax())
    starts = range(len(points)) if len(points) <= _MOST_STARTS_TRIED else [outermost]
    return min(_path_from(start, points) for start in starts)[1]


def _path_from(start: int, points: Array) -> tuple[float, list[int]]:
    path, metres, visited = [start], 0.0, np.zeros(len(points))
    for _ in range(len(points) - 1):
        visited[path[-1]] = np.inf
        distances = np.linalg.norm(points - points[path[-1]], axis=1) + visited
        path.append(int(distances.argmin()))
        metres += distances[path[-1]]
    return round(metres, 6), path  # so that rounding does not decide between a path and its reverse
