"""What `sweep` and `reproduce` share: their workers, their folder and their resuming."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field

from emulator.inputs import limits
from emulator.inputs.validation import checked
from emulator.report.files.output_folder import OutputFolder, output_folder
from emulator.studies.monte_carlo import journal
from emulator.studies.monte_carlo.campaign import run_campaign, stale_receiver
from emulator.studies.monte_carlo.points import SweepPoint
from emulator.studies.monte_carlo.workers import Workers, dask_workers, local_cores, local_workers
from emulator.studies.progress import Progress
from emulator.wording.errors import InputError
from nodes.arrays import Array

_ONLY_TWO_REPLAYED = (
    "just the first and last stored drop were checked against your receiver; if data or an environment "
    "variable that it reads has changed, begin anew in another folder"
)


@dataclass(frozen=True)
class Execution:
    """{digest} in `out` stands for the settings, so that the same command finds its own progress."""

    workers: Annotated[int, Field(ge=1, le=1024)] | None
    scheduler: str | None
    timeout_s: limits.TimeoutS
    out: str | Path | None
    overwrite: bool

    @contextmanager
    def swept(
        self, points: Sequence[SweepPoint], files: Sequence[str], shown: Progress, stopping: threading.Event
    ) -> Iterator[tuple[OutputFolder | None, list[Array]]]:
        """Finish the points, and give their values with the folder for `files`, which are glob patterns."""
        folder = output = None
        resume, total = False, sum(point.drops for point in points)
        with ExitStack() as stack:
            if self.out is not None:
                digest = hashlib.sha256("".join(point.digest for point in points).encode()).hexdigest()[:8]
                folder = output_folder(str(self.out).replace("{digest}", digest))
                resume = journal.holds_sweep(folder, points)
                if not (resume or self.overwrite) and (folder / journal.NAME).exists():
                    raise InputError(
                        f"{folder} holds a sweep with other settings; choose another --out, "
                        "or add --overwrite"
                    )
                output = stack.enter_context(closing(OutputFolder(folder, files, self.overwrite or resume)))
            with (
                dask_workers(self.scheduler)
                if self.scheduler
                else local_workers(self.workers or local_cores()) as workers
            ):
                done = self._resumed(folder, points, workers, shown, stopping) if folder and resume else None
                done = done or journal.Journal(folder, points, resume=False)
                if finished := sum(len(done.done(number)) for number in range(len(points))):
                    shown.say(f"Resuming {folder}: {finished:,} of {total:,} drops are done")
                    if any(algorithm.own for point in points for algorithm in point.algorithms):
                        shown.remark((), [_ONLY_TWO_REPLAYED])
                shown.begin("drops", total, finished)
                run_campaign(points, done, workers, self.timeout_s, stopping, shown.advance)
            yield output, [*map(done.kept, range(len(points)))]

    def _resumed(
        self,
        folder: Path,
        points: Sequence[SweepPoint],
        workers: Workers,
        shown: Progress,
        stopping: threading.Event,
    ) -> journal.Journal | None:
        """The stored drops, if they are to be kept. Unfinished work is kept under --overwrite too, since
        "the same command" must resume.
        """
        try:
            stored = journal.Journal(folder, points, resume=True)
        except InputError:
            if self.overwrite:
                return None
            raise
        if self.overwrite and not any(map(stored.missing, range(len(points)))):
            return None
        shown.begin("replaying stored drops", None)
        if (algo := stale_receiver(points, stored, workers, self.timeout_s, stopping)) is None:
            return stored
        if self.overwrite:
            return None
        raise InputError(
            f"{algo} no longer gives the results that are stored in {folder}, so its code, its environment "
            "or its data has changed; choose another --out, or add --overwrite to begin anew"
        )


def execution(**values: object) -> Execution:
    made: Execution = checked("", values, Execution)
    if made.workers is not None and made.scheduler is not None:
        raise InputError("--workers is for local processes, and --scheduler for a cluster; use one of them")
    return made
