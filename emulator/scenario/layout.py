"""From a topology and the flags that override it to positions and wiring."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from emulator.inputs.limits import MOST_APS, MOST_INTERFERERS, MOST_UES
from emulator.scenario import geography
from emulator.scenario.network import CPU, Network
from emulator.scenario.positions import Spot, read_positions
from emulator.scenario.schema import USUAL_MW, Placed, UeTable
from emulator.scenario.topology import Topology
from emulator.scenario.wiring import stripe_names, wired_network
from emulator.wording.errors import InputError
from nodes.arrays import Array

_SpotLists = list[list[Spot] | None]
"""The listed positions of each table, or None for a table that lists none."""

_FURTHEST_FROM_ORIGIN_M = 100e3


@dataclass(frozen=True)
class UeGroup:
    """The UEs of one [[ues]] table, each of which is dropped at random in a box. Interferers are alike."""

    low: Array
    """The lowest corner of each UE's box, [count, 3] in metres."""
    high: Array
    """The highest corner. It equals `low` for a UE whose position is listed."""
    power_mw: Array
    """Each UE's transmit power, [count]."""
    area_m: list[list[float]] | None
    """The two corners that the topology gives, or None if it lists the positions."""


@dataclass(frozen=True)
class Layout:
    """Where the APs and the CPU stand, how they are wired, and where the UEs may be."""

    aps: Array
    """The APs' positions [L, 3] in metres."""
    cpu_placed: Array | None
    """The CPU's position [2] in metres, if the topology gives one."""
    stripes: dict[str, range]
    """The numbers of the APs on each stripe, by the stripe's name."""
    network: Network
    ue_groups: list[UeGroup]
    array_deg: dict[str, float | Literal["along"]]
    """The direction of the arrays on each stripe, by the stripe's name."""
    interferer_groups: list[UeGroup] = field(default_factory=list)

    @property
    def facing(self) -> Array:
        """The angle of each array's broadside, [L] in radians.

        An array that lies along its stripe points to the next AP.
        """
        angles = np.zeros(len(self.aps))
        for name, members in self.stripes.items():
            direction = self.array_deg[name]
            if direction != "along":
                angles[members] = np.radians(float(direction))
            elif len(members) > 1:
                x, y, _ = np.diff(self.aps[members], axis=0).T
                angles[members] = np.pad(np.arctan2(y, x) + np.pi / 2, (0, 1), "edge")
        return angles

    @property
    def cpu(self) -> Array:
        """The CPU's position [2] in metres. By default it is just outside the APs that send to it."""
        if self.cpu_placed is not None:
            return self.cpu_placed
        centre_m = self.aps[self.network.inputs[CPU], :2].mean(axis=0)
        position_m: Array = centre_m - [0, max(5.0, 0.08 * np.ptp(self.aps[:, :2], axis=0).max())]
        return position_m

    @property
    def power_mw(self) -> Array:
        """Each UE's transmit power, [K]."""
        return np.concatenate([group.power_mw for group in self.ue_groups])

    @property
    def interferer_mw(self) -> Array:
        """Each interferer's transmit power, [I]."""
        return np.array([power for group in self.interferer_groups for power in group.power_mw])

    def warnings(self) -> list[str]:
        """Return a warning if the positions do not seem to be in metres."""
        groups = (*self.ue_groups, *self.interferer_groups)
        corners = [corner for group in groups for corner in (group.low, group.high)]
        return geography.site_warnings(self.aps, np.unique(np.concatenate(corners), axis=0))

    def moved(self, aps: Array | None, ues: Array | None) -> "Layout":
        """Return the layout with its APs, its UEs or both at other positions, [count, 2 or 3] in metres.

        Where no height is given, each keeps its own.
        """

        def with_heights(points: Array, before: Array) -> Array:
            return np.hstack([points, before[:, points.shape[1] :]])

        layout = self
        if aps is not None:
            layout = replace(layout, aps=with_heights(aps, self.aps), cpu_placed=None)
        if ues is not None:
            positions = with_heights(ues, np.concatenate([group.low for group in self.ue_groups]))
            group = UeGroup(low=positions, high=positions, power_mw=self.power_mw, area_m=None)
            layout = replace(layout, ue_groups=[group])
        return layout

    def drop_ues(self, rng: np.random.Generator) -> Array:
        """Draw the UEs' positions, [K, 3] in metres."""
        return np.concatenate([rng.uniform(group.low, group.high) for group in self.ue_groups])

    def drop_interferers(self, rng: np.random.Generator) -> Array:
        """Draw the interferers' positions, [I, 3] in metres."""
        positions = [rng.uniform(group.low, group.high) for group in self.interferer_groups]
        return np.concatenate([np.empty((0, 3)), *positions])

    def with_interferers(self, count: int) -> "Layout":
        """Return the layout with so many interferers in the UEs' areas.

        If all UEs are listed, the interferers are anywhere in the box round the APs and the UEs.
        """
        areas = [group for group in self.ue_groups if group.area_m]
        low = np.concatenate([group.low for group in areas or self.ue_groups])
        high = np.concatenate([group.high for group in areas or self.ue_groups])
        if not areas:
            everyone = np.concatenate([self.aps, low])[:, :2]
            low[:, :2], high[:, :2] = everyone.min(axis=0), everyone.max(axis=0)
        like_ue = (2 * np.arange(count) + 1) * len(low) // (2 * count)
        group = UeGroup(low[like_ue], high[like_ue], np.full(count, USUAL_MW), area_m=None)
        return replace(self, interferer_groups=[group])

    def at_interferer_power(self, power_mw: float) -> "Layout":
        """Return the layout with this power for every interferer."""
        groups = [
            replace(group, power_mw=np.full(len(group.low), power_mw)) for group in self.interferer_groups
        ]
        return replace(self, interferer_groups=groups)


