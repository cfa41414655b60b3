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
    """Return the layout as `--ap-order` lays its cable, and the wiring once `--order` has rewired that."""
    ap_count = len(layout.aps)
    stripes = layout.stripes.values()
    wiring = layout.network
    # ap_at[n] is the AP that takes the place which AP n has in the topology's own wiring.
    ap_at = list(range(ap_count))
    if ap_order is not None:
        if ap_order == "nearest":
            ap_at = [stripe[index] for stripe in stripes for index in _short_path(layout.aps[stripe])]
        else:
            ap_at = _parse_ap_list(ap_order, ap_count, "--ap-order", "nearest")
        layout = replace(layout, network=_rewired(wiring, ap_at))
    if order is None:
        return layout, layout.network
    if order == "reverse":
        ap_at = [ap_at[place] for stripe in stripes for place in reversed(stripe)]
    elif order == "shuffle":
        ap_at = [ap_at[place] for stripe in stripes for place in rng.permutation(stripe)]
    elif ap_order is not None:
        raise InputError("--ap-order and a list in --order each fix the whole order; use one of them")
    else:
        ap_at = _parse_ap_list(order, ap_count, "--order", "reverse, shuffle")
    return layout, _rewired(wiring, ap_at)


def _rewired(wiring: Network, ap_at: Sequence[int]) -> Network:
    """Return a network of the same shape, in which AP `ap_at[n]` has the place of AP n."""
    next_hop = {ap_at[ap]: CPU if hop == CPU else ap_at[hop] for ap, hop in wiring.links}
    return Network(next_hop, spares=[ap_at[ap] for ap in wiring.spares])


def _parse_ap_list(text: str, ap_count: int, flag: str, other_choices: str) -> list[int]:
    """Return the APs' numbers from 0, for a text such as "3,1,ap2" that must name every AP once."""
    aps: dict[int, None] = {}  # a set that keeps its order
    for word in text.replace(",", " ").split():
        ap = node_number(word if word.startswith("ap") else f"ap{word}")
        if ap is None or ap >= ap_count:
            raise InputError(
                f"{flag} takes {other_choices} or a list of the APs 1 to {ap_count}, and {word!r} is none"
            )
        if ap in aps:
            raise InputError(f"{flag} lists {node_name(ap)} twice")
        aps[ap] = None
    if missing := sorted(set(range(ap_count)) - set(aps)):
        raise InputError(
            f"{flag} must list all {ap_count} APs, and lacks {', '.join(map(node_name, missing[:5]))}"
        )
    return list(aps)


def _short_path(points_m: Array) -> list[int]:
    """Return an order of the points [count, 3] that needs little cable.

    It is the shortest of the greedy paths from every start. A long stripe is tried only from the AP that lies
    furthest out.
    """
    outermost = int(np.linalg.norm(points_m - points_m.mean(axis=0), axis=1).argmax())
    starts = range(len(points_m)) if len(points_m) <= _MOST_STARTS_TRIED else [outermost]
    _, path = min(_greedy_path(start, points_m) for start in starts)
    return path


def _greedy_path(start: int, points_m: Array) -> tuple[float, list[int]]:
    """Return the length in metres and the order of the path that always goes on to the nearest point left."""
    path = [start]
    length_m = 0.0
    penalties = np.zeros(len(points_m))  # infinite for the points on the path
    for _ in range(len(points_m) - 1):
        penalties[path[-1]] = np.inf
        distances_m = np.linalg.norm(points_m - points_m[path[-1]], axis=1) + penalties
        path.append(int(distances_m.argmin()))
        length_m += distances_m[path[-1]]
    return round(length_m, 6), path  # so that rounding does not decide between a path and its reverse
