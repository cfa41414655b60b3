"""A slot as a run of tiles. A tile is a coherence block: some neighbouring subcarriers over all symbols."""

from collections.abc import Sequence

import numpy as np

from nodes.arrays import Array
from nodes.nr.pusch import Pusch


class Tiling:
    """The tiles of a slot, from the lowest subcarrier up. The last is narrower if `tile` leaves a rest.

    A tile's τu data symbols and its τp pilots each run through one OFDM symbol after the other.
    """

    def __init__(self, pusch: Pusch) -> None:
        self._period = pusch.dmrs.period
        self._dmrs_symbols = len(pusch.dmrs.symbols)
        self._data_symbols = pusch.data_symbols
        self._subcarriers = pusch.subcarriers
        self.starts = np.arange(0, pusch.subcarriers, pusch.tile)
        """Each tile's first subcarrier."""
        self.widths = np.diff(self.starts, append=pusch.subcarriers)
        """Each tile's number of subcarriers."""

    def __len__(self) -> int:
        return len(self.starts)

    def tau_u(self, tile: int) -> int:
        """Return the number of a tile's data symbols."""
        return len(self._data_symbols) * int(self.widths[tile])

    def tau_p(self, tile: int) -> int:
        """Return the number of a tile's pilots."""
        span = self._pilot_span(tile)
        return self._dmrs_symbols * int(span.stop - span.start)

    def pilots(self, dmrs: Array, tile: int) -> Array:
        """Return a tile's pilots [..., τp], from a slot's DMRS symbols [..., DMRS symbols, subcarriers]."""
        return dmrs[..., self._pilot_span(tile)].reshape(*dmrs.shape[:-2], -1)

    def data(self, grid: Array) -> list[Array]:
        """Return the data [tiles, ..., τu] of a grid [..., 14, subcarriers], for each run of equal tiles.

        There is one run, or a second with the narrower last tile.
        """
        data = grid[..., self._data_symbols, :]
        width = int(self.widths[0])
        whole = self._subcarriers // width * width
        runs = [data[..., :whole].reshape(*data.shape[:-1], -1, width)]
        if whole < self._subcarriers:
            runs.append(data[..., None, whole:])
        return [np.moveaxis(run, -2, 0).reshape(run.shape[-2], *grid.shape[:-2], -1) for run in runs]

    def joined(self, llrs: Sequence[Array | None], ues: int, bits: int) -> Array:
        """Return a slot's LLRs [K, data elements, bits] in the order of sending (TS 38.211 §6.3.1.6).

        `llrs` has each tile's [K, τu, bits]. None stands for a lost tile, whose bits are erased.
        """
        symbols = len(self._data_symbols)
        joined = np.zeros((ues, symbols, self._subcarriers, bits), np.float32)
        for start, width, of_tile in zip(self.starts.tolist(), self.widths.tolist(), llrs, strict=True):
            if of_tile is not None:
                joined[:, :, start : start + width] = of_tile.reshape(ues, symbols, width, bits)
        return joined.reshape(ues, -1, bits)

    def means(self, values: Array) -> Array:
        """Return each tile's mean [tiles, ...] of values [subcarriers, ...]."""
        sums = np.add.reduceat(values, self.starts)
        means: Array = sums / self.widths.reshape(-1, *[1] * (values.ndim - 1))
        return means

    def _pilot_span(self, tile: int) -> slice:
        """Return the subcarriers of a tile's pilots: whole periods, so that the UEs' are orthogonal."""
        start = int(self.starts[tile])
        stop = start + int(self.widths[tile])
        return slice(start - start % self._period, stop + -stop % self._period)
