"""Keeps the downlink's long-term quantities in step with the APs that are up, and with the drop."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import lru_cache

import numpy as np

from emulator.harness.control.controller import Controller
from emulator.measure.downlink.long_term import LongTerm, Sample, long_term
from emulator.plan.capacity import long_term_realisations
from emulator.plan.plan import Plan
from emulator.scenario.estimates import SweptDrop
from emulator.scenario.network import Link, Network
from emulator.wording.errors import RunError


class LongTermRenewal:
    def __init__(self, plan: Plan, controller: Controller, stopping: Callable[[], bool]) -> None:
        self._plan, self._controller, self._stopping = plan, controller, stopping
        self._sample = lru_cache(maxsize=1)(self._draw)
        self._for = lru_cache(maxsize=4)(self._awaited)

    def current(self, drop: int) -> LongTerm | None:
        """For the present routes. None without a downlink or without an AP, or if the run is told to stop."""
        links = tuple(self._controller.routing.working.links)
        return self._for(drop, links) if self._plan.downlink and links else None

    def _awaited(self, drop: int, links: tuple[Link, ...]) -> LongTerm | None:
        """In a thread, so that pings go on, and a user's code that never returns meets a deadline."""
        downlink, timeout_s = self._plan.downlink, self._plan.settings.timeout_s
        assert downlink is not None
        done: Future[LongTerm] = Future()

        def work() -> None:
            try:
                with np.errstate(all="ignore"):
                    done.set_result(long_term(downlink.precoder, self._sample(drop), Network(dict(links))))
            except BaseException as error:
                done.set_exception(error)

        threading.Thread(target=work, name="stripe-emu long-term", daemon=True).start()
        if not self._controller.wait_for(lambda: done.done() or self._stopping(), timeout_s, 0.005):
            hint = "; `batched = True` in the class is quicker" * (not downlink.precoder.batched)
            raise RunError(
                f"the long-term quantities of {downlink.algorithm.name} took more than {timeout_s:g} s; "
                f"raise --timeout-s if that is to be expected{hint}"
            )
        return done.result() if done.done() else None

    def _draw(self, number: int) -> Sample:
        scenario = self._plan.scenario
        swept = SweptDrop.launched(scenario, self._plan.drops, number)
        return Sample.of(swept, long_term_realisations(scenario, swept.drop.realisations))
