"""The node program: the same for an AP and the CPU, under the launcher, in a container or on another host."""

import sys
from collections.abc import Sequence
from functools import partial

from nodes.process.contact import keep_trying
from nodes.process.node import Node
from nodes.process.placement import parse_placement
from nodes.process.warden import Warden
from nodes.receivers.base import ReceiverError
from nodes.receivers.plugin import load_receiver


def run(arguments: Sequence[str]) -> str | None:
    """Run a node to its end, and return its error if it had one."""
    placement = parse_placement(arguments)
    if placement.role == "warden":
        return Warden(
            placement,
            [*arguments, "--role", "warded", "--family", placement.family],
            partial(_run_warded, placement.name),
        ).keep()
    try:
        receiver = load_receiver(placement.algo) if placement.algo else None
    except ReceiverError as error:
        return str(error)
    return keep_trying(placement, lambda contact: Node(placement, contact, receiver).serve())


def _run_warded(name: str, arguments: Sequence[str]) -> int:
    if (problem := run(arguments)) is not None:
        print(f"{name}: {problem}", file=sys.stderr, flush=True)
    return int(problem is not None)
