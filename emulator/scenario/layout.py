"""From a topology and the flags that override it to positions and wiring."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from emulator.inputs.limits import MOST_APS, MOST_UES
from emulator.scenario.network import CPU, Network, node_number
from emulator.scenario.positions import Spot, read_positions
from emulator.scenario.schema import Placed
from emulator.scenario.topology import Topology
from emulator.wording.errors import InputError, suggestion
from nodes.arrays import Array


@dataclass(frozen=True)
class UeGroup:
    """UEs that are dropped in the box between `low` and `high`, [count, 3]; listed ones have low = high."""

    low: Array
    high: Array
    power_mw: Array
    area_m: list[list[float]] | None


@dataclass(frozen=True)
class Layout:
    """`aps` is [L, 3] in metres, and `stripes` gives the AP numbers on each named stripe.

    `cpu_placed` is where the topology puts the CPU, if it says.
    """

    aps: Array
    cpu_placed: Array | None
    stripes: dict[str, range]
    network: Network
    ue_groups: list[UeGroup]
    array_deg: dict[str, float | Literal["along"]]

    @property
    def facing(self) -> Array:
        """[L]: the angle of each array's broadside. One that lies along its stripe points to the next AP."""
        angles = np.zeros(len(self.aps))
        for name, members in self.stripes.items():
            if (angle := self.array_deg[name]) != "along":
                angles[members] = np.radians(float(angle))
            elif len(members) > 1:
                x, y, _ = np.diff(self.aps[members], axis=0).T
                angles[members] = np.pad(np.arctan2(y, x) + np.pi / 2, (0, 1), "edge")
        return angles

    @property
    def cpu(self) -> Array:
        """Unless it is placed, the CPU is drawn just outside the APs that send to it."""
        if self.cpu_placed is not None:
            return self.cpu_placed
        ends = self.aps[self.network.inputs[CPU], :2].mean(axis=0)
        spot: Array = ends - [0, max(5.0, 0.08 * np.ptp(self.aps[:, :2], axis=0).max())]
        return spot

    @property
    def power_mw(self) -> Array:
        return np.concatenate([group.power_mw for group in self.ue_groups])

    def moved(self, aps: Array | None, ues: Array | None) -> "Layout":
        """To these positions, [count, 2 or 3]. Without a height, each keeps its own."""

        def placed(points: Array, before: Array) -> Array:
            return np.hstack([points, before[:, points.shape[1] :]])

        layout = self if aps is None else replace(self, aps=placed(aps, self.aps), cpu_placed=None)
        if ues is None:
            return layout
        places = placed(ues, np.concatenate([group.low for group in self.ue_groups]))
        return replace(layout, ue_groups=[UeGroup(places, places, self.power_mw, None)])

    def drop_ues(self, rng: np.random.Generator) -> Array:
        """UE positions [K, 3] in metres."""
        return np.concatenate([rng.uniform(group.low, group.high) for group in self.ue_groups])


def lay_out(topology: Topology, aps: int | None = None, ues: int | None = None) -> Layout:
    tables = topology.content.stripe
    listed = [_listed(topology, table) for table in tables]
    counts = _counts(topology, "stripe", "aps", [table.aps for table in tables], listed, aps)
    positions = [
        _along(np.array(table.path_m), count, table.height_m)
        if spots is None
        else _xyz(spots, table.height_m)
        for table, spots, count in zip(tables, listed, counts, strict=True)
    ]
    stripes = _name_stripes(topology, counts)
    network = _wire(topology, stripes)
    points = np.concatenate(positions)
    cpu = topology.content.cpu.position_m
    return Layout(
        points,
        None if cpu is None else np.array(cpu),
        stripes,
        network,
        _ue_groups(topology, ues),
        {name: table.array_deg for name, table in zip(stripes, tables, strict=True)},
    )


def _listed(topology: Topology, table: Placed) -> list[Spot] | None:
    if table.positions_csv is not None:
        return read_positions(
            topology.path.parent / table.positions_csv.replace("\\", "/"), table.csv_decimal
        )
    return None if table.positions_m is None else [Spot(*position) for position in table.positions_m]


def _xyz(spots: Sequence[Spot], height_m: float) -> Array:
    return np.array([[spot.x_m, spot.y_m, height_m if spot.z_m is None else spot.z_m] for spot in spots])


