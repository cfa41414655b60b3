"""The account of a run's blocks: the fate of each, and the ledgers of the uplink and the downlink."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from emulator.measure.downlink.ledger import DownlinkLedger
from emulator.measure.downlink.long_term import LongTerm
from emulator.measure.estimators import DropEstimators
from emulator.measure.events import Block, BlockStatus
from emulator.measure.oracle import Need, UplinkBlock
from emulator.measure.rates import too_sure_warnings
from emulator.measure.routes_used import RoutesUsed
from emulator.measure.transport_blocks import TransportBlocks
from emulator.measure.uplink import Request, UplinkLedger
from emulator.plan.plan import Plan
from emulator.scenario.network import Network, node_name
from emulator.scenario.radio import AirBlock, Tile
from nodes.arrays import Array
from nodes.modulation import qam
from nodes.transport.messages import BlockResult


@dataclass(frozen=True)
class SentBlock:
    """A block that has been sent, with the routes and the downlink's long-term quantities of that time."""

    number: int
    epoch: int
    sent_s: float
    drawn: AirBlock
    network: Network
    long_term: LongTerm | None = None


@dataclass(frozen=True)
class BlockTotals:
    """Some blocks by their fate, and the sum of each UE's SE over the delivered ones."""

    se: Array
    complete: int = 0
    degraded: int = 0
    lost: int = 0
    downlink: "BlockTotals | None" = None
    """The same blocks by their fate in the downlink, if there is one."""
    transport_blocks: int = 0
    wrong_transport_blocks: int = 0
    """Under NR, those of all UEs in the slots that ended among these blocks."""

    @property
    def delivered(self) -> int:
        return self.complete + self.degraded

    @property
    def settled(self) -> int:
        """The blocks whose fate is known."""
        return self.delivered + self.lost

    def since(self, earlier: "BlockTotals") -> "BlockTotals":
        """Return the totals of the blocks that came after an earlier tally of the same run."""
        return BlockTotals(
            se=self.se - earlier.se,
            complete=self.complete - earlier.complete,
            degraded=self.degraded - earlier.degraded,
            lost=self.lost - earlier.lost,
            downlink=self.downlink.since(earlier.downlink) if self.downlink and earlier.downlink else None,
            transport_blocks=self.transport_blocks - earlier.transport_blocks,
            wrong_transport_blocks=self.wrong_transport_blocks - earlier.wrong_transport_blocks,
        )


class Ledger:
    """Settles each block of a run once and in order, as complete, degraded or lost."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._qam = qam(plan.settings.modulation)
        self.of_drop = lru_cache(maxsize=2)(partial(DropEstimators, plan))
        self.uplink = UplinkLedger(plan, self.of_drop)
        self.downlink = DownlinkLedger(plan, plan.downlink, self.of_drop) if plan.downlink else None
        self.transport = TransportBlocks(plan.scenario) if plan.scenario.nr else None
        self.routes = RoutesUsed(plan.scenario.network)
        self._fates: dict[str, int] = {"complete": 0, "degraded": 0, "lost": 0}

    @property
    def tally(self) -> BlockTotals:
        """The blocks so far."""
        downlink = None
        if self.downlink:
            fates = self.downlink.fates
            downlink = BlockTotals(
                self.downlink.totals.se_sum, fates["complete"], fates["degraded"], fates["lost"]
            )
        se, counts = self.uplink.totals.se_sum, self._fates
        if self.transport:
            sent, wrong = int(self.transport.sent.sum()), int(self.transport.wrong.sum())
            counts = counts | {"transport_blocks": sent, "wrong_transport_blocks": wrong}
        if self._plan.recording:
            se = np.full_like(se, np.nan)
        return BlockTotals(se, downlink=downlink, **counts)

    @property
    def keeps_samples(self) -> bool:
        """Whether a block's samples may be asked for after it has come back."""
        return self._plan.settings.save_signals or self.uplink.need > Need.NOTHING

    def llr_warnings(self) -> list[str]:
        """Return a warning for each direction whose GMI rests on LLRs that had to be shrunk."""
        warnings = too_sure_warnings("the uplink", self.uplink.totals.llr_scales())
        if self.downlink:
            warnings += too_sure_warnings("the downlink", self.downlink.totals.llr_scales())
        return warnings

    def open(self, flight: SentBlock, result: BlockResult | None) -> UplinkBlock | None:
        """Begin on a block that has come back. Return None if its uplink is lost."""
        if result is None or result.s_hat is None:
            return None
        return self.uplink.open(flight.drawn, result, flight.network.turned)

    def request(self, flight: SentBlock) -> Request:
        """Return what an opened block needs from the radio workers."""
        if self._plan.settings.save_signals:
            return Request(Need.SAMPLES)
        return self.uplink.request(flight.epoch)

    def settle(
        self,
        flight: SentBlock,
        now_s: float,
        result: BlockResult | None,
        opened: UplinkBlock | None,
        radiated: Mapping[int, Array],
    ) -> Block:
        """Enter a block, with what each AP radiated in it, and return it as a user sees it."""
        sent, outcome = flight.drawn.begun, None
        status: BlockStatus = "lost"
        aps: list[int] = []
        turned: list[int] = []
        self.routes.add(flight.network)
        if result is not None and opened is not None:
            outcome = self.uplink.settle(opened, flight.drawn, result)
            aps, turned = sorted(opened.network.order), sorted(opened.network.turned)
            status = "complete" if len(aps) == self._plan.scenario.aps else "degraded"
        self._fates[status] += 1
        downlink = None
        if self.downlink:
            downlink = self.downlink.settle(flight.number, sent, flight.long_term, radiated)
        decoded = None
        if self.transport and isinstance(flight.drawn, Tile):
            decoded = self.transport.add(flight.number, flight.drawn, result)
        delivered = result if outcome else None
        return Block(
            number=flight.number,
            epoch=flight.epoch,
            sent_s=flight.sent_s,
            settled_s=now_s,
            status=status,
            contributors=tuple(map(node_name, aps)),
            s=sent.s,
            s_hat=delivered.s_hat if delivered else None,
            scale=delivered.scale if delivered else None,
            se=outcome.se if outcome else None,
            error=outcome.error if outcome else None,
            downlink=downlink,
            bits=self._qam.bits_of(sent.labels) if self._qam and sent.labels is not None else None,
            llr=delivered.llr if delivered else None,
            turned=tuple(map(node_name, turned)),
            transport_blocks=decoded.bits if decoded else None,
            crc_ok=decoded.crc_ok if decoded else None,
        )
