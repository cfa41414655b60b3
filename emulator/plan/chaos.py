"""Random fault schedules."""

import random

from emulator.plan.faults import KEYS, NODE_KINDS, RANDOM_KINDS, Fault
from emulator.scenario.network import CPU, Link, Network, reverse

_MORE_CUTS_ON_A_RING = 5  # so that most schedules make it turn round


def draw_schedule(
    seed: int, network: Network, blocks: int, block_bits: int, two_way: bool = False
) -> list[Fault]:
    """Return up to five faults of any kind within `blocks` blocks. They may overlap, and most are lifted.

    `block_bits` is about the most that a link carries in a block; a rate is drawn to let 20 to 200
    such blocks through a second, which the run feels without dragging on.
    """
    dice = random.Random(seed)
    faults = [_draw_fault(dice, network, blocks, block_bits, two_way) for _ in range(dice.randint(2, 5))]
    distinct = {(fault.kind, fault.place): fault for fault in faults}.values()
    return sorted(distinct, key=lambda fault: fault.start or 0)


def _draw_fault(dice: random.Random, network: Network, blocks: int, block_bits: int, two_way: bool) -> Fault:
    """Return one random fault. The order of the draws is a part of what a seed means."""
    kinds = ["kill", *KEYS]
    if network.rings:
        kinds += ["cut"] * _MORE_CUTS_ON_A_RING
    kind = dice.choice(kinds)
    link = dice.choice(network.cables)
    runs_both_ways = two_way or all(node in network.ring_of for node in link)
    place: int | Link = reverse(link) if runs_both_ways and dice.random() < 0.5 else link
    if kind in NODE_KINDS:
        place = CPU if dice.random() < 0.1 else dice.choice(network.order)
    start = dice.randrange(blocks // 10, max(1, 2 * blocks // 3))
    is_lifted = place == CPU or dice.random() < 0.85
    end = start + dice.randint(1, max(1, blocks // 3)) if is_lifted else None
    values: dict[str, float] = {}
    if kind in RANDOM_KINDS:
        values = {"p": dice.choice([0.05, 0.1, 0.2, 0.5])}
    elif kind == "delay":
        ms = dice.choice([5, 20, 50])
        values = {"ms": ms, "jitter": dice.randint(0, ms)}
    elif kind == "rate":
        values = {"mbit": max(0.01, float(f"{block_bits * dice.uniform(20, 200) / 1e6:.2g}"))}
    return Fault(kind, place, start, end, tuple(values.items()))