def lay_out(
    topology: Topology, aps: int | None = None, ues: int | None = None, interferers: int | None = None
) -> Layout:
    """Return a topology's layout. `aps`, `ues` and `interferers` override the totals in the file.

    Without an [[interferers]] table it has no interferers, which `with_interferers` can then add.
    """
    tables = topology.content.stripe
    spots_by_table = _listed_spots_in_metres(topology)
    spot_lists = spots_by_table["stripe"]
    counts = _group_sizes(topology, "stripe", "aps", [table.aps for table in tables], spot_lists, aps)
    positions = []
    for table, spots, count in zip(tables, spot_lists, counts, strict=True):
        if spots is None:
            positions.append(_points_along(np.array(table.path_m), count, table.height_m))
        else:
            positions.append(_coordinates(spots, table.height_m))
    stripes = stripe_names(topology, counts)
    cpu_position = topology.content.cpu.position_m
    return Layout(
        aps=np.concatenate(positions),
        cpu_placed=None if cpu_position is None else np.array(cpu_position),
        stripes=stripes,
        network=wired_network(topology, stripes),
        ue_groups=_groups(topology, "ues", spots_by_table["ues"], ues),
        interferer_groups=_groups(topology, "interferers", spots_by_table["interferers"], interferers),
        array_deg={name: table.array_deg for name, table in zip(stripes, tables, strict=True)},
    )


def _listed_spots_in_metres(topology: Topology) -> dict[str, _SpotLists]:
    """Return the listed positions of the stripes, the UEs and the interferers, by the name of their tables.

    Degrees become metres east and north of the first AP that is listed in degrees.
    """
    listed = {
        name: [_listed_spots(topology, table) for table in getattr(topology.content, name)]
        for name in ("stripe", "ues", "interferers")
    }
    origin = next((spots[0] for spots in listed["stripe"] if spots and spots[0].in_degrees), None)
    return {
        name: [
            _in_metres(topology, f"{name}[{number}]", spots, origin) for number, spots in enumerate(lists, 1)
        ]
        for name, lists in listed.items()
    }


def _in_metres(
    topology: Topology, key: str, spots: list[Spot] | None, origin: Spot | None
) -> list[Spot] | None:
    """Return the spots of the table `key` in metres from the `origin`, which is in degrees or None."""
    if spots is None:
        return None
    if origin is None:
        if spots[0].in_degrees:
            raise topology.error(
                key,
                "its positions are in degrees, but no stripe's are; give both in degrees or both in metres",
            )
        return spots
    points = _coordinates(spots, 0)[:, :2]
    origin_deg = np.array([origin.x_m, origin.y_m])
    if not spots[0].in_degrees:
        if geography.lie_beside(points, origin_deg):
            raise topology.error(
                key, "its x and y seem to be degrees too; list them under the headings longitude and latitude"
            )
        return spots
    distance_m = geography.straight_distance_m(points, origin_deg).max()
    if distance_m > _FURTHEST_FROM_ORIGIN_M:
        raise topology.error(
            key,
            f"a position lies {distance_m / 1000:,.0f} km from the first AP; check the signs, and that "
            "longitude and latitude are not swapped",
        )
    offsets_m = geography.east_and_north_m(points, origin_deg).tolist()
    return [
        replace(spot, x_m=x, y_m=y, in_degrees=False) for spot, (x, y) in zip(spots, offsets_m, strict=True)
    ]


