"""The stripe that a test gets from the pytest plug-in."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Coroutine, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, Self

from emulator.inputs.settings import Settings
from emulator.measure.events import BlockStatus, Event, EventKind
from emulator.report.report import Report
from emulator.report.sections.faults import event_line
from emulator.studies.stripe import Stripe
from emulator.wording.errors import InputError, RunError, suggestion

if TYPE_CHECKING:
    import pytest

_MOST_EVENTS = 200


def marked_settings(settings: Settings, marks: Sequence[pytest.Mark]) -> Settings:
    """Return the settings with those of a test's marks, of which the first is the closest and wins.

    The run has no end unless `blocks` is set.
    """
    if not isinstance(settings, Settings):
        raise InputError(f"the fixture stripe_settings must return Settings, not {type(settings).__name__}")
    names = [field.name for field in fields(Settings)]
    for mark in reversed(marks):
        if mark.args:
            raise InputError("the mark takes settings by name, as in @pytest.mark.stripe(aps=6)")
        for name in mark.kwargs:
            if name not in names:
                raise InputError(f"there is no setting {name!r}; {suggestion(name, names)}")
        settings = replace(settings, **mark.kwargs)
    return replace(settings, blocks=0) if settings.blocks is None else settings


class StripeFixture:
    """A `Stripe` on an event loop of its own, so that a test needs none.

    Each method waits for that of the `Stripe` and returns its result. With `awaited`, it returns an
    awaitable of the result instead.
    """

    def __init__(self, settings: Settings, *, awaited: bool) -> None:
        self._stripe = Stripe(settings)
        self._awaited = awaited
        self._has_ended = False

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="stripe-emu fixture", daemon=True)
        self._thread.start()
        try:
            self._result(self._stripe.__aenter__())
        except BaseException:
            self._close_loop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._result(self._finish())
        finally:
            self._close_loop()

    @property
    def report(self) -> Report:
        """The run's report, after `stop` or `wait`."""
        if not self._has_ended:
            raise RuntimeError("the report is ready after stripe.stop() or stripe.wait()")
        return self._stripe.report

    @property
    def events(self) -> tuple[Event, ...]:
        """All events so far."""
        return self._stripe.events

    @property
    def pids(self) -> dict[str, int]:
        """The id of each node's latest process, by the node's name."""
        return self._stripe.pids

    @property
    def dashboard_url(self) -> str | None:
        """The address of the live page, or None if the run serves none."""
        return self._stripe.dashboard_url

    def inject(self, fault: str) -> Any:
        """Inject a fault, written as for `--fault`."""
        return self._call(self._stripe.inject(fault))

    def heal(self, target: str) -> Any:
        """Lift every fault on a node or a link."""
        return self._call(self._stripe.heal(target))

    def move(self, ue: str, position: Sequence[float], block: int | None = None) -> Any:
        """Move a UE, and return its first block in the new place."""
        return self._call(self._stripe.move(ue, position, block))

    def block(self, status: BlockStatus | None = None, *, timeout_s: float = 30) -> Any:
        """Return the next `Block`, or the next with `status`."""
        __tracebackhide__ = True
        return self._call(self._stripe.block(status, timeout_s=timeout_s))

    def event(self, kind: EventKind, target: str | None = None, *, timeout_s: float = 30) -> Any:
        """Return the earliest such `Event` that no call has yet returned."""
        __tracebackhide__ = True
        return self._call(self._stripe.event(kind, target, timeout_s=timeout_s))

    def wait(self) -> Any:
        """Let a run of a fixed number of blocks finish, and return its report."""
        return self._call(self._wait())

    def stop(self) -> Any:
        """Stop the stripe and return its report. Raise RunError if a node or the check failed."""
        return self._call(self._stop())

    def events_text(self) -> str:
        """Return the latest events as the command logs them."""
        events = self.events
        lines = [event_line(event) for event in events[-_MOST_EVENTS:]]
        if len(events) > _MOST_EVENTS:
            lines.insert(0, f"({len(events) - _MOST_EVENTS:,} earlier events are left out)")
        return "\n".join(lines) or "There has been no event."

    async def _wait(self) -> Report:
        """Wait for the run's end. The test sees any failure here, so the teardown need not repeat it."""
        try:
            report = await self._stripe.wait()
        except RunError:
            self._has_ended = True
            raise
        self._has_ended = True
        return report

    async def _stop(self) -> Report:
        """Stop the run, and return its report."""
        self._has_ended = True
        await self._stripe.__aexit__(None, None, None)
        return self._stripe.report

    async def _finish(self) -> None:
        """Stop the run unless the test has seen it end."""
        if not self._has_ended:
            await self._stop()

    def _call(self, call: Coroutine[Any, Any, Any]) -> Any:
        """Make a call on the stripe's loop, and return its result or an awaitable of that."""
        __tracebackhide__ = True
        if self._awaited:
            return self._awaited_result(call)
        return self._result(call)

    async def _awaited_result(self, call: Coroutine[Any, Any, Any]) -> Any:
        """Return a call's result to the test's own event loop."""
        __tracebackhide__ = True
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(call, self._loop))

    def _result(self, call: Coroutine[Any, Any, Any]) -> Any:
        """Wait for a call's result. Its error is raised anew, so that the traceback ends in the test."""
        __tracebackhide__ = True
        future = asyncio.run_coroutine_threadsafe(call, self._loop)
        try:
            error = future.exception()
        except BaseException:  # Ctrl-C, or the test's timeout
            future.cancel()
            raise
        if error is not None:
            raise error.with_traceback(None)
        return future.result()

    def _close_loop(self) -> None:
        """Let what is left on the loop end, which may be a start that was cancelled, and close it."""
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

        async def others() -> None:
            await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True)

        self._loop.run_until_complete(others())
        self._loop.close()
