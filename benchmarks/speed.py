"""The default stripe's speed and memory, each as a ratio to a yardstick that is measured beside it."""

import asyncio
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from statistics import mean, median

import psutil

from benchmarks.clusters import clusters
from benchmarks.targets import Targets, run_parts
from emulator import Settings, Stripe
from nodes.process.tuning import ONE_THREAD

_COMMAND = str(Path(sys.executable).with_name("stripe-emu"))
_ENVIRONMENT = os.environ | ONE_THREAD
_OWN_RECEIVER = f"{Path(__file__).parents[1]}/examples/my_receiver.py:MyReceiver"
_ROUNDS = 5
_BLOCKS = 480  # on both sides of a ratio, so that filling the stripe weighs the same in each
_WIDE_WINDOW = 18  # takes more memory than the default, and is quicker
_DEADLINE_S = 1800
_MOVING_FLAGS = ("--rician-db", 6, "--speed-kmh", 108, "--phase-drift-deg", 10, "--power-control", "max-min")

Times = tuple[float, ...]


@dataclass(frozen=True)
class Cost:
    """What a launch took in time and memory."""

    block_s: float
    memory_mb: float
    """The peak of the summed PSS of the harness and all its children, or 0 if that was not weighed."""
    busiest: float
    """The busiest process's share of all processor time, between the first weighing and the last."""


def launch_cost(*flags: object, weigh: bool = False) -> Cost:
    """Run `stripe-emu launch` with these flags and return its cost. With `weigh`, its memory is sampled."""
    with tempfile.TemporaryFile() as out:
        process = psutil.Popen([_COMMAND, "launch", "--no-probe", "--json", *map(str, flags)], stdout=out)
        peak_bytes, cpu_times = _weigh_until_exit(process) if weigh else (0, [])
        if process.wait(_DEADLINE_S):
            raise SystemExit(f"launch {flags} failed")
        out.seek(0)
        blocks_per_s = json.load(out)["speed"]["blocks_per_s"]
    return Cost(block_s=1 / blocks_per_s, memory_mb=peak_bytes / 1e6, busiest=_busiest_share(cpu_times))


def _weigh_until_exit(process: psutil.Popen) -> tuple[int, list[dict[int, float]]]:
    """Return the peak PSS of a process and its children, and their processor times at each weighing."""
    peak_bytes = 0
    cpu_times = []
    while process.poll() is None:
        began = time.thread_time()
        with suppress(psutil.Error):
            family = (process, *process.children(recursive=True))
            peak_bytes = max(peak_bytes, sum(member.memory_full_info().pss for member in family))
            cpu_times.append({member.pid: sum(member.cpu_times()[:2]) for member in family})
        # Weighing walks every page table, and must not take a noticeable share of the cores.
        with suppress(psutil.TimeoutExpired):
            process.wait(max(2, 40 * (time.thread_time() - began)))
    return peak_bytes, cpu_times


def _busiest_share(cpu_times: list[dict[int, float]]) -> float:
    """Return the busiest process's share of the time between the weighings that saw all processes, or 1."""
    processes = max(map(len, cpu_times), default=0)
    complete = [weighing for weighing in cpu_times if len(weighing) == processes]
    if len(complete) < 2:
        return 1.0
    spent_s = [complete[-1][pid] - complete[0][pid] for pid in complete[0]]
    return max(spent_s) / sum(spent_s)


def relay_s(blocks: int, chunk: int = 1990, burst: int = 1, shared: bool = False) -> float:
    """Return the seconds for a block in the bare relay, at the default stripe's sizes."""
    sizes = (blocks, 24, 4, 10, 2000, 10, chunk, burst, int(shared))
    arguments = [sys.executable, "-m", "benchmarks.relay", *map(str, sizes)]
    return 1 / float(subprocess.check_output(arguments, env=_ENVIRONMENT, timeout=_DEADLINE_S))


def alternating(*measures: Callable[[], float]) -> list[Times]:
    """Return each measure's values over some rounds, in which the measures take turns."""
    rounds = [[measure() for measure in measures] for _ in range(_ROUNDS)]
    return [*zip(*rounds, strict=True)]


def ratio(above: Times, below: Times) -> float:
    """Return the median ratio of two times, taken round by round since a shared host's speed drifts."""
    return median(a / b for a, b in zip(above, below, strict=True))