def _counts(
    topology: Topology,
    table: str,
    noun: str,
    stated: Sequence[int | None],
    listed: Sequence[list[Spot] | None],
    wanted: int | None,
) -> list[int]:
    """The size of each group. A flag's total is shared in proportion among those that are not listed."""
    counts = []
    for at, (number, spots) in enumerate(zip(stated, listed, strict=True)):
        if spots is not None and number not in (None, len(spots)):
            raise topology.error(
                f"{table}[{at + 1}]", f"lists {len(spots)} positions but gives the number {number}"
            )
        counts.append(number or len(spots or ()))
    if wanted is None or wanted == sum(counts):
        if sum(counts) > (most := MOST_APS if noun == "aps" else MOST_UES):
            raise topology.error(table, f"{sum(counts)} in all are above the limit of {most}")
        return counts
    free = [at for at, spots in enumerate(listed) if spots is None]
    if not free:
        raise InputError(
            f"--{noun} {wanted} cannot apply: {topology.name} lists all its {sum(counts)} positions"
        )
    shares = {at: counts[at] for at in free}
    for at in free:
        counts[at] = 1
    if wanted < sum(counts):
        raise InputError(f"--{noun} {wanted} is too few: {topology.name} needs at least {sum(counts)}")
    for _ in range(wanted - sum(counts)):
        counts[max(free, key=lambda at: shares[at] / (counts[at] + 0.5))] += 1
    return counts


def _along(path: Array, count: int, height_m: float) -> Array:
    """Evenly spaced points: from end to end of an open path, and once round a closed one."""
    travelled = np.concatenate([[0], np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()])
    marks = np.linspace(0, travelled[-1], count, endpoint=not np.array_equal(path[0], path[-1]))
    x, y = (np.interp(marks, travelled, path[:, axis]) for axis in (0, 1))
    return np.column_stack([x, y, np.full(count, height_m)])


def _name_stripes(topology: Topology, counts: Sequence[int]) -> dict[str, range]:
    stripes: dict[str, range] = {}
    first = 0
    for at, (table, count) in enumerate(zip(topology.content.stripe, counts, strict=True)):
        name = table.name or f"stripe{at + 1}"
        if name in stripes:
            raise topology.error(
                f"stripe[{at + 1}].name", f"duplicate name {name!r}; give each stripe its own"
            )
        if node_number(name) is not None:
            raise topology.error(f"stripe[{at + 1}].name", f"{name!r} is the name of a node; choose another")
        stripes[name] = range(first, first + count)
        first += count
    return stripes


def _wire(topology: Topology, stripes: dict[str, range]) -> Network:
    next_hop: dict[int, int] = {}
    tables = dict(zip(stripes, topology.content.stripe, strict=True))
    for number, (name, table) in enumerate(tables.items(), 1):
        key, aps = f"stripe[{number}]", stripes[name]
        if table.to == "cpu":
            if table.at is not None:
                raise topology.error(f"{key}.at", "picks an AP on another stripe, but `to` is the cpu")
            end = CPU
        elif table.to not in stripes:
            cure = suggestion(table.to, ["cpu", *stripes])
            if node_number(table.to) is not None:
                cure = "name the stripe in `to`, and the AP's place on it in `at`"
            raise topology.error(
                f"{key}.to", f"there is no stripe {table.to!r}, so its APs cannot reach the cpu; {cure}"
            )
        else:
            joined, at = stripes[table.to], table.at or 1
            written = tables[table.to].aps or len(joined)
            if at > written:
                raise topology.error(f"{key}.at", f"is {at}, but {table.to!r} has {written} APs")
            # Under --aps the junction keeps its share of the way along the stripe.
            end = joined[round((at - 1) / max(1, written - 1) * (len(joined) - 1))]
        next_hop |= {ap: end if table.wiring == "star" or ap == aps[-1] else ap + 1 for ap in aps}
    _refuse_cycles(topology, list(stripes))
    return Network(next_hop)


def _refuse_cycles(topology: Topology, names: list[str]) -> None:
    to = {name: table.to for name, table in zip(names, topology.content.stripe, strict=True)}
    safe = {"cpu"}
    for at, name in enumerate(names):
        path: dict[str, None] = {}
        while name not in safe:
            if name in path:
                cycle = " → ".join(map(repr, [*path, name]))
                raise topology.error(
                    f"stripe[{at + 1}].to", f"{cycle} is a cycle, so these APs never reach the cpu"
                )
            path[name] = None
            name = to[name]
        safe.update(path)


def _ue_groups(topology: Topology, ues: int | None) -> list[UeGroup]:
    tables = topology.content.ues
    listed = [_listed(topology, table) for table in tables]
    counts = _counts(topology, "ues", "ues", [table.count for table in tables], listed, ues)
    groups = []
    for at, (table, spots, count) in enumerate(zip(tables, listed, counts, strict=True)):
        if len(table.power_mw) not in (1, count):
            raise topology.error(
                f"ues[{at + 1}].power_mw", f"has {len(table.power_mw)} powers for {count} UEs"
            )
        power_mw = np.resize(table.power_mw, count)
        if spots is None:
            corners = np.column_stack([np.array(table.area_m), [table.height_m] * 2])
            low, high = (np.tile(corner, (count, 1)) for corner in np.sort(corners, axis=0))
        else:
            low = high = _xyz(spots, table.height_m)
            power_mw = np.array([spot.power_mw or power for spot, power in zip(spots, power_mw, strict=True)])
        groups.append(UeGroup(low, high, power_mw, table.area_m))
    return groups
