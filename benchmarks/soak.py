"""Seeded random fault schedules over receivers, precoders and topologies, judged from their recorded blocks.

Some have two radio workers, and in some a worker is killed or frozen, which must end the run with a report.
"""

import asyncio
import random
import signal
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import click
import psutil

from emulator import InputError, Report, RunError, Settings, Stripe, audit, launch
from emulator.plan.plan import make_plan
from emulator.report.files.reading import read_report
from emulator.scenario.topology import shipped
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS
from nodes.transport.air_records import GROUP

BLOCKS = 60

_EXAMPLES = Path(__file__).parents[1] / "examples"
_ALGOS = (*BUILT_IN, f"{_EXAMPLES}/my_receiver.py:MyReceiver", f"{_EXAMPLES}/my_program.py:Refining")
_PRECODERS = (*PRECODERS, f"{_EXAMPLES}/my_precoder.py:Greedy")
_DEADLINE_S = 120
_MOVING: dict[str, Any] = {
    "rician_db": 3,
    "speed_kmh": 50,
    "phase_drift_deg": 10,
    "power_control": "fractional",
}


@dataclass(frozen=True)
class Verdict:
    settings: Settings
    report: Report | None
    breaches: list[str]


def draw_settings(seed: int, algo_wanted: str | None = None) -> Settings:
    dice = random.Random(seed)
    while True:
        topology, algo = dice.choice(list(shipped())), algo_wanted or dice.choice(_ALGOS)
        settings = Settings(
            topology=topology,
            algo=algo,
            params={"iterations": 3} if algo == "cg" else None,
            modulation="16qam" if algo in ("ep", _ALGOS[-1]) else "gaussian",
            wire=dice.choice(["bfp9", "f32"]) if seed % 5 == 3 else "f64",
            aps=dice.randint(5, 12) + (GROUP - 4) * (seed % 11 == 7),
            ues=dice.randint(4, 8),
            tau_c=40,
            tau_p=dice.choice([4, 8]),
            chunk=dice.choice([None, None, 16, 5]),
            bypass=dice.random() < 0.8,
            sgd_step=1e-6,
            blocks=BLOCKS,
            probe=False,
            seed=seed,
            chaos=seed,
            save_signals=seed % 7 != 6,  # without them the check is shared among the workers
            precoder=dice.choice(_PRECODERS) if seed % 3 == 0 else None,
            **(_MOVING if seed % 4 == 1 else {}),
        )
        try:
            make_plan(replace(settings, save_signals=False))
        except InputError:  # a receiver that cannot merge, say
            continue
        return settings


async def without_a_worker(settings: Settings, dice: random.Random) -> NoReturn:
    """The same schedule in a run without an end, where a radio worker is struck after some block."""
    faults = [*map(str, make_plan(settings).faults)]
    async with Stripe(replace(settings, blocks=0, pace=200, chaos=None, faults=faults)) as stripe:
        spawner = psutil.Process(psutil.Process(stripe.pids["ap1"]).ppid())
        workers = sorted((x for x in spawner.children() if "radio" in x.name()), key=psutil.Process.name)
        for _ in range(dice.randint(1, BLOCKS)):
            await stripe.block(timeout_s=_DEADLINE_S)
        dice.choice(workers).send_signal(signal.SIGSTOP if dice.random() < 0.2 else signal.SIGKILL)
        async with asyncio.timeout(_DEADLINE_S):
            while True:  # until the run's end raises
                await stripe.block(timeout_s=_DEADLINE_S)


def judge(seed: int, algo: str | None = None) -> Verdict:
    """A hang cannot pass unseen: every wait in a run has a deadline, and a missed one is a RunError."""
    settings, strikes = draw_settings(seed, algo), seed % 10 == 9
    with tempfile.TemporaryDirectory() as folder:
        stored, breaches = replace(settings, out=folder), []
        try:
            report = asyncio.run(without_a_worker(stored, random.Random(seed))) if strikes else launch(stored)
        except RunError as error:
            if not (strikes and error.report and "the radio worker radio" in str(error)):
                return Verdict(settings, error.report, [str(error)])
            report = error.report
        if read_report(Path(folder)).status != ("failed" if strikes else "finished"):
            breaches.append("the stored report has the wrong status")
        if settings.save_signals:
            breaches += audit(folder, None if settings.algo in BUILT_IN else settings.algo)
    if not strikes and report.blocks.sent != BLOCKS:
        breaches.append(f"{report.blocks.sent} of {BLOCKS} blocks are accounted for")
    return Verdict(settings, report, breaches + _breaches(report))


def _breaches(report: Report) -> list[str]:
    breaches = [
        f"not every {name} block passed its check or was reported lost"
        for name, link in (("uplink", report), ("downlink", report.downlink))
        if link and (link.check.passed is False or link.check.blocks != report.blocks.sent - link.blocks.lost)
    ]
    pids = {process.name: process.pid for each in (report.nodes, report.radios) for process in each}
    breaches += [f"{name} is still running" for name, pid in pids.items() if psutil.pid_exists(pid)]
    return breaches + [f"{fault.target} was taken for dead" for fault in report.faults if fault.spec is None]


@click.command(help=__doc__)
@click.option("--schedules", default=200, show_default=True)
@click.option("--first-seed", default=0, show_default=True)
@click.option("--at-once", default=6, show_default=True, help="Stripes that run side by side.")
@click.option("--algo", type=click.Choice(list(BUILT_IN)), help="Draw only this one.")
def main(schedules: int, first_seed: int, at_once: int, algo: str | None) -> None:
    blocks: Counter[str] = Counter()
    kinds: Counter[str] = Counter()
    errors: dict[str, list[float]] = defaultdict(list)
    radios: Counter[str] = Counter()
    failed = 0
    with ProcessPoolExecutor(at_once) as pool:
        seeds = range(first_seed, first_seed + schedules)
        for done, verdict in enumerate(pool.map(partial(judge, algo=algo), seeds), 1):
            if verdict.breaches:
                failed += 1
                click.echo(f"FAILED {verdict.settings}\n  " + "\n  ".join(verdict.breaches))
            if done % 50 == 0:
                click.echo(f"{done} of {schedules} schedules, {failed} failed", err=True)
            if report := verdict.report:
                blocks.update(vars(report.blocks))
                radios.update(several=len(report.radios) > 1, struck=report.status == "failed")
                kinds.update(fault.partition(":")[0] for fault in report.config.faults)
                errors[report.config.algo].append(report.check.max_error or 0)
                if report.downlink:
                    errors[f"precoder {report.config.precoder}"].append(report.downlink.check.max_error or 0)
    left = psutil.Process().children(recursive=True)
    click.echo(f"{schedules} schedules, {failed} failed, {len(left)} processes left")
    click.echo("blocks: " + ", ".join(f"{count} {fate}" for fate, count in blocks.items()))
    click.echo(
        f"{kinds.total()} faults: " + ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
    )
    click.echo(f"{radios['several']} runs had several radio workers, and {radios['struck']} lost one")
    click.echo(f"{len(errors)} algorithms, largest error {max(map(max, errors.values())):.1e}")
    raise SystemExit(bool(failed or left))


if __name__ == "__main__":
    main()
