"""A running stripe, for asyncio programs and fault tests."""

import asyncio
import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Self, TypeVar, get_args

from emulator.harness.observer import Observer
from emulator.harness.run import Run
from emulator.host.deadline import Deadline
from emulator.inputs.settings import Settings
from emulator.measure.events import Block, BlockStatus, Event, EventKind
from emulator.plan.plan import Plan, make_plan
from emulator.report.report import Report
from emulator.wording.errors import InputError, RunError, suggestion
from nodes.modulation import BITS

_LOOK_S = 0.05  # between two looks at a deadline

T = TypeVar("T")

_BACKLOG_BYTES = 256 << 20
_FEWEST_BACKLOG_BLOCKS = 16
_MOST_BACKLOG_BLOCKS = 10_000


class _Inbox(Observer):
    """The observer that carries a run's blocks and events from its thread to the event loop."""

    def __init__(self, backlog: int) -> None:
        self.blocks: deque[Block] = deque(maxlen=backlog)
        self.events: list[Event] = []
        self.streaming = threading.Event()
        self.changed = asyncio.Event()
        self._loop = asyncio.get_running_loop()

    def phase(self, name: str) -> None:
        if name == "streaming":
            self.streaming.set()
            self.wake()

    def block(self, block: Block) -> None:
        self.blocks.append(block)
        self.wake()

    def event(self, event: Event) -> None:
        self.events.append(event)
        self.wake()

    def wake(self) -> None:
        """Tell the event loop, from any thread, that something has changed."""
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self.changed.set)


