"""Seeded random fault schedules over receivers, precoders and topologies, judged from their recorded blocks.

Some have two radio workers, and in some a worker is killed or frozen, which must end the run with a report.
On a ring, every delivered block must also have each AP that the faults leave a way to the CPU.
One in 13 is an NR uplink, in which every transport block that passes its CRC must be the one that was sent.
"""

import asyncio
import csv
import random
import re
import signal
import tempfile
from collections import Counter, defaultdict
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import click
import numpy as np
import psutil

from emulator import InputError, Report, RunError, Settings, Stripe, audit, launch
from emulator.plan.plan import make_plan
from emulator.report.files.reading import read_report
from emulator.report.sections.nr import NrReport
from emulator.scenario.topology import shipped
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS
from nodes.transport.air_records import GROUP

BLOCKS = 60

_EXAMPLES = Path(__file__).parents[1] / "examples"
_ALGOS = (*BUILT_IN, f"{_EXAMPLES}/my_receiver.py:MyReceiver", f"{_EXAMPLES}/my_program.py:Refining")
_PRECODERS = (*PRECODERS, f"{_EXAMPLES}/my_precoder.py:Greedy")
_CLUSTERS = ("strongest:1", "window:2", "dcc")
_DEADLINE_S = 120
_MOST_DRAWS = 1000
_MOVING: dict[str, Any] = {
    "rician_db": 3,
    "speed_kmh": 50,
    "phase_drift_deg": 10,
    "power_control": "fractional",
}


@dataclass(frozen=True)
class Verdict:
    """The outcome of one schedule."""

    settings: Settings
    report: Report | None
    breaches: list[str]
    """What was wrong with the run, which is nothing if it passed."""


