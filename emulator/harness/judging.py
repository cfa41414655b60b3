"""Blocks whose fate is known, on their way into the ledger. The radio workers do their part meanwhile."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from emulator.harness.control.radios import Radios
from emulator.measure.ledger import Ledger, SentBlock
from emulator.measure.oracle import Need, UplinkBlock
from emulator.measure.uplink import Request
from nodes.arrays import Array
from nodes.transport.messages import BlockResult

_TURN_S = 0.01

Settle = Callable[[SentBlock, BlockResult | None, UplinkBlock | None, Mapping[int, Array]], None]


@dataclass
class Flight:
    """A block that has been sent, with what the nodes have reported of it so far."""

    sent: SentBlock

    awaited: set[int]
    """The nodes that have yet to report on it: the CPU, and with a downlink every AP."""

    result: BlockResult | None = None
    radiated: dict[int, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class _Opened:
    """A block that waits for what it has requested from the radio workers. A lost one has no `block`."""

    flight: Flight
    block: UplinkBlock | None
    request: Request


class Judging:
    """The queue of blocks that have come back or are lost. It settles them in their order."""

    def __init__(self, ledger: Ledger, radios: Radios, settle: Settle) -> None:
        self._ledger, self._radios, self._settle = ledger, radios, settle
        self._landed: deque[Flight] = deque()
        self._opened: deque[_Opened] = deque()
        self.keeps_samples = ledger.keeps_samples
        """Whether the radio workers must keep the samples of the blocks in this queue."""

    def __len__(self) -> int:
        return len(self._landed) + len(self._opened)

    def add(self, flight: Flight) -> None:
        self._landed.append(flight)

    def step(self) -> bool:
        """Ask for what a few blocks need, or settle them. Return False if nothing can be done now.

        Like work is done together, from a warm cache, but only for so long that pings are not held up.
        """
        until_s, acted = time.monotonic() + _TURN_S, False
        act = self._open_next if self._landed else self._settle_next
        while (not acted or time.monotonic() < until_s) and act():
            acted = True
        return acted

    def give_up(self) -> None:
        """Settle every waiting block as lost, since after a failure none can be judged."""
        for flight in (*(opened.flight for opened in self._opened), *self._landed):
            self._settle(flight.sent, None, None, {})
        self._opened.clear()
        self._landed.clear()

    def _open_next(self) -> bool:
        """Ask the radio workers for what the next block needs. Return False if there is no such block."""
        if not self._landed:
            return False
        flight = self._landed[0]
        block, request = self._ledger.open(flight.sent, flight.result), Request(Need.NOTHING)
        if block is not None and not self._radios.only_relay:  # or else the block has its own samples
            request = self._ledger.request(flight.sent)
            if request.need > Need.NOTHING:
                self._radios.ask(flight.sent.number, request.oracle.matrix(block) if request.oracle else None)
        self._opened.append(_Opened(self._landed.popleft(), block, request))
        return True

    def _settle_next(self) -> bool:
        """Settle the oldest opened block. Return False if there is none, or its answer is still to come."""
        if not self._opened:
            return False
        flight, block, request = self._opened[0].flight, self._opened[0].block, self._opened[0].request
        if block is not None and request.need > Need.NOTHING:
            if not self._radios.has_answered(flight.sent.number):
                return False
            if request.oracle:
                block.products[request.oracle] = self._radios.combined(flight.sent.number)
            else:
                block.take_samples(self._radios.samples(flight.sent.number))
        self._settle(flight.sent, flight.result, block, flight.radiated)
        self._opened.popleft()
        return True
