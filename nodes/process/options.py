"""What a node knows before it has met the harness: its command line, checked."""

import argparse
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

from nodes.algorithms.catalogue import SLOTS
from nodes.transport.addresses import CONTROL_PORT, LOOPBACK, Address, unprotected_text
from nodes.transport.air_records import is_radio
from nodes.transport.keys import HARNESS, KeyFileError, Keys, read_keys

_EXAMPLE = """Example:
  stripe-emu node ap7 --harness lab-server --listen 0.0.0.0 --keys ap7.key

The node waits for its harness (stripe-emu launch --listen), and ends with the run."""


@dataclass(frozen=True)
class NodeOptions:
    """The command line of an AP, the CPU or a radio worker."""

    name: str
    harness: Address
    listen: Address
    advertise: Address | None
    """Where other nodes find `listen`, if the node is behind NAT."""

    keys: Keys | None
    class_specs: tuple[str, ...]
    """The user's classes that the slots' flags name, each as FILE.py:Class."""

    role: str
    """It is "supervisor" as users start it, "supervised" for that one's child, or "launched".

    A launched node ends with its launcher, so it never looks for another harness.
    """

    family: str
    """What a supervisor shares with its children, and tells them from others who claim the same name."""

    class_pipe: int | None
    """The descriptor on which the launcher hands pickled classes to its own child."""

    quiet: bool = False
    """Whether it keeps a normal start to itself, as suits many nodes that share one log."""


class _Parser(argparse.ArgumentParser):
    """An argument parser whose errors are one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}\n")  # as the other commands do


def parse_options(arguments: Sequence[str]) -> NodeOptions:
    """Return a node's checked options, or exit with an error that names what is wrong with them."""
    parser = _Parser(
        prog="stripe-emu node",
        description="Run one AP, or the CPU, of a stripe whose harness is elsewhere.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("name", type=str.lower, help="ap1, ap2, …, cpu or, under --remote-radios, radio1, radio2, …")
    add(
        "--harness",
        required=True,
        metavar="HOST[:PORT]",
        help=f"where the harness listens (port {CONTROL_PORT})",
    )
    add(
        "--listen",
        metavar="HOST[:PORT]",
        help=f"where to take fronthaul links (default: {LOOPBACK}, any port)",
    )
    add("--advertise", metavar="HOST[:PORT]", help="where other nodes find that, if behind NAT")
    add("--keys", metavar="FILE|DIR", help="this node's key file, or the folder that holds it")
    add("--insecure", action="store_true", help="run beyond loopback without keys")
    add("--quiet", action="store_true", help="log no normal start, such as a short wait for the harness")
    for slot in SLOTS.values():
        add(slot.flag, metavar="FILE.py:Class", help=f"your own {slot.noun}, if the run uses one")
    add(
        "--role",
        choices=["supervisor", "supervised", "launched"],
        default="supervisor",
        help=argparse.SUPPRESS,
    )
    add("--family", default=os.urandom(8).hex(), help=argparse.SUPPRESS)
    add("--class-pipe", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if not re.fullmatch(r"cpu|ap[1-9][0-9]{0,5}", options.name) and not is_radio(options.name):
        parser.error(f"the name must be ap1, ap2, …, cpu or radio1, radio2, …, not {options.name!r}")
    try:
        harness = Address.parse(options.harness, CONTROL_PORT)
        listen = Address.parse(options.listen or LOOPBACK, 0)
        advertise = Address.parse(options.advertise, 0) if options.advertise else None
        keys = _keys(options.keys, options.name, options.role) if options.keys else None
    except (ValueError, KeyFileError) as error:
        parser.error(str(error))
    for address in (harness, listen):
        if not address.is_loopback and keys is None and not options.insecure:
            parser.error(unprotected_text(address))
    if not harness.is_loopback and options.listen is None:
        parser.error(
            "other hosts cannot reach this node on loopback; add --listen 0.0.0.0, or an address of this host"
        )
    return NodeOptions(
        name=options.name,
        harness=harness,
        listen=listen,
        advertise=advertise,
        keys=keys,
        class_specs=tuple(spec for setting in SLOTS if (spec := getattr(options, setting))),
        role=options.role,
        family=options.family,
        class_pipe=options.class_pipe,
        quiet=options.quiet,
    )


def _keys(path: str, name: str, role: str) -> Keys:
    """Read a node's keys. A radio worker that the harness has started is a part of it, and has its key."""
    if role != "launched":
        return read_keys(path, name)
    keys = read_keys(path, HARNESS)
    return Keys(name, keys.secret, {HARNESS: keys.public})
