"""The SE over a run and over its last blocks, with a lost block counted as 0."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from emulator.measure.events import Block
from emulator.report.history import RECENT_BLOCKS, RecentSe, SePoint
from nodes.arrays import Array

_POINTS = 120
_LONGEST_GAP_S = 0.5


@dataclass(frozen=True)
class _Kept:
    """A point, and whether the routes or the blocks' fate changed just after it."""

    point: SePoint
    is_edge: bool


class SeHistory:
    """Keeps points of the running sum of the SE, in bounded memory.

    The mean between any two points is exact, so thinning them out only makes the older past coarser.
    """

    def __init__(self, ues: int, has_downlink: bool) -> None:
        self._has_downlink = has_downlink
        self._recent = np.zeros((RECENT_BLOCKS, 2, ues))
        """A ring of the last blocks' SE, as [block, uplink or downlink, UE]."""

        self._recently_lost: deque[bool] = deque(maxlen=RECENT_BLOCKS)
        self._sums = np.zeros((2, ues))
        self._blocks = 0
        self._time_s = 0.0
        self._epoch: int | None = None
        self._kept: list[_Kept] = []

    def add(self, block: Block, downlink_se: Array | None) -> None:
        """Enter the next block, with its downlink's SE [K] if any AP radiated."""
        is_lost = block.se is None
        if not self._blocks:
            self._time_s = block.sent_s
        if block.epoch != self._epoch or is_lost != self._recently_lost[-1]:
            self._keep(is_edge=True)
        elif self._is_due():
            self._keep(is_edge=False)
        se = self._recent[self._blocks % RECENT_BLOCKS]
        se[0] = 0 if block.se is None else block.se
        se[1] = 0 if downlink_se is None else downlink_se
        self._sums += se
        self._recently_lost.append(is_lost)
        self._blocks += 1
        self._time_s, self._epoch = block.settled_s, block.epoch

    def points(self) -> list[SePoint]:
        """Return the points from the first block's start to the latest block's end."""
        return [*(kept.point for kept in self._kept), self._present()] if self._blocks else []

    def recent(self) -> RecentSe | None:
        """Return each UE's SE over the last blocks, or None before the first."""
        blocks = len(self._recently_lost)
        if not blocks:
            return None
        uplink, downlink = (self._recent.sum(axis=0) / blocks).tolist()
        return RecentSe(blocks, sum(self._recently_lost), uplink, downlink if self._has_downlink else None)

    def _is_due(self) -> bool:
        """Tell whether the last point is old enough for a new one. A short run gets one for each block."""
        last = self._kept[-1].point
        return (
            self._time_s - last.time_s >= _LONGEST_GAP_S
            or self._blocks - last.blocks > self._blocks // _POINTS
        )

    def _present(self) -> SePoint:
        """Return the point after the latest block."""
        uplink, downlink = self._sums.mean(axis=1).tolist()
        worst = float(self._recent[:, 0].sum(axis=0).min()) / max(len(self._recently_lost), 1)
        return SePoint(self._time_s, self._blocks, uplink, downlink if self._has_downlink else None, worst)

    def _keep(self, *, is_edge: bool) -> None:
        """Keep the present point. Of too many, the older give way to even steps and the latest edges."""
        self._kept.append(_Kept(self._present(), is_edge))
        if len(self._kept) < 4 * _POINTS:
            return
        older, newer = self._kept[:-_POINTS], self._kept[-_POINTS:]
        by_step = {kept.point.blocks * _POINTS // self._blocks: kept for kept in reversed(older)}
        edges = [kept for kept in older if kept.is_edge][-_POINTS:]
        self._kept = [*sorted({*by_step.values(), *edges}, key=lambda kept: kept.point.blocks), *newer]
