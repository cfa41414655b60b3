"""The fault notation: KIND:TARGET[@FROM[-TO]][,key=value…]."""

import re
from dataclasses import dataclass

from emulator.inputs.spelling import plain_dashes
from emulator.scenario.network import CPU, Link, Network, link_name, node_name, node_number
from emulator.wording.errors import InputError, suggestion

NODE_KINDS = ("kill", "freeze")
RANDOM_KINDS = ("drop", "corrupt", "truncate", "oversize", "duplicate", "reorder")
KEYS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*NODE_KINDS, "cut"), ()),
    **dict.fromkeys(RANDOM_KINDS, ("p",)),
    "delay": ("ms", "jitter"),
    "rate": ("mbit",),
}
"""Every kind of fault, with the keys of the values that it takes."""

_RANGES = {"p": (0, 1), "ms": (0, 3_600_000), "jitter": (0, 3_600_000), "mbit": (0.001, 1e9)}
_REQUIRED = {"delay": "ms=20", "rate": "mbit=100"}
_MOST_CHARACTERS = 200
_SHAPE = re.compile(r"([^:@,]*):([^:@,]*)(?:@([^,]*))?((?:,[^,]*)*)")


@dataclass(frozen=True)
class Fault:
    """One fault of a run: its kind, its place, the blocks for which it holds, and its values."""

    kind: str
    place: int | Link
    """A node's number, or a link."""

    start: int | None = None
    """The block at which it begins, or None for at once."""

    end: int | None = None
    """The block at which it is lifted, or None for never."""

    values: tuple[tuple[str, float], ...] = ()

    @property
    def target(self) -> str:
        """The name of its node or link."""
        return place_name(self.place)

    @property
    def needs_rerouting(self) -> bool:
        """Whether it stops all traffic at its place, so that the harness has to find new routes."""
        return self.kind in (*NODE_KINDS, "cut")

    def value(self, key: str, default: float) -> float:
        """Return the value that the fault gives for a key, or else the default."""
        return dict(self.values).get(key, default)

    def __str__(self) -> str:
        text = f"{self.kind}:{self.target}"
        if self.start is not None:
            text += f"@{self.start}" if self.end is None else f"@{self.start}-{self.end}"
        return text + "".join(f",{key}={value:.12g}" for key, value in self.values)


def place_name(place: int | Link) -> str:
    """Return the name of a node or of a link."""
    return node_name(place) if isinstance(place, int) else link_name(place)


def parse_fault(text: str, network: Network, two_way: bool = False) -> Fault:
    """Return the fault that a text describes, or raise an InputError that quotes the text."""
    try:
        return _parse(text, network, two_way)
    except InputError as error:
        raise InputError(f"fault {text[:_MOST_CHARACTERS]!r}: {error}") from None


def require_reached(fault: Fault, blocks: int) -> None:
    """Refuse a fault that would begin after the last of so many blocks. A run of 0 blocks has no end."""
    if blocks and (fault.start or 0) >= blocks:
        raise InputError(f"fault '{fault}' would never begin: the last block is {blocks - 1}; raise --blocks")


def parse_place(target: str, network: Network, two_way: bool = False) -> int | Link:
    """Return the node or the link of a network that has this name.

    With `two_way`, outward links count. A ring's spare cable counts, and so do its links after turning round.
    """
    nodes = []
    for name in plain_dashes(target).lower().split("-", 1):
        node = node_number(name)
        if node is None or node not in network.inputs:
            raise InputError(
                f"there is no node {name[:40]!r}; the nodes are ap1 to ap{len(network.next_hop)} and cpu"
            )
        nodes.append(node)
    if len(nodes) == 1:
        return nodes[0]
    source, destination = nodes
    cables = network.cables
    if (destination, source) in cables:
        may_turn_round = source in network.ring_of and destination in network.ring_of
        if not (two_way or may_turn_round):
            raise InputError(
                f"there is no link {target}, since this run has no outward pass; the link between those two "
                f"is {link_name((destination, source))}"
            )
    elif (source, destination) not in cables:
        if source != CPU:
            hint = f"{node_name(source)}'s link is {link_name((source, network.next_hop[source]))}"
        elif two_way:
            neighbours = [*network.inputs[CPU], *network.spares]
            hint = f"the cpu sends to {' and '.join(map(node_name, neighbours[:5]))}"
        else:
            hint = "the cpu sends on no link"
        raise InputError(f"there is no link {target}; {hint}")
    return source, destination


def _parse(text: str, network: Network, two_way: bool) -> Fault:
    """Return the fault that a text describes, or raise an InputError that says only what is wrong."""
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"it is longer than {_MOST_CHARACTERS} characters")
    parts = _SHAPE.fullmatch(re.sub(r"\s*([:@,=-])\s*", r"\1", plain_dashes(text).lower()))
    if parts is None:
        raise InputError(
            "write KIND:TARGET[@FROM[-TO]][,key=value], as in kill:ap7@20 or drop:ap3-ap4@10-50,p=0.1"
        )
    kind, target, when, pairs = parts.groups()
    if kind not in KEYS:
        raise InputError(f"unknown kind {kind!r}; {suggestion(kind, KEYS)}")
    place = parse_place(target, network, two_way)
    if isinstance(place, int) != (kind in NODE_KINDS):
        wanted = (
            "a node, such as ap1" if kind in NODE_KINDS else f"a link, such as {link_name(network.links[0])}"
        )
        raise InputError(f"{kind} takes {wanted}")
    start, end = _blocks(when)
    return Fault(kind, place, start, end, _values(kind, pairs.split(",")[1:]))


def _blocks(when: str | None) -> tuple[int | None, int | None]:
    """Return the first block and the lifting block from the text after the @, with None for what it omits."""
    if when is None:
        return None, None
    numbers = re.fullmatch(r"([0-9]{1,12})(?:-([0-9]{1,12}))?", when)
    if numbers is None:
        raise InputError(f"after @ come block numbers, as in @20 or @10-40, not {when!r}")
    start = int(numbers[1])
    end = None if numbers[2] is None else int(numbers[2])
    if end is not None and end <= start:
        raise InputError(f"it is lifted at block {end}, which must come after block {start}")
    return start, end


def _values(kind: str, pairs: list[str]) -> tuple[tuple[str, float], ...]:
    """Return the checked values of a kind of fault from its key=value texts, in the order of `KEYS`."""
    values: dict[str, float] = {}
    for pair in pairs:
        key, _, text = pair.partition("=")
        if key not in KEYS[kind]:
            raise InputError(
                f"{kind} takes {' and '.join(f'{k}=' for k in KEYS[kind]) or 'no values'}, not {pair!r}"
            )
        if key in values:
            raise InputError(f"{key}= is given twice")
        low, high = _RANGES[key]
        try:
            values[key] = float(f"{float(text):.12g}")
        except ValueError:
            values[key] = float("nan")
        if not low <= values[key] <= high:
            raise InputError(f"{key} must be a number from {low:g} to {high:g}, not {text!r}")
    if kind in _REQUIRED and KEYS[kind][0] not in values:
        raise InputError(f"{kind} needs a value, as in ,{_REQUIRED[kind]}")
    if values.get("jitter", 0) > values.get("ms", 0):
        raise InputError("jitter may not exceed ms, since a message cannot arrive before it is sent")
    return tuple((key, values[key]) for key in KEYS[kind] if key in values)