class Stripe:
    """A stripe that runs while you watch it and break it.

        async with Stripe(Settings(aps=6, blocks=0)) as stripe:
            await stripe.inject("kill:ap3")
            block = await stripe.block("degraded")
            assert "ap3" not in block.contributors
        print(stripe.report)

    Entering starts the processes and returns when blocks flow. Leaving stops the radio, waits for
    every process to end, and raises RunError if a node or the check failed. Each wait raises
    TimeoutError after `timeout_s`, and RunError if the run ends first.
    """

    _run: Run
    _inbox: _Inbox

    def __init__(self, settings: Settings | None = None) -> None:
        self._plan = make_plan(settings)
        if not self._plan.has_processes:
            raise InputError("a Stripe is watched and broken as real processes; use launch() for in_process")
        self._entered = False
        self._returned_events: set[int] = set()

    async def __aenter__(self) -> Self:
        if self._entered:
            raise RuntimeError("a Stripe runs once; make a new one")
        self._inbox = _Inbox(_backlog_blocks(self._plan))
        self._run = Run(self._plan, self._inbox)
        self._entered = True
        self._run.outcome.add_done_callback(lambda _: self._inbox.wake())
        self._run.start()
        try:
            # The run's own deadlines bound its start, and name the node that missed one.
            await self._until(lambda: self._inbox.streaming.is_set() or None, "first block", None)
        except BaseException:
            await self._end()
            raise
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, _: object) -> None:
        await self._end()
        if error is None:
            self._run.outcome.result()

    @property
    def report(self) -> Report:
        """The run's report, once it has ended."""
        if not self._entered or not self._run.outcome.done():
            raise RuntimeError(
                "the report is ready after the `async with` block, or after `await stripe.wait()`"
            )
        error = self._run.outcome.exception()
        if isinstance(error, RunError) and error.report is not None:
            return error.report
        return self._run.outcome.result()

    @property
    def events(self) -> tuple[Event, ...]:
        """All events so far, whether `event` has returned them or not."""
        return tuple(self._inbox.events) if self._entered else ()

    @property
    def pids(self) -> dict[str, int]:
        """The id of each node's latest process, by the node's name."""
        return self._running.pids()

    @property
    def dashboard_url(self) -> str | None:
        """The address of the live page, or None if the run serves none."""
        dashboard = self._running.dashboard
        return None if dashboard is None else dashboard.url

    async def inject(self, fault: str) -> None:
        """Inject a fault, written as for `--fault`: at once, or at its blocks if it has an `@`."""
        await _outcome(self._running.inject(fault))

    async def heal(self, target: str) -> None:
        """Lift every fault on a node or a link. A dead node is restarted, whoever killed it."""
        await _outcome(self._running.heal(target))

    async def move(self, ue: str, position: Sequence[float], block: int | None = None) -> int:
        """Put a UE such as "ue3" at (x, y) or (x, y, height) in metres, and return the first block there.

        That is `block`, or else the next to be sent. The UE keeps its pilot, its power and its shadowing.
        """
        return await _outcome(self._running.move(ue, position, block))

    async def block(self, status: BlockStatus | None = None, *, timeout_s: float = 30) -> Block:
        """Return the next block, or the next with `status`, passing over the others.

        Blocks come in order. The latest 10,000, or 256 MiB of them, wait to be read.
        """
        _require_one_of(status, get_args(BlockStatus))

        def take() -> Block | None:
            while self._inbox.blocks:
                block = self._inbox.blocks.popleft()
                if status in (None, block.status):
                    return block
            return None

        return await self._until(take, f"{status} block" if status else "block", timeout_s)

    async def event(self, kind: EventKind, target: str | None = None, *, timeout_s: float = 30) -> Event:
        """Return the earliest event of this kind, and on `target` if given, that no call has yet returned."""
        _require_one_of(kind, get_args(EventKind))

        def take() -> Event | None:
            for index, event in enumerate(self._inbox.events):
                matches = event.kind == kind and target in (None, event.target)
                if matches and index not in self._returned_events:
                    self._returned_events.add(index)
                    return event
            return None

        what = f"{kind!r} event on {target}" if target else f"{kind!r} event"
        return await self._until(take, what, timeout_s)

    async def wait(self) -> Report:
        """Let a run of a fixed number of blocks finish, and return its report."""
        if not self._plan.blocks:
            raise RuntimeError(
                "a run with blocks=0 has no end to wait for; leave the `async with` block to stop it"
            )
        return await _outcome(self._running.outcome)

    @property
    def _running(self) -> Run:
        """The run, or a RuntimeError if the stripe has not been started."""
        if not self._entered:
            raise RuntimeError("start the stripe first, with `async with`")
        return self._run

    async def _until(self, take: Callable[[], T | None], what: str, timeout_s: float | None) -> T:
        """Return the first value of `take` that is not None, trying again whenever the run has news.

        `what` names that value in the error for a timeout or for the run's end.
        """
        outcome = self._running.outcome
        deadline = Deadline(math.inf if timeout_s is None else timeout_s)
        while True:
            self._inbox.changed.clear()
            ended = outcome.done()
            value = take()
            if value is not None:
                return value
            if ended:
                raise RunError(f"the run ended with no further {what}", outcome.result())
            if deadline.has_passed():
                raise TimeoutError(f"no {what} came within {timeout_s:g} s")
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_S):
                    await self._inbox.changed.wait()

    async def _end(self) -> None:
        """Stop the run and wait until it has ended, whatever its outcome."""
        self._run.stop()
        with suppress(Exception):
            await _outcome(self._run.outcome)


def _backlog_blocks(plan: Plan) -> int:
    """Return how many unread blocks are kept, which is about as many as fit into the backlog's bytes."""
    scenario = plan.scenario
    uplink_symbols = scenario.ues * scenario.tau_u
    downlink_values = (scenario.tau_d or 0) * (2 * scenario.ues + scenario.aps * scenario.antennas)
    block_bytes = 16 * (2 * uplink_symbols + downlink_values)
    block_bytes += 5 * BITS.get(plan.settings.modulation, 0) * uplink_symbols  # each bit and its LLR
    return max(_FEWEST_BACKLOG_BLOCKS, min(_MOST_BACKLOG_BLOCKS, _BACKLOG_BYTES // block_bytes))


async def _outcome(future: Future[T]) -> T:
    """Wait for a future of the run's thread, and return its result."""
    return await asyncio.wrap_future(future)


def _require_one_of(word: str | None, valid: tuple[str, ...]) -> None:
    """Raise an InputError if a word is given and is not one of the `valid` ones."""
    if word is not None and word not in valid:
        raise InputError(f"{word!r} is unknown; {suggestion(word, valid)}")
