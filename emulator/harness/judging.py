"""Blocks whose fate is known, on their way into the ledger. The radio workers do their part meanwhile."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from emulator.harness.control.radios import Radios
from emulator.measure.check import Delivered
from emulator.measure.ledger import Ledger, SentBlock
from emulator.plan.plan import Plan
from nodes.air.samples import applied
from nodes.arrays import Array
from nodes.transport.messages import BlockResult

_TURN_S = 0.01

Settle = Callable[[SentBlock, BlockResult | None, Delivered | None, Mapping[int, Array]], None]


@dataclass
class Flight:
    """`awaited` has the nodes that have yet to report on it: the CPU, and with a downlink every AP."""

    sent: SentBlock
    awaited: set[int]
    result: BlockResult | None = None
    radiated: dict[int, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class _Opened:
    flight: Flight
    block: Delivered | None = None
    V: Array | None = None
    asked: bool = False


class Judging:
    """Blocks are settled in the order in which they were added."""

    def __init__(self, plan: Plan, ledger: Ledger, radios: Radios, settle: Settle) -> None:
        self._plan, self._ledger, self._radios, self._settle = plan, ledger, radios, settle
        self._landed: deque[Flight] = deque()
        self._opened: deque[_Opened] = deque()
        self.add = self._landed.append

    def __len__(self) -> int:
        return len(self._landed) + len(self._opened)

    def step(self) -> bool:
        """Ask for what a few blocks need, or settle them. False means that nothing can be done now.

        Like work is done together, from a warm cache, but only for so long that pings are not held up.
        """
        until_s, acted = time.monotonic() + _TURN_S, False
        act = self._open if self._landed else self._close
        while (not acted or time.monotonic() < until_s) and act():
            acted = True
        return acted

    def give_up(self) -> None:
        """After a failure, a block that could not be judged is lost."""
        for flight in (*(opened.flight for opened in self._opened), *self._landed):
            self._settle(flight.sent, None, None, {})
        self._opened.clear()
        self._landed.clear()

    def _open(self) -> bool:
        if not self._landed:
            return False
        flight = self._landed[0]
        block, V = self._ledger.open(flight.sent, flight.result)
        if asked := block is not None and (V is not None or self._plan.gathers_samples):
            self._radios.ask(flight.sent.number, None if self._plan.gathers_samples else V)
        self._opened.append(_Opened(self._landed.popleft(), block, V, asked))
        return True

    def _close(self) -> bool:
        if not self._opened or (
            (first := self._opened[0]).asked and not self._radios.has_answered(first.flight.sent.number)
        ):
            return False
        self._settle(first.flight.sent, first.flight.result, self._completed(first), first.flight.radiated)
        self._opened.popleft()
        return True

    def _completed(self, opened: _Opened) -> Delivered | None:
        block, V = opened.block, opened.V
        if block is None or not opened.asked:
            return block
        if not self._plan.gathers_samples:
            return replace(block, combined=self._radios.combined(block.number))
        samples = self._radios.samples(block.number)
        combined = None if V is None else applied(V, samples, self._plan.scenario.tau_p)
        return replace(block, sent=replace(block.sent, samples=samples), combined=combined)
