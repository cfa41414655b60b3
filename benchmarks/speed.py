"""The default stripe's speed and memory, each as a ratio to a yardstick that is measured beside it."""

import asyncio
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.targets import Targets, run_parts
from emulator import Settings, Stripe
from nodes.process.tuning import ONE_THREAD

_COMMAND = str(Path(sys.executable).with_name("stripe-emu"))
_ENVIRONMENT = os.environ | ONE_THREAD
_ROUNDS = 5
_WIDE_WINDOW = 18  # takes more memory than the default, and is quicker
_DEADLINE_S = 1800


@dataclass(frozen=True)
class Cost:
    block_s: float
    memory_mb: float


def launched(*flags: object, weigh: bool = False) -> Cost:
    """With `weigh`, the peak of the summed PSS of the harness and all nodes is sampled too."""
    peak = 0
    with tempfile.TemporaryFile() as out:
        process = psutil.Popen([_COMMAND, "launch", "--no-probe", "--json", *map(str, flags)], stdout=out)
        while weigh and process.poll() is None:
            began = time.thread_time()
            with suppress(psutil.Error):
                family = (process, *process.children(recursive=True))
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
            # Weighing walks every page table, and must not take a noticeable share of the cores.
            with suppress(psutil.TimeoutExpired):
                process.wait(max(2, 40 * (time.thread_time() - began)))
        if process.wait(_DEADLINE_S):
            raise SystemExit(f"launch {flags} failed")
        out.seek(0)
        return Cost(1 / json.load(out)["speed"]["blocks_per_s"], peak / 1e6)


def relay_s(blocks: int, chunk: int = 1990, burst: int = 1) -> float:
    sizes = (blocks, 24, 4, 10, 2000, 10, chunk, burst)
    arguments = [sys.executable, "-m", "benchmarks.relay", *map(str, sizes)]
    return 1 / float(subprocess.check_output(arguments, env=_ENVIRONMENT, timeout=_DEADLINE_S))


def alternating(*measures: Callable[[], float]) -> list[float]:
    rounds = [[measure() for measure in measures] for _ in range(_ROUNDS)]
    return [statistics.median(each) for each in zip(*rounds, strict=True)]


def throughput(targets: Targets) -> None:
    def row(what: str, ours_s: float, relay_s: float, aim: float) -> None:
        shown = f"{1 / ours_s:.3g} blocks/s, the relay {1 / relay_s:.3g}: {relay_s / ours_s:.2f}"
        targets.row(what, shown, f"≥ {aim}", relay_s / ours_s >= aim)

    relay, unchecked, in_bursts, checked = alternating(
        lambda: relay_s(800),
        lambda: launched("--blocks", 600, "--no-check").block_s,
        lambda: relay_s(800, burst=4),
        lambda: launched("--blocks", 600).block_s,
    )
    row("with --no-check", unchecked, relay, 0.5)
    row("with every block checked", checked, relay, 0.35)
    targets.note(
        "a relay that also sends bursts", f"{1 / in_bursts:.3g} blocks/s: {in_bursts / unchecked:.2f} of it"
    )
    relay, ours = alternating(
        lambda: relay_s(8, chunk=1), lambda: launched("--blocks", 8, "--chunk", 1).block_s
    )
    row("symbol by symbol", ours, relay, 0.4)


def radio(targets: Targets) -> None:
    every = ("--rician-db", 6, "--speed-kmh", 108, "--phase-drift-deg", 10, "--power-control", "max-min")
    still, moving = alternating(
        lambda: launched("--blocks", 200).block_s, lambda: launched("--blocks", 200, *every).block_s
    )
    shown = f"{1000 * moving:.1f} ms a block against {1000 * still:.1f}: {moving / still:.2f}"
    targets.row("line of sight, ageing, drift and max-min", shown, "≤ 3", moving <= 3 * still)


def start_up(targets: Targets) -> None:
    def seconds(*commands: list[str]) -> float:
        began = time.perf_counter()
        for process in [subprocess.Popen(c, env=_ENVIRONMENT, stdout=subprocess.DEVNULL) for c in commands]:
            if process.wait(_DEADLINE_S):
                raise SystemExit(f"{commands[0]} failed")
        return time.perf_counter() - began

    bare, ours, probed = alternating(
        lambda: seconds(*[[sys.executable, "-c", "import numpy, zmq"]] * 25),
        lambda: seconds([_COMMAND, "launch", "--no-probe", "--blocks", "1"]),
        lambda: seconds([_COMMAND, "launch", "--blocks", "1"]),
    )
    targets.row(
        "start-up, one block and exit",
        f"{ours:.2f} s, 25 interpreters {bare:.2f} s: {ours / bare:.2f}",
        "< 1",
        ours < bare,
    )
    targets.note("the same after the latency probe", f"{probed:.2f} s: {probed / bare:.2f}")


def memory(targets: Targets) -> None:
    async def weighed() -> list[list[float]]:
        weights = []
        async with Stripe(Settings(blocks=0, check=False, window=_WIDE_WINDOW)) as stripe:
            for mark in (1000, 10_000):
                while (await stripe.block()).number < mark:
                    pass
                aps = [psutil.Process(pid) for name, pid in stripe.pids.items() if name != "cpu"]
                weights.append([ap.memory_full_info().pss / 1e6 for ap in aps])
        return weights

    early, late = asyncio.run(weighed())
    targets.row(
        "memory of the largest AP (PSS)",
        f"{max(late):.1f} MB, the mean {statistics.mean(late):.1f}",
        "≤ 20 MB",
        max(late) <= 20,
    )
    growth = sum(late) / sum(early)
    targets.row(
        "all APs' memory at block 10,000", f"{growth:.3f} of that at block 1,000", "< 1.05", growth < 1.05
    )


def scaling(targets: Targets) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
    base = launched("--blocks", 1800, "--window", _WIDE_WINDOW, weigh=True)
    # An AP's products are 2KNτu for the symbols and about 4K²N for P_l; its bytes are 16(K + N)τc + 8K².
    for what, flags, bound in (
        ("240 APs, 1024 open files", ("--aps", 240, "--window", _WIDE_WINDOW), 12.0),
        ("K = 100", ("--ues", 100), (800 * 1980 + 160_000) / (80 * 1990 + 1600)),
        ("τc = 20,000", ("--tau-c", 20_000), 19_990 / 1990),
    ):
        cost = launched("--blocks", 360, *flags, weigh=True)
        slower, larger = cost.block_s / base.block_s, cost.memory_mb / base.memory_mb
        shown = (
            f"time {slower:.1f}, memory {larger:.1f} ({1000 * cost.block_s:.0f} ms, {cost.memory_mb:.0f} MB)"
        )
        targets.row(what, shown, f"≤ {bound:.1f}", max(slower, larger) <= bound)


if __name__ == "__main__":
    run_parts(__doc__, throughput, radio, start_up, memory, scaling)
