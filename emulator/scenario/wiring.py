"""How a topology's stripes are wired: their names, and the node that each AP sends to."""

from collections.abc import Sequence

from emulator.scenario.network import CPU, Network, node_number
from emulator.scenario.schema import StripeTable
from emulator.scenario.topology import Topology
from emulator.wording.errors import suggestion


def stripe_names(topology: Topology, counts: Sequence[int]) -> dict[str, range]:
    """Return the numbers of each stripe's APs by the stripe's name, which must be its own."""
    stripes: dict[str, range] = {}
    first_ap = 0
    for index, (table, count) in enumerate(zip(topology.content.stripe, counts, strict=True)):
        name = table.name or f"stripe{index + 1}"
        if name in stripes:
            raise topology.error(
                f"stripe[{index + 1}].name", f"duplicate name {name!r}; give each stripe its own"
            )
        if node_number(name) is not None:
            raise topology.error(
                f"stripe[{index + 1}].name", f"{name!r} is the name of a node; choose another"
            )
        stripes[name] = range(first_ap, first_ap + count)
        first_ap += count
    return stripes


def wired_network(topology: Topology, stripes: dict[str, range]) -> Network:
    """Return the network in which each stripe is a chain, a ring or a star, as its table says."""
    next_hop: dict[int, int] = {}
    spares = []
    tables = dict(zip(stripes, topology.content.stripe, strict=True))
    for number, (name, table) in enumerate(tables.items(), 1):
        destination = _destination(topology, f"stripe[{number}]", table, tables, stripes)
        aps = stripes[name]
        for ap in aps:
            next_hop[ap] = destination if table.wiring == "star" or ap == aps[-1] else ap + 1
        if table.wiring == "ring":
            _require_ring(topology, f"stripe[{number}]", table, len(aps))
            spares.append(aps[0])
    _refuse_cycles(topology, list(stripes))
    return Network(next_hop, spares)


def _require_ring(topology: Topology, key: str, table: StripeTable, aps: int) -> None:
    """Raise an InputError if the stripe of `table`, with so many APs, cannot be closed to a ring."""
    if table.to != "cpu":
        raise topology.error(
            f"{key}.to",
            f"is {table.to!r}, but both ends of a ring are at the cpu; leave `to` out, or use a chain",
        )
    if aps < 2:
        raise topology.error(
            f"{key}.wiring", "a ring needs at least 2 APs, and this one has 1; add APs, or use a chain"
        )


def _destination(
    topology: Topology,
    key: str,
    table: StripeTable,
    tables: dict[str, StripeTable],
    stripes: dict[str, range],
) -> int:
    """Return the node that the stripe of `table` sends to: the CPU, or an AP on another stripe.

    `key` names the table in errors.
    """
    if table.to == "cpu":
        if table.at is not None:
            raise topology.error(f"{key}.at", "picks an AP on another stripe, but `to` is the cpu")
        return CPU
    if table.to not in stripes:
        cure = suggestion(table.to, ["cpu", *stripes])
        if node_number(table.to) is not None:
            cure = "name the stripe in `to`, and the AP's place on it in `at`"
        raise topology.error(
            f"{key}.to", f"there is no stripe {table.to!r}, so its APs cannot reach the cpu; {cure}"
        )
    other_aps = stripes[table.to]
    place = table.at or 1
    size_in_file = tables[table.to].aps or len(other_aps)
    if place > size_in_file:
        raise topology.error(f"{key}.at", f"is {place}, but {table.to!r} has {size_in_file} APs")
    # Under --aps the junction keeps its share of the way along the stripe.
    return other_aps[round((place - 1) / max(1, size_in_file - 1) * (len(other_aps) - 1))]


def _refuse_cycles(topology: Topology, names: list[str]) -> None:
    """Raise an InputError if some stripes lead into one another and so never reach the CPU."""
    destinations = {name: table.to for name, table in zip(names, topology.content.stripe, strict=True)}
    reaching_cpu = {"cpu"}
    for index, name in enumerate(names):
        path: dict[str, None] = {}
        while name not in reaching_cpu:
            if name in path:
                cycle = " → ".join(map(repr, [*path, name]))
                raise topology.error(
                    f"stripe[{index + 1}].to", f"{cycle} is a cycle, so these APs never reach the cpu"
                )
            path[name] = None
            name = destinations[name]
        reaching_cpu.update(path)
