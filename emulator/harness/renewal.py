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
from nodes.algorithms.catalogue import at_powers


class LongTermSource:
    """Works out a run's long-term quantities, and keeps the latest few."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._sample = lru_cache(maxsize=1)(self._draw_sample)
        self.terms = lru_cache(maxsize=4)(self._work_out)
        """Gives those of a drop, for the APs that have these links towards the CPU."""

    def _work_out(self, drop: int, links: tuple[Link, ...]) -> LongTerm:
        """Return the precoder's long-term quantities in a drop, over the APs that these links join."""
        assert self._plan.downlink is not None
        precoder = at_powers(
            self._plan.downlink.precoder, self._plan.drops.drops[drop].p, self._plan.scenario.aps
        )
        with np.errstate(all="ignore"):
            return long_term(precoder, self._sample(drop), Network(dict(links)))

    def _draw_sample(self, drop: int) -> Sample:
        """Return the realisations of a drop over which the long-term means are taken."""
        scenario = self._plan.scenario
        swept = SweptDrop.launched(scenario, self._plan.drops, drop)
        return Sample.of(swept, long_term_realisations(scenario, swept.drop.realisations))


class LongTermRenewal:
    """Gives a run over real processes the long-term quantities for its present routes."""

    def __init__(self, plan: Plan, controller: Controller, stopping: Callable[[], bool]) -> None:
        self._plan, self._controller, self._stopping = plan, controller, stopping
        self._source = LongTermSource(plan)
        self._terms = lru_cache(maxsize=4)(self._await_terms)

    def current(self, drop: int) -> LongTerm | None:
        """Return those of a drop, or None if there is no downlink or no AP, or the run is told to stop."""
        links = tuple(self._controller.routing.working.links)
        return self._terms(drop, links) if self._plan.downlink and links else None

    def _await_terms(self, drop: int, links: tuple[Link, ...]) -> LongTerm | None:
        """Work them out in a thread, so that pings go on and code that never returns meets a deadline."""
        downlink, timeout_s = self._plan.downlink, self._plan.settings.timeout_s
        assert downlink is not None
        done: Future[LongTerm] = Future()

        def work() -> None:
            try:
                done.set_result(self._source.terms(drop, links))
            except BaseException as error:
                done.set_exception(error)

        threading.Thread(target=work, name="stripe-emu long-term", daemon=True).start()
        if not self._controller.wait_for(lambda: done.done() or self._stopping(), timeout_s, 0.005):
            hint = "" if downlink.precoder.batched else "; `batched = True` in the class is quicker"
            raise RunError(
                f"the long-term quantities of {downlink.algorithm.name} took more than {timeout_s:g} s; "
                f"raise --timeout-s if that is to be expected{hint}"
            )
        return done.result() if done.done() else None