def throughput(targets: Targets) -> None:
    """Compare the default stripe's blocks a second with the relay's, and some variants' with the default."""

    def row(what: str, ours_s: Times, theirs_s: Times, aim: float, against: str = "the relay") -> None:
        """Print our rate over that of the yardstick, which must be at least `aim`."""
        speed_ratio = ratio(theirs_s, ours_s)
        figures = (
            f"{1 / median(ours_s):.3g} blocks/s, {against} {1 / median(theirs_s):.3g}: {speed_ratio:.2f}"
        )
        targets.row(what, figures, f"≥ {aim:.2g}", speed_ratio >= aim)

    shared, in_bursts, unchecked, relay, checked, user_receiver, coarse, moving = alternating(
        lambda: relay_s(_BLOCKS, burst=4, shared=True),
        lambda: relay_s(_BLOCKS, burst=4),
        lambda: launch_cost("--blocks", _BLOCKS, "--no-check").block_s,
        lambda: relay_s(_BLOCKS),
        lambda: launch_cost("--blocks", _BLOCKS).block_s,
        lambda: launch_cost("--blocks", _BLOCKS, "--algo", _OWN_RECEIVER).block_s,
        lambda: launch_cost("--blocks", _BLOCKS, "--wire", "bfp9").block_s,
        lambda: launch_cost("--blocks", _BLOCKS, *_MOVING_FLAGS).block_s,
    )
    row("with --no-check", unchecked, relay, 0.5)
    row("with every block checked", checked, relay, 0.45)
    for what, other in (("sends bursts", in_bursts), ("also shares memory", shared)):
        targets.note(
            f"a relay that {what}", f"{1 / median(other):.3g} blocks/s: {ratio(other, unchecked):.2f} of it"
        )
    row("examples/my_receiver.py", user_receiver, checked, 0.8, "the default")
    row("--wire bfp9", coarse, checked, 0.4, "the default")
    row("line of sight, ageing, drift, max-min", moving, checked, 1 / 3, "the default")
    relay, ours = alternating(
        lambda: relay_s(4, chunk=1), lambda: launch_cost("--blocks", 4, "--chunk", 1).block_s
    )
    row("symbol by symbol", ours, relay, 0.4)


def start_up(targets: Targets) -> None:
    """Compare the time for a launch of one block with that for starting 25 bare interpreters."""

    def seconds(*commands: list[str]) -> float:
        """Return the time until all these commands, started together, have ended."""
        began = time.perf_counter()
        processes = [
            subprocess.Popen(command, env=_ENVIRONMENT, stdout=subprocess.DEVNULL) for command in commands
        ]
        for process in processes:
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
        f"{median(ours):.2f} s, 25 interpreters {median(bare):.2f} s: {ratio(ours, bare):.2f}",
        "< 1",
        ratio(ours, bare) < 1,
    )
    targets.note("the same after the latency probe", f"{median(probed):.2f} s: {ratio(probed, bare):.2f}")


def memory(targets: Targets) -> None:
    """Measure the APs' memory, and whether it grows between blocks 1,000 and 10,000."""

    async def ap_sizes_mb() -> list[list[float]]:
        sizes_mb = []
        async with Stripe(Settings(blocks=0, check=False, window=_WIDE_WINDOW)) as stripe:
            for block_number in (1000, 10_000):
                while (await stripe.block()).number < block_number:
                    pass
                aps = [psutil.Process(pid) for name, pid in stripe.pids.items() if name != "cpu"]
                sizes_mb.append([ap.memory_full_info().pss / 1e6 for ap in aps])
        return sizes_mb

    early, late = asyncio.run(ap_sizes_mb())
    targets.row(
        "memory of the largest AP (PSS)",
        f"{max(late):.1f} MB, the mean {mean(late):.1f}",
        "≤ 20 MB",
        max(late) <= 20,
    )
    growth = sum(late) / sum(early)
    targets.row(
        "all APs' memory at block 10,000", f"{growth:.3f} of that at block 1,000", "< 1.05", growth < 1.05
    )


def scaling(targets: Targets) -> None:
    """Measure how time and memory grow with the APs, the UEs and the length of a block."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))

    def default_cost() -> tuple[float, ...]:
        return astuple(launch_cost("--blocks", _BLOCKS, "--window", _WIDE_WINDOW, weigh=True))

    # An AP's products are 2KNτu for the symbols and about 4K²N for P_l; its bytes are 16(K + N)τc + 8K².
    for what, flags, bound in (
        ("240 APs, 1024 open files", ("--aps", 240, "--window", _WIDE_WINDOW), 11.0),
        ("K = 100", ("--ues", 100), (800 * 1980 + 160_000) / (80 * 1990 + 1600)),
        ("τc = 20,000", ("--tau-c", 20_000), 19_990 / 1990),
    ):
        before = [default_cost(), default_cost()]
        cost = launch_cost("--blocks", _BLOCKS, *flags, weigh=True)
        after = [default_cost(), default_cost()]
        base = Cost(*map(median, zip(*before, *after, strict=True)))
        slower = cost.block_s / base.block_s
        larger = cost.memory_mb / base.memory_mb
        figures = (
            f"time {slower:.1f}, memory {larger:.1f} ({1000 * cost.block_s:.0f} ms, {cost.memory_mb:.0f} MB)"
        )
        targets.row(what, figures, f"≤ {bound:.1f}", max(slower, larger) <= bound)
        if "--aps" in flags:
            targets.row(
                "there, the busiest process's share", f"{cost.busiest:.1%}", "≤ 5%", cost.busiest <= 0.05
            )


if __name__ == "__main__":
    run_parts(__doc__, throughput, start_up, memory, scaling, clusters)
