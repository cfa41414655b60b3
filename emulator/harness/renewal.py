"""Keeps a run's long-term quantities in step with the APs that are up, and with the drop."""

from collections.abc import Callable
from functools import lru_cache, partial

from emulator.harness.background import in_background
from emulator.harness.control.controller import Controller
from emulator.measure.long_terms import NO_TERMS, LongTerms, LongTermSource
from emulator.plan.plan import Plan
from emulator.scenario.network import Link
from emulator.wording.errors import RunError


class LongTermRenewal:
    """Gives a run over real processes the long-term quantities for its present routes."""

    def __init__(self, plan: Plan, controller: Controller, stopping: Callable[[], bool]) -> None:
        self._plan, self._controller, self._stopping = plan, controller, stopping
        self._source = LongTermSource(plan)
        self._terms = lru_cache(maxsize=4)(self._await_terms)

    def current(self, drop: int) -> LongTerms | None:
        """Return those of a drop, or None if the run is told to stop while they are worked out."""
        if not self._source.algorithms:
            return NO_TERMS
        links = tuple(self._controller.routing.working.links)
        return self._terms(drop, links) if links else NO_TERMS

    def _await_terms(self, drop: int, links: tuple[Link, ...]) -> LongTerms | None:
        """Work them out in the background."""
        downlink, timeout_s = self._plan.downlink, self._plan.settings.timeout_s
        work = partial(self._source.terms, drop, links)
        done = in_background(work, self._controller, timeout_s, self._stopping)
        if done is None:
            names = " and ".join(algorithm.name for algorithm in self._source.algorithms)
            is_unbatched = downlink is not None and not downlink.precoder.batched
            hint = "; `batched = True` in the class is quicker" if is_unbatched else ""
            raise RunError(
                f"the long-term quantities of {names} took more than {timeout_s:g} s; "
                f"raise --timeout-s if that is to be expected{hint}"
            )
        return done.result() if done.done() else None