def draw_settings(seed: int, algo_wanted: str | None = None, topology_wanted: str | None = None) -> Settings:
    """Return the random settings of this seed, drawn again until they make a possible run."""
    rng = random.Random(seed)
    extra_aps = GROUP - 4 if seed % 11 == 7 else 0  # enough for a second radio worker
    for _ in range(_MOST_DRAWS):
        topology = topology_wanted or rng.choice(list(shipped()))
        is_ring = topology == "ring"
        algo = algo_wanted or rng.choice(_ALGOS)
        settings = Settings(
            topology=topology,
            algo=algo,
            params={"iterations": 3} if algo == "cg" else None,
            modulation="16qam" if algo in ("ep", _ALGOS[-1]) else "gaussian",
            wire=rng.choice(["bfp9", "f32"]) if seed % 5 == 3 else "f64",
            aps=(rng.randint(2, 8) if is_ring else rng.randint(5, 12)) + extra_aps,
            ues=rng.randint(4, 8),
            tau_c=40,
            tau_p=rng.choice([4, 8]),
            chunk=rng.choice([None, None, 16, 5]),
            bypass=rng.random() < (0.5 if is_ring else 0.8),
            link_gbit=100 if is_ring and seed % 6 == 2 else None,
            sgd_step=1e-6,
            blocks=BLOCKS,
            probe=False,
            seed=seed,
            chaos=seed,
            save_signals=seed % 7 != 6,  # without them the check is shared among the workers
            precoder=rng.choice(_PRECODERS) if seed % 3 == 0 else None,
            clusters=_CLUSTERS[seed // 2 % 3] if seed % 2 == 0 or algo == "oslp-window" else None,
            **(_MOVING if seed % 4 == 1 else {}),
        )
        if seed % 13 == 6:
            settings = _as_nr(settings, rng)
        try:
            make_plan(replace(settings, save_signals=False))
        except InputError:  # a receiver that cannot merge, say
            continue
        return settings
    raise click.UsageError(f"{algo_wanted} cannot run on {topology_wanted}")


def _as_nr(settings: Settings, rng: random.Random) -> Settings:
    """Return the same stripe with an NR uplink, whose slots have a wide tile and a narrower one."""
    return replace(
        settings,
        nr=f"prbs=2,tile=16,mcs={rng.choice([2, 10, 20])}",
        chunk=settings.chunk and 48,
        estimator=rng.choice([None, None, "mmse", f"{_EXAMPLES}/my_estimator.py:ShrunkLs"]),
        window=rng.choice([1, 2, 4]),
        modulation="gaussian",
        tau_c=None,
        tau_p=None,
        precoder=None,
    )


async def without_a_worker(settings: Settings, rng: random.Random) -> NoReturn:
    """Run the same schedule without an end, and kill or freeze a radio worker after some block.

    It ends with the RunError of that run.
    """
    faults = [str(fault) for fault in make_plan(settings).faults]
    async with Stripe(replace(settings, blocks=0, pace=200, chaos=None, faults=faults)) as stripe:
        spawner = psutil.Process(psutil.Process(stripe.pids["ap1"]).ppid())
        workers = [child for child in spawner.children() if "radio" in child.name()]
        workers.sort(key=psutil.Process.name)
        for _ in range(rng.randint(1, BLOCKS)):
            await stripe.block(timeout_s=_DEADLINE_S)
        rng.choice(workers).send_signal(signal.SIGSTOP if rng.random() < 0.2 else signal.SIGKILL)
        async with asyncio.timeout(_DEADLINE_S):
            while True:  # until the run's end raises
                await stripe.block(timeout_s=_DEADLINE_S)


def judge(seed: int, algo: str | None = None, topology: str | None = None) -> Verdict:
    """Run the schedule of this seed, and return what was wrong with it.

    A hang cannot pass unseen: every wait in a run has a deadline, and a missed one is a RunError.
    """
    settings = draw_settings(seed, algo, topology)
    loses_worker = seed % 10 == 9
    breaches = []
    with tempfile.TemporaryDirectory() as folder:
        with_folder = replace(settings, out=folder)
        try:
            if loses_worker:
                report: Report = asyncio.run(without_a_worker(with_folder, random.Random(seed)))
            else:
                report = launch(with_folder)
        except RunError as error:
            if not (loses_worker and error.report and "the radio worker radio" in str(error)):
                return Verdict(settings, error.report, [str(error)])
            report = error.report
        if read_report(Path(folder)).status != ("failed" if loses_worker else "finished"):
            breaches.append("the stored report has the wrong status")
        if settings.topology == "ring":
            breaches += _wrong_contributors(report, Path(folder) / "blocks.csv")
        if settings.save_signals and report.nr:
            breaches += _wrong_transport_blocks(report.nr, Path(folder))
        elif settings.save_signals:
            breaches += audit(folder, None if settings.algo in BUILT_IN else settings.algo)
    blocks = BLOCKS * _blocks_a_slot(report)
    if not loses_worker and report.blocks.sent != blocks:
        breaches.append(f"{report.blocks.sent} of {blocks} blocks are accounted for")
    return Verdict(settings, report, breaches + _breaches(report))


def _blocks_a_slot(report: Report) -> int:
    """Return the blocks in the unit that a run's length and its faults count: a slot's tiles, or else 1."""
    return report.nr.tiles if report.nr else 1


def _wrong_transport_blocks(nr: NrReport, folder: Path) -> list[str]:
    """Describe how the stored transport blocks disagree with the sent ones, or with the report."""
    with np.load(folder / "decoded.npz") as decoded, np.load(folder / "signals.npz") as signals:
        passed, is_right = decoded["crc_ok"], (decoded["bits"] == signals["bits"]).all(axis=2)
    breaches = [
        f"ue{k + 1} passed with wrong bits in slot {slot}" for slot, k in np.argwhere(passed & ~is_right)
    ]
    if (~passed).sum(axis=0).tolist() != [ue.wrong_blocks for ue in nr.ues]:
        breaches.append("the report counts other wrong transport blocks than decoded.npz has")
    return breaches


def _wrong_contributors(report: Report, blocks_csv: Path) -> list[str]:
    """Describe the delivered blocks of a ring that lack an AP with a way to the CPU, or have one without."""
    aps = [node.name for node in report.nodes if node.next]
    ring = ["cpu", *aps, "cpu"]
    breaches = []
    with blocks_csv.open(encoding="utf-8") as file:
        for block in csv.DictReader(file):
            struck = _struck(report.config.faults or (), int(block["block"]) // _blocks_a_slot(report))
            blocking = {place for place in struck if len(place) == 2 or not report.config.bypass}
            missing = []
            for place, ap in enumerate(aps, 1):
                ways = ring[place:], ring[: place + 1]
                parts = [{*map(frozenset, [*zip(way), *pairwise(way)])} for way in ways]
                if frozenset([ap]) in struck or not any(map(blocking.isdisjoint, parts)):
                    missing.append(ap)
            if block["status"] != "lost" and block["missing"].split() != missing:
                breaches.append(f"block {block['block']} lacks [{block['missing']}], and should {missing}")
    return breaches


def _struck(faults: Sequence[str], block: int) -> set[frozenset[str]]:
    """Return the nodes, and the cables by their two ends, that some faults hold down in a block."""
    struck = set()
    for fault in faults:
        parts = re.fullmatch(r"(?:kill|freeze|cut):(.+)@(\d+)(?:-(\d+))?", fault)
        if parts and int(parts[2]) <= block < int(parts[3] or block + 1):
            struck.add(frozenset(parts[1].split("-")))
    return struck


def _breaches(report: Report) -> list[str]:
    """Return what a report shows to be wrong: an unchecked block, a process left over, or a false alarm."""
    breaches = []
    for name, direction in (("uplink", report), ("downlink", report.downlink)):
        if not direction:
            continue
        delivered = report.blocks.sent - direction.blocks.lost
        if direction.check.passed is False or direction.check.blocks != delivered:
            breaches.append(f"not every {name} block passed its check or was reported lost")
    pids = {process.name: process.pid for processes in (report.nodes, report.radios) for process in processes}
    breaches += [f"{name} is still running" for name, pid in pids.items() if psutil.pid_exists(pid)]
    breaches += [f"{fault.target} was taken for dead" for fault in report.faults if fault.spec is None]
    return breaches


class Coverage:
    """The totals of what the schedules have tried: their blocks, faults, radio workers and algorithms."""

    def __init__(self) -> None:
        self._blocks: Counter[str] = Counter()
        self._fault_kinds: Counter[str] = Counter()
        self._errors: dict[str, list[float]] = defaultdict(list)
        self._with_several_radios = 0
        self._with_a_lost_radio = 0
        self._turned_blocks: list[int] = []
        self._nr: list[NrReport] = []

    def add(self, report: Report) -> None:
        self._blocks.update(vars(report.blocks))
        if len(report.radios) > 1:
            self._with_several_radios += 1
        if report.status == "failed":
            self._with_a_lost_radio += 1
        if report.nr:
            self._nr.append(report.nr)
        if turned_blocks := max(node.turned_blocks for node in report.nodes):
            self._turned_blocks.append(turned_blocks)
        self._fault_kinds.update(fault.partition(":")[0] for fault in report.config.faults)
        self._errors[report.config.algo].append(report.check.max_error or 0)
        if report.downlink:
            self._errors[f"precoder {report.config.precoder}"].append(report.downlink.check.max_error or 0)

    def show(self) -> None:
        click.echo("blocks: " + ", ".join(f"{count} {fate}" for fate, count in self._blocks.items()))
        kinds = ", ".join(f"{count} {kind}" for kind, count in self._fault_kinds.most_common())
        click.echo(f"{self._fault_kinds.total()} faults: {kinds}")
        click.echo(
            f"{self._with_several_radios} runs had several radio workers, "
            f"and {self._with_a_lost_radio} lost one"
        )
        turned = self._turned_blocks
        click.echo(f"{len(turned)} rings turned round, for at least {sum(turned)} delivered blocks")
        ues = [ue for nr in self._nr for ue in nr.ues]
        sent, wrong = sum(ue.transport_blocks for ue in ues), sum(ue.wrong_blocks for ue in ues)
        click.echo(f"{len(self._nr)} NR uplinks sent {sent} transport blocks, and {sent - wrong} decoded")
        largest_error = max(map(max, self._errors.values()))
        click.echo(f"{len(self._errors)} algorithms, largest error {largest_error:.1e}")


@click.command(help=__doc__)
@click.option("--schedules", default=200, show_default=True)
@click.option("--first-seed", default=0, show_default=True)
@click.option("--at-once", default=6, show_default=True, help="Stripes that run side by side.")
@click.option("--algo", type=click.Choice(list(BUILT_IN)), help="Draw only this one.")
@click.option("--topology", type=click.Choice(list(shipped())), help="Draw only this one.")
def main(schedules: int, first_seed: int, at_once: int, algo: str | None, topology: str | None) -> None:
    coverage = Coverage()
    failed = 0
    with ProcessPoolExecutor(at_once) as pool:
        seeds = range(first_seed, first_seed + schedules)
        for done, verdict in enumerate(pool.map(partial(judge, algo=algo, topology=topology), seeds), 1):
            if verdict.breaches:
                failed += 1
                click.echo(f"FAILED {verdict.settings}\n  " + "\n  ".join(verdict.breaches))
            if done % 50 == 0:
                click.echo(f"{done} of {schedules} schedules, {failed} failed", err=True)
            if verdict.report:
                coverage.add(verdict.report)
    leftovers = psutil.Process().children(recursive=True)
    click.echo(f"{schedules} schedules, {failed} failed, {len(leftovers)} processes left")
    coverage.show()
    raise SystemExit(bool(failed or leftovers))


if __name__ == "__main__":
    main()
