"""Hands a sweep's missing drops to the workers, and enters what comes back."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any

import numpy as np

from emulator.measure.drop_figures import Figure
from emulator.studies.monte_carlo.journal import Journal
from emulator.studies.monte_carlo.points import SweepPoint
from emulator.studies.monte_carlo.workers import Workers
from emulator.wording.errors import InputError, RunError
from nodes.algorithms.base import ReceiverError, UndefinedError

_TASK_REALISATIONS = 1000  # enough that handing a task over costs little beside it
_TASK_BLOCKS = 20  # the same, where each carries symbols
_MOST_TASK_DROPS = 10
_RECOUNT_S = 2.0
_REPLAY_TOLERANCE = 1e-7  # another processor rounds differently
_BITS_TOLERANCE = 1e-4  # and so may decide a bit the other way


def run_campaign(
    points: Sequence[SweepPoint],
    journal: Journal,
    workers: Workers,
    timeout_s: float,
    stopping: threading.Event,
    on_done: Callable[[int], None],
) -> None:
    """A drop's result depends on its point and its number alone, so neither the workers nor a
    resumption shows.
    """
    tasks: deque[tuple[int, list[int]]] = deque()
    for number, point in enumerate(points):
        most = _TASK_BLOCKS if point.sends_bits else _TASK_REALISATIONS
        missing, size = journal.missing(number), min(_MOST_TASK_DROPS, -(-most // point.realisations))
        tasks.extend((number, missing[at : at + size]) for at in range(0, len(missing), size))
    for number, drops, values in _worked(tasks, points, workers, timeout_s, stopping):
        journal.add(number, drops, values)
        on_done(len(drops))
        if len(journal.kept(number)) < points[number].drops:
            while tasks and tasks[0][0] == number:
                on_done(len(tasks.popleft()[1]))


def stale_receiver(
    points: Sequence[SweepPoint],
    journal: Journal,
    workers: Workers,
    timeout_s: float,
    stopping: threading.Event,
) -> str | None:
    """A receiver that no longer gives what is stored, by a replay of each point's first and last drop.

    No digest of the source can see an environment variable or a data file.
    """
    ends = [
        (number, done[:1] + done[1:][-1:]) for number in range(len(points)) if (done := journal.done(number))
    ]
    for number, drops, values in _worked(deque(ends), points, workers, timeout_s, stopping):
        now, stored = (np.array(x)[:, :, : Figure.GMI + 1] for x in (values, journal.values[number][drops]))
        slack = (_BITS_TOLERANCE,) * 2 if points[number].sends_bits else (_REPLAY_TOLERANCE, 1e-12)
        same = np.isclose(now, stored, *slack)
        for algo, agrees in zip(points[number].algos, same.all(axis=(0, 2, 3)), strict=True):
            if not agrees:
                return algo
    return None


def _worked(
    tasks: deque[tuple[int, list[int]]],
    points: Sequence[SweepPoint],
    workers: Workers,
    timeout_s: float,
    stopping: threading.Event,
) -> Iterator[tuple[int, list[int], Any]]:
    """Each task, which is a point's number and some of its drops, with its values."""
    running: dict[Future[Any], tuple[int, list[int]]] = {}
    slots, counted_s, heard_s = 0, -_RECOUNT_S, time.monotonic()
    try:
        while tasks or running:
            if stopping.is_set():
                raise RunError("interrupted; run the same command to resume")
            if (now := time.monotonic()) - counted_s >= _RECOUNT_S:
                slots, counted_s = workers.slots(), now
            if now - heard_s > timeout_s:
                cure = "raise --timeout-s if one takes longer" if slots else "none is connected"
                raise RunError(f"{workers.name} finished no drop for {timeout_s:g} s; {cure}")
            while tasks and len(running) < 2 * slots + 1:
                number, drops = tasks.popleft()
                running[workers.submit(points[number].batch(drops))] = number, drops
            for future in wait(running, 0.2, FIRST_COMPLETED).done:
                number, drops = running.pop(future)
                yield number, drops, _result(future, workers)
                heard_s = time.monotonic()
    except BrokenExecutor:
        cause = "interrupted" if stopping.is_set() else f"one of {workers.name} died"
        raise RunError(f"{cause}; run the same command to resume") from None


def _result(future: Future[Any], workers: Workers) -> Any:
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
