"""The blocks of an NR uplink, which are the tiles of its slots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from emulator.nr.source import AirSlot
from emulator.scenario.drops import Drops
from emulator.scenario.radio import Tile, Transmission
from emulator.scenario.scenario import Scenario
from nodes.arrays import Array
from nodes.datapath.slot_listener import HeardSlot, SlotListener
from nodes.nr.tiles import Tiling
from nodes.transport.messages import Configure


@dataclass
class _OpenSlot:
    """A slot with all that has been made of it so far, by the AP's number."""

    number: int
    drop: int
    air: AirSlot
    samples: dict[int, Array] = field(default_factory=dict)
    heard: dict[int, HeardSlot] = field(default_factory=dict)
    tiles: list[Tile] = field(default_factory=list)


class NrRadio:
    """The source of a run's tiles. It runs every AP's own front end, for the check and for one process.

    `briefings` has what each AP is told, in the order of their numbers. Only the latest slot is kept here,
    and each tile refers to its own.
    """

    def __init__(
        self,
        scenario: Scenario,
        drops: Drops,
        air: Callable[[int], AirSlot],
        briefings: Sequence[Configure],
        streams: tuple[int, ...] = (0,),
    ) -> None:
        assert scenario.nr is not None
        self._scenario, self._drops, self._air, self._streams = scenario, drops, air, streams
        self._pusch = scenario.nr.pusch
        self._tiling = Tiling(self._pusch)
        self._listeners = [SlotListener(config) for config in briefings]
        self._latest: _OpenSlot | None = None

    def samples(self, slot: int, ap: int) -> Array:
        """Return an AP's samples of a slot, and do that AP's share of the work on the slot's tiles."""
        opened = self._open(slot)
        if ap not in opened.samples:
            samples = opened.air.samples(ap)
            drop = self._drops.drops[opened.drop]
            statistics = drop.statistics(opened.drop).of(ap) if len(self._drops) > 1 else None
            opened.heard[ap] = self._listeners[ap].hear(slot, samples, statistics, drop.p)
            opened.samples[ap] = samples
        return opened.samples[ap]

    def block(self, number: int) -> Tile:
        """Return the run's block of this number, which is slot · T + tile."""
        slot, tile = divmod(number, len(self._tiling))
        opened = self._open(slot)
        if not opened.tiles:
            samples = [self.samples(slot, ap) for ap in range(len(self._listeners))]
            opened.tiles = self._tiles(opened, samples)
            opened.heard.clear()
        return opened.tiles[tile]

    def probe(self, drop_number: int | None = None) -> Tile:
        """Return the first tile of the run, or of one of its drops, on which the virtual clock counts."""
        return self.block(self._drops.first_block(drop_number or 0))

    def _open(self, slot: int) -> _OpenSlot:
        """Return a slot, which is begun anew unless it is the latest and no UE has moved since."""
        drop, _ = self._drops.locate(slot * len(self._tiling))
        if self._latest is None or (self._latest.number, self._latest.drop) != (slot, drop):
            self._latest = _OpenSlot(slot, drop, self._air(slot))
        return self._latest

    def _tiles(self, slot: _OpenSlot, samples: list[Array]) -> list[Tile]:
        """Return the tiles of a slot that every AP has heard."""
        heard = [slot.heard[ap] for ap in range(len(samples))]
        snr = np.array([of_ap.estimates.snr for of_ap in heard])
        drop = self._drops.drops[slot.drop]
        statistics = drop.statistics(slot.drop) if len(self._drops) > 1 else None
        tiles = []
        for tile, (s, labels) in enumerate(self._sent(slot)):
            receptions = [of_ap.tiles[tile] for of_ap in heard]
            whole = Transmission(
                s=s,
                labels=labels,
                samples=np.array([reception.samples for reception in receptions]),
                H_hat=np.array([reception.H_hat for reception in receptions]),
                Sigma=np.array([reception.Sigma for reception in receptions]),
                y_pilots=np.array([reception.y_pilots for reception in receptions]),
                x_pilots=receptions[0].x_pilots,
                statistics=statistics,
                p=drop.p,
                index=(*self._streams, slot.number * len(self._tiling) + tile),
            )
            weight = float(self._tiling.widths[tile] / self._tiling.widths.mean())
            tiles.append(Tile(whole, weight, slot_samples=samples, slot_bits=slot.air.bits, dmrs_snr=snr))
        return tiles

    def _sent(self, slot: _OpenSlot) -> list[tuple[Array, Array | None]]:
        """Return each tile's symbols [K, τu] with their labels. A recording's are NaN, and have none."""
        tiling, air = self._tiling, slot.air
        if air.grid is None or air.labels is None:
            shapes = [(self._pusch.ues, tiling.tau_u(tile)) for tile in range(len(tiling))]
            return [(np.full(shape, np.nan, complex), None) for shape in shapes]
        symbols, labels = (
            [tile for run in tiling.data(grid) for tile in np.ascontiguousarray(run)]
            for grid in (air.grid, air.labels)
        )
        return list(zip(symbols, labels, strict=True))
