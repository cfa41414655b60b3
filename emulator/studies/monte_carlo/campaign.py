"""Hands a sweep's missing drops to the workers, and enters what comes back."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.host.deadline import Deadline
from emulator.measure.drop_figures import Figure
from emulator.studies.monte_carlo.drop_work import Job, Traffic, count_traffic, run_drops
from emulator.studies.monte_carlo.journal import Journal
from emulator.studies.monte_carlo.sweep_point import SweepPoint
from emulator.studies.monte_carlo.workers import Workers
from emulator.wording.errors import InputError, RunError
from nodes.algorithms.base import ReceiverError, UndefinedError

_TASK_REALISATIONS = 1000  # enough that handing a task over costs little beside it
_TASK_BLOCKS = 20  # the same, where each carries symbols
_MOST_TASK_DROPS = 10
_RECOUNT_S = 2.0
_REPLAY_TOLERANCE = 1e-7  # another processor rounds differently
_BITS_TOLERANCE = 1e-4  # and so may decide a bit the other way


@dataclass(frozen=True)
class _Task:
    """Some drops of the point with this number."""

    point: int
    drops: list[int]


class Campaign:
    """The work on a sweep's points. It raises RunError once `stopping` is set, or no task ends in time.

    A drop's result depends on its point and its number alone, so neither the workers nor a resumption shows.
    """

    def __init__(
        self, points: Sequence[SweepPoint], workers: Workers, timeout_s: float, stopping: threading.Event
    ) -> None:
        self._points, self._workers, self._timeout_s, self._stopping = points, workers, timeout_s, stopping

    def complete(self, journal: Journal, on_done: Callable[[int], None]) -> None:
        """Work out every drop that the journal lacks. `on_done` hears how many are dealt with each time."""
        tasks: deque[_Task] = deque()
        for number, point in enumerate(self._points):
            most = _TASK_BLOCKS if point.sends_symbols else _TASK_REALISATIONS
            size = min(_MOST_TASK_DROPS, -(-most // point.effort))
            missing = journal.missing(number)
            tasks.extend(_Task(number, missing[at : at + size]) for at in range(0, len(missing), size))
        for task, values in self._results(run_drops, tasks):
            journal.add(task.point, task.drops, values)
            on_done(len(task.drops))
            if len(journal.kept(task.point)) < self._points[task.point].drops:  # it has enough errors
                while tasks and tasks[0].point == task.point:
                    on_done(len(tasks.popleft().drops))

    def closed_form_traffic(self) -> dict[str, list[Traffic]]:
        """Count one block of the points that send none. Return each algorithm's load, by `traffic_key`."""
        uncounted = {
            point.traffic_key: _Task(number, [0])
            for number, point in enumerate(self._points)
            if not point.sends_symbols
        }
        counted = self._results(count_traffic, deque(uncounted.values()))
        return {self._points[task.point].traffic_key: loads for task, loads in counted}

    def stale_algorithm(self, journal: Journal) -> str | None:
        """Name an algorithm that no longer gives what is stored, by a replay of each first and last drop.

        No digest of the source can see an environment variable or a data file.
        """
        tasks: deque[_Task] = deque()
        for number in range(len(self._points)):
            if done := journal.done(number):
                tasks.append(_Task(number, sorted({done[0], done[-1]})))
        for task, values in self._results(run_drops, tasks):
            point, compared = self._points[task.point], slice(Figure.GMI + 1)
            now = np.array(values)[:, :, compared]
            stored = journal.values[task.point][task.drops][:, :, compared]
            if point.sends_bits:
                same = np.isclose(now, stored, _BITS_TOLERANCE, _BITS_TOLERANCE)
            else:
                same = np.isclose(now, stored, _REPLAY_TOLERANCE, 1e-12)
            for algo, agrees in zip(point.algos, same.all(axis=(0, 2, 3)), strict=True):
                if not agrees:
                    return algo
        return None

    def _results(self, job: Job, tasks: deque[_Task]) -> Iterator[tuple[_Task, Any]]:
        """Have the workers do a job for each task, and yield the tasks with their results as they end."""
        workers, timeout_s = self._workers, self._timeout_s
        running: dict[Future[Any], _Task] = {}
        slots, counted_s = 0, -_RECOUNT_S
        deadline = Deadline(timeout_s)
        try:
            while tasks or running:
                if self._stopping.is_set():
                    raise RunError("interrupted; run the same command to resume")
                now = time.monotonic()
                if now - counted_s >= _RECOUNT_S:
                    slots, counted_s = workers.slots(), now
                if deadline.has_passed():
                    cure = "raise --timeout-s if one takes longer" if slots else "none is connected"
                    raise RunError(f"{workers.name} finished no drop for {timeout_s:g} s; {cure}")
                while tasks and len(running) < 2 * slots + 1:
                    task = tasks.popleft()
                    running[workers.submit(job, self._points[task.point].batch(task.drops))] = task
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    yield running.pop(future), _result(future, workers)
                    deadline = Deadline(timeout_s)
        except BrokenExecutor:
            cause = "interrupted" if self._stopping.is_set() else f"one of {workers.name} died"
            raise RunError(f"{cause}; run the same command to resume") from None


def _result(future: Future[Any], workers: Workers) -> Any:
    """Return a finished task's result, or raise its failure as a RunError."""
    try:
        return future.result()
    except (RunError, BrokenExecutor):
        raise
    except (InputError, ReceiverError, UndefinedError) as error:
        raise RunError(str(error)) from None
    except CancelledError:
        raise RunError(f"{workers.name} dropped the sweep; run the same command to resume") from None
    except Exception as error:
        raise RunError(f"one of {workers.name} failed: {type(error).__name__}: {error}") from None
