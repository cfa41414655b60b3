"""Seeded random fault schedules over receivers, precoders and topologies, each judged from its recorded
blocks.
"""

import random
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import click
import psutil

from emulator import InputError, Report, RunError, Settings, audit, launch
from emulator.plan.plan import make_plan
from emulator.scenario.topology import shipped
from nodes.algorithms.catalogue import BUILT_IN, PRECODERS

BLOCKS = 60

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
        topology, algo = dice.choice(list(shipped())), algo_wanted or dice.choice(list(BUILT_IN))
        settings = Settings(
            topology=topology,
            algo=algo,
            params={"iterations": 3} if algo == "cg" else None,
            modulation="16qam" if algo == "ep" else "gaussian",
            aps=dice.randint(5, 12),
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
            precoder=dice.choice(list(PRECODERS)) if seed % 3 == 0 else None,
            **(_MOVING if seed % 4 == 1 else {}),
        )
        try:
            make_plan(settings)
        except InputError:  # a receiver that cannot merge, say
            continue
        return settings


def judge(seed: int, algo: str | None = None) -> Verdict:
    """A hang cannot pass unseen: every wait in a run has a deadline, and a missed one is a RunError."""
    settings = draw_settings(seed, algo)
    with tempfile.TemporaryDirectory() as folder:
        try:
            report = launch(replace(settings, out=folder, save_signals=True))
        except RunError as error:
            return Verdict(settings, error.report, [str(error)])
        breaches = audit(folder)
    if report.downlink and report.downlink.check.blocks != BLOCKS - report.downlink.blocks.lost:
        breaches.append("not every downlink block was checked or reported lost")
    if report.blocks.sent != BLOCKS:
        breaches.append(f"{report.blocks.sent} of {BLOCKS} blocks are accounted for")
    breaches += [
        f"{node.name} is still running"
        for each in (report.nodes, report.radios)
        for node in each
        if psutil.pid_exists(node.pid)
    ]
    breaches += [f"{fault.target} was taken for dead" for fault in report.faults if fault.spec is None]
    return Verdict(settings, report, breaches)


@click.command(help=__doc__)
@click.option("--schedules", default=200, show_default=True)
@click.option("--first-seed", default=0, show_default=True)
@click.option("--at-once", default=3, show_default=True, help="Stripes that run side by side.")
@click.option("--algo", type=click.Choice(list(BUILT_IN)), help="Draw only this one.")
def main(schedules: int, first_seed: int, at_once: int, algo: str | None) -> None:
    blocks: Counter[str] = Counter()
    kinds: Counter[str] = Counter()
    errors: dict[str, list[float]] = defaultdict(list)
    failed = 0
    with ThreadPoolExecutor(at_once) as pool:
        for verdict in pool.map(partial(judge, algo=algo), range(first_seed, first_seed + schedules)):
            if verdict.breaches:
                failed += 1
                click.echo(f"FAILED {verdict.settings}\n  " + "\n  ".join(verdict.breaches))
            if report := verdict.report:
                blocks.update(vars(report.blocks))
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
    click.echo(f"{len(errors)} algorithms, largest error {max(map(max, errors.values())):.1e}")
    raise SystemExit(bool(failed or left))


if __name__ == "__main__":
    main()
