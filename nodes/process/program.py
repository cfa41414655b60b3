"""The node program: the same for every node, under the launcher, in a container or on another host."""

import os
import signal
import stat
import sys
import time
from collections.abc import Sequence
from functools import partial

from nodes.algorithms.base import ReceiverError
from nodes.algorithms.catalogue import slot_of
from nodes.algorithms.plugin import UserClass, load_class, unpickled_class
from nodes.process.connection import keep_trying
from nodes.process.node import Node
from nodes.process.options import NodeOptions, parse_options
from nodes.process.radio import RadioWorker
from nodes.process.supervisor import FAREWELL_S, Supervisor
from nodes.process.tuning import keep_heap
from nodes.transport.air_records import is_radio


def run(arguments: Sequence[str]) -> str | None:
    """Run a node to its end, and return its error if it had one."""
    options = parse_options(arguments)
    if is_radio(options.name):
        return _run_radio(options)
    if options.role == "supervisor":
        return Supervisor(
            options,
            [*arguments, "--role", "supervised", "--family", options.family],
            partial(_run_supervised, options.name),
        ).supervise()
    try:
        user_classes = _user_classes(options)
    except ReceiverError as error:
        return str(error)
    return keep_trying(options, lambda connection: Node(options, connection, user_classes).serve())


def _run_radio(options: NodeOptions) -> str | None:
    """Run a radio worker to its end. No fault is aimed at one, so it needs no supervisor."""
    if options.role != "launched":
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: sys.exit(0))
        keep_heap()
    problem = keep_trying(options, lambda connection: RadioWorker(options, connection).serve())
    if problem is None and options.role != "launched":
        time.sleep(FAREWELL_S)
    return problem


def _user_classes(options: NodeOptions) -> dict[str, UserClass]:
    """Return the classes from the node's flags and from its launcher, by the settings of their slots."""
    by_slot: dict[str, UserClass] = {}
    for user_class in (*map(load_class, options.class_specs), *_piped_classes(options)):
        by_slot.setdefault(slot_of(user_class.kind).setting, user_class)
    return by_slot


def _piped_classes(options: NodeOptions) -> list[UserClass]:
    """Return the classes that the launcher has pickled for this node.

    Its pipe holds the total number of bytes, and then each class behind its own length.
    """
    if options.class_pipe is None:
        return []
    if options.role != "launched" or not stat.S_ISFIFO(os.fstat(options.class_pipe).st_mode):
        raise ReceiverError("a class is taken only from the launcher's own pipe; use --algo FILE.py:Class")
    classes = []
    with open(options.class_pipe, "rb") as pipe:
        bytes_left = int.from_bytes(pipe.read(8))
        while bytes_left > 0:
            packed = pipe.read(int.from_bytes(pipe.read(8)))
            classes.append(unpickled_class(packed))
            bytes_left -= 8 + len(packed)
    return classes


def _run_supervised(name: str, arguments: Sequence[str]) -> int:
    """Run a supervisor's child, print its error if it has one, and return its exit status."""
    if (problem := run(arguments)) is not None:
        print(f"{name}: {problem}", file=sys.stderr, flush=True)
    return int(problem is not None)
