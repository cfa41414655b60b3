"""Blocks whose fate is known, on their way into the ledger. The radio workers do their part meanwhile."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from emulator.harness.control.radios import Radios
from emulator.measure.check import Delivered
from emulator.measure.ledger import Ledger, SentBlock
from emulator.plan.plan import Plan
from emulator.scenario.radio import applied
from nodes.arrays import Array
from nodes.transport.messages import BlockResult

Settle = Callable[[SentBlock, BlockResult | None, Delivered | None, Mapping[int, Array]], None]


@dataclass
class Flight:
    """`awaited` has the nodes that have yet to report on it: the CPU, and with a downlink every AP.

    `serial` is its number at the radio workers.
    """

    sent: SentBlock
    serial: int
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

    @property
    def oldest(self) -> Flight | None:
        return self._opened[0].flight if self._opened else self._landed[0] if self._landed else None

    def step(self) -> bool:
        """Ask for what one block needs, or settle one. False means that nothing can be done now."""
        if self._landed:
            self._open(self._landed[0])
            self._landed.popleft()
            return True
        if not self._opened or (
            (first := self._opened[0]).asked and not self._radios.has_answered(first.flight.serial)
        ):
            return False
        self._settle(first.flight.sent, first.flight.result, self._completed(first), first.flight.radiated)
        self._opened.popleft()
        return True

    def give_up(self) -> None:
        """After a failure, a block that could not be judged is lost."""
        for flight in (*(opened.flight for opened in self._opened), *self._landed):
            self._settle(flight.sent, None, None, {})
        self._opened.clear()
        self._landed.clear()

    def _open(self, flight: Flight) -> None:
        block, V = self._ledger.open(flight.sent, flight.result)
        if asked := block is not None and (V is not None or self._plan.gathers_samples):
            self._radios.ask(flight.serial, None if self._plan.gathers_samples else V)
        self._opened.append(_Opened(flight, block, V, asked))

    def _completed(self, opened: _Opened) -> Delivered | None:
        block, V, serial = opened.block, opened.V, opened.flight.serial
        if block is None or not opened.asked:
            return block
        if not self._plan.gathers_samples:
            return replace(block, combined=self._radios.combined(serial))
        samples = self._radios.samples(serial)
        combined = None if V is None else applied(V, samples, self._plan.scenario.tau_p)
        return replace(block, sent=replace(block.sent, samples=samples), combined=combined)
