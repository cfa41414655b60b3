"""The node program: the same for an AP and the CPU, wherever it runs."""

import argparse
from collections.abc import Sequence

from nodes.node import Node, Placement, explain
from nodes.receivers.base import ReceiverError
from nodes.receivers.plugin import load_receiver


def run(arguments: Sequence[str]) -> str | None:
    """Run a node to its end, and return its error if it had one."""
    parser = argparse.ArgumentParser(prog="python -m nodes", description="Run one AP or the CPU of a stripe.")
    parser.add_argument("name", help="ap1, ap2, … or cpu")
    parser.add_argument("--harness", required=True, metavar="HOST:PORT", help="the harness's control address")
    parser.add_argument("--algo", metavar="FILE.py:Class", help="a user's receiver, if the run uses one")
    options = parser.parse_args(arguments)
    host, _, port = options.harness.rpartition(":")
    if not host or not port.isdecimal():
        parser.error(f"--harness must be HOST:PORT, not {options.harness!r}")
    try:
        receiver = load_receiver(options.algo) if options.algo else None
    except ReceiverError as error:
        return explain(error)
    return Node(Placement(options.name, host, int(port), "127.0.0.1", receiver)).serve()