def _listed_spots(topology: Topology, table: Placed) -> list[Spot] | None:
    """Return the positions that a table lists, in itself or in a CSV file, or None if it lists none."""
    if table.positions_csv is not None:
        return read_positions(
            topology.path.parent / table.positions_csv.replace("\\", "/"), table.csv_decimal
        )
    return None if table.positions_m is None else [Spot(*position) for position in table.positions_m]


def _coordinates(spots: Sequence[Spot], height_m: float) -> Array:
    """Return the spots as [count, 3] in metres. Those without a height are at `height_m`."""
    return np.array([[spot.x_m, spot.y_m, height_m if spot.z_m is None else spot.z_m] for spot in spots])


def _group_sizes(
    topology: Topology,
    table: str,
    noun: str,
    stated_sizes: Sequence[int | None],
    spot_lists: Sequence[list[Spot] | None],
    total: int | None,
) -> list[int]:
    """Return the number of APs on each stripe, or of UEs or interferers in each group.

    `table` is the tables' name in the file, and `noun` the name of the flag that may ask for another `total`.
    That total is shared in proportion among the groups whose positions are not listed.
    """
    sizes = []
    for index, (stated_size, spots) in enumerate(zip(stated_sizes, spot_lists, strict=True)):
        if spots is not None and stated_size not in (None, len(spots)):
            raise topology.error(
                f"{table}[{index + 1}]", f"lists {len(spots)} positions but gives the number {stated_size}"
            )
        sizes.append(stated_size or len(spots or ()))
    if total is None or total == sum(sizes):
        limit = {"aps": MOST_APS, "ues": MOST_UES, "interferers": MOST_INTERFERERS}[noun]
        if sum(sizes) > limit:
            raise topology.error(table, f"{sum(sizes)} in all are above the limit of {limit}")
        return sizes
    resizable = [index for index, spots in enumerate(spot_lists) if spots is None]
    if not resizable:
        raise InputError(
            f"--{noun} {total} cannot apply: {topology.name} lists all its {sum(sizes)} positions"
        )
    shares = {index: sizes[index] for index in resizable}
    for index in resizable:
        sizes[index] = 1
    if total < sum(sizes):
        raise InputError(f"--{noun} {total} is too few: {topology.name} needs at least {sum(sizes)}")
    for _ in range(total - sum(sizes)):
        furthest_behind = max(resizable, key=lambda index: shares[index] / (sizes[index] + 0.5))
        sizes[furthest_behind] += 1
    return sizes


def _points_along(path_m: Array, count: int, height_m: float) -> Array:
    """Return `count` evenly spaced points [count, 3] on a path with the corners [n, 2], all in metres.

    They reach from end to end of an open path, and once round a closed one.
    """
    corner_distances_m = np.concatenate([[0], np.linalg.norm(np.diff(path_m, axis=0), axis=1).cumsum()])
    point_distances_m = np.linspace(
        0, corner_distances_m[-1], count, endpoint=not np.array_equal(path_m[0], path_m[-1])
    )
    x, y = (np.interp(point_distances_m, corner_distances_m, path_m[:, axis]) for axis in (0, 1))
    return np.column_stack([x, y, np.full(count, height_m)])


def _groups(topology: Topology, name: str, spot_lists: _SpotLists, total: int | None) -> list[UeGroup]:
    """Return a group for each table of the `name` "ues" or "interferers". A flag may ask for a `total`."""
    tables: Sequence[UeTable] = getattr(topology.content, name)
    if not tables or total == 0:
        return []
    counts = _group_sizes(topology, name, name, [table.count for table in tables], spot_lists, total)
    noun = "UEs" if name == "ues" else name
    groups = []
    for index, (table, spots, count) in enumerate(zip(tables, spot_lists, counts, strict=True)):
        if len(table.power_mw) not in (1, count):
            raise topology.error(
                f"{name}[{index + 1}].power_mw", f"has {len(table.power_mw)} powers for {count} {noun}"
            )
        power_mw = np.resize(table.power_mw, count)
        if spots is None:
            corners = np.column_stack([np.array(table.area_m), [table.height_m] * 2])
            low, high = (np.tile(corner, (count, 1)) for corner in np.sort(corners, axis=0))
        else:
            low = high = _coordinates(spots, table.height_m)
            for ue, spot in enumerate(spots):
                if spot.power_mw is not None:
                    power_mw[ue] = spot.power_mw
        groups.append(UeGroup(low=low, high=high, power_mw=power_mw, area_m=table.area_m))
    return groups
