"""What `sweep` and `reproduce` share: their workers, their folder and their progress."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import click

from emulator.cli.console import Display
from emulator.cli.options import results_options
from emulator.cli.parameters import Between, section
from emulator.errors import InputError
from emulator.report.files.output_folder import OutputFolder, output_folder
from emulator.studies.monte_carlo import journal
from emulator.studies.monte_carlo.campaign import run_campaign, stale_receiver
from emulator.studies.monte_carlo.points import SweepPoint
from emulator.studies.monte_carlo.workers import Workers, dask_workers, local_cores, local_workers
from nodes.arrays import Array

sweep_options = section(
    "Workers",
    click.option(
        "--workers", type=Between(1, 1024), metavar="N", help="Local processes.  [default: all cores]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
    click.option(
        "--timeout-s",
        type=Between(1.0, 86_400.0),
        default=600,
        metavar="S",
        help="Longest wait for any drop.  [default: 600]",
    ),
    results_options(),
)


@dataclass(frozen=True)
class Execution:
    """The values of `sweep_options`."""

    workers: int | None
    scheduler: str | None
    timeout_s: float
    out: str | None
    overwrite: bool

    @contextmanager
    def swept(
        self,
        command: str,
        points: Sequence[SweepPoint],
        files: Sequence[str],
        shown: Display,
        stopping: threading.Event,
    ) -> Iterator[tuple[OutputFolder, list[Array]]]:
        """Finish the points, and give their values with the folder for `files`, which are glob patterns."""
        if self.workers is not None and self.scheduler is not None:
            raise InputError(
                "--workers is for local processes, and --scheduler for a cluster; use one of them"
            )
        # By default the settings name the folder, so that the same command finds its own progress.
        digest = hashlib.sha256("".join(point.digest for point in points).encode()).hexdigest()[:8]
        folder = output_folder(self.out or f"runs/{command}-{digest}")
        resume, total = journal.holds_sweep(folder, points), sum(point.drops for point in points)
        if not (resume or self.overwrite) and (folder / journal.NAME).exists():
            raise InputError(
                f"{folder} holds a sweep with other settings; choose another --out, or add --overwrite"
            )
        with closing(OutputFolder(folder, files, self.overwrite or resume)) as claim:
            pool = (
                dask_workers(self.scheduler)
                if self.scheduler
                else local_workers(self.workers or local_cores())
            )
            with pool as workers:
                done = self._resumed(folder, points, workers, shown, stopping) if resume else None
                done = done or journal.Journal(folder, points, resume=False)
                finished = sum(len(done.done(number)) for number in range(len(points)))
                if finished:
                    shown.say(f"Resuming {folder}: {finished:,} of {total:,} drops are done")
                shown.begin("drops", total, finished)
                run_campaign(points, done, workers, self.timeout_s, stopping, shown.advance)
            yield claim, done.values
            shown.say(f"Wrote {folder}")

    def _resumed(
        self,
        folder: Path,
        points: Sequence[SweepPoint],
        workers: Workers,
        shown: Display,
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
