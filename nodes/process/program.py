"""The node program: the same for an AP and the CPU, under the launcher, in a container or on another host."""

import sys
from collections.abc import Sequence
from functools import partial

from nodes.algorithms.base import ReceiverError
from nodes.algorithms.plugin import load_receiver
from nodes.process.connection import keep_trying
from nodes.process.node import Node
from nodes.process.options import parse_options
from nodes.process.supervisor import Supervisor


def run(arguments: Sequence[str]) -> str | None:
    """Run a node to its end, and return its error if it had one."""
    options = parse_options(arguments)
    if options.role == "supervisor":
        return Supervisor(
            options,
            [*arguments, "--role", "supervised", "--family", options.family],
            partial(_run_supervised, options.name),
        ).keep()
    try:
        receiver = load_receiver(options.algo) if options.algo else None
    except ReceiverError as error:
        return str(error)
    return keep_trying(options, lambda connection: Node(options, connection, receiver).serve())


def _run_supervised(name: str, arguments: Sequence[str]) -> int:
    if (problem := run(arguments)) is not None:
        print(f"{name}: {problem}", file=sys.stderr, flush=True)
    return int(problem is not None)
