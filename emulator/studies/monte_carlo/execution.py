"""What `sweep` and `reproduce` share: their workers, their folder and their resuming."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field

from emulator.inputs import limits
from emulator.inputs.validation import checked
from emulator.report.files.output_folder import OutputFolder, output_folder
from emulator.studies.monte_carlo import journal
from emulator.studies.monte_carlo.campaign import Campaign
from emulator.studies.monte_carlo.rows import SweepValues
from emulator.studies.monte_carlo.sweep_point import SweepPoint
from emulator.studies.monte_carlo.workers import Workers, dask_workers, local_cores, local_workers
from emulator.studies.progress import Progress
from emulator.wording.errors import InputError
from emulator.wording.text import plural

_ONLY_TWO_REPLAYED = (
    "just the first and last stored drop were checked against your receiver; if data or an environment "
    "variable that it reads has changed, begin anew in another folder"
)


@dataclass(frozen=True)
class Execution:
    """Where a sweep is worked out, and where it is stored."""

    workers: Annotated[int, Field(ge=1, le=1024)] | None
    scheduler: str | None
    timeout_s: limits.TimeoutS

    out: str | Path | None
    """{digest} in it stands for the settings, so that the same command finds its own progress."""

    overwrite: bool

    @contextmanager
    def swept(
        self, points: Sequence[SweepPoint], files: Sequence[str], shown: Progress, stopping: threading.Event
    ) -> Iterator[tuple[OutputFolder | None, SweepValues]]:
        """Finish the points, and give their values with the folder for `files`, which are glob patterns."""
        with ExitStack() as stack:
            folder, output, resume = self._folder(points), None, False
            if folder is not None:
                resume = journal.holds_sweep(folder, points)
                if not (resume or self.overwrite or journal.is_vacant(folder)):
                    raise InputError(
                        f"{folder} holds a sweep with other settings; choose another --out, "
                        "or add --overwrite"
                    )
                output = stack.enter_context(closing(OutputFolder(folder, files, self.overwrite or resume)))
            with self._workers() as workers:
                campaign, stored = Campaign(points, workers, self.timeout_s, stopping), None
                if folder is not None and resume:
                    stored = self._resumed(folder, points, campaign, shown)
                drops = stored or journal.Journal(folder, points, resume=False)
                _announce(folder, points, drops, shown)
                campaign.complete(drops, shown.advance)
                traffic = campaign.closed_form_traffic()
            yield output, SweepValues(map(drops.kept, range(len(points))), traffic)

    def _folder(self, points: Sequence[SweepPoint]) -> Path | None:
        """Return the output folder, if any, with a digest of the points in place of {digest} in its name."""
        if self.out is None:
            return None
        digest = hashlib.sha256("".join(point.digest for point in points).encode()).hexdigest()[:8]
        return output_folder(str(self.out).replace("{digest}", digest))

    def _workers(self) -> AbstractContextManager[Workers]:
        """Return the workers, to be started by a `with`: those of the Dask scheduler, or else local ones."""
        if self.scheduler:
            return dask_workers(self.scheduler)
        return local_workers(self.workers or local_cores())

    def _resumed(
        self, folder: Path, points: Sequence[SweepPoint], campaign: Campaign, shown: Progress
    ) -> journal.Journal | None:
        """Return the stored drops, or None if the sweep is to begin anew.

        Unfinished work is kept under --overwrite too, since "the same command" must resume.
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
        stale = campaign.stale_algorithm(stored)
        if stale is None:
            return stored
        if self.overwrite:
            return None
        raise InputError(
            f"{stale} no longer gives the results that are stored in {folder}, so its code, its environment "
            "or its data has changed; choose another --out, or add --overwrite to begin anew"
        )


def _announce(
    folder: Path | None, points: Sequence[SweepPoint], drops: journal.Journal, shown: Progress
) -> None:
    """Say how far a resumed sweep had come, and begin the progress bar."""
    total = sum(point.drops for point in points)
    finished = sum(len(drops.done(number)) for number in range(len(points)))
    if finished or drops.outdated:
        shown.say(f"Resuming {folder}: {finished:,} of {total:,} drops are done")
    if drops.outdated:
        outdated = (
            f"the measured figures of {plural(drops.outdated, 'stored drop')} have been corrected since they "
            f"were stored, so those drops are worked out again; {journal.VERSION_1_COPY} keeps the old values"
        )
        shown.remark((), [outdated])
    if finished and any(algorithm.user_class for point in points for algorithm in point.plug_ins):
        shown.remark((), [_ONLY_TWO_REPLAYED])
    shown.begin("drops", total, finished)


def execution(**values: object) -> Execution:
    """Return an `Execution` of these values, or raise InputError for impossible ones."""
    checked_values: Execution = checked("", values, Execution)
    if checked_values.workers is not None and checked_values.scheduler is not None:
        raise InputError("--workers is for local processes, and --scheduler for a cluster; use one of them")
    return checked_values
