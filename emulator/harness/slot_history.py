"""The transport blocks of an NR uplink over a run, and over its last slots."""

from collections import deque

import numpy as np

from emulator.measure.events import Block
from emulator.measure.transport_blocks import TransportBlocks
from emulator.report.history import RECENT_SLOTS, RecentSlots, SlotPoint
from nodes.nr.pusch import Pusch

_POINTS = 240


class SlotHistory:
    """Keeps points of the running count of the right bits, in bounded memory.

    The rate between any two points is exact, so thinning them out only makes the older past coarser.
    """

    def __init__(self, account: TransportBlocks, pusch: Pusch) -> None:
        self._account = account
        self._block_mbit_per_s = pusch.transport_block_bits / pusch.slot_s / 1e6
        self._wrong = deque([account.wrong.copy()], maxlen=RECENT_SLOTS + 1)
        """Each UE's wrong blocks so far, before each of the recent slots and after the last."""

        self.sent_mbit_per_s = float(account.sends.sum() * self._block_mbit_per_s)
        self.points: list[SlotPoint] = []
        """They run from the first slot's start to the latest one's end."""

    def add(self, block: Block) -> None:
        """Take note of a tile that the account has entered."""
        account = self._account
        if not self.points:
            self.points.append(SlotPoint(block.sent_s, 0, 0, 0.0))
        if account.slots == self.points[-1].slots:
            return
        self._wrong.append(account.wrong.copy())
        rate_sum = float((account.sent - account.wrong).sum() * self._block_mbit_per_s)
        self.points.append(SlotPoint(block.settled_s, block.number + 1, account.slots, rate_sum))
        if len(self.points) >= 3 * _POINTS:
            del self.points[1 : 2 * _POINTS : 2]

    def recent(self) -> RecentSlots | None:
        """Return each UE's figures over the last slots, or None before the first."""
        slots, sends = len(self._wrong) - 1, self._account.sends
        if not slots:
            return None
        bler = (self._wrong[-1] - self._wrong[0]) / slots
        return RecentSlots(
            slots=slots,
            bler=[
                float(of_ue) if is_sending else None for of_ue, is_sending in zip(bler, sends, strict=True)
            ],
            mbit_per_s=np.where(sends, (1 - bler) * self._block_mbit_per_s, 0).tolist(),
        )
